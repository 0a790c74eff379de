"""Masks that are not drawn, lesions on both sides, and ROIs."""

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

from aidamri_bids import api
from aidamri_bids.files.tables import read_table, write_table
from aidamri_bids.injury.sides import side_of
from tests.support.cohorts import (
    Planted,
    change_qc,
    describe,
    group_table,
    lesion_of,
    run_group,
    write_cohort,
)

pytestmark = pytest.mark.slow


def strokes(sessions, drawn, count=4):
    return [
        Planted(f"{n:02}", session, "stroke", (1.5 + 0.06 * n) * (session in drawn))
        for n in range(count)
        for session in sessions
    ]


def lesion_volumes(folder):
    return group_table(folder, "global_effects").query("name == 'LesionVolumeMm3'")


def test_a_mask_that_is_not_drawn_is_no_healed_lesion(tmp_path, capsys):
    write_cohort(tmp_path, strokes(("pre", "day1", "day28"), {"day1"}))
    assert run_group(tmp_path, "--group-by", "session") == 0
    said, volumes = capsys.readouterr().out, lesion_volumes(tmp_path)
    assert volumes["p"].isna().all() and (volumes["n"] + volumes["n_reference"] == 0).all()
    assert "before the animal's first lesion" in said and "sub-00_ses-pre_T2w" in said
    assert "left out of the lesion results: sub-00_ses-day28_T2w" in said


def test_a_session_that_was_not_chosen_still_shows_that_its_group_has_lesions(tmp_path, capsys):
    shams = [Planted(f"s{n}", session) for n in range(3) for session in ("day1", "day28")]
    write_cohort(tmp_path, strokes(("day1", "day28"), {"day28"}) + shams)
    assert run_group(tmp_path, "--group-by", "group", "--baseline-session", "day28") == 0
    counts = lesion_volumes(tmp_path).set_index("session_id")["n"].to_dict()
    assert counts["ses-day28"] == 4 and "ses-day1" not in counts
    assert run_group(tmp_path, "--group-by", "group", "--session-label", "day1") == 0
    said = capsys.readouterr().out
    assert "No animal in sham has a lesion" in said and "No animal in stroke" not in said


def test_one_undrawn_mask_is_not_zero_when_the_others_have_lesions_by_then(tmp_path):
    animals = strokes(("day1", "day7"), {"day1", "day7"})
    animals[0] = Planted("00", "day1", "stroke")
    assert run_group(write_cohort(tmp_path, animals), "--group-by", "session") == 0
    assert lesion_volumes(tmp_path)["n"].item() == 3


def sided(folder, rights, images=False):
    animals = [
        Planted(f"{n:02}", None, "mild", 0.5 + 0.02 * n, right=n + 6 in rights) for n in range(6)
    ]
    animals += [
        Planted(f"{n:02}", None, "stroke", 1.4 + 0.04 * n, right=n in rights) for n in range(6, 12)
    ]
    animals += [Planted(f"{n}") for n in (12, 13)]
    assert run_group(write_cohort(folder, animals, images=images), "--group-by", "group") == 0
    found = group_table(folder, "region_effects").query("measure == 'lesion_fraction' and q < .05")
    return animals, set(found["name"])


def test_three_left_and_three_right_find_what_six_left_do(tmp_path):
    _, left = sided(tmp_path / "left", ())
    animals, mixed = sided(tmp_path, (7, 9, 11), images=True)
    assert len(left) >= 5 and mixed == {name.replace("L_", "ipsilesional_") for name in left}
    path = "out/group/group-stroke_space-Allen_label-lesion_desc-ipsilesional_incidence.nii.gz"
    incidence = nib.load(tmp_path / path).get_fdata()
    assert (incidence[lesion_of(animals[6])] == 1).mean() > 0.98

    sides = group_table(tmp_path, "T2w_seg-parentalSplit_sides").set_index(
        ["participant_id", "name"]
    )
    volumes = group_table(tmp_path, "T2w_seg-parentalSplit_regions")
    volumes = volumes.set_index(["participant_id", "name"])["volume_mm3"]["sub-07"]
    ratio = volumes["R_Primary motor area"] / volumes["L_Primary motor area"]
    assert sides["ratio_volume_mm3"]["sub-07", "Primary motor area"] == pytest.approx(ratio, 1e-5)
    assert (sides.query("group == 'sham'")["ipsilesional_side"] == "R").mean() == 0.5
    assert not (group_table(tmp_path, "ratio_effects")["q"] < 0.05).any()

    assert run_group(tmp_path, "--group-by", "group", "--hemispheres", "left-right") == 0
    assert group_table(tmp_path, "region_effects")["name"].str.match("[LR]_").all()


