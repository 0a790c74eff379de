"""A lesion's edge, drawn again on the scan's own voxels. Lengths are a mouse's.

The outline is found on the template's coarse grid, whose blur lets a bright lesion spill over.
"""

import numpy as np
from scipy import ndimage

from aidamri_bids.imaging.distance import distance_from
from aidamri_bids.imaging.resample import local_mean, smooth
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.injury.outline import LEAST_CHANGE

# How far the edge may move, and the scales of the levels on its two sides and of a voxel's value.
_BAND_MM, _LEVEL_MM, _VOXEL_MM = 0.2, 0.3, 0.06
# A level is known where this share of the neighbourhood has it.
_LEAST_SUPPORT = 0.1


def sharpened(
    lesion: np.ndarray, change: Volume, brain: np.ndarray, size_factor: float
) -> np.ndarray:
    """Move the edge to halfway between the lesion and the healthy tissue just outside it.

    Oedema and blood each have a level, or a bleed and its bright rim would cancel.

    Parameters
    ----------
    lesion, brain
        Masks on the scan's grid, or on a part of it.
    change
        The scan over healthy tissue, less 1, in true mm.
    size_factor
        The template's size over a mouse brain's.
    """
    change = change.scaled(1 / size_factor)
    steps_mm = change.zooms_mm
    band_mm = max(_BAND_MM, 1.01 * steps_mm.min())
    outside = brain & (distance_from(lesion, steps_mm) > band_mm)
    band = brain & ~outside & (distance_from(brain & ~lesion, steps_mm) <= band_mm)
    contrast = local_mean(change, brain, _VOXEL_MM, 0) - local_mean(change, outside, _LEVEL_MM, 0)
    in_brain = smooth(change.with_data(brain), _LEVEL_MM).data
    known, abnormal = np.zeros_like(lesion), np.zeros_like(lesion)
    for excess in (contrast, -contrast):
        clear = lesion & (excess > LEAST_CHANGE)
        near = smooth(change.with_data(clear), _LEVEL_MM).data > _LEAST_SUPPORT * in_brain
        # Weighted by the excess, because voxels that are only partly lesion would lower the level.
        level = local_mean(change.with_data(excess), clear * excess, _LEVEL_MM, 0.5)
        known |= near
        abnormal |= near & (excess > level / 2)
    moved = np.where(band & known, abnormal, lesion)
    moved |= lesion & ndimage.binary_closing(moved)
    # Noise in the band leaves specks and pinholes, which are no part of an edge.
    pieces, _ = ndimage.label(moved)
    speck = np.bincount(pieces.ravel()) * change.voxel_mm3 < (2 * band_mm) ** 3
    return brain & ndimage.binary_fill_holes(moved & ~speck[pieces])
