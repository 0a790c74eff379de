import numpy as np
import pytest
from scipy import ndimage

from aidamri_bids.imaging.volume import Volume
from aidamri_bids.registration.motion.resample import Stack, rigid_matrices


@pytest.mark.parametrize("planar", [True, False])
@pytest.mark.parametrize("every", [1, 7])
@pytest.mark.parametrize("turn_rad", [0.004, 0.6])
def test_moved_points_get_scipys_cubic_spline(planar, every, turn_rad):
    """Long runs of neighbours and single points, also past the edge."""
    data = np.random.default_rng(0).random((37, 30, 6), np.float32)
    stack = Stack.of(Volume(data, np.diag([0.2, 0.25, 0.6, 1])), 2, planar)
    image, points = data.transpose(stack.axes), stack.points()[:, ::every]
    motion = np.array([[0.33, -0.1, 0 if planar else 0.2, 0, 0 if planar else 0.02, turn_rad]])
    ours = stack.sample(stack.padded(stack.coefficients(image)), motion, points)

    matrix = np.linalg.inv(stack.to_mm) @ rigid_matrices(motion)[0] @ stack.to_mm
    places = np.clip(points @ matrix[:3, :3].T + matrix[:3, 3], 0, np.subtract(image.shape, 1))
    theirs = ndimage.map_coordinates(image, np.moveaxis(places, -1, 0), mode="mirror")
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
