"""Resampling label images without the staircase of nearest-neighbour lookup."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from aidamri_bids.imaging.interpolation import source_indices
from aidamri_bids.imaging.kernels import kernel
from aidamri_bids.imaging.transform import Transform
from aidamri_bids.imaging.volume import Volume


@kernel()
def _vote(labels: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each point, a flat index into `labels` of the label with most trilinear weight."""
    nz, ny, nx = labels.shape
    flat = labels.ravel()
    chosen = np.full(len(points), -1, np.int64)
    corners, weights = np.empty(8, np.int64), np.empty(8)
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        if not (-0.5 <= x < nx - 0.5 and -0.5 <= y < ny - 0.5 and -0.5 <= z < nz - 0.5):
            continue
        x, y, z = max(x, 0.0), max(y, 0.0), max(z, 0.0)
        for c in range(8):
            cx, cy, cz = int(x) + (c & 1), int(y) + (c >> 1 & 1), int(z) + (c >> 2)
            weights[c] = (1 - abs(x - cx)) * (1 - abs(y - cy)) * (1 - abs(z - cz))
            corners[c] = (min(cz, nz - 1) * ny + min(cy, ny - 1)) * nx + min(cx, nx - 1)
        best = 0.0
        for c in range(8):
            votes = 0.0
            for other in range(8):
                if flat[corners[other]] == flat[corners[c]]:
                    votes += weights[other]
            if votes > best:
                best, chosen[n] = votes, corners[c]
            if best > 0.5:
                break
    return chosen


def resample_labels(
    sources: Sequence[Volume], grid: Volume, grid_to_source: Transform
) -> list[np.ndarray]:
    """Label images that share one grid, each on the voxels of `grid`.

    The image with most labels decides where each voxel looks, so that nested segmentations stay
    nested.
    """
    finest = max(sources, key=lambda source: source.data.max())
    points = source_indices(finest, grid, grid_to_source)
    chosen = _vote(np.ascontiguousarray(finest.data.T, np.int16), points)
    chosen = chosen.reshape(grid.shape, order="F")
    return [source.data.ravel("F")[chosen] * (chosen >= 0) for source in sources]


def runners_up(
    source: Volume, resampled: Volume, grid_to_source: Transform
) -> tuple[np.ndarray, np.ndarray]:
    """At the borders of resampled labels: the nearest other label, and the others' weight."""
    labels = resampled.data
    border = ndimage.maximum_filter(labels, 3) != ndimage.minimum_filter(labels, 3)
    points_mm = grid_to_source(apply_affine(resampled.affine, np.argwhere(border)))
    voxels = apply_affine(np.linalg.inv(source.affine), points_mm).T
    corners = np.floor(voxels).astype(np.int32) + np.array(list(np.ndindex(2, 2, 2)))[..., None]
    weights = np.prod(1 - np.abs(voxels - corners), axis=1)
    found = source.data.ravel()[
        np.ravel_multi_index(tuple(corners.swapaxes(0, 1)), source.shape, mode="clip")
    ]
    weights *= found != labels[border]
    other, share = labels.copy(), np.zeros(labels.shape, np.float16)
    other[border] = np.take_along_axis(found, weights.argmax(axis=0)[None], axis=0)[0]
    share[border] = weights.sum(axis=0)
    return other, share


def count_labels(labels: np.ndarray, count: int, within: np.ndarray | None = None) -> np.ndarray:
    """How many voxels have each label from 1 to `count`; only those `within` a mask, if given."""
    order: Literal["C", "F"] = "F" if labels.flags.f_contiguous else "C"
    counts = np.zeros(count + 1, int)
    chosen = np.zeros(0, bool) if within is None else within.astype(bool, copy=False).ravel(order)
    _count(labels.astype(np.int16, copy=False).ravel(order), chosen, counts)
    return counts[1:]


@kernel()
def _count(labels: np.ndarray, chosen: np.ndarray, counts: np.ndarray) -> None:
    """An atlas has long runs of one label, which are quicker to add up than its voxels."""
    current, run = 0, 0
    for n in range(len(labels)):
        if labels[n] != current:
            if 0 <= current < len(counts):
                counts[current] += run
            current, run = labels[n], 0
        run += chosen[n] if len(chosen) else 1
    if 0 <= current < len(counts):
        counts[current] += run
