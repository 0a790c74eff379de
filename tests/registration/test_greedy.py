import numpy as np
import pytest
from scipy import ndimage

from aidamri_bids.imaging.volume import Volume
from aidamri_bids.registration.deformable import AVERAGE_SCHEDULE
from aidamri_bids.registration.greedy import deform


@pytest.mark.parametrize("brightness", [10, 1000])
def test_an_even_ball_is_followed_as_it_grows_by_a_voxel(brightness):
    """In single precision the local variance is lost to rounding, and it moves by under 0.5."""
    distance = np.linalg.norm(np.indices((40, 40, 40)) - 19.5, axis=0)
    fixed, moving = (
        Volume(brightness * ndimage.gaussian_filter(np.float32(distance < radius), 1), np.eye(4))
        for radius in (14, 15)
    )
    field = deform([fixed], [moving], np.ones(fixed.shape, bool), AVERAGE_SCHEDULE, 1)
    assert field.data[33, 20, 20, 0] == pytest.approx(1, abs=0.5)
