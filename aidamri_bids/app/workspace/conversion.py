"""The study's conversion plan: as it was last read, with the user's edits, and carried out.

A converted animal's group is the one in the table of animals, so the two cannot disagree.
"""

import os
import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from aidamri_bids.app.events import Emitter, Error, Event, Flag
from aidamri_bids.app.group.words import some
from aidamri_bids.app.workspace.animals import GROUP, edit_animals, hand_on, read_animals, tidy
from aidamri_bids.app.workspace.folders import Folders, planned_folders
from aidamri_bids.app.workspace.kept import PLAN, RENAMINGS, keeping, kept_dir, read_kept
from aidamri_bids.app.workspace.plan import plan_file, plan_table
from aidamri_bids.convert.ledger import Ledger
from aidamri_bids.convert.plan.gaps import MARK
from aidamri_bids.convert.plan.table import label_fault
from aidamri_bids.convert.renaming import Entries, altered, image_moves, subject_moves, successors
from aidamri_bids.convert.run import Outcome, Request, convert
from aidamri_bids.dataset.layout import subjects_in
from aidamri_bids.derivatives.corrections.folder import ConflictError
from aidamri_bids.derivatives.corrections.tables import read_reviews, save_review
from aidamri_bids.derivatives.folder import mark_out_of_date
from aidamri_bids.derivatives.renaming import Renaming, follow_renaming
from aidamri_bids.derivatives.scan import find_results
from aidamri_bids.reports.index import write_index

_CONVERTED_AGAIN = "These results are out of date: the animal's scans were converted again since."
_FIXED = ("source", "protocol", "note")
_TITLES = {
    "source": "Scan",
    "subject": "Animal",
    "position": "How it lay",
    "type": "Kind",
    "bval": "b-values",
    "bvec": "b-vectors",
    "scan": "Mask of",
    "repetition_time_s": "Repetition time (s)",
    "echo_times_ms": "Echo times (ms)",
}


def _request(folders: Folders) -> Request:
    assert folders.raw
    return Request(folders.raw, folders.bids_dir)


def _tell(outcome: Outcome, emit: Emitter) -> None:
    for warning in outcome.warnings:
        emit(Flag(f"{warning}."))
    for failure in outcome.failures:
        emit(Error(failure.message))


def read_plan(folders: Folders, on_event: Callable[[Event], None]) -> dict[str, Any]:
    """Look through the scanner's folder, and return its plan. The user's edits stay."""
    emit = Emitter(on_event)
    _tell(_read(folders, emit), emit)
    return study_plan(folders) or {}


def _read(folders: Folders, emit: Emitter, taken_up: Collection[str] = ()) -> Outcome:
    request = _request(folders)
    with plan_file() as path:
        dry = replace(request, save_plan=path, dry_run=True)
        outcome = convert(dry, lambda line: emit.check_cancelled())
        table = plan_table(path)
    with keeping(kept_dir(folders.output_dir) / PLAN) as kept:
        places = {"Raw": request.raw, "Bids": request.bids}
        kept["Folders"] = {key: os.path.relpath(p, folders.output_dir) for key, p in places.items()}
        kept |= {"Table": table, "ConvertedAs": outcome.converted_as}
        # An edit that the conversion has taken up is one no longer.
        edits = kept.setdefault("Edits", {})
        for source, cells in _frame(table).iterrows():
            own = {n: t for n, t in edits.pop(source, {}).items() if not _same(t, cells.get(n, ""))}
            if source in outcome.converted_as and "subject" not in own:
                own.pop(GROUP, None)
            edits |= {source: own} if own and source not in taken_up else {}
    return outcome


