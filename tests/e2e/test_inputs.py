"""Faults on the way in, through the default command."""

import json

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from aidamri_bids import api
from aidamri_bids.phantom.spec import Animal
from aidamri_bids.phantom.study import simulate_study
from tests.support.inputs import MIRROR, save
from tests.support.pipeline import Results, run_pipeline
from tests.support.studies import TINY, flat_study

STATS = "seg-parentalSplit_stats.tsv"


@pytest.fixture
def untidy(tmp_path):
    bids = flat_study(tmp_path / "bids", {"sub-a_T2w": 1, "sub-a_ses-2_T2w": 2, "sub-b_T2w": 3})
    (bids / "sub-a/anat/sub-a_label-lesion_roi.nii.gz").symlink_to("gone")
    (bids / "sub-a/<b>notes.txt").touch()
    return bids


def test_a_dry_run_tells_each_file_and_writes_nothing(untidy, tmp_path, capfd):
    assert run_pipeline(untidy, tmp_path / "out", "--dry-run") == 0
    shown = capfd.readouterr().out
    assert "Use sub-b/anat/sub-b_T2w.nii: processed as sub-b_T2w" in shown
    assert "Left out sub-a/<b>notes.txt: " in shown and "Flag: Left out sub-a_label-lesion" in shown
    assert run_pipeline(untidy, tmp_path / "out", "--dry-run", "--session-label", "2") == 0
    assert "Left out sub-b/anat/sub-b_T2w.nii: its session was not" in capfd.readouterr().out
    assert list(tmp_path.iterdir()) == [untidy]


def test_the_list_shows_a_mask_that_a_correction_replaces(untidy, tmp_path):
    name = "sub-b/anat/sub-b_label-lesion_mask.nii.gz"
    save(untidy / name)
    assert {file.path: file.used for file in api.inputs(untidy, tmp_path / "out")}[name]
    save(tmp_path / "out/sourcedata/corrections" / name)
    (file,) = (file for file in api.inputs(untidy, tmp_path / "out") if file.path == name)
    assert not file.used and "correction" in file.text


def test_files_left_out_reach_the_console_verdict_and_report(untidy, tmp_path, quick_steps, capfd):
    out = tmp_path / "out"

    def verdicts():
        return [json.loads(p.read_text())["Status"] for p in sorted(out.rglob("sub-*_qc.json"))]

    assert run_pipeline(untidy, out) == 0
    assert capfd.readouterr().out.count("Left out sub-a/") == 2
    assert verdicts() == ["check", "fine", "fine"]
    page = (out / "sub-a.html").read_text()
    assert "notes.txt" in page and "<b>notes" not in page
    assert "Files left out" not in (out / "sub-b.html").read_text()

    (untidy / "sub-a/anat/sub-a_label-lesion_roi.nii.gz").unlink()
    assert run_pipeline(untidy, out) == 0
    assert verdicts() == ["fine"] * 3 and "read value (reused)" in capfd.readouterr().out


@pytest.mark.slow
def test_a_left_lesion_stays_left_under_a_torn_header_and_a_bare_mask(tmp_path):
    bids = tmp_path / "bids"
    (visit,) = simulate_study(bids, [Animal("a", lesion_radius_mm=1.7)], TINY, ["T2w"])
    path, drawn = visit.paths["T2w"], next(bids.rglob("*_roi.nii.gz"))
    image, mask = nib.load(path), np.asarray(nib.load(drawn).dataobj)
    save(path, image.get_fdata(), MIRROR @ image.affine, image.affine)
    save(path.with_name("sub-a_Infarct_mask.nii"), 255 * mask, None, None)
    drawn.unlink()

    assert run_pipeline(bids, tmp_path / "out", "--segmentations", "parentalSplit") == 0
    results = Results(bids, tmp_path / "out")
    (flag,) = results.json("*_qc.json")["Flags"]
    assert "Left and right are unknown" in flag
    assert np.array_equal(results.array("sub-a_label-lesion_mask.nii.gz"), mask)
    table = results.table(f"*{STATS}")
    by_side = table.groupby(table["name"].str[0])["lesion_mm3"].sum()
    assert by_side["L"] > 10 and by_side["R"] == 0


@pytest.mark.slow
def test_a_brain_mask_that_cuts_the_brain_off_lowers_coverage(tmp_path):
    bids, tables = tmp_path / "bids", {}
    (visit,) = simulate_study(bids, [Animal("a")], TINY, ["T2w"])
    path, scene = visit.paths["T2w"], visit.truth("T2w").scene
    affine, labels = nib.load(path).affine, scene.labels()
    kept = np.zeros(labels.shape, bool)
    kept[:, :, 8:17] = True
    for name, mask in (("whole", scene.mask), ("cut", scene.mask & kept)):
        save(path.with_name("sub-a_desc-brain_mask.nii"), mask.astype(np.uint8), affine, affine)
        assert run_pipeline(bids, tmp_path / name, "--segmentations", "parentalSplit") == 0
        results = Results(bids, tmp_path / name)
        tables[name] = results.table(f"*{STATS}").set_index("index")
        said = any("leaves out" in note for note in results.json("*_qc.json")["Notes"])
        assert said == (name == "cut")

    large = [index for index in tables["cut"].index if (labels == index).sum() > 40]
    true = np.array([kept[labels == index].mean() for index in large])
    whole, cut = (table.loc[large] for table in tables.values())
    assert whole["coverage"].min() > 0.95 and (true == 0).any() and (true == 1).any()
    assert np.abs(cut["coverage"] - true).mean() < 0.05
    assert np.abs(cut["coverage"] - true).max() < 0.25
    change = (cut["volume_mm3"] / whole["volume_mm3"])[true == 1]
    assert np.abs(change - 1).median() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("margin_mm", "status"), [(0.35, "fine"), (1.2, "check")])
def test_a_brain_mask_that_takes_in_the_scalp_is_flagged(tmp_path, margin_mm, status):
    (visit,) = simulate_study(tmp_path / "bids", [Animal("a")], TINY, ["T2w"])
    path, scene = visit.paths["T2w"], visit.truth("T2w").scene
    mask = ndimage.distance_transform_edt(~scene.mask, scene.grid.zooms_mm) <= margin_mm
    affine = nib.load(path).affine
    save(path.with_name("sub-a_desc-brain_mask.nii"), mask.astype(np.uint8), affine, affine)
    assert run_pipeline(tmp_path / "bids", tmp_path / "out", "--segmentations", "parental") == 0
    qc = Results(tmp_path / "bids", tmp_path / "out").json("*_qc.json")
    assert qc["Status"] == status
    assert any("skull or scalp" in flag for flag in qc["Flags"]) == (status == "check")
