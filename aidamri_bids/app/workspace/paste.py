"""What a paste from a spreadsheet would make of a table, for the user to look at first."""

import csv
import io
import re
from collections.abc import Mapping
from typing import Any

from aidamri_bids.app.group.words import some
from aidamri_bids.app.workspace.animals import tidy
from aidamri_bids.dataset.participants import is_number
from aidamri_bids.errors import UsageError
from aidamri_bids.files.tables import column_key

# In the place of the pasted column that holds the names.
IN_ORDER = -1
MOST_COLUMNS = 200

Cells = list[list[str]]
# For each pasted row, the table's rows that it names.
Places = list[list[int]]


def preview_paste(
    table: Mapping[str, Any], text: str, row: int, column: int, choices: Mapping[str, Any]
) -> dict[str, Any]:
    """What comes of pasting `text` at one cell of a table of `columns` and `rows`.

    The first column names the rows, or else the table's `alias`, whose names may stand for several.
    Columns in its `fixed` take no paste, and it gets new ones only if it `grows`. The answer has
    the user's `choices`, with a guess for those not given:

    - `names`: the pasted column that names the rows, or IN_ORDER. None if only the user can say.
    - `heading`: whether the first pasted row is one.
    - `targets`: for each pasted column the table's, a new one, or "" to leave it out.

    It also has the first pasted rows as a `sample`, the `cells` to set (row, column and text),
    `remarks`, and any `problem` that keeps the paste from being used.
    """
    cells = _from_headings(table, _parse(text))
    places, beside = _places(table, cells, 0), 1
    # A single column of names is meant to fill their own column.
    if "alias" in table and len(places) > 1 and not any(map(any, places)):
        alias = table["columns"].index(table["alias"])
        places, beside = _places(table, cells, alias), alias + 1
    names = choices["names"] if "names" in choices else _guess_names(cells, places)
    heading = choices.get("heading", _has_heading(table, cells, names, places))
    column = max(column, 1 if names == IN_ORDER else beside)
    targets = choices.get("targets") or _guess_targets(table, cells[0], names, heading, column)
    answer = {"names": names, "heading": heading, "targets": targets, "sample": cells[:3]}
    answer |= {"cells": [], "remarks": [], "problem": ""}
    body = cells[heading:]
    try:
        if names is None:
            raise UsageError("These numbers could be animals' names. Say how to match the rows.")
        if not (used := [*filter(None, targets)]):
            raise UsageError("Every pasted column is left out. Say where one is to go.")
        if len(used) > len(set(used)):
            raise UsageError("Two pasted columns go to the same column. Leave one out.")
        if names == IN_ORDER:
            rows, answer["remarks"] = _in_order(table, body, row)
        else:
            typed = [own[names] for own in body]
            rows, answer["remarks"] = _by_name(table, typed, places[names][heading:], beside - 1)
    except UsageError as error:
        return answer | {"problem": str(error)}
    answer["cells"] = [
        [at, target, cell]
        for named, own in zip(rows, body, strict=True)
        for at in named
        for target, cell in zip(targets, own, strict=True)
        if target
    ]
    if any(cell.casefold() == "na" for *_, cell in answer["cells"]):
        answer["remarks"].append("NA is kept as a name, except among numbers, where it is a gap.")
    return answer


def _parse(text: str) -> Cells:
    """Spreadsheets copy with tabs. Without any, a mark that parts every line alike is taken."""
    lines, separator = [line.strip() for line in text.splitlines() if line.strip()], "\t"
    if "\t" not in text and not all(map(is_number, lines[1:] or lines)):
        counts = {mark: {line.count(mark) for line in lines} for mark in ";,"}
        separator = next((m for m, own in counts.items() if len(own) == 1 and any(own)), "\t")
    try:
        reader = csv.reader(io.StringIO(text.rstrip("\r\n"), newline=None), delimiter=separator)
        rows = [[tidy(cell.replace("\ufeff", "")) for cell in row] for row in reader]
    except csv.Error as error:
        raise UsageError(f"The paste is no table ({error}). Copy the cells again.") from error
    width = max((at for row in rows for at, cell in enumerate(row, 1) if cell), default=0)
    if not 0 < width <= MOST_COLUMNS:
        raise UsageError(f"Copy from 1 to {MOST_COLUMNS} columns with something in them.")
    return [(row + [""] * width)[:width] for row in rows]


def _from_headings(table: Mapping[str, Any], cells: Cells) -> Cells:
    """Without a sheet's title, which stands above the first row that names a column of ours."""
    known = _known(table)
    headed = (at for at, row in enumerate(cells) if any(column_key(one) in known for one in row))
    return cells[next(headed, 0) :]