def _frame(table: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(table["rows"], columns=table["columns"]).set_index("source", drop=False)


def _label(cell: str) -> str:
    return cell.casefold().removeprefix("sub-").removeprefix("ses-")


def _same(typed: str, cell: str) -> bool:
    """A label needs no prefix, and its letter case is that of its first spelling."""
    return _label(typed) == _label(cell)


def _edited(kept: dict[str, Any]) -> pd.DataFrame:
    table = _frame(kept["Table"])
    for source, cells in kept["Edits"].items():
        for name, text in cells.items():
            if source in table.index and name in table:
                table.at[source, name] = text
    return table


def _animals(kept: dict[str, Any], table: pd.DataFrame) -> pd.Series:
    """By source, the label that the scan is to have, in lower case. Empty if that is unknown."""
    typed = table["subject"].where(table["subject"] != "", _frame(kept["Table"])["subject"])
    labels = typed.map(lambda cell: "" if cell.endswith(MARK) else _label(cell))
    # A mask goes with its scan.
    return table["scan"].map(labels).fillna(labels) if "scan" in table else labels


def _moves(kept: dict[str, Any], table: pd.DataFrame) -> set[tuple[str, str]]:
    """The label that each converted scan has, and the one that it is to have."""
    wanted = _animals(kept, table)
    return {(old.casefold(), wanted[source]) for source, old in kept["ConvertedAs"].items()}


def _owners(folders: Folders, kept: dict[str, Any], table: pd.DataFrame) -> dict[str, str]:
    """By source, the row of the table of animals that the scan belongs to, if it has one."""
    animals = {label.casefold(): label for label in subjects_in(folders.bids_dir)}
    renamed = successors(_moves(kept, table))
    staying = {name: label for name, label in animals.items() if name not in renamed}
    taken = {new: animals[old] for old, new in renamed.items() if old in animals}
    return _animals(kept, table).map(animals | taken | staying).dropna().to_dict()


def _not_renamed(moves: set[tuple[str, str]]) -> list[tuple[str, str]]:
    """The moves that split, join or exchange animals, so that no row of cells can just follow."""
    renamed, givers = successors(moves), Counter(new for _, new in moves)
    return sorted((a, b) for a, b in moves if a != b and (a not in renamed or givers[b] > 1))


def _visit(source: str, subject: str) -> str:
    """Alike for an animal's scans in STUDY/5/pdata/1, STUDY/SERIES, or ses-1 at any depth."""
    session = re.match(r"(.*/)?ses-[^/]*/", source)
    return (session[0] if session else re.sub(r"(\d+/pdata/)?[^/]*$", "", source)) + subject


def study_plan(folders: Folders) -> dict[str, Any] | None:
    """A table with the user's edits, or None if the scanner's folder has yet to be read.

    By source, `states` says whether a scan is "converted", or "changed" since. Each of `faults` is
    a source, a column, and what is wrong with that cell. `visits` tells which scans came together,
    and `remarks` which changes of animal are more than a new name.
    """
    planned = planned_folders(folders.output_dir)
    if not planned or (planned.raw, planned.bids_dir) != (folders.raw, folders.bids_dir):
        return None
    kept = read_kept(kept_dir(folders.output_dir) / PLAN)
    read, table, groups = _frame(kept["Table"]), _edited(kept), read_animals(folders).get(GROUP, {})
    animals, spelled = _animals(kept, table), {_label(c): c for c in table["subject"]}
    given = dict(zip(animals[table[GROUP] != ""], table[GROUP][table[GROUP] != ""], strict=True))
    # Every row shows its animal's group, since a change of any is a change of all.
    blank = (table[GROUP] == "") & (animals != "")
    table.loc[blank, GROUP] = animals[blank].map(lambda label: given.get(label, ""))
    for source, label in _owners(folders, kept, table).items():
        table.at[source, GROUP] = groups.get(label, "")
    spelled |= {old.casefold(): old for old in kept["ConvertedAs"].values()}
    names = {key: f"sub-{text.removeprefix('sub-')}" for key, text in spelled.items()}

    def state(source: str) -> str:
        edits = ((n, text) for n, text in kept["Edits"].get(source, {}).items() if n != GROUP)
        changed = any(
            text and not _same(text, read.at[source, n]) for n, text in edits if n in read
        )
        return "changed" if changed else "converted"

    faults = [
        [source, name, fault]
        for source, cells in kept["Edits"].items()
        for name, text in cells.items()
        if source in table.index and not text.endswith(MARK) and (fault := label_fault(name, text))
    ]
    return kept["Table"] | {
        "rows": table.to_numpy().tolist(),
        "titles": _TITLES,
        "fixed": _FIXED,
        "states": {source: state(source) for source in kept["ConvertedAs"]},
        "faults": faults,
        "alias": "subject",
        "visits": {source: _visit(source, cell) for source, cell in read["subject"].items()},
        "remarks": [
            f"{names[new]} gets scans of {names[old]}. That is no mere renaming, so the group and "
            f"other cells of {names[old]} may not follow. Check them after converting."
            for old, new in _not_renamed(_moves(kept, table))
            if new
        ],
    }


def edit_plan(folders: Folders, cells: Sequence[Sequence[str]]) -> dict[str, Any] | None:
    """Change cells, given as for `edit_animals`, and return the `study_plan` as it is then."""
    with keeping(kept_dir(folders.output_dir) / PLAN) as kept:
        if "Table" not in kept:
            raise ConflictError("The plan is gone. Read the folder again.")
        for source, name, _, text in cells:
            if name != GROUP:
                kept["Edits"].setdefault(source, {})[name] = tidy(text)
        table = _edited(kept)
        owners, animals = _owners(folders, kept, table), _animals(kept, table)
        of_converted = {}
        for source, _, seen, text in (c for c in cells if c[1] == GROUP and c[0] in table.index):
            if source in owners:
                of_converted[owners[source]] = [f"sub-{owners[source]}", GROUP, seen, text]
                continue
            for other in table.index[animals == animals[source]] if animals[source] else [source]:
                kept["Edits"].setdefault(other, {})[GROUP] = tidy(text)
        if of_converted:
            edit_animals(folders, list(of_converted.values()))
    return study_plan(folders)


def carry_plan(earlier: Folders, folders: Folders) -> None:
    """What was chosen for the scans in an earlier BIDS folder stands for the new one too."""
    if plan := study_plan(earlier):
        converted = _frame(plan).loc[list(plan["states"])].drop(columns=[*_FIXED], errors="ignore")
        with keeping(kept_dir(folders.output_dir) / PLAN) as kept:
            kept.setdefault("Edits", {}).update(converted.to_dict("index"))


def convert_plan(
    folders: Folders,
    on_event: Callable[[Event], None],
    plan: dict[str, Any] | None = None,
    overwrite: bool = False,
    replace_changed: bool = False,
) -> dict[str, int]:
    """Carry out `plan`, or else the study's own, and count the scans by what became of them."""
    emit, before, animals = Emitter(on_event), Ledger(folders.bids_dir), read_animals(folders)
    plan = plan or _own_plan(folders)
    request = replace(_request(folders), overwrite=overwrite, replace_changed=replace_changed)
    try:
        with plan_file(plan["columns"], plan["rows"]) as path:
            outcome = convert(replace(request, plan=path), emit.note)
    finally:
        # Also for the scans that a cancelled job had come to.
        _follow(folders, before.entries, animals, emit)
        _keep_groups(folders, _frame(plan), animals.index)
    _tell(outcome, emit)
    if outcome.unplanned:
        emit(
            Flag(
                f"Not converted, as they came after the plan was made: {some(outcome.unplanned)}. "
                "They are in the plan now. Check their rows, and convert again."
            )
        )
    _read(folders, emit, outcome.as_planned)
    new = len(outcome.unplanned)
    outcome.counts.update(skipped=-new, new=new, failed=len(outcome.failures))
    return dict(+outcome.counts)


def _own_plan(folders: Folders) -> dict[str, Any]:
    """Without the groups that the table of animals has already."""
    if (plan := study_plan(folders)) is None:
        raise ConflictError("The plan is gone. Read the folder again.")
    table, kept = _frame(plan), read_kept(kept_dir(folders.output_dir) / PLAN)
    table.loc[list(_owners(folders, kept, table)), GROUP] = ""
    return plan | {"rows": table.to_numpy().tolist()}


def _keep_groups(folders: Folders, plan: pd.DataFrame, earlier: pd.Index) -> None:
    """The converter lists new animals' groups at its end, which a cancelled one does not reach."""
    pairs = zip(plan["subject"], plan.get(GROUP, ()), strict=False)
    groups, now = {_label(name): group for name, group in pairs if group}, read_animals(folders)
    cells = [
        [label, GROUP, "", groups[label.casefold()]]
        for label in now.index.difference(earlier)
        if label.casefold() in groups and not now.get(GROUP, {}).get(label)
    ]
    if cells:
        edit_animals(folders, cells)


def _exclude_scan_by_scan(output_dir: Path, moves: set[tuple[str, str]]) -> None:
    """An animal's exclusion must neither leave its scans nor reach those that they join."""
    reviews = read_reviews(output_dir)
    givers, takers = Counter(new for _, new in moves), Counter(old for old, _ in moves)
    for old in {a for a, b in moves if a != b and (takers[a] > 1 or givers[b] > 1)}:
        if review := reviews.get(f"sub-{old}".casefold()):
            for scan in find_results(output_dir, old):
                save_review(output_dir, scan.name, review, reviews.get(scan.name.casefold()))
            if (old, old) not in moves:
                save_review(output_dir, f"sub-{old}", None, review)


def _follow(folders: Folders, before: Entries, animals: pd.DataFrame, emit: Emitter) -> None:
    """Bring what was typed, drawn, decided and computed to the scans' new names."""
    after = Ledger(folders.bids_dir).entries
    renaming, moves = Renaming(image_moves(before, after)), subject_moves(before, after)
    renamed = successors(moves)
    if renaming.animals:
        with keeping(kept_dir(folders.output_dir) / PLAN) as kept:
            kept[RENAMINGS] = kept.get(RENAMINGS, 0) + 1
        _exclude_scan_by_scan(folders.output_dir, moves)
        follow_renaming(folders.output_dir, renaming)
        hand_on(folders, animals, renamed)
    changed = (renaming.animals - set(renaming.relabelled().values())) | altered(before, after)
    outdated = [scan for label in changed for scan in find_results(folders.output_dir, label)]
    for scan in outdated:
        mark_out_of_date(scan.qc_path, _CONVERTED_AGAIN)
    if (outdated or renaming.animals) and (folders.output_dir / "index.html").exists():
        write_index(folders.output_dir)
    for old, new in _not_renamed(moves):
        emit(Flag(f"sub-{new} has scans of sub-{old} now. Check its group and other cells."))
    if outdated:
        names = some(sorted(f"sub-{scan.subject}" for scan in outdated))
        emit(Flag(f"The results of {names} are out of date. Run the analysis again."))