def test_the_outcomes_on_offer_are_those_that_a_study_of_both_sides_can_test(tmp_path, capsys):
    animals = [
        Planted(f"{n}", None, ("mild", "stroke")[n // 3], 1.3 + 0.05 * n, right=n % 2 == 1)
        for n in range(6)
    ]
    write_cohort(tmp_path, animals)
    for one in animals:
        change_qc(tmp_path, f"sub-{one.label}/anat/*", LesionSide="right" if one.right else "left")
    offered = api.open_study(tmp_path / "out").design_choices()["outcomes"]
    name = "ipsilesional_Primary motor area"
    assert name in offered and "L_Primary motor area" not in offered
    options = ("--group-by", "group", "--primary")
    assert run_group(tmp_path, *options, f"{name}:volume_mm3") == 0
    assert group_table(tmp_path, "primary")["name"].tolist() == [name]
    assert run_group(tmp_path, *options, "L_Primary motor area:volume_mm3") == 1
    assert "compared by the lesion's side. Put ipsilesional_" in capsys.readouterr().err


@pytest.mark.parametrize(("left", "side"), [(0.7, "both"), (0.15, "right")])
@pytest.mark.parametrize("side_in_qc", [True, False], ids=["qc", "tables-of-0.1.0"])
def test_the_group_level_gives_a_lesion_the_side_that_its_report_does(
    tmp_path, left, side, side_in_qc
):
    assert side_of(left, 1 - left) == side
    write_cohort(tmp_path, [Planted(f"{n}", None, "stroke", 1.5) for n in range(2)])
    (path,) = tmp_path.glob("out/sub-0/anat/*seg-parentalSplit_stats.tsv")
    table = read_table(path)
    shares = {"L_Primary motor area": left, "R_Primary motor area": 1 - left}
    write_table(path, table.assign(lesion_mm3=table["name"].map(shares).fillna(0)))
    if side_in_qc:
        change_qc(tmp_path, "sub-0/anat/*", LesionSide=side)
    assert run_group(tmp_path) == 0
    sides = group_table(tmp_path, "T2w_seg-parentalSplit_sides").query("participant_id == 'sub-0'")
    assert set(sides["ipsilesional_side"].fillna("none")) == {"R" if side == "right" else "none"}


def test_sides_can_be_given_without_masks(tmp_path):
    animals = [Planted(f"{n}", None, "ab"[n // 4], hippocampus=1 - 0.4 * (n > 3)) for n in range(8)]
    describe(write_cohort(tmp_path, animals), lesion_side="Right")
    assert run_group(tmp_path, "--group-by", "group") == 0
    best = group_table(tmp_path, "ratio_effects").nsmallest(1, "q").iloc[0]
    assert best["name"] == "Hippocampal region"
    assert best["mean"] / best["mean_reference"] == pytest.approx(1 / 0.6, rel=0.1)


def test_a_shift_without_a_sign_is_not_compared_with_one_that_has(small):
    for n in range(1, 9):
        shift_mm = 0.05 + 0.001 * ((n + 1) // 2)
        entries = {"LesionSide": "left", "MidlineShiftMm": -shift_mm}
        change_qc(small, f"sub-0{n}/anat/*", **({"MidlineShiftMm": shift_mm} if n % 2 else entries))
    assert run_group(small, "--group-by", "group") == 0
    found = group_table(small, "global_effects").query("measure == 'injury'").iloc[0]
    assert found["name"] == "AbsoluteMidlineShiftMm" and abs(found["difference"]) < 1e-9


def test_the_rim_is_compared_between_groups_and_with_its_mirror_image(tmp_path):
    animals = [Planted(f"{n}", None, "ab"[n % 2], 1 + n % 2) for n in range(10)]
    assert run_group(write_cohort(tmp_path, animals), "--group-by", "group") == 0
    found = group_table(tmp_path, "roi_effects").query("q < 0.05")
    assert found[["measure", "name"]].to_numpy().tolist() == [["relative_intensity", "perilesion"]]
    assert found["difference"].item() == pytest.approx(100 / 1200, abs=0.025)
    excess = group_table(tmp_path, "roi_mirror_effects").set_index("group")["difference"]
    np.testing.assert_allclose(excess[["a", "b"]], [100 / 1200, 200 / 1200], atol=0.025)


def test_lesions_are_compared_and_correlated_among_the_lesioned_only(tmp_path, capsys):
    groups = ["sham"] * 4 + ["vehicle"] * 5 + ["drug"] * 5
    radii = [0] * 4 + [1.9, 2.0, 2.1, 2.2, 2.3, 1.2, 1.3, 1.4, 1.5, 0]
    animals = [
        Planted(f"{n:02}", None, *own) for n, own in enumerate(zip(groups, radii, strict=True))
    ]
    write_cohort(tmp_path, animals)
    # Two shams and one treated animal have empty masks.
    for label in ("00", "01", "13"):
        change_qc(tmp_path, f"sub-{label}/anat/*", LesionVolumeMm3=0)
    # Every lesion lowers the score, whatever its size.
    score = 5 * (np.array(radii) == 0) + np.resize([0.1, -0.1, -0.1, 0.1], 14)
    describe(tmp_path, rotarod=score)
    assert run_group(tmp_path, "--group-by", "group") == 0
    volumes = group_table(tmp_path, "scans")["LesionVolumeMm3"]
    (row,) = lesion_volumes(tmp_path).dropna(subset="p").itertuples()
    assert {row.group, row.reference} == {"drug", "vehicle"}
    assert row.p == pytest.approx(
        stats.ttest_ind(volumes[4:9], volumes[9:13], equal_var=False)[1], 1e-3
    )
    assert "not in the tests of the lesion's measures: sub-13." in capsys.readouterr().out
    assert run_group(tmp_path, "--correlate-with", "rotarod", "--permutations", 0) == 0
    (row,) = (
        group_table(tmp_path, "global_correlations").query("name == 'LesionVolumeMm3'").itertuples()
    )
    assert row.n == 9 and row.r == pytest.approx(
        np.corrcoef(volumes[4:13], score[4:13])[0, 1], 1e-3
    )
    assert row.p > 0.05 and set(
        group_table(tmp_path, "region_correlations").query("measure == 'lesion_fraction'")["n"]
    ) == {9}


def test_a_healed_lesion_counts_as_zero_and_a_scan_before_the_injury_does_not(tmp_path):
    write_cohort(tmp_path, strokes(("pre", "day1", "day28"), {"day1"}))
    for session in ("pre", "day28"):
        change_qc(tmp_path, f"sub-*/ses-{session}/anat/*", LesionVolumeMm3=0)
    assert run_group(tmp_path, "--group-by", "session") == 0
    tested = lesion_volumes(tmp_path).dropna(subset="p")
    assert tested[["group", "reference", "mean"]].to_numpy().tolist() == [
        ["ses-day28", "ses-day1", 0]
    ]


def test_only_a_study_with_lesions_has_tests_of_swelling(tmp_path):
    write_cohort(tmp_path, [Planted(f"{n}", None, "ab"[n % 2]) for n in range(6)])
    for n in range(6):
        change_qc(tmp_path, f"sub-{n}/anat/*", MidlineShiftMm=n / 50, VentricleVolumeMm3=5 + n)

    def tested():
        assert run_group(tmp_path, "--group-by", "group") == 0
        return group_table(tmp_path, "global_effects").set_index("name")["measure"].to_dict()

    assert tested() == {"BrainVolumeMm3": "whole_brain", "VentricleVolumeMm3": "whole_brain"}
    change_qc(tmp_path, "sub-1/anat/*", Flags=["It looks injured."], FlagCodes=["unmasked_injury"])
    assert tested()["AbsoluteMidlineShiftMm"] == "injury"
