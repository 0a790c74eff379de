import nibabel as nib
import numpy as np
import pytest

from aidamri_bids.imaging.nifti import read_series, write_like


def stored(folder, data):
    source = nib.Nifti1Image(np.zeros(data.shape[:3], np.int16), np.eye(4))
    source.header.set_slope_inter(3, 7)
    source.to_filename(folder / "source.nii")
    write_like(folder / "series.nii.gz", data, folder / "source.nii", compact=True)
    image = nib.load(folder / "series.nii.gz")
    np.testing.assert_array_equal(read_series(folder / "series.nii.gz").data, image.get_fdata())
    return image


def head(scale=1.0):
    data = np.abs(np.random.default_rng(0).normal(0, 1, (20, 20, 10, 30)))
    data[5:15, 5:15] += 200
    return (data * scale).astype(np.float32)


@pytest.mark.parametrize("scale", [1e-9, 1, -1, 1e9])
def test_rounding_is_far_below_the_noise_in_any_units(tmp_path, scale):
    image = stored(tmp_path, head(scale))
    assert image.get_data_dtype() == np.int16
    assert np.std(image.get_fdata() - head(scale)) < 0.005 * abs(scale)


def test_whole_numbers_stay_as_they_are(tmp_path):
    data = np.rint(head(150))
    np.testing.assert_array_equal(stored(tmp_path, data).get_fdata(), data)


@pytest.mark.parametrize("scale", [0, 1])
def test_a_spike_does_not_cost_the_tissue_its_precision(tmp_path, scale):
    data = head(scale)
    data[0, 0, 0, 1] = 1e7 * scale
    np.testing.assert_array_equal(stored(tmp_path, data).get_fdata(), data)
