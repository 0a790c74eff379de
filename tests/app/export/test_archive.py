import json
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from aidamri_bids import api
from tests.support.cohorts import change_qc, describe, group_table, run_group
from tests.support.raw_scans import snapshot


def unpacked(study, place, **options):
    api.export(study / "out", place.with_suffix(".zip"), to="archive", **options)
    with zipfile.ZipFile(place.with_suffix(".zip")) as archive:
        archive.extractall(place.parent)
    return place


def content(path):
    if path.suffix != ".xlsx":
        return path.read_bytes()
    with zipfile.ZipFile(path) as book:
        return b"".join(map(book.read, book.namelist()))


def test_the_group_level_gives_the_same_results_from_it_and_it_names_nobody(small, tmp_path):
    # With an underscore: mere letters turn up by chance in a picture's text.
    study = small.rename(tmp_path / "Jane Doe_lab")
    describe(study, weight_g=range(20, 28))
    corrections = study / "out/sourcedata/corrections"
    corrections.mkdir(parents=True)
    (corrections / "review.tsv").write_text("scan\tdecision\nsub-01_T2w\texclude\n")
    (corrections / "participants.tsv").write_text("participant_id\tweight_g\nsub-02\t31\n")
    # As releases up to 0.2.0 wrote their flags.
    change_qc(study, "sub-03/anat/*", Flags=[f"{study}/bids/sub-03/a.nii: is odd."])
    options = ["--group-by", "group", "--covariates", "weight_g"]
    assert run_group(study, *options, "--work-dir", "/scratch/jdoe_1") == 0
    (study / "out/logs/run.log").write_text(f"{study}")
    (study / "out/group/~$results.xlsx").write_text("Jane Doe_lab")
    saved = snapshot(corrections)
    (corrections / "drafts").mkdir()
    (corrections / "drafts/sub-01_label-lesion_draft-0.json").write_text("{}")
    before = snapshot(study)

    copy = unpacked(study, tmp_path / "elsewhere" / "paper")
    assert snapshot(study) == before
    for path in filter(Path.is_file, copy.rglob("*")):
        assert not any(one in content(path) for one in (b"Doe_", b"jdoe_", bytes(tmp_path))), path
    assert snapshot(copy / "derivatives/sourcedata/corrections") == saved
    shutil.rmtree(copy / "derivatives/group")
    again = api.group(copy / "bids", copy / "derivatives", group_by="group", covariates="weight_g")
    effects = group_table(study, "region_effects")
    pd.testing.assert_frame_equal(again.group_table("region_effects"), effects)
    assert again.scans()["excluded"].notna().sum() == 1


def test_decisions_that_rest_on_the_input_or_on_a_path_stay(small, tmp_path):
    (small / "bids/sub-02/anat").mkdir(parents=True)
    change_qc(small, "sub-03/anat/*", Flags=[f"{small}/bids/a.nii: is odd."])
    workspace = api.open_study(small / "out")
    (row,) = (row for row in workspace.scans() if row["name"] == "sub-03_T2w")
    workspace.decide("sub-03_T2w", "accept", results=row["results"])
    copy = unpacked(small, tmp_path / "elsewhere" / "paper")
    study = api.Results(copy / "derivatives", copy / "bids")._study
    assert study.table["scan"][study.table["excluded"].notna()].tolist() == ["sub-02_T2w"]
    assert {name for name, one in study.decisions.items() if not one.excluded} == {"sub-03_T2w"}


def test_a_moved_bids_folder_is_asked_for(small, tmp_path):
    moved = (small / "bids").rename(tmp_path / "moved")
    with pytest.raises(api.AidamriError, match="--bids-dir"):
        unpacked(small, tmp_path / "paper")
    copy = unpacked(small, tmp_path / "paper", bids_dir=moved)
    description = json.loads((copy / "derivatives/dataset_description.json").read_text())
    assert (copy / "derivatives" / description["DatasetLinks"]["raw"] / "participants.tsv").exists()
