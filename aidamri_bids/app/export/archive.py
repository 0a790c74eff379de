"""One zip of the results, the corrections and the animals' tables, that names no local folder."""

import io
import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, is_zipfile

import pandas as pd

from aidamri_bids.app.events import Emitter
from aidamri_bids.app.workspace.folders import find_folders
from aidamri_bids.derivatives.corrections.folder import DRAFTS, corrections_dir
from aidamri_bids.derivatives.exclusions import GONE_FROM_INPUT, exclusions_path
from aidamri_bids.derivatives.study import Study, read_study
from aidamri_bids.errors import AidamriError, MissingInputError, UsageError
from aidamri_bids.files.atomic import atomic_path
from aidamri_bids.files.portable import without_folders
from aidamri_bids.files.tables import read_user_table
from aidamri_bids.files.text import read_json

FORMAT_VERSION = 1
# Of OUTPUT_DIR. The rest is the user's own, or logs that name a folder in every line.
_RESULTS = (
    *("README", ".bidsignore", "dataset_description.json", "atlas-*.json", "*.html"),
    *("sub-*", "tpl-*", "group", "analyses", "logs/*.json"),
    *("sourcedata/corrections", "sourcedata/tpl-*"),
)
# Of BIDS_DIR: what the group level reads.
_TABLES = ("participants.tsv", "participants.json", "sub-*/sub-*_sessions.tsv")
# Options that often hold a user's name or account, and change no result.
_PRIVATE = ("work_dir", "sbatch_args")
_TEXT, _PACKED = (".html", ".tsv"), (".gz", ".h5", ".png", ".xlsx")


def write_archive(output_dir: Path, bids_dir: Path | None, target: Path, emit: Emitter) -> None:
    """The zip has one folder, with `bids` and `derivatives`, on which the group level runs."""
    if target.suffix.lower() != ".zip" or os.path.lexists(target):
        raise UsageError(f"{target}: must be a new file whose name ends in .zip. Choose another.")
    try:
        bids_dir = bids_dir or find_folders(output_dir).bids_dir
    except MissingInputError as error:
        raise MissingInputError(
            f"{output_dir}: its BIDS folder has moved, and the archive needs the animals' groups "
            "from there. Give it with --bids-dir."
        ) from error
    study, scrubber = read_study(output_dir, bids_dir), _Scrubber(output_dir, bids_dir)
    files = {f"bids/{p.relative_to(bids_dir)}": p for p in _files(bids_dir, _TABLES)}
    files |= {f"derivatives/{p.relative_to(output_dir)}": p for p in _files(output_dir, _RESULTS)}
    drafts = corrections_dir(output_dir) / DRAFTS
    files = {name: path for name, path in files.items() if path.parent != drafts}
    made = _descriptions(output_dir) | _decisions(study, scrubber)
    with (
        atomic_path(target) as partial,
        ZipFile(partial, "w", ZIP_DEFLATED, strict_timestamps=False) as archive,
    ):
        for name in sorted(files | made):
            emit.check_cancelled()
            place, path = f"{target.stem}/{name}", files.get(name, Path())
            if (content := made.get(name) or scrubber.changed(path)) is not None:
                archive.writestr(place, content)
            else:
                archive.write(path, place, ZIP_STORED if path.suffix in _PACKED else None)


def _files(folder: Path, patterns: Iterable[str]) -> Iterator[Path]:
    for top in (path for pattern in patterns for path in folder.glob(pattern)):
        for path in (top, *top.rglob("*")):
            # Excel's lock file holds the name of whoever has the workbook open.
            hidden = any(part.startswith((".", "~$")) for part in path.relative_to(top).parts)
            if hidden or path.is_dir():
                continue
            if not os.access(path, os.R_OK):
                raise MissingInputError(f"{path}: cannot be read. Restore it, or remove it.")
            yield path


def _descriptions(output_dir: Path) -> dict[str, bytes]:
    results = read_json(output_dir / "dataset_description.json")
    results |= {"Name": "aidamri-bids results", "DatasetLinks": {"raw": "../bids"}}
    tables = {"Name": "The animals' tables", "BIDSVersion": results["BIDSVersion"]}
    return {
        "derivatives/dataset_description.json": _json(results),
        "bids/dataset_description.json": _json(tables | {"ArchiveFormatVersion": FORMAT_VERSION}),
    }


def _decisions(study: Study, scrubber: "_Scrubber") -> dict[str, bytes]:
    """exclusions.tsv with the decisions that the archive would otherwise lose, if there are any.

    Without the scans, it cannot tell which have left the input. And the web application accepts
    a scan only for as long as its QC file stays the same.
    """
    rows = [(name, "yes", GONE_FROM_INPUT) for name in study.gone] + [
        (scan.name, "accept", "")
        for scan in study.scans
        if (one := study.decisions.get(scan.name))
        and not one.excluded
        and scrubber.changed(scan.qc_path)
    ]
    if not rows:
        return {}
    path, columns = exclusions_path(study.output_dir), ["scan", "exclude", "reason"]
    table = pd.DataFrame(rows, columns=columns)
    if path.exists():
        table = pd.concat([table, read_user_table(path, columns[:2])])
    return {"derivatives/group/exclusions.tsv": table.to_csv(sep="\t", index=False).encode()}


def _json(content: Any) -> bytes:
    return json.dumps(content, indent=2).encode() + b"\n"


class _Scrubber:
    """Takes the folders out of paths. Runs' records have them, and so have older results."""

    def __init__(self, output_dir: Path, bids_dir: Path) -> None:
        self._names = {str(output_dir): "derivatives", str(bids_dir): "bids"}
        # The results may have been made elsewhere.
        for path in output_dir.glob("logs/*_provenance.json"):
            with suppress(AidamriError, KeyError):
                record = read_json(path)
                self._names |= {record["OutputDir"]: "derivatives", record["BidsDir"]: "bids"}
        known = sorted({*self._names, str(Path.home())}, key=len, reverse=True)
        self._roots = [Path(folder) for folder in known]
        # Not inside a word: a picture in a page is text with slashes too.
        choices = b"|".join(re.escape(os.fsencode(folder)) for folder in known if folder != "/")
        self._pattern = re.compile(rb"(?<![\w+/<])(?:%b)(?:/|(?=: ))" % choices)

    def changed(self, path: Path) -> bytes | None:
        """The file's content without folders, or None if it names none."""
        if path.suffix == ".json":
            with suppress(AidamriError):
                content = read_json(path)
                return None if (clean := self._value(content)) == content else _json(clean)
        if path.suffix == ".xlsx" and is_zipfile(path):
            return self._workbook(path)
        if path.suffix not in (*_TEXT, ".json"):
            return None
        text, count = self._pattern.subn(b"", path.read_bytes())
        return text if count else None

    def _value(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {k: None if k in _PRIVATE else self._value(v) for k, v in value.items()}
        if isinstance(value, list):
            return [self._value(item) for item in value]
        if not isinstance(value, str):
            return value
        # A path alone may have spaces. One in a sentence is followed by a colon.
        if value in self._names or re.fullmatch("(/[^/:]+){2,}/?", value):
            return self._names.get(value, Path(value).name)
        return without_folders(value, *self._roots)

    def _workbook(self, path: Path) -> bytes:
        content = io.BytesIO()
        with ZipFile(path) as book, ZipFile(content, "w", ZIP_DEFLATED) as clean:
            for part in book.infolist():
                text = book.read(part)
                is_text = part.filename == "xl/sharedStrings.xml" or "worksheets" in part.filename
                clean.writestr(part, self._pattern.sub(b"", text) if is_text else text)
        return content.getvalue()
