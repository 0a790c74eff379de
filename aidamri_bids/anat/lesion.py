"""A proposed lesion mask: tissue that is brighter on T2w than its mirror image."""

import numpy as np
from scipy import ndimage

from aidamri_bids.anat.rois import move_mask
from aidamri_bids.imaging.resample import downsample, resample, smooth
from aidamri_bids.imaging.transform import Transform
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.registration.deformable import Warp
from aidamri_bids.registration.model import BrainModel

# Lengths and volumes are a mouse's.
_SPACING_MM = 0.1
_SMOOTHING_MM = 0.1
_VENTRICLE_MARGIN_MM = 0.25
_MIN_CORE_MM3 = 0.5
# Brightness above the mirror image's, as a share of the brain's median.
_CORE, _EDGE = 0.25, 0.12


def propose_lesion(scan: Volume, model: BrainModel, warp: Warp) -> np.ndarray:
    """A bright core that the other side lacks, grown through all that is somewhat brighter."""
    size = model.size_factor
    grid = model.grid(_SPACING_MM * size, 0.3 * size)
    mirror = Transform(np.diag([-1.0, 1, 1, 1]))
    seen = resample(scan.with_data(scan.data > 0), grid, warp.to_scan).data > 0.9
    brain = (resample(model.outline, grid).data > 0.5) & seen
    image = downsample(scan, grid, warp.to_scan).data
    sigma_mm = _SMOOTHING_MM * size
    support = np.maximum(smooth(grid.with_data(brain), sigma_mm).data, 1e-3)
    image = smooth(grid.with_data(image * brain), sigma_mm).data / support / np.median(image[brain])
    excess = image - resample(grid.with_data(image), grid, mirror).data
    tissue = brain & resample(grid.with_data(brain), grid, mirror, "nearest").data
    if model.ventricles is not None:
        ventricles = resample(model.ventricles, grid).data > 0.3
        tissue &= ndimage.distance_transform_edt(~ventricles, _SPACING_MM) > _VENTRICLE_MARGIN_MM

    # Opening removes sheets of fluid that the two sides do not share exactly.
    cores, _ = ndimage.label(ndimage.binary_opening(tissue & (excess > _CORE), iterations=2))
    large = np.bincount(cores.ravel()) * _SPACING_MM**3 >= _MIN_CORE_MM3
    large[0] = False
    bright = ndimage.binary_opening(tissue & (excess > _EDGE), iterations=2)
    lesion = ndimage.binary_propagation(large[cores], mask=bright)
    lesion = ndimage.binary_fill_holes(ndimage.binary_closing(lesion, iterations=3)) & brain
    return move_mask(grid.with_data(lesion), scan, warp.to_model)
