"""Headers whose lengths are not millimetres."""

import numpy as np

from aidamri_bids.imaging.volume import Volume

# True size over header size: as written, enlarged for human tools, micrometres, metres.
VOXEL_SCALES = (1.0, 0.1, 0.001, 1000.0)

# The choice flips at 3.2 times this: a mouse scan longer than 100 mm is taken as enlarged.
_FIELD_OF_VIEW_IN_BRAIN_LENGTHS = 2.4


def detect_voxel_scale(volume: Volume, brain_length_mm: float) -> float:
    """The factor that makes the field of view plausible for a brain of this length."""
    longest = float(np.max(volume.zooms_mm * volume.shape))
    expected_mm = _FIELD_OF_VIEW_IN_BRAIN_LENGTHS * brain_length_mm
    return min(VOXEL_SCALES, key=lambda scale: abs(np.log(longest * scale / expected_mm)))
