"""How far two segmentations of one scan differ, by the four measures of Ferraris et al. (2018)."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree

from aidamri_bids.imaging.morphology import eroded

MEASURES = {
    "dice": "Dice",
    "covariance_distance": "Covariance distance",
    "hausdorff_mm": "Hausdorff distance (mm)",
    "contour_distance_mm": "Normalised symmetric contour distance (mm)",
}
# The covariance distance of shapes that have nothing in common.
_MOST_UNLIKE = 10


def dice(first: np.ndarray, second: np.ndarray) -> float:
    """Of two masks; 0 if both are empty."""
    return float(2 * np.sum(first & second) / max(np.sum(first) + np.sum(second), 1))


def compare_regions(
    first: np.ndarray, second: np.ndarray, affine: np.ndarray, regions: Mapping[str, Sequence[int]]
) -> pd.DataFrame:
    """Compare two segmentations by the four measures of Ferraris et al. (2018).

    Parameters
    ----------
    first, second, affine
        Label images on one grid, and its affine in mm.
    regions
        For each region's name, the positive labels that it is made of.

    Returns
    -------
    DataFrame
        A row for each region, with both volumes in mm³ and the MEASURES. A region that one image
        lacks has Dice 0 and no distances; one that both lack has no Dice.
    """
    boxes = [ndimage.find_objects(labels) for labels in (first, second)]
    steps_mm, rows = affine[:3, :3], []
    voxel_mm3 = abs(np.linalg.det(steps_mm))
    for name, members in regions.items():
        found = [of[k - 1] for of in boxes for k in members if k <= len(of) and of[k - 1]]
        box = tuple(
            slice(min(p.start for p in parts), max(p.stop for p in parts))
            for parts in zip(*found or [(slice(0, 0),) * 3], strict=True)
        )
        a, b = np.isin(first[box], members), np.isin(second[box], members)
        row = {
            "name": name,
            "volume_a_mm3": a.sum() * voxel_mm3,
            "volume_b_mm3": b.sum() * voxel_mm3,
        }
        row |= dict.fromkeys(MEASURES, np.nan)
        if found:
            row["dice"] = dice(a, b)
        if a.any() and b.any():
            row |= _distances(a, b, steps_mm)
        rows.append(row)
    return pd.DataFrame(rows)


def _distances(a: np.ndarray, b: np.ndarray, steps_mm: np.ndarray) -> dict[str, float]:
    first, second = (np.argwhere(m & ~eroded(m)) @ steps_mm.T for m in (a, b))
    apart_mm = np.concatenate([KDTree(first).query(second)[0], KDTree(second).query(first)[0]])
    # A voxel's own extent counts, so that a single one has a shape too.
    one, other = (
        steps_mm @ (np.cov(np.argwhere(mask).T, bias=True) + np.eye(3) / 12) @ steps_mm.T
        for mask in (a, b)
    )
    similarity = np.trace(one @ other) / (np.linalg.norm(one) * np.linalg.norm(other))
    return {
        "covariance_distance": round(_MOST_UNLIKE * max(1 - float(similarity), 0), 12),
        "hausdorff_mm": apart_mm.max(),
        "contour_distance_mm": apart_mm.mean(),
    }


def mean_dice(labels: np.ndarray, truth: np.ndarray) -> float:
    """Over the labels that `truth` has."""
    size = max(labels.max(), truth.max()) + 1
    found, wanted, shared = (
        np.bincount(values.ravel("K"), minlength=size)[1:]
        for values in (labels, truth, truth[truth == labels])
    )
    return float(np.mean(2 * shared[wanted > 0] / (found + wanted)[wanted > 0]))
