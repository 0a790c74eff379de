"""Findings of the whole study, its primary outcome, three groups and sample sizes."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support.cohorts import HIPPOCAMPUS, Planted, group_table, run_group, write_cohort

pytestmark = pytest.mark.slow
VOLUME = f"measure == 'volume_mm3' and name == '{HIPPOCAMPUS}'"


def report(folder):
    return (folder / "out" / "group.html").read_text()


def volumes(folder, session):
    rows = group_table(folder, "T2w_seg-parentalSplit_regions")
    rows = rows[(rows["name"] == HIPPOCAMPUS) & (rows["session_id"] == session)]
    return {group: own.to_numpy() for group, own in rows.groupby("group")["volume_mm3"]}


@pytest.fixture(scope="module")
def doses(tmp_path_factory):
    """By day 14 `high` alone has lost hippocampus. The reference, `drugA`, lies in between."""
    sizes = {"drugA": (4, 0.85), "drugB": (5, 1.0), "high": (4, 0.7)}
    animals = [
        Planted(f"{group}{n}", session, group, hippocampus=left if session == "day14" else 1)
        for group, (count, left) in sizes.items()
        for n in range(count)
        for session in ("day2", "day14")
    ]
    folder = write_cohort(tmp_path_factory.mktemp("doses"), animals)
    primary = f" {HIPPOCAMPUS.upper()} : volume_mm3"
    assert run_group(folder, "--group-by", "group", "--primary", primary) == 0
    return folder


def test_three_groups_are_compared_in_all_pairs_and_overall(doses):
    from statsmodels.stats.oneway import anova_oneway

    rows = group_table(doses, "region_effects").query(f"{VOLUME} and session_id == 'ses-day14'")
    pairs = [["drugB", "drugA"], ["high", "drugA"], ["high", "drugB"]]
    assert rows[["group", "reference"]].to_numpy().tolist() == pairs
    overall = group_table(doses, "overall_effects")
    found = overall.query("q_study < 0.05 and session_id == 'ses-day14'")
    found = found[found["measure"] != "volume_percent"]
    assert set(found["name"]) == {HIPPOCAMPUS} and set(found["clearest"]) == {"high vs drugB"}
    assert found["change_from"].fillna("").tolist() == ["", "ses-day2"]
    assert not (overall.query("session_id == 'ses-day2'")["q_study"] < 0.05).any()
    welch = anova_oneway(list(volumes(doses, "ses-day14").values()), use_var="unequal")
    assert found["p_welch"].iloc[0] == pytest.approx(welch.pvalue, rel=1e-3)


def test_q_study_is_the_papers_procedure_over_the_tables_families(doses):
    names = [
        p.stem for p in (doses / "out" / "group").glob("*_effects.tsv") if "time" not in p.stem
    ]
    rows = pd.concat({name: group_table(doses, name) for name in names}, names=["table"])
    # With one session after the baseline, the mean of sessions repeats it.
    rows = rows.reset_index().query("session_id != 'all'").dropna(subset="q")
    keys = ["table", "measure", "session_id", "change_from", "group", "reference"]
    least = rows.groupby(keys, dropna=False)["q"].min()
    assert f"a comparison each): {len(least)}." in report(doses)
    selected = stats.false_discovery_control(least) < 0.05
    assert 0 < selected.sum() < len(least)
    np.testing.assert_equal(*np.array([rows["q_study"] < 0.05, rows["q"] < 0.05 * selected.mean()]))


def test_the_primary_outcome_gets_welchs_test_in_the_last_session(doses):
    found = group_table(doses, "primary")
    assert set(found["session_id"]) == {"ses-day14"} and len(found) == 3
    groups = volumes(doses, "ses-day14")
    welch = stats.ttest_ind(groups["high"], groups["drugB"], equal_var=False)
    percent = 100 * (groups["high"].mean() / groups["drugB"].mean() - 1)
    wanted = [welch.pvalue, *welch.confidence_interval(), percent]
    columns = ["p", "ci_low", "ci_high", "percent_change"]
    assert found[columns].iloc[2].tolist() == pytest.approx(wanted, rel=1e-3)


def test_sample_sizes_are_statsmodels(doses):
    from statsmodels.stats.power import TTestIndPower

    table = group_table(doses, "sample_sizes")
    assert table["name"].unique().tolist() == [HIPPOCAMPUS, "BrainVolumeMm3"]
    rows = table.query("primary == 'yes' and session_id == 'ses-day14' and reference == 'drugB'")
    row = rows[rows["change_from"].isna()].set_index("assumed").loc["10%"]
    groups = volumes(doses, "ses-day14")
    sd = np.sqrt((groups["high"].var(ddof=1) + groups["drugB"].var(ddof=1)) / 2)
    assert row[["sd", "difference"]].tolist() == pytest.approx(
        [sd, 0.1 * groups["drugB"].mean()], rel=1e-4
    )
    rows = table[table["assumed"] == "observed"].dropna(subset="animals_for_power_80")
    for size, animals in zip(
        rows["difference"] / rows["sd"], rows["animals_for_power_80"], strict=True
    ):
        if animals > 3:
            fewer, enough = (
                TTestIndPower().power(abs(size), n, 0.05) for n in (animals - 1, animals)
            )
            assert fewer < 0.801 and enough >= 0.8


def test_the_primary_outcome_can_be_one_pairs_change(doses, tmp_path, capsys):
    folder = shutil.copytree(doses, tmp_path / "study")
    primary = "BrainVolumeMm3:change:high:drugB"
    assert run_group(folder, "--group-by", "group", "--primary", primary) == 0
    (line,) = (line for line in capsys.readouterr().out.splitlines() if "Primary outcome" in line)
    assert "change in brain volume from baseline to day14" in line.lower()
    assert "in high than in drugB (95% CI" in line and "n = 4 vs 5" in line and "chance" in line
    assert line.removeprefix("Primary outcome: ") in report(folder)


@pytest.mark.parametrize(
    ("primary", "words"),
    [
        ("BrainVolume", "Did you mean BrainVolumeMm3"),
        (HIPPOCAMPUS, f"{HIPPOCAMPUS}:volume_mm3:T2w"),
        ("Hippocampal region:relative_intensity", "each side has that measure"),
        ("ipsilesional_Hippocampal region:volume_mm3", "compared by left and right. Put L_ or R_"),
        ("BrainVolumeMm3:day7", "goes with day7"),
    ],
)
def test_an_unclear_primary_outcome_is_named_and_costs_nothing_else(small, capsys, primary, words):
    assert run_group(small, "--group-by", "group", "--primary", primary) == 1
    assert words in capsys.readouterr().err
    assert len(group_table(small, "region_effects")) and "Primary outcome" not in report(small)


def test_a_pilot_study_without_groups_gets_sample_sizes(small):
    assert run_group(small) == 0
    rows = group_table(small, "sample_sizes").query("name == 'BrainVolumeMm3'")
    assert rows["assumed"].tolist() == ["10%", "20%", "30%"]
    assert rows["sd"].iloc[0] == pytest.approx(
        group_table(small, "scans")["BrainVolumeMm3"].std(), 1e-4
    )


def test_an_acceptance_that_has_lapsed_is_named(small):
    corrections = small / "out/sourcedata/corrections"
    corrections.mkdir(parents=True)
    rows = "sub-01_T2w\taccept\t\nsub-02_T2w\taccept\tm0123456789ab\n"
    (corrections / "review.tsv").write_text(f"scan\tdecision\tresults\n{rows}")
    assert run_group(small) == 0
    assert "count as not reviewed: sub-02_T2w. Review" in report(small)
