import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from aidamri_bids.errors import BadDataError, UsageError
from aidamri_bids.imaging.labels import resample_labels
from aidamri_bids.imaging.nifti import (
    read_first_volume,
    read_series,
    read_time_courses,
    read_volume,
    write_like,
    write_volume,
)
from aidamri_bids.imaging.orientation import (
    axis_rotations,
    code_matrix,
    orientation_code,
    squared_up,
)
from aidamri_bids.imaging.resample import box_grid, resample
from aidamri_bids.imaging.scale import detect_voxel_scale
from aidamri_bids.imaging.transform import Transform
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.registration.fields import compose_displacements, invert_displacement, jacobian

SHEARED = from_matvec([[0.2, 0.03, 0], [0, 0.02, 0.5], [0.01, -0.2, 0.04]], [-2, -2.5, 2])


def smooth_field(seed):
    grid = box_grid(np.full(3, -6.0), np.full(3, 6.0), 0.3)
    noise = np.random.default_rng(seed).normal(size=(*grid.shape, 3))
    field = ndimage.gaussian_filter(noise, (6, 6, 6, 0))
    return grid.with_data((0.2 * field / field.std()).astype(np.float32))


@pytest.mark.parametrize("seed", range(3))
def test_fields_invert_and_compose(seed):
    first, second = smooth_field(seed), smooth_field(seed + 10)
    points = np.random.default_rng(seed).uniform(-3, 3, (200, 3))

    def moved(field, where):
        return Transform(np.eye(4), field)(where)

    assert np.abs(moved(first, points) - points).max() > 0.2
    np.testing.assert_allclose(
        moved(invert_displacement(first), moved(first, points)), points, atol=0.02
    )
    both = compose_displacements(first, second)
    np.testing.assert_allclose(moved(both, points), moved(second, moved(first, points)), atol=0.01)


@pytest.mark.parametrize("gain", [0.3, 1.0, 2.5, 4.0])
def test_the_inverse_of_a_known_stretch_on_a_turned_grid(gain):
    """Plain fixed-point iteration runs away once a length more than doubles."""
    turn = from_matvec(Rotation.from_rotvec([0.3, -0.2, 0.5]).as_matrix())
    grid = box_grid(np.full(3, -4.0), np.full(3, 4.0), np.array([0.2, 0.25, 0.4])).moved(turn)
    points = apply_affine(grid.affine, np.moveaxis(np.indices(grid.shape), 0, -1))
    gains = np.array([gain, 1.2, 0.9])
    found = invert_displacement(grid.with_data(points * (gains - 1))).data
    within = np.linalg.norm(points / gains, axis=-1) < 3.9
    np.testing.assert_allclose((points + found)[within], (points / gains)[within], atol=0.005)


def test_jacobian_of_a_linear_field():
    grid = box_grid(np.zeros(3), np.full(3, 2.0), np.array([0.2, 0.4, 0.5]))
    matrix = np.array([[1.2, 0.1, 0], [0, 0.7, 0.2], [0.1, 0, 1.1]])
    points = apply_affine(grid.affine, np.moveaxis(np.indices(grid.shape), 0, -1))
    ratios = jacobian(grid.with_data(points @ matrix.T - points))
    np.testing.assert_allclose(ratios, np.linalg.det(matrix), rtol=1e-5)


def test_written_transform_moves_points_as_ours_does(tmp_path):
    transform = Transform(
        from_matvec(np.diag([1.1, 0.9, 1]), [0.3, 0, -0.2]), smooth_field(0), SHEARED
    )
    transform.write_itk(tmp_path / "x.h5")
    theirs, flip = sitk.ReadTransform(str(tmp_path / "x.h5")), np.array([-1, -1, 1])
    points = np.random.default_rng(0).uniform(-3, 3, (20, 3))
    found = [np.array(theirs.TransformPoint(point * flip)) * flip for point in points]
    np.testing.assert_allclose(found, transform(points), atol=1e-5)


@pytest.mark.parametrize("order", "CF")
def test_resampling_a_sheared_grid_agrees_with_scipy(order):
    data = np.array(np.random.default_rng(0).random((20, 20, 10)), np.float32, order=order)
    grid = box_grid(np.full(3, -0.5), np.full(3, 0.5), 0.13)
    expected = ndimage.affine_transform(
        data, np.linalg.solve(SHEARED, grid.affine), 0, grid.shape, order=1
    )
    np.testing.assert_allclose(resample(Volume(data, SHEARED), grid).data, expected, atol=1e-5)


