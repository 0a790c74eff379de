"""Resampling label images without the staircase of nearest-neighbour lookup."""

from collections.abc import Sequence

import numpy as np
import SimpleITK as sitk
from nibabel.affines import apply_affine
from numba import njit
from scipy import ndimage

from aidamri_bids.imaging.transform import RAS_TO_LPS, Transform, itk_geometry
from aidamri_bids.imaging.volume import Volume


@njit(cache=True, nogil=True)
def _vote(
    labels: np.ndarray, shifts: np.ndarray, to_point: np.ndarray, to_voxel: np.ndarray
) -> np.ndarray:
    """For each grid voxel, a flat index into `labels` of the label with most trilinear weight."""
    nz, ny, nx = labels.shape
    flat = labels.ravel()
    chosen = np.full(shifts.shape[:3], -1, np.int64)
    corners, weights = np.empty(8, np.int64), np.empty(8)
    point, voxel = np.empty(3), np.empty(3)
    for k in range(shifts.shape[0]):
        for j in range(shifts.shape[1]):
            for i in range(shifts.shape[2]):
                for a in range(3):
                    row = to_point[a]
                    point[a] = row[0] * i + row[1] * j + row[2] * k + row[3] + shifts[k, j, i, a]
                for a in range(3):
                    row = to_voxel[a]
                    voxel[a] = row[0] * point[0] + row[1] * point[1] + row[2] * point[2] + row[3]
                x, y, z = voxel[0], voxel[1], voxel[2]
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
                        best, chosen[k, j, i] = votes, corners[c]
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
    shifts = sitk.TransformToDisplacementField(
        grid_to_source.to_itk(), sitk.sitkVectorFloat64, grid.shape, *itk_geometry(grid.affine)
    )
    finest = max(sources, key=lambda source: source.data.max())
    chosen = _vote(
        np.ascontiguousarray(finest.data.T, np.int16),
        sitk.GetArrayFromImage(shifts),
        RAS_TO_LPS @ grid.affine,
        np.linalg.inv(RAS_TO_LPS @ finest.affine),
    ).T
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


def count_labels(labels: np.ndarray, count: int) -> np.ndarray:
    """How many voxels have each label from 1 to `count`."""
    flat = labels.ravel("K")
    # An atlas has long runs of one label, which are quicker to count than its voxels.
    starts = np.append(0, np.flatnonzero(flat[1:] != flat[:-1]) + 1)
    return np.bincount(flat[starts], np.diff(starts, append=flat.size), count + 1)[1:].astype(int)
