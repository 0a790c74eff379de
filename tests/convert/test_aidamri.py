"""Converting a project of AIDAmri's."""

import shutil

import nibabel as nib
import numpy as np
import pytest

from aidamri_bids import api
from aidamri_bids.dataset.layout import read_dataset
from aidamri_bids.errors import InvalidBidsError
from aidamri_bids.imaging.nifti import read_geometry
from aidamri_bids.settings.run import SelectionSettings
from tests.support.aidamri_project import ECHOES, LESION, LIP, PLAIN, SHAPE, STEM, write_project
from tests.support.lab_files import as_plan, planned, write_files
from tests.support.raw_scans import images, only, sidecar


def convert_project(raw, bids):
    rows = planned(raw, bids)
    assert [row["type"] for row in rows.values()].count("MESE") == 1
    for row in rows.values():
        row["echo_times_ms"] = row["echo_times_ms"].replace("?", "10 20 ...")
    return api.convert(raw, bids, plan=as_plan(rows))


@pytest.mark.parametrize("flip", [(0, 2), (), (2,), (0, 1)])
def test_the_originals_are_taken_and_the_mask_is_put_back(raw, bids, flip):
    session = write_project(raw, flip)
    assert convert_project(raw, bids).counts == {"converted": 4}
    original = session / f"anat/brkraw/{STEM}_T2w.nii.gz"
    assert only(bids, "T2w.nii.gz").read_bytes() == original.read_bytes()
    mask = nib.load(only(bids, "T2w_label-lesion_mask.nii.gz"))
    assert np.array_equal(mask.dataobj, LESION) and np.allclose(mask.affine, LIP)
    assert sidecar(bids, "bold")["RepetitionTime"] == 1.42
    np.testing.assert_array_equal(
        nib.load(only(bids, "echo-3_MESE.nii.gz")).dataobj, ECHOES[:, :, 2]
    )
    assert len(images(bids)) == 9 and not read_dataset(bids, SelectionSettings()).left_out


@pytest.mark.parametrize("lost", [True, False])
def test_a_mask_whose_flip_cannot_be_found_is_refused(raw, bids, lost):
    extracted = write_project(raw) / f"anat/{STEM}_T2wBiasBet.nii.gz"
    extracted.unlink()
    if not lost:
        another = np.random.default_rng(1).normal(100, 5, SHAPE)
        nib.Nifti1Image(another, PLAIN).to_filename(extracted)
    (failure,) = convert_project(raw, bids).failures
    assert "flip" in failure.message and not list(bids.rglob("*mask*"))


def test_an_overwritten_header_is_not_passed_on(raw, bids):
    shutil.rmtree(write_project(raw) / "anat/brkraw")
    assert any("overwritten its header" in text for text in convert_project(raw, bids).warnings)
    assert read_geometry(only(bids, "T2w.nii.gz")).unknown_sides
    assert np.array_equal(nib.load(only(bids, "mask.nii.gz")).dataobj, LESION)


def test_a_breathing_recording_finds_its_run(raw, bids):
    write_project(raw)
    samples = np.ones((7100, 4), "<f4")
    samples[np.linspace(10, 7110, 40, endpoint=False).astype(int), 2] = 0
    (raw / "Physio").mkdir()
    samples.tofile(raw / "Physio/SP1_P3_7.I32")
    assert not convert_project(raw, bids).failures
    assert sidecar(bids, "physio")["StartTime"] == -0.01


def test_its_results_among_a_labs_files_hide_no_other_scan(raw, bids):
    stems = ["M1_T2w", "M1_T2wBiasBet", "M1_T2wBiasBet_Anno", "M2_T2w", "new/M3_T2w"]
    rows = planned(write_files(raw, [f"{stem}.nii.gz" for stem in stems]), bids)
    assert [row["subject"] for row in rows.values()] == ["sub-M1", "sub-M2", "sub-M3"]


@pytest.mark.parametrize("skip", [False, True])
def test_the_pipeline_names_the_command(raw, skip):
    write_project(raw)
    with pytest.raises(InvalidBidsError, match=f"aidamri-tools convert {raw} "):
        read_dataset(raw, SelectionSettings(skip_bids_validation=skip))


def test_the_application_offers_to_convert_it(raw):
    write_project(raw)
    assert api.open_study(raw).raw == raw
