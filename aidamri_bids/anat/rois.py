"""Masks that users draw, and what follows from a lesion's."""

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from aidamri_bids.errors import BadDataError
from aidamri_bids.imaging.resample import bounding_box, downsample
from aidamri_bids.imaging.transform import Transform
from aidamri_bids.imaging.volume import Volume, slice_axis

KOCH_CITATION = (
    "Koch S et al. (2019) Atlas registration for edema-corrected MRI lesion volume in mouse stroke "
    "models. Journal of Cerebral Blood Flow and Metabolism 39, 313-323."
)


def move_mask(mask: Volume, grid: Volume, grid_to_mask: Transform | None = None) -> np.ndarray:
    return downsample(mask, grid, grid_to_mask).data >= 0.5


def _corners(volume: Volume, to_voxels: np.ndarray) -> np.ndarray:
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * np.array(volume.shape) - 0.5
    return apply_affine(to_voxels @ volume.affine, corners)


def mask_on_grid(mask: Volume, scan: Volume) -> np.ndarray:
    """A mask on the scan's voxels, if both headers describe the same piece of space.

    That holds when the mask is a reordered, resampled or cropped copy of the scan's grid.
    """
    to_scan = np.linalg.solve(scan.affine, mask.affine)
    corners = _corners(mask, np.linalg.inv(scan.affine))
    if mask.shape == scan.shape and np.allclose(
        corners, _corners(scan, np.linalg.inv(scan.affine)), atol=0.25
    ):
        return mask.data
    edges = np.abs(to_scan[:3, :3])
    slack = np.maximum(edges.max(axis=1), 1) / 2 + 0.01
    if not np.allclose(edges.max(axis=0), edges.sum(axis=0), rtol=0.01):
        cause = "its axes are tilted against the scan's"
    elif (corners < -0.5 - slack).any() or (corners > np.array(scan.shape) - 0.5 + slack).any():
        cause = "its field of view reaches outside the scan's, so they share no coordinates"
    elif sorted(mask.shape) == sorted(scan.shape) and not np.allclose(
        edges.max(axis=0), 1, rtol=0.02
    ):
        cause = "it has the scan's matrix but other voxel sizes"
    else:
        return move_mask(mask, scan)
    raise BadDataError(f"{cause}. Draw it on the scan itself, or save it with the scan's header.")


def rim(lesion: Volume, brain: np.ndarray, width_mm: float) -> np.ndarray:
    """Brain within `width_mm` of the lesion in the same slice."""
    found = np.zeros(lesion.shape, bool)
    if lesion.data.any():
        box = bounding_box(lesion.data, np.ceil(width_mm / lesion.zooms_mm).astype(int))
        steps_mm = lesion.zooms_mm.copy()
        steps_mm[slice_axis(lesion.zooms_mm)] = 2 * width_mm + 1
        found[box] = ndimage.distance_transform_edt(~lesion.data[box], steps_mm) <= width_mm + 1e-6
    return found & brain & ~lesion.data


def oedema_corrected_mm3(lesion: Volume, brain: np.ndarray, to_template: Transform) -> float:
    """The lesion's volume in the atlas (Koch 2019), at the scale of the healthier hemisphere.

    Swelling shifts the midline and the ventricles; the registration takes that back out.
    """
    if not lesion.data.any():
        return 0.0

    def in_template(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        voxels = np.argwhere(mask)
        points = apply_affine(
            lesion.affine, voxels[np.random.default_rng(0).permutation(len(voxels))[:20_000]]
        )
        step_mm = 0.1
        edges = [to_template(points + d) - to_template(points - d) for d in np.eye(3) * step_mm / 2]
        return to_template(points)[:, 0], np.linalg.det(np.stack(edges, axis=1) / step_mm)

    lesion_x_mm, lesion_ratio = in_template(lesion.data)
    brain_x_mm, brain_ratio = in_template(brain & ~lesion.data)
    healthy = brain_x_mm * lesion_x_mm.mean() < 0
    if not healthy.any():
        return np.nan
    return float(
        lesion.data.sum() * lesion.voxel_mm3 * lesion_ratio.mean() / brain_ratio[healthy].mean()
    )
