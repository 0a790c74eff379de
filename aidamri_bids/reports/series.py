"""Motion traces and carpet plots."""

from pathlib import Path

import numpy as np
import pandas as pd

from aidamri_bids.imaging.nifti import read_time_courses
from aidamri_bids.reports.page import Block, pack

_CARPET_ROWS, _CARPET_COLUMNS = 240, 1200
_TRACES = {
    "Shift (mm)": ("trans_x", "trans_y", "trans_z"),
    "Turn (°)": ("rot_x", "rot_y", "rot_z"),
    "Framewise displacement (mm)": ("framewise_displacement",),
    "DVARS (standardised)": ("std_dvars",),
    "Slices that lost signal": ("outlier_slices",),
}


def series_block(confounds: pd.DataFrame, carpets: list[dict[str, object]]) -> Block:
    traces = []
    for title, columns in _TRACES.items():
        lines = {c: confounds[c].to_numpy(float) for c in columns if c in confounds}
        if columns[0] == "rot_x":
            lines = {name: np.degrees(values) for name, values in lines.items()}
        if lines:
            traces.append({"name": title, "lines": lines})
    censored = np.flatnonzero(confounds.get("censored", 0))
    return {
        "kind": "series",
        "volumes": len(confounds),
        "traces": traces,
        "censored": censored,
        "carpets": carpets,
    }


def carpet(name: str, path: Path, labels: np.ndarray) -> dict[str, object]:
    """A sample of voxels in the order of their regions, each in its own standard deviations."""
    voxels = np.argwhere(labels > 0)
    voxels = voxels[np.argsort(labels[labels > 0], kind="stable")]
    voxels = voxels[:: max(1, len(voxels) // _CARPET_ROWS)]
    rows = read_time_courses(path, voxels).T.astype(np.float64, order="C")
    rows -= rows.mean(axis=1, keepdims=True)
    rows /= np.maximum(rows.std(axis=1, keepdims=True), 1e-12)
    rows = rows[:, :: int(np.ceil(rows.shape[1] / _CARPET_COLUMNS))]
    levels = np.clip(128 + 50 * rows, 0, 255) // 8 * 8
    return {"name": name, "shape": rows.shape, "levels": pack(levels, "u1")}
