"""What the pages are given, without a browser."""

import shutil

import numpy as np
import pytest

from aidamri_bids import api
from aidamri_bids.imaging.orientation import orientation_code, reoriented
from aidamri_bids.imaging.volume import Volume
from tests.support.gui import SHAPE, write_toy


@pytest.mark.slow
def test_every_kind_of_scan_can_be_reviewed_and_turned(study):
    opened = api.open_study(study.out)
    rows = opened.scans()
    assert {row["suffix"] for row in rows} >= {"T2w", "MESE", "dwi", "bold"}
    for row in rows:
        assert opened.slices(row["id"])["ends"] == opened.voxels(row["id"])["ends"]
        found = opened.orientations(row["id"])
        assert (found["current"], found["mirrored"]) == ("RIA", False)
        assert len({choice["picture"] for choice in found["choices"]}) == 24
        if row["anatomy"]:
            assert opened.voxels(row["id"])["masks"] == ["lesion", "brain"]
            assert sum(opened.mask(row["id"], "lesion")["runs"][1::2]) > 100
        else:
            with pytest.raises(api.UsageError, match="drawn on the anatomical scan"):
                opened.mask(row["id"], "lesion")


def test_an_animals_scans_are_listed_by_time(tmp_path):
    out, sessions = write_toy(tmp_path, "01"), ["pre", "day3", "day14"]
    for session in sessions:
        path = out / f"sub-01/ses-{session}/anat/sub-01_ses-{session}_qc.json"
        path.parent.mkdir(parents=True)
        path.write_text('{"Status": "check", "Suffix": "T2w"}')
    names = [row["name"] for row in api.open_study(tmp_path).scans() if "ses-" in row["name"]]
    assert names == [f"sub-01_ses-{session}_T2w" for session in sessions]


def test_a_failed_scan_can_be_corrected_but_not_accepted(tmp_path):
    out = write_toy(tmp_path, "01")
    failed = '{"Status": "failed", "Suffix": "T2w", "Source": "sub-01/anat/sub-01_T2w.nii.gz"}'
    (out / "sub-01/anat/sub-01_qc.json").write_text(failed)
    opened, scan = api.open_study(tmp_path), "sub-01_T2w"
    assert opened.slices(scan) is None and sorted(opened.voxels(scan)["shape"]) == sorted(SHAPE)
    opened.save_mask(scan, "brain", [5, 7, int(np.prod(SHAPE)) - 12], "")
    assert opened.mask(scan, "brain")["runs"][:2] == [5, 7] and opened.scans()[0]["awaits_run"]
    with pytest.raises(api.UsageError, match="no results to accept"):
        opened.decide(scan, "accept")
    with pytest.raises(api.UsageError, match="does not fit the scan's voxels"):
        opened.save_mask(scan, "lesion", [5, 10**12], "")


def test_results_never_go_into_the_input(tmp_path):
    write_toy(tmp_path, "01")
    shutil.rmtree(tmp_path / "derivatives")
    (tmp_path / "raw").mkdir()
    with pytest.raises(api.UsageError, match="would change the input"):
        api.open_study(tmp_path, output_dir=tmp_path / "bids" / "results")
    with pytest.raises(api.UsageError, match="never changed"):
        api.open_study(tmp_path / "raw", bids_dir=tmp_path / "raw" / "bids")


def test_a_corrected_series_is_mirrored_in_place():
    series = Volume(np.zeros((4, 5, 6)), np.diag([0.2, 0.3, 0.5, 1]))
    mirrored = reoriented(series, "LAS")
    assert orientation_code(mirrored.affine) == "LAS"
    assert mirrored.centre_mm == pytest.approx(series.centre_mm)
    assert mirrored.zooms_mm == pytest.approx(series.zooms_mm)
