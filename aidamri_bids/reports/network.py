"""Connectivity for the page: a labelled matrix, a circle and a view in the brain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from aidamri_bids.reports.page import Block, pack
from aidamri_bids.reports.slices import upper_limit

MOST_REGIONS = 200
_SURFACE_POINTS = 2500


def network_block(
    matrices: Mapping[str, np.ndarray],
    table: pd.DataFrame,
    labels: np.ndarray,
    axes_mm: np.ndarray,
    signed: bool = False,
) -> Block:
    """`axes_mm` takes the voxel indices of `labels` to true RAS millimetres."""
    voxels = np.nonzero(labels)
    found, points = labels[voxels], (axes_mm @ np.array(voxels, np.float32)).T
    counts = np.bincount(found, minlength=len(table) + 1)[1:]
    sums = [np.bincount(found, points[:, axis], len(table) + 1)[1:] for axis in range(3)]
    centres = np.column_stack(sums) / np.maximum(counts, 1)[:, None]
    measured = np.any([np.isfinite(values).any(axis=0) for values in matrices.values()], axis=0)
    sizes = counts * measured
    kept = np.sort(np.argsort(-sizes, kind="stable")[: min(MOST_REGIONS, (sizes > 0).sum())])

    brain = np.pad(labels > 0, 1)
    inner = np.all([np.roll(brain, by, axis) for by in (1, -1) for axis in range(3)], axis=0)
    surface = np.argwhere(brain & ~inner) - 1
    random = np.random.default_rng(0)
    surface = surface[random.permutation(len(surface))[:_SURFACE_POINTS]]
    # Scattered within their voxels, or thick slices would show as rings.
    surface = (surface + random.uniform(-0.5, 0.5, surface.shape)) @ axes_mm.T
    middle = (surface.min(axis=0) + surface.max(axis=0)) / 2
    rows = table.iloc[kept]
    shown = [_matrix(name, m[np.ix_(kept, kept)], signed) for name, m in matrices.items()]
    # Groups are compared by eye, so the titles that start alike share a colour scale.
    for family in {name.partition(":")[0] for name in matrices}:
        alike = [one for one in shown if one["name"].partition(":")[0] == family]
        widest = max(alike, key=lambda one: (one["limits"][0] < 0, one["limits"][1]))
        for one in alike:
            one |= {key: widest[key] for key in ("colours", "limits", "logarithmic")}
    return {
        "kind": "network",
        "names": rows["name"].astype(str).tolist(),
        "short": rows.get("abbreviation", rows["name"]).astype(str).tolist(),
        "sides": list(rows.get("hemisphere", [None] * len(rows))),
        "hidden": int((sizes > 0).sum() - len(kept)),
        "centres": centres[kept] - middle,
        "surface": pack(surface - middle, "f4"),
        "matrices": shown,
    }


def _matrix(name: str, values: np.ndarray, signed: bool) -> dict[str, Any]:
    values = np.where(np.eye(len(values), dtype=bool), np.nan, values)
    top = upper_limit(values)
    signed = signed or bool((values < 0).any())
    return {
        "name": name,
        "values": pack(values, "f4"),
        "colours": "diverging" if signed else "viridis",
        "limits": [-top if signed else 0, top],
        # Streamline counts span several powers of ten.
        "logarithmic": not signed and top > 50,
    }
