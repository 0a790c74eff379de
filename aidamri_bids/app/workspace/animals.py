"""The table of animals and their groups. Changes go to the corrections, never to the input."""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from aidamri_bids.app.workspace.folders import Folders
from aidamri_bids.dataset.layout import subjects_in
from aidamri_bids.dataset.participants import read_participants
from aidamri_bids.derivatives.corrections.folder import (
    ConflictError,
    changing,
    corrections_dir,
    file_digest,
    keep_version,
)
from aidamri_bids.derivatives.corrections.tables import PARTICIPANTS
from aidamri_bids.derivatives.reviews import corrected_participants
from aidamri_bids.errors import UsageError
from aidamri_bids.files.tables import column_key, read_headings, write_user_table

_ID, GROUP = "participant_id", "group"
_OTHER_ANIMALS = "The study's animals have changed. Reload the page."


def _as_in_input(folders: Folders) -> pd.DataFrame:
    subjects = subjects_in(folders.bids_dir)
    return read_participants(folders.bids_dir, subjects).reindex(subjects).astype(object)


def _titles(folders: Folders) -> dict[str, str]:
    """Each column's heading as it was typed."""
    own = read_headings(corrections_dir(folders.output_dir) / PARTICIPANTS, [_ID])
    return read_headings(folders.bids_dir / PARTICIPANTS, [_ID]) | own


def tidy(text: str) -> str:
    """A cell or a heading as it is read back."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def read_animals(folders: Folders) -> pd.DataFrame:
    """A row of text for each animal of the input, by label, as the group level will see it."""
    given = _as_in_input(folders)
    table = corrected_participants(folders.output_dir, given, list(given.index))
    table = table.reindex(given.index).fillna("")
    # A column of the input cannot be taken out, so it is removed by emptying it.
    removed = [name for name in given if given[name].notna().any() and not table[name].any()]
    return table.drop(columns=removed)


def animal_table(folders: Folders) -> dict[str, Any]:
    """`columns`, their `titles`, `rows`, and the `version` that `save_animals` needs."""
    version = file_digest(corrections_dir(folders.output_dir) / PARTICIPANTS)
    table, titles = read_animals(folders), _titles(folders)
    table.insert(0, GROUP, table.pop(GROUP) if GROUP in table else "")
    return {
        "columns": [_ID, *table.columns],
        "titles": {name: titles.get(name, name) for name in table} | {_ID: "Animal"},
        "rows": [[f"sub-{label}", *cells] for label, *cells in table.itertuples(name=None)],
        "version": version,
    }


def save_animals(
    folders: Folders,
    columns: Sequence[str],
    rows: Sequence[Sequence[str]],
    version: str,
    titles: Mapping[str, str] | None = None,
) -> str:
    """Keep what differs from the input in an edited `animal_table`. Returns the new version."""
    names = [column_key(name) for name in columns]
    if names[:1] != [_ID] or len(set(names)) < len(names) or not all(names):
        raise UsageError(f"Give each column a name of its own, with {_ID} first.")
    if any(len(row) != len(names) for row in rows):
        raise UsageError("Each row needs one cell for each column.")
    table = pd.DataFrame([[tidy(cell) for cell in row] for row in rows], columns=names)
    table = table.set_index(table.pop(_ID).str.removeprefix("sub-"))
    if sorted(table.index) != subjects_in(folders.bids_dir):
        raise ConflictError(_OTHER_ANIMALS)
    with changing(folders.output_dir) as folder:
        if file_digest(folder / PARTICIPANTS) != version:
            raise ConflictError("The groups were changed in another tab or program meanwhile.")
        _store(folders, table, titles or {})
        return file_digest(folder / PARTICIPANTS)


def edit_animals(
    folders: Folders,
    cells: Sequence[Sequence[str]],
    added: Sequence[str] = (),
    removed: Sequence[str] = (),
) -> dict[str, Any]:
    """Remove and add columns, change cells, and return the `animal_table` as it is then stored.

    Each of `cells` is an animal, a column, the text that the user saw there, and the new text.
    """
    with changing(folders.output_dir):
        table = read_animals(folders).drop(columns=map(column_key, removed), errors="ignore")
        titles = {column_key(tidy(title)): tidy(title) for title in added}
        for name, title in titles.items():
            if name in ("", _ID) or (name in table and table[name].any()):
                raise UsageError(f"'{title}' cannot head a new column. Give it a name of its own.")
            table[name] = ""
        for animal, column, seen, text in cells:
            label, name = animal.removeprefix("sub-"), column_key(tidy(column))
            if label not in table.index:
                raise ConflictError(_OTHER_ANIMALS)
            if name not in table:
                table[name] = ""
            if (stored := table.at[label, name]) and tidy(stored) not in (tidy(seen), tidy(text)):
                raise ConflictError(
                    f"The {column} of {animal} was changed in another tab or program to "
                    f"'{stored}', so '{text}' was not saved."
                )
            table.at[label, name] = tidy(text)
        _store(folders, table, titles)
    return animal_table(folders)


def hand_on(folders: Folders, before: pd.DataFrame, successors: Mapping[str, str]) -> None:
    """Give renamed animals their cells of `before`, which is `read_animals` under the old names."""
    with changing(folders.output_dir):
        table = _widened(read_animals(folders), before)
        for old, new in successors.items():
            own = before.loc[new if new in before.index and new not in successors else old]
            table.loc[new, before.columns] = own.where(own != "", before.loc[old])
        _store(folders, table, {})


def _widened(table: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """With the other's columns too, and empty text in each gap."""
    columns = table.columns.union(other.columns, sort=False)
    return table.reindex(columns=columns).astype(object).fillna("")


def _store(folders: Folders, table: pd.DataFrame, titles: Mapping[str, str]) -> None:
    """Write the rows and columns that differ from the input's. The caller holds the lock."""
    given, folder = _as_in_input(folders), corrections_dir(folders.output_dir)
    table = _widened(table, given)[given.columns.union(table.columns, sort=False)]
    differs = table != _widened(given, table).loc[table.index, table.columns]
    # A column that the input lacks, or spells otherwise, is kept even while nothing differs.
    spelled = read_headings(folders.bids_dir / PARTICIPANTS, [_ID])
    titles = {**_titles(folders), **titles}
    new = [name for name in table if spelled.get(name) != titles.get(name, name)]
    differs[[name for name in new if name != GROUP]] = True
    own = table.loc[differs.any(axis=1), differs.any(axis=0)].rename(columns=titles)
    own.insert(0, _ID, [f"sub-{label}" for label in own.index])
    keep_version(folder, folder / PARTICIPANTS)
    write_user_table(folder / PARTICIPANTS, own)
