"""A proposed lesion mask: tissue that is brighter on T2w than its mirror image."""

import numpy as np
from scipy import ndimage

from aidamri_bids.anat.rois import move_mask
from aidamri_bids.imaging.resample import box_grid, downsample, resample, smooth
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.registration.deformable import Warp
from aidamri_bids.registration.model import BrainModel

# Lengths and volumes are a mouse's.
_SPACING_MM = 0.1
_SMOOTHING_MM = 0.1
_VENTRICLE_MARGIN_MM = 0.2
_MIN_CORE_MM3 = 0.3
_CORE_DEPTH_MM = 0.4
# Blood and debris are dark. Gaps up to twice the first width count as lesion, and up to twice
# the second where they differ from the other side too.
_GAP_MM, _ABNORMAL_GAP_MM = 0.4, 0.8
# Natural logarithm of the brightness over the mirror image's.
_CORE, _ABNORMAL = 0.25, 0.1


def propose_lesion(scan: Volume, model: BrainModel, warp: Warp) -> np.ndarray:
    """A bright core on one side, grown out to where it fades.

    Give the scan without bias correction, which would have flattened part of the lesion.
    """
    size = model.size_factor
    high_mm = np.maximum(model.box_mm[1], model.box_mm[0] * [-1, 1, 1]) + _ABNORMAL_GAP_MM * size
    low_mm = np.array([-high_mm[0], *(model.box_mm[0][1:] - _ABNORMAL_GAP_MM * size)])
    # Centred on the midline, so that reversing the first axis mirrors it.
    grid = box_grid(low_mm, high_mm, _SPACING_MM * size)
    seen = resample(scan.with_data(scan.data > 0), grid, warp.to_scan).data > 0.9
    outline = resample(model.outline, grid).data > 0.2
    brain = outline & seen
    sigma_mm = _SMOOTHING_MM * size
    image = smooth(grid.with_data(downsample(scan, grid, warp.to_scan).data * brain), sigma_mm).data
    log_image = np.log((image + 1e-20) / (smooth(grid.with_data(brain), sigma_mm).data + 1e-20))

    compared = ndimage.binary_erosion(brain & brain[::-1])
    surface = brain & ~compared
    if model.ventricles is not None:
        ventricles = resample(model.ventricles, grid).data > 0.3
        compared &= ndimage.distance_transform_edt(~ventricles, _SPACING_MM) > _VENTRICLE_MARGIN_MM
    if compared.sum() < 1000:
        return np.zeros(scan.shape, bool)
    mirrored = np.where(brain, log_image, -50)[::-1]
    difference = _without_coil_gradient(log_image - mirrored, compared)
    # Against the brightest neighbour, so that an edge one voxel out of place does not count.
    excess = difference - (ndimage.maximum_filter(mirrored, 3) - mirrored)
    deep = ndimage.binary_erosion(outline, iterations=round(_CORE_DEPTH_MM / _SPACING_MM))

    # Opening removes sheets of fluid that the two sides do not share exactly.
    cores, _ = ndimage.label(
        ndimage.binary_opening(compared & deep & (excess > _CORE), iterations=2)
    )
    large = np.bincount(cores.ravel()) * _SPACING_MM**3 >= _MIN_CORE_MM3
    large[0] = False
    core = large[cores]
    if not core.any():
        return np.zeros(scan.shape, bool)
    left = (np.arange(len(core)) < len(core) / 2)[:, None, None]
    side = left if (core & left).sum() > (core & ~left).sum() else ~left
    # The edge is where the excess has fallen to half of that in the bright part of the core.
    edge = np.log1p(np.expm1(np.percentile(excess[core & side], 75)) / 2)
    bright = ndimage.binary_opening(compared & side & (excess > edge))
    lesion = ndimage.binary_propagation(core & bright, mask=bright)
    abnormal = surface | (np.abs(difference) > _ABNORMAL)
    lesion |= _closed(lesion, ~outline, _ABNORMAL_GAP_MM) & abnormal
    return move_mask(
        grid.with_data(_closed(lesion, ~outline, _GAP_MM) & brain & side), scan, warp.to_model
    )


def _without_coil_gradient(log_ratio: np.ndarray, compared: np.ndarray) -> np.ndarray:
    """Remove the smooth left-right trend that most of the brain shares."""
    voxels = np.argwhere(compared)
    x, y, z = ((voxels - voxels.mean(axis=0)) / voxels.std(axis=0)).T
    basis = np.column_stack([x, x * y, x * z])
    values = log_ratio[compared]
    sample, seen = basis[::7], values[::7]
    weight = np.ones(len(seen))
    for _ in range(20):
        trend = np.linalg.lstsq(sample * weight[:, None], seen * weight)[0]
        residual = np.abs(seen - sample @ trend)
        weight = np.maximum(1 - (residual / (5 * np.median(residual) + 1e-6)) ** 2, 0)
    excess = np.zeros(compared.shape, np.float32)
    excess[compared] = values - basis @ trend
    return excess


def _closed(lesion: np.ndarray, outside: np.ndarray, gap_mm: float) -> np.ndarray:
    """Fill narrow gaps within the lesion, and between it and the brain's surface."""
    distance_mm = ndimage.distance_transform_edt(~lesion, _SPACING_MM)
    covered = (distance_mm <= gap_mm) | (outside & (distance_mm <= 2 * gap_mm))
    return lesion | (ndimage.distance_transform_edt(covered, _SPACING_MM) > gap_mm)
