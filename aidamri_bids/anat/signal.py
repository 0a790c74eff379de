"""Where an image has signal. An EPI is blurred, and dark next to air."""

import numpy as np
from scipy import ndimage

from aidamri_bids.errors import BadDataError
from aidamri_bids.imaging.morphology import dilated, eroded
from aidamri_bids.imaging.volume import Volume

_TIMES_BACKGROUND = 8.0
# However high the background, this share of the brain's bright end is signal.
_ALWAYS_SIGNAL = 0.13


def require_signal(image: Volume) -> None:
    """Refuse an image that is empty or has one value throughout."""
    if image.data.max() <= max(image.data.min(), 0):
        raise BadDataError("holds no image: no voxel stands out. Convert the scan again.")


def require_brain(mask: np.ndarray) -> None:
    """Refuse a brain mask that is too small to measure anything in."""
    if mask.sum() < 100:
        raise BadDataError("no brain was found in it. Check the scan, --species and --orientation.")


def with_signal(image: np.ndarray, brain: np.ndarray) -> np.ndarray:
    """The part of the brain that stands clear of the background, without specks."""
    outside = image[~brain]
    background = np.percentile(outside, 25) if outside.size else 0
    threshold = min(
        _TIMES_BACKGROUND * background, _ALWAYS_SIGNAL * np.percentile(image[brain], 90)
    )
    denoised = ndimage.median_filter(image, footprint=ndimage.generate_binary_structure(3, 1))
    lit = brain & (denoised > threshold)
    solid = dilated(eroded(lit, keep_cut_faces=True), iterations=2)
    return ndimage.binary_fill_holes(lit & solid)


def with_bright_edge(image: np.ndarray, brain: np.ndarray) -> np.ndarray:
    """The mask, and those neighbours that are at least half as bright as the brain beside them."""
    share = ndimage.gaussian_filter(brain.astype(np.float32), 1)
    beside = ndimage.gaussian_filter(image * brain, 1) / np.maximum(share, 1e-3)
    return brain | (dilated(brain) & (image > beside / 2))
