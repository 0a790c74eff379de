"""Tables: strict BIDS TSV going out, anything a spreadsheet saves coming in."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import orjson
import pandas as pd

from aidamri_bids.errors import BadDataError
from aidamri_bids.files.atomic import atomic_path
from aidamri_bids.files.text import read_text, write_text

MISSING = "n/a"
_COMMAS_TO_TABS = bytes.maketrans(b",", b"\t")
_ROWS_IN_BLOCK, _CELLS_IN_BLOCK = 16, 200_000
_POWERS_OF_TEN = 10.0 ** np.arange(23)
_FORMULA = re.compile(r"'*[=+\-@]")
_ESCAPED = re.compile(r"'[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_MISSING_SPELLINGS = {"", "n/a", "na", "nan", "#n/a", "null"}


def as_text(cell: str) -> str:
    """One line that a spreadsheet will not run as a formula; the readers undo the apostrophe."""
    cell = re.sub(r"[\t\r\n]+", " ", cell).strip()
    return "'" + cell if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def _from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _map_text(table: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    table = table.copy()
    for column in table.select_dtypes(exclude=["number", "bool"]):
        cells = table[column].astype(object)
        changed = {c: change(c) if isinstance(c, str) else c for c in cells.dropna().unique()}
        table[column] = cells.map(changed)
    return table.rename(columns=lambda name: change(str(name)))


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a BIDS table. Text that a spreadsheet would run as a formula gets a leading quote."""
    table = _map_text(table, as_text)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(table.columns)
    rows = max(_CELLS_IN_BLOCK // max(table.shape[1], 1), 1)
    for start in range(0, len(table), rows):
        writer.writerows(_cells(table.iloc[start : start + rows]))
    write_text(path, text.getvalue())


def _cells(table: pd.DataFrame) -> list[list[object]]:
    """pandas formats column by column, which is slow for a thousand regions' time series."""
    cells, missing = table.to_numpy(object, copy=True), table.isna().to_numpy(bool)
    numbers = ~missing & np.array([kind.kind == "f" for kind in table.dtypes], bool)
    cells[numbers] = np.array([f"{number:.7g}" for number in cells[numbers]], object)
    cells[missing] = MISSING
    return cells.tolist()


def write_matrix(path: Path, values: np.ndarray, names: Sequence[str]) -> None:
    """A square table with the region names as header and first column."""
    cells = [as_text(name) for name in names]
    cells = ['"' + cell.replace('"', '""') + '"' if '"' in cell else cell for cell in cells]
    with atomic_path(path) as partial, open(partial, "wb") as file:
        file.write(_encoded("\t".join(["name", *cells]) + "\n"))
        for cell, numbers in zip(cells, _rows_as_text(values), strict=True):
            file.write(b"%s\t%s\n" % (_encoded(cell), numbers))


def _encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def _rows_as_text(values: np.ndarray) -> Iterator[bytes]:
    """To five significant digits, unless all are whole numbers, as counts are."""
    is_whole = not (np.rint(values) != values).any(where=np.isfinite(values))
    # A few rows at a time stay in the processor's cache.
    for start in range(0, len(values), _ROWS_IN_BLOCK):
        block = values[start : start + _ROWS_IN_BLOCK].astype(np.float64, order="C")
        for row in block if is_whole else _rounded(block):
            # orjson writes numbers ten times as fast as Python's own formatting. NaN becomes null.
            text = orjson.dumps(row, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1] + b","
            # Blanks keep the length, which makes replacing faster. They are dropped in the end.
            text = text.replace(b".0,", b"  ,").replace(b"null", MISSING.encode().ljust(4))
            yield text[:-1].translate(_COMMAS_TO_TABS, b" ")


def _rounded(values: np.ndarray) -> np.ndarray:
    sizes = np.fmax(np.abs(values), 1e-17)
    scales = _POWERS_OF_TEN[np.maximum(4 - np.floor(np.log10(sizes)), 0).astype(int)]
    return np.rint(values * scales) / scales


def read_table(path: Path) -> pd.DataFrame:
    """A table that `write_table` or `write_matrix` wrote, with numbers as numbers."""
    text = read_text(path)
    try:
        table = pd.read_csv(io.StringIO(text), sep="\t", na_values=[MISSING], keep_default_na=False)
    except ValueError as error:
        raise BadDataError(f"{path}: damaged table ({error}). Process the scan again.") from error
    return _map_text(table, _from_text) if _ESCAPED.search(text) else table


def read_user_table(path: Path, required: Sequence[str]) -> pd.DataFrame:
    """A table in any common encoding and separator, as trimmed text with None for missing cells.

    The header is the first row that has all of `required`. Column names come back in lower case
    with underscores for spaces, and the index holds each row's line number.
    """
    # A Mac may store ü as two characters, which would part one group into two.
    text = unicodedata.normalize("NFC", read_text(path))
    for separator in "\t,;|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error:
            continue
        for line, row in rows[:20]:
            header = [column_key(cell) for cell in row]
            if set(required) <= set(header):
                body = {n: cells for n, cells in rows if n > line and any(cells)}
                return _user_frame(path, header, body)
    raise BadDataError(
        f"{path}: no header row with the column(s) {', '.join(required)}. "
        "Add it, and save the table as tab- or comma-separated text."
    )


def column_key(name: str) -> str:
    """The spelling under which `read_user_table` returns a column."""
    return re.sub(r"\s+", "_", name.strip().casefold())


def _user_frame(path: Path, header: list[str], body: dict[int, list[str]]) -> pd.DataFrame:
    named = [position for position, name in enumerate(header) if name]
    for position in named:
        if header.index(header[position]) != position:
            raise BadDataError(f"{path}: two columns are named '{header[position]}'. Rename one.")
    records = []
    for line, row in body.items():
        if any(row[len(header) :]):
            raise BadDataError(
                f"{path}: line {line} has more cells than the header. "
                "Quote any cell that contains the separator."
            )
        row = row + [""] * len(header)
        records.append(
            [None if row[p].casefold() in _MISSING_SPELLINGS else _from_text(row[p]) for p in named]
        )
    return pd.DataFrame(records, columns=[header[p] for p in named], index=list(body), dtype=object)
