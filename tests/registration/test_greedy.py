"""Our greedy registration against known deformations, and against the program greedy."""

import io

import numpy as np
import pytest
import SimpleITK as sitk
from picsl_greedy import Greedy3D
from scipy import ndimage

from aidamri_bids.imaging.transform import to_itk
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.registration.deformable import AVERAGE_SCHEDULE
from aidamri_bids.registration.greedy import Schedule, deform

SHAPE, VOXEL_MM = (45, 52, 38), 0.15
SCHEDULE = Schedule((20, 15), update_sigma_voxels=2.5, field_sigma_voxels=1.0)
MASK = np.pad(np.ones(np.subtract(SHAPE, 8), bool), 4)


def volume(data):
    return Volume(data.astype(np.float32), np.diag([VOXEL_MM] * 3 + [1]))


def texture(seed):
    return 100 + 300 * ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), 2)


@pytest.fixture(scope="module")
def case():
    """A fixed image, the moving one that SciPy made it from, and the displacements in mm."""
    shifts = ndimage.gaussian_filter(
        np.random.default_rng(1).normal(size=(3, *SHAPE)), (0, 9, 9, 9)
    )
    shifts *= 0.8 / shifts.std()
    fixed = ndimage.map_coordinates(texture(0), np.indices(SHAPE) + shifts, mode="nearest")
    return volume(fixed), volume(texture(0)), np.moveaxis(shifts, 0, -1) * VOXEL_MM


def rms_voxels(field_mm):
    return np.sqrt(np.mean(field_mm[MASK] ** 2)) / VOXEL_MM


def by_the_program(fixed, moving):
    program = Greedy3D()
    program.execute(
        "-i fixed moving -gm mask -o field -m WNCC 2x2x2 -wp 0 -seed 1 -V 0 -n 20x15 -e 1.0 "
        "-s 2.5vox 1.0vox -threads 1",
        fixed=to_itk(fixed),
        moving=to_itk(moving),
        mask=to_itk(volume(MASK)),
        field=None,
        out=io.StringIO(),
        err=io.StringIO(),
    )
    return np.swapaxes(sitk.GetArrayFromImage(program["field"]), 0, 2) * [-1, -1, 1]


def test_a_known_deformation_is_found_as_well_as_the_program_finds_it(case):
    fixed, moving, truth = case
    ours, theirs = deform([fixed], [moving], MASK, SCHEDULE, 1).data, by_the_program(fixed, moving)
    assert rms_voxels(ours - truth) < min(rms_voxels(truth) / 4, 1.05 * rms_voxels(theirs - truth))
    assert rms_voxels(ours - theirs) < 0.1


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (1e6, 0), (1, 3000)])
def test_the_scans_units_change_nothing(case, gain, offset):
    fixed, moving, _ = case
    plain = deform([fixed], [moving], MASK, SCHEDULE, 1).data
    scaled = deform([volume(fixed.data * gain + offset)], [moving], MASK, SCHEDULE, 1).data
    assert rms_voxels(scaled - plain) < 0.02


def test_threads_change_nothing(case):
    one, three = (deform([case[0]], [case[1]], MASK, SCHEDULE, n).data for n in (1, 3))
    np.testing.assert_array_equal(one, three)


def test_what_lies_outside_the_mask_does_not_pull(case):
    fixed, moving, _ = case
    mask = MASK.copy()
    mask[10:22, 15:30, 10:25] = False
    plain = deform([fixed], [moving], mask, SCHEDULE, 1).data
    lesioned = volume(np.where(mask, fixed.data, texture(5)))
    assert rms_voxels(deform([lesioned], [moving], mask, SCHEDULE, 1).data - plain) < 0.02


def test_noise_and_a_coil_alone_move_next_to_nothing():
    coil = np.exp(np.linspace(0, 0.5, SHAPE[0]))[:, None, None]
    again = texture(0) * coil + np.random.default_rng(2).normal(0, 2, SHAPE)
    field = deform([volume(again)], [volume(texture(0))], MASK, SCHEDULE, 1).data
    assert rms_voxels(field) < 0.15


def test_a_second_pair_pulls_where_the_first_is_blank(case):
    fixed, moving, truth = case
    blank = volume(np.zeros(SHAPE))
    field = deform([blank, fixed], [blank, moving], MASK, SCHEDULE, 1).data
    assert rms_voxels(field - truth) < rms_voxels(truth) / 4
    assert not deform([blank], [blank], MASK, SCHEDULE, 1).data.any()
    assert not deform([fixed], [moving], MASK & False, SCHEDULE, 1).data.any()


@pytest.mark.parametrize("brightness", [10, 1000])
def test_an_even_ball_is_followed_as_it_grows_by_a_voxel(brightness):
    """If rounding stood in for the even part's local variance, it would move by under 0.5."""
    distance = np.linalg.norm(np.indices((40, 40, 40)) - 19.5, axis=0)
    fixed, moving = (
        Volume(brightness * ndimage.gaussian_filter(np.float32(distance < radius), 1), np.eye(4))
        for radius in (14, 15)
    )
    field = deform([fixed], [moving], np.ones(fixed.shape, bool), AVERAGE_SCHEDULE, 1)
    assert field.data[33, 20, 20, 0] == pytest.approx(1, abs=0.5)
