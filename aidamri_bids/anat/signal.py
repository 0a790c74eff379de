"""Where in the brain an EPI has any signal: next to the ear canals and sinuses it has none."""

import numpy as np
from scipy import ndimage

from aidamri_bids.imaging.volume import Volume

_TIMES_BACKGROUND = 3.0
# However high the background, this share of the brain's bright end is signal.
_ALWAYS_SIGNAL = 0.2


def with_signal(image: Volume, brain: np.ndarray) -> np.ndarray:
    outside = image.data[~brain]
    background = np.percentile(outside, 25) if outside.size else 0
    bright = np.percentile(image.data[brain], 90)
    threshold = min(_TIMES_BACKGROUND * background, _ALWAYS_SIGNAL * bright)
    return ndimage.binary_fill_holes(brain & (image.data > threshold))