def test_label_votes_agree_with_itk_and_stay_nested():
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(20, 20, 10)), 2)
    fine = Volume(
        np.digitize(noise, np.quantile(noise, [0.2, 0.4, 0.6, 0.8])).astype(np.int16), SHEARED
    )
    grid, transform = (
        box_grid(np.full(3, -1.0), np.full(3, 1.0), 0.11),
        Transform(np.eye(4), smooth_field(1)),
    )
    coarse, ours = resample_labels([fine.with_data(fine.data // 2), fine], grid, transform)
    shares = [resample(fine.with_data(fine.data == k), grid, transform).data for k in range(5)]
    assert np.mean(ours == np.argmax(shares, axis=0)) > 0.999
    np.testing.assert_array_equal(coarse, ours // 2)


def test_every_turn_has_its_own_code_and_keeps_handedness():
    codes = {orientation_code(from_matvec(turn)) for turn in axis_rotations()}
    assert len(codes) == 24
    for code in codes:
        upright = squared_up(SHEARED, code)
        assert orientation_code(upright) == code
        assert np.linalg.det(upright) == pytest.approx(abs(np.linalg.det(SHEARED)))


@pytest.mark.parametrize("code", ["RRA", "RL", "XYZ", "RLA"])
def test_impossible_codes_are_refused(code):
    with pytest.raises(UsageError, match=code):
        code_matrix(code)


@pytest.mark.parametrize("field_mm", [11, 20, 60])
@pytest.mark.parametrize("scale", [1, 0.1, 0.001, 1000])
def test_header_units_are_recognised(field_mm, scale):
    volume = Volume(np.zeros((100, 100, 10)), np.diag([field_mm / 100 / scale] * 3 + [1]))
    assert detect_voxel_scale(volume, 13.2) == scale


def test_outputs_keep_a_faulty_header_but_not_its_scaling(tmp_path):
    image = nib.Nifti1Image(np.linspace(0, 1, 60).reshape(3, 4, 5, 1), None)
    image.set_qform(np.diag([2, -3, 4, 1]), code=1)
    image.set_sform(None, code=0)
    image.set_data_dtype(np.int16)
    image.to_filename(tmp_path / "in.nii.gz")
    volume = read_volume(tmp_path / "in.nii.gz")
    np.testing.assert_allclose(volume.data.ravel(), np.linspace(0, 1, 60), atol=1e-4)
    write_like(tmp_path / "out.nii.gz", volume.data > 0.5, tmp_path / "in.nii.gz")
    written = nib.load(tmp_path / "out.nii.gz")
    assert (written.header["qform_code"], written.header["sform_code"]) == (1, 0)
    np.testing.assert_array_equal(written.affine, np.diag([2, -3, 4, 1]))
    np.testing.assert_array_equal(written.get_fdata(), volume.data > 0.5)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda raw: b"", "empty or not a NIfTI"),
        (lambda raw: b"hello" * 200, "empty or not a NIfTI"),
        (lambda raw: raw[: len(raw) // 2], "cut short"),
        (lambda raw: raw[:-8] + bytes(4) + raw[-4:], "damaged"),
    ],
)
def test_damaged_images_are_named(tmp_path, damage, cause):
    path = tmp_path / "scan.nii.gz"
    write_volume(path, Volume(np.random.default_rng(0).random((20, 20, 20)), np.eye(4)))
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(BadDataError, match=rf"scan\.nii\.gz.*{cause}"):
        read_volume(path)


def test_an_absurd_size_is_refused_from_the_header(tmp_path):
    header = nib.Nifti1Header()
    header.set_data_shape((30_000, 30_000, 30_000))
    (tmp_path / "huge.nii").write_bytes(header.binaryblock + bytes(100))
    with pytest.raises(BadDataError, match="past the limit"):
        read_volume(tmp_path / "huge.nii")


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("stored", [">i2", "<f4"])
def test_parts_of_a_series_are_read_as_nibabel_reads_them(tmp_path, name, stored):
    data = np.random.default_rng(0).normal(size=(5, 6, 7, 4)).astype(np.float32)
    data[1, 2, 3, 0] = np.nan if stored == "<f4" else 0
    header, path = nib.Nifti1Header(endianness=stored[0]), tmp_path / name
    header.set_data_dtype(stored)
    nib.Nifti1Image(data, np.eye(4), header).to_filename(path)
    whole = np.nan_to_num(nib.load(path).get_fdata()).astype(np.float32)
    voxels = np.array([[4, 0, 6], [1, 2, 3]])
    np.testing.assert_array_equal(read_series(path).data, whole)
    np.testing.assert_array_equal(read_first_volume(path).data, whole[..., 0])
    np.testing.assert_array_equal(read_time_courses(path, voxels), whole[tuple(voxels.T)].T)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(BadDataError, match="cut short"):
        read_time_courses(path, voxels)
