"""Scans that change their animal or session in the plan take their own masks and results along."""

import nibabel as nib
import numpy as np
import pytest

from aidamri_bids import api
from aidamri_bids.derivatives.renaming import Renaming
from aidamri_bids.derivatives.scan import IMAGE, find_results
from tests.support.gui import write_results
from tests.support.lab_files import write_files

FILES = ["M1_d3_T2.nii", "M1_d7_T2.nii", "M2_d3_T2.nii"]


@pytest.fixture
def study(tmp_path):
    """Each scan's decision gives its file as the reason, and its mask has 1, 2 or 3 voxels."""
    study = api.open_study(write_files(tmp_path / "lab", FILES))
    study.read_plan(lambda event: None)
    study.convert(lambda event: None)
    study.edit_animals([["sub-M1", "group", "", "sham"], ["sub-M2", "group", "", "stroke"]])
    for voxels, path in enumerate(sorted(study.bids_dir.glob("sub-*/*/anat/*.nii.gz")), 1):
        write_results(study.bids_dir, study.output_dir, path)
        scan = path.name.removesuffix(IMAGE)
        study.decide(scan, "exclude", FILES[voxels - 1])
        study.save_mask(
            scan, "lesion", [0, voxels, int(np.prod(nib.load(path).shape)) - voxels], ""
        )
    return study


@pytest.mark.parametrize(
    ("edits", "groups", "outdated"),
    [
        ({0: "M9", 1: "M9"}, {"M2": "stroke", "M9": "sham"}, 0),
        ({0: "M2", 1: "M2", 2: "M3"}, {"M2": "sham", "M3": "stroke"}, 3),
        ({1: "M9"}, {"M1": "sham", "M2": "stroke", "M9": ""}, 2),
        ({2: "M1"}, {"M1": "sham"}, 3),
        ({0: "M2", 1: "M2", 2: "M1"}, {"M1": "sham", "M2": "stroke"}, 3),
        ({0: "ses-d7", 1: "ses-d3"}, {"M1": "sham", "M2": "stroke"}, 2),
    ],
    ids=["renamed", "renumbered", "split", "joined", "exchanged", "sessions exchanged"],
)
def test_all_stays_with_its_scan(study, tmp_path, edits, groups, outdated):
    study.edit_plan(
        [[FILES[at], "session" if "-" in new else "subject", "", new] for at, new in edits.items()]
    )
    events, plan, key = [], study.plan(), study.key
    follows = len(set(groups) - {"M1", "M2"}) == 1 and "" not in groups.values()
    assert bool(plan["remarks"]) != (follows or "ses-d3" in edits.values())
    assert {row[1].removeprefix("sub-"): row[3] for row in plan["rows"]} == groups
    assert study.convert(events.append, replace_changed=True)["converted"] == len(edits)
    assert study.animals()["rows"] == [[f"sub-{label}", group] for label, group in groups.items()]
    assert study.key != key, "a tab must not go on with the scans' earlier names"
    assert any(isinstance(event, api.Flag) for event in events) == bool(outdated)
    results, reasons = (
        find_results(study.output_dir),
        {r["name"]: r["reason"] for r in study.scans()},
    )
    assert len(results) == 3 and sum(scan.out_of_date for scan in results) == outdated
    for scan in results:
        original = nib.load(tmp_path / "lab" / reasons[scan.name]).get_fdata()
        for path in (study.bids_dir / scan.qc["Source"], scan.picture()):
            assert np.array_equal(nib.load(path).get_fdata(), original)
        drawn = sum(study.mask(scan.name, "lesion")["runs"][1::2])
        assert drawn == FILES.index(reasons[scan.name]) + 1


def test_a_mask_goes_with_its_own_kind_of_scan():
    def path(subject, run, suffix):
        return f"sub-{subject}/ses-1/anat/sub-{subject}_ses-1_run-{run}_{suffix}.nii.gz"

    t2w = path("A", 1, "T2w")
    renaming = Renaming({t2w: t2w, path("A", 1, "T1w"): path("B", 2, "T1w")})
    for kept in ("sub-A_ses-1_run-1_label-lesion_mask.nii.gz", "sub-A", "sub-A1_ses-1_run-1_T1w"):
        assert renaming.text(kept) == kept
    mask = "sub-A/sub-A_ses-1_acq-T1w_run-1_label-lesion_mask.nii.gz"
    assert renaming.text(mask) == "sub-B/sub-B_ses-1_acq-T1w_run-2_label-lesion_mask.nii.gz"


def test_names_and_groups_stand_in_another_bids_folder(study, tmp_path):
    study.edit_plan([[FILES[2], "subject", "", "M9"]])
    study.convert(lambda event: None, replace_changed=True)
    other = api.open_study(study.raw, bids_dir=tmp_path / "scans", output_dir=tmp_path / "out")
    other.settle(study)
    other.read_plan(lambda event: None)
    other.convert(lambda event: None)
    assert other.animals()["rows"] == [["sub-M1", "sham"], ["sub-M9", "stroke"]]
    assert len([*other.output_dir.glob("sourcedata/corrections/sub-*/*_mask.nii.gz")]) == 3


def test_renumbered_animals_keep_the_cells_and_files_of_the_input(study):
    for label, weight_g in (("M1", 21), ("M2", 32)):
        text = f"session_id\tweight_g\nses-d3\t{weight_g}\n"
        (study.bids_dir / f"sub-{label}/sub-{label}_sessions.tsv").write_text(text)
    (study.bids_dir / "participants.tsv").write_text("participant_id\tsex\nsub-M1\tf\nsub-M2\tm\n")
    study.edit_plan([[file, "subject", "", "M2" if "M1" in file else "M3"] for file in FILES])
    study.convert(lambda event: None, replace_changed=True)
    assert study.animals()["rows"] == [["sub-M2", "sham", "f"], ["sub-M3", "stroke", "m"]]
    weights = {p.name[:6]: p.read_text().split()[-1] for p in study.bids_dir.glob("sub-*/*.tsv")}
    assert weights == {"sub-M2": "21", "sub-M3": "32"}


@pytest.mark.parametrize(("moved", "to", "excluded"), [(1, "M9", "M1"), (2, "M1", "M2")])
def test_an_animals_exclusion_stays_with_its_own_scans(study, moved, to, excluded):
    study.decide(f"sub-{excluded}_ses-d3_run-1_T2w", "exclude", "died", animal=True)
    study.edit_plan([[FILES[moved], "subject", "", to]])
    study.convert(lambda event: None, replace_changed=True)
    reasons = sorted(row["reason"] for row in study.scans())
    assert reasons == sorted("died" if excluded in file else file for file in FILES)


def test_groups_outlive_a_cancelled_conversion(tmp_path):
    study = api.open_study(write_files(tmp_path / "lab", FILES))
    study.read_plan(lambda event: None)
    study.edit_plan([[FILES[0], "group", "", "sham"], [FILES[2], "group", "", "stroke"]])

    def cancel(event):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study.convert(cancel)
    assert study.animals()["rows"] == [["sub-M1", "sham"]]
    study.convert(lambda event: None)
    assert study.animals()["rows"] == [["sub-M1", "sham"], ["sub-M2", "stroke"]]