def _loose(name: str) -> str:
    """Spreadsheets drop the zeros of 01, and the converter drops what BIDS forbids in M_01."""
    return re.sub(r"^0+(?=\d+$)", "", re.sub(r"[\W_]", "", name.casefold().removeprefix("sub-")))


def _places(table: Mapping[str, Any], cells: Cells, by: int) -> list[Places]:
    """For each pasted column. A spelling that fits several of column `by`'s names fits none."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for at, row in enumerate(table["rows"]):
        if row[by]:
            exact.setdefault(row[by].removeprefix("sub-"), []).append(at)
    for name, rows in exact.items():
        loose[_loose(name)] = [] if _loose(name) in loose else rows
    return [
        [exact.get(name.removeprefix("sub-"), loose.get(_loose(name), [])) for name in typed]
        for typed in zip(*cells, strict=True)
    ]


def _guess_names(cells: Cells, places: list[Places]) -> int | None:
    """A plain number is no sure name: a row's number or a score looks the same."""
    sure, possible, counts = [], [], [sum(map(bool, own)) for own in places]
    for column, own in enumerate(places):
        found = [row[column] for row, at in zip(cells, own, strict=True) if at]
        if any(not is_number(name) or re.fullmatch(r"0\d+", name) for name in found):
            sure.append(column)
        elif found and len(places) > 1:
            possible.append(column)
    if len(sure) == 1 and counts[sure[0]] == max(counts):
        return sure[0]
    return None if sure or possible else IN_ORDER


def _known(table: Mapping[str, Any]) -> dict[str, str]:
    """Each column by the keys of its name and its title."""
    titles = {column_key(title): name for name, title in table.get("titles", {}).items()}
    return titles | {column_key(name): name for name in table["columns"]}


def _has_heading(
    table: Mapping[str, Any], cells: Cells, names: int | None, places: list[Places]
) -> bool:
    first, *body = cells
    if names not in (None, IN_ORDER) and places[names][0]:
        return False
    if any(column_key(cell) in _known(table) for cell in first):
        return True
    if names not in (None, IN_ORDER):
        return not any(map(str.isdigit, first[names]))
    over_numbers = (
        cell and not is_number(cell) and all(is_number(row[at]) or not row[at] for row in body)
        for at, cell in enumerate(first)
        if column_key(cell) not in ("na", "n/a")
    )
    return bool(body) and any(over_numbers)


def _guess_targets(
    table: Mapping[str, Any], first: list[str], names: int | None, heading: bool, column: int
) -> list[str]:
    """By heading, or else from the chosen cell to the right, as in a spreadsheet."""
    known, columns, targets = _known(table), table["columns"], [""] * len(first)
    fixed = {columns[0], *table.get("fixed", ())}
    # Without headings, what stands left of the names is a row's number or the like.
    start = 0 if heading or names is None else names + 1
    for step, at in enumerate(at for at in range(start, len(first)) if at != names):
        title, place = first[at] if heading else "", column + step
        if heading and not title:
            continue
        target = known.get(column_key(title), "") if heading else "".join(columns[place:][:1])
        if table.get("grows") and (not target or target in targets):
            taken = {"", *known, *map(column_key, targets)}
            numbered = (f"{title or 'Column'} {number}" for number in range(2, 2 * MOST_COLUMNS))
            target = next(one for one in (title, *numbered) if column_key(one) not in taken)
        targets[at] = "" if target in fixed else target
    return targets


def _in_order(table: Mapping[str, Any], body: Cells, row: int) -> tuple[Places, list[str]]:
    room = len(table["rows"]) - row
    if len(body) > room:
        raise UsageError(
            f"{len(body)} rows do not fit: the table has {room} from the chosen cell on. Choose "
            "a cell further up, or say if the first row holds headings."
        )
    remark = "The rows are taken in their order. Check that each is beside the right name."
    return [[at] for at in range(row, row + len(body))], [remark]


def _by_name(
    table: Mapping[str, Any], typed: list[str], rows: Places, by: int
) -> tuple[Places, list[str]]:
    found = [at for named in rows for at in named]
    if len(set(found)) < len(found):
        twice = table["rows"][max(found, key=found.count)][by]
        raise UsageError(f"{twice} is there twice. Paste one row for each, or match by order.")
    unknown = [name for name, at in zip(typed, rows, strict=True) if name and not at]
    absent = {own[by]: None for at, own in enumerate(table["rows"]) if own[by] and at not in found}
    remarks = [f"Not in this study: {some(unknown)}."] * bool(unknown)
    return rows, remarks + [f"Not in the paste: {some(absent)}."] * bool(absent)
