"""--primary: the outcome that the study was planned for, tested alone."""

from difflib import get_close_matches

import pandas as pd

from aidamri_bids.app.group.families import Family, compare_alone, questions_of
from aidamri_bids.app.group.oedema import FITTED, correction_of
from aidamri_bids.app.group.run import GroupRun
from aidamri_bids.app.group.words import some
from aidamri_bids.errors import UsageError
from aidamri_bids.group.design import POOLED
from aidamri_bids.group.discoveries import q_values
from aidamri_bids.group.findings import Comparison
from aidamri_bids.injury.sides import CONTRALESIONAL, IPSILESIONAL
from aidamri_bids.reports.figures.labels import without_side

# The first of these that the study has is meant, unless the option names another.
_TESTS = ("groups", "change", "correlation", "interaction", "factor")


def examine_primary(run: GroupRun) -> Family | None:
    """Test the outcome that the option names, and return it as a family of one."""
    if not (wanted := run.settings.group.primary_parts):
        return None
    if FITTED.casefold() in wanted:
        wanted = wanted - {FITTED.casefold()} | {correction_of(run).casefold()}
    family = _outcome(run, wanted)
    asked = [one for one in compare_alone(run, family) if one.test in _TESTS]
    if not asked:
        run.warn(
            f"--primary {run.settings.group.primary} could not be tested. That takes three animals "
            "with a value in each of two groups, or --correlate-with."
        )
        return family
    chosen = _questions(run, asked, wanted - _outcome_words(run, family))
    chosen = _in_last_session(run, family, chosen)
    q = q_values(pd.concat(one.table["p"] for one in chosen).to_numpy())
    rows: list[pd.DataFrame] = []
    for one, own in zip(chosen, q, strict=True):
        one.table["q"] = own
        start = {"kind": one.kind, "segmentation": one.segmentation, "measure": one.measure}
        head = start | {"test": one.test} | one.question
        rows.append(one.table.assign(**head)[[*head, *one.table.columns]])
    run.findings.primary = chosen
    run.keep("primary", pd.concat(rows))
    run.findings.method(
        f"The primary outcome ({run.settings.group.primary}) was tested as a single measure, "
        "without moderation or any correction for the other outcomes."
    )
    return family


def _outcome_words(run: GroupRun, family: Family) -> set[str]:
    """All that may be said to choose this one feature."""
    kind = run.kind_of(family.numbers)
    about = [family.measure, family.level, family.segmentation or "", kind, *kind.split("_")]
    names = family.features.filter(["name", "other_name"]).iloc[0]
    return {word.casefold() for word in (*names, *about)}


def _outcome(run: GroupRun, wanted: set[str]) -> Family:
    named = [one.only([row]) for one in run.outcomes for row in one.rows_named(wanted)]
    if not named:
        _require_the_runs_sides(run, wanted)
        names = {name for sheet in run.findings.sheets for name in sheet.values}
        known = {name.casefold(): name for name in names}
        close = [known[n] for part in sorted(wanted) for n in get_close_matches(part, known)]
        raise UsageError(
            f"--primary {run.settings.group.primary}: no region or whole-brain measure has that "
            f"name. {f'Did you mean {some(close)}? ' if close else ''}Use one from the column "
            "'name' of the tables of effects."
        )
    matches = [len(wanted & _outcome_words(run, one)) for one in named]
    best = [one for one, count in zip(named, matches, strict=True) if count == max(matches)]
    # The same structure may be in several segmentations, and its sides have a ratio.
    if "ratio" not in wanted and all(one.level == "ratio" for one in best):
        raise UsageError(
            f"--primary {run.settings.group.primary}: each side has that measure of its own. Put "
            f"{'ipsilesional_ or contralesional_' if run.injuries.mirrored else 'L_ or R_'} "
            "before the region's name, or ':ratio' after it for the lesion's side over the other."
        )
    best = [one for one in best if one.level != "ratio"] or best
    choices = {
        f"{one.features['name'][0]}:{one.measure}:{run.kind_of(one.numbers)}" for one in best
    }
    if len(choices) > 1:
        raise UsageError(
            f"--primary {run.settings.group.primary} could be several outcomes. Choose from "
            f"{some(sorted(choices))}."
        )
    # "Thalamus" means all of it, and not what its nuclei leave over.
    return min(best, key=lambda one: without_side(one.features["name"][0]) in run.remainders(one))


def _require_the_runs_sides(run: GroupRun, wanted: set[str]) -> None:
    """A run names its regions either by left and right or by the lesion's side."""
    by_lesion, by_hemisphere = (IPSILESIONAL, CONTRALESIONAL), ("L_", "R_")
    own, other = (by_lesion, by_hemisphere) if run.injuries.mirrored else (by_hemisphere, by_lesion)
    if any(part.startswith(side.casefold()) for part in wanted for side in other):
        how = "the lesion's side" if run.injuries.mirrored else "left and right"
        raise UsageError(
            f"--primary {run.settings.group.primary}: this study is compared by {how}. Put "
            f"{' or '.join(own)} before the region's name, or change --hemispheres."
        )


def _question_words(one: Comparison) -> set[str]:
    named = (value for column, value in one.question.items() if value and column != "paired")
    words = {word.casefold() for word in (one.test, *named)}
    return words | {word.removeprefix("ses-") for word in words}


def _questions(run: GroupRun, asked: list[Comparison], wanted: set[str]) -> list[Comparison]:
    """The tests of one kind that fit the rest of the option."""
    fitting = [one for one in asked if wanted <= _question_words(one)]
    if not fitting:
        known = sorted({w.removeprefix("ses-") for one in asked for w in _question_words(one)})
        raise UsageError(
            f"--primary {run.settings.group.primary}: no test of that outcome goes with "
            f"{some(sorted(wanted))}. Its tests, sessions and groups are {some(known, 40)}."
        )
    test = min((one.test for one in fitting), key=_TESTS.index)
    return [one for one in fitting if one.test == test]


def _in_last_session(run: GroupRun, family: Family, tests: list[Comparison]) -> list[Comparison]:
    tested = {one.question["session_id"] for one in tests}
    if len(tested) == 1:
        return tests
    design = questions_of(run, family).design
    last = [name for name, _ in design.strata(design.scans) if name in tested - {POOLED}][-1]
    run.note(
        f"--primary names no session, so the last was taken: {last}. Add another after a colon, "
        "or ':change' for the change from the baseline."
    )
    return [one for one in tests if one.question["session_id"] == last]
