"""A whole conversion, in which one bad scan costs that scan only."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from aidamri_bids.convert import physio
from aidamri_bids.convert.classify import FOLDERS, MASK, SKIP
from aidamri_bids.convert.find import Found, find_recordings, find_scans
from aidamri_bids.convert.ledger import FOLDER, Entry
from aidamri_bids.convert.pairs import identify_fields
from aidamri_bids.convert.plan.gaps import MARK, describe, gaps
from aidamri_bids.convert.plan.rows import Row, make_plan
from aidamri_bids.convert.plan.table import apply_plan, save_plan
from aidamri_bids.convert.rawpath import RawPath
from aidamri_bids.convert.renaming import image_moves, move_own_files, subject_moves, successors
from aidamri_bids.convert.sheet import write_sheet
from aidamri_bids.convert.target import Target
from aidamri_bids.convert.write import folder_of, suffix_of
from aidamri_bids.dataset.names import build_name, parse_name
from aidamri_bids.errors import (
    BadDataError,
    CannotWriteError,
    Failure,
    NothingMatchedError,
    UsageError,
)


@dataclass(frozen=True)
class Request:
    """The command's arguments, with absolute paths."""

    raw: Path
    bids: Path
    plan: Path | None = None
    save_plan: Path | None = None
    dry_run: bool = False
    position: str | None = None
    physio: Path | None = None
    overwrite: bool = False
    # Replace only the scans whose rows have changed since they were converted.
    replace_changed: bool = False


@dataclass
class Outcome:
    """`counts` has the number of scans that were converted, already there and skipped."""

    counts: Counter[str] = field(default_factory=Counter)
    failures: list[Failure] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    sheets: list[Path] = field(default_factory=list)
    # Whether the plan has cells that only the user can fill in.
    has_gaps: bool = False
    # The sources of scans that were skipped because the plan has no row for them.
    unplanned: list[str] = field(default_factory=list)
    # By source, the subject of each scan that the dataset had beforehand.
    converted_as: dict[str, str] = field(default_factory=dict)
    # The sources of the scans that are now in the dataset as the plan has them.
    as_planned: list[str] = field(default_factory=list)


def convert(request: Request, say: Callable[[str], None]) -> Outcome:
    """Convert everything that can be. `say` gets a line for each scan as it is dealt with."""
    if os.path.realpath(request.raw) == os.path.realpath(request.bids):
        raise UsageError(f"{request.bids}: is the raw folder too. Give a new folder for BIDS.")
    if os.path.isfile(request.bids):
        raise CannotWriteError(f"{request.bids}: is a file. Give a folder for the BIDS dataset.")
    if request.save_plan and request.save_plan.exists() and not request.overwrite:
        raise CannotWriteError(
            f"{request.save_plan}: exists, and may hold your edits. Choose another name, "
            "or add --overwrite."
        )
    target = Target(request.bids)
    found = find_scans(request.raw, leave_out=request.bids)
    if request.physio:
        found.recordings += [
            r for r in find_recordings(request.physio) if r not in found.recordings
        ]
    if not found.series and not found.failures:
        raise NothingMatchedError(
            f"{request.raw}: holds no ParaVision scan or DICOM image, and no NIfTI or Analyze "
            "file. Give a folder that has them at any depth, or a .zip or .PvDatasets archive."
        )
    rows = _plan(request, found, target)
    if request.save_plan:
        save_plan(request.save_plan, rows)
    return _Conversion(request, target, say).run(rows, found)


def _plan(request: Request, found: Found, target: Target) -> list[Row]:
    rows = make_plan(found.series, request.raw, target.ledger)
    if request.plan:
        apply_plan(request.plan, rows, (e.choice for e in target.ledger.entries.values()))
    for row in rows:
        if request.position and row.series.load and row.choice.type != SKIP:
            row.choice = replace(row.choice, position=request.position)
    if request.position and not any(row.series.load for row in rows):
        raise UsageError(
            "--position is for a scanner's files; an image's header is copied as it is. Leave it "
            "out, and give the pipeline --orientation if the headers are wrong."
        )
    return rows


class _Conversion:
    def __init__(self, request: Request, target: Target, say: Callable[[str], None]) -> None:
        self.request, self.target, self.say = request, target, say
        self.outcome = Outcome()
        self.before = dict(target.ledger.entries)
        self.written: set[str] = set()

    def run(self, rows: list[Row], found: Found) -> Outcome:
        self.outcome.failures += found.failures
        self.outcome.warnings += found.warnings
        width = max((len(row.source) for row in rows), default=0)
        wanted = []
        # A mask is named after what its scan became.
        for row in sorted(rows, key=lambda row: row.choice.type == MASK):
            status = "FAILED"
            scan = row.owner if row.owner and row.choice.type == MASK else row
            if (entry := self.before.get(row.series.key)) and entry.files:
                self.outcome.converted_as[row.source] = entry.choice.subject
            if not row.planned:
                self.outcome.unplanned.append(row.source)
                status = self._skipped("not in the plan")
            elif row.series.failure and row.choice.type != SKIP:
                self.outcome.failures.append(row.series.failure)
            elif scan is not row and (scan.choice.type == SKIP or not scan.planned):
                status = self._skipped(f"its scan, {scan.source}, is skipped")
            elif gaps(row) or gaps(scan):
                status = self._unfinished(row, describe(gaps(row)) or f"its scan is {scan.source}")
            else:
                with self._costing_only(row.series.path):
                    status = self._skip(row) if row.choice.type == SKIP else self._scan(row)
                    wanted += [row] * (row.choice.type != SKIP)
            self.say(f"{row.source:{width}}  {status}")
        self.outcome.as_planned = [row.source for row in wanted]
        self._note_positions(wanted)
        self._note_split_studies(wanted)
        self._recordings(found.recordings, [r for r in wanted if FOLDERS[r.choice.type] == "func"])
        if not self.request.dry_run and self.target.ledger.entries:
            self._finish(wanted)
        return self.outcome

    @contextmanager
    def _costing_only(self, path: Path) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.outcome.failures.append(Failure.of(error, path))

    def _skipped(self, reason: str) -> str:
        self.outcome.counts["skipped"] += 1
        return f"skipped: {reason}"

    def _unfinished(self, row: Row, unknown: str) -> str:
        self.outcome.has_gaps = True
        if self.request.dry_run:
            self.outcome.counts["with gaps"] += 1
            return f"GAP  {unknown}"
        error = BadDataError(f"not converted until the plan's {MARK} is answered ({unknown}).")
        self.outcome.failures.append(Failure.of(error, row.series.path))
        return "GAP"

    def _skip(self, row: Row) -> str:
        if row.declined and row.series.is_convertible:
            if not (self.request.overwrite or self.request.replace_changed):
                self.target.check_replacing(row)
            if not self.request.dry_run:
                self.target.decline(row)
        return self._skipped(row.reason)

    def _scan(self, row: Row) -> str:
        request, target, choice = self.request, self.target, row.choice
        earlier = self.before.get(row.series.key)
        changed = bool(earlier and earlier.files and earlier.choice != choice)
        overwrite = request.overwrite or (request.replace_changed and changed)
        if not overwrite:
            target.check_replacing(row)
        self.outcome.warnings += [f"{row.source}: {warning}" for warning in row.series.warnings]
        if target.has(row) and not overwrite:
            if target.lacks_reversal(row):
                self.outcome.warnings.append(
                    f"{row.source}: has reversed phase encoding, which its earlier conversion "
                    "missed; convert it again with --overwrite, as type epi if it is no run"
                )
            self.outcome.counts["already there"] += 1
            return f"already converted: {target.ledger.entries[row.series.key].files[0]}"
        self.outcome.warnings += [f"{row.source}: {warning}" for warning in row.warnings]
        if request.dry_run:
            self.outcome.counts["to convert"] += 1
            protocol = f"({row.series.protocol})" if row.series.load else choice.label
            owner = f"of {row.owner.source}" if row.owner else ""
            cells = (folder_of(choice), choice.position, row.group, protocol, owner)
            return "  ".join([f"{choice.type:8}", *filter(None, cells)])
        entry, warnings = target.add(row, overwrite)
        self.written.add(row.series.key)
        self.outcome.warnings += [f"{row.source}: {warning}" for warning in warnings]
        self.outcome.counts["converted"] += 1
        return entry.files[0] + f" and {len(entry.images) - 1} more" * (len(entry.images) > 1)

    def _note_positions(self, rows: list[Row]) -> None:
        if self.request.position:
            return
        changed = {
            (f"sub-{row.choice.subject}", row.series.position, row.choice.position): None
            for row in rows
            if row.series.key not in self.before and "supine" in row.series.position
        }
        self.outcome.warnings += [
            f"{subject}: declared {declared} but taken to be {true}; if it did lie on its back, "
            f"set its position to {declared} in the plan, or use --position {declared}"
            for subject, declared, true in changed
            if true == declared.replace("supine", "prone")
        ]

    def _note_split_studies(self, rows: list[Row]) -> None:
        """The usual cause is a subject that was changed in one row of the plan only."""
        first: dict[str, Row] = {}
        for row in (row for row in rows if "subject" not in row.doubts):
            other = first.setdefault(row.series.study_key, row)
            if other.choice.subject != row.choice.subject:
                self.outcome.warnings.append(
                    f"{row.source}: goes to sub-{row.choice.subject}, but {other.source} of the "
                    f"same study to sub-{other.choice.subject}; check the plan"
                )

    def _recordings(self, recordings: list[RawPath], runs: list[Row]) -> None:
        claims: dict[tuple[str, bool], list[RawPath]] = defaultdict(list)
        unmatched = []
        for recording in recordings:
            candidates, certain = physio.match(recording, runs)
            if len(candidates) == 1:
                claims[candidates[0].source, certain].append(recording)
            else:
                unmatched.append(recording)
        for run in runs:
            certain_ones, others = claims[run.source, True], claims[run.source, False]
            competing = certain_ones or others
            unmatched += [r for r in certain_ones + others if competing != [r]]
            if len(competing) == 1:
                with self._costing_only(competing[0].path):
                    self._recording(competing[0], run, bool(certain_ones))
        self.outcome.warnings += [
            f"{recording}: not converted, as it does not belong to exactly one functional run "
            "that has no other. Name it SUBJECT_SESSION_SCAN.I32"
            for recording in unmatched
        ]

    def _recording(self, recording: RawPath, run: Row, certain: bool) -> None:
        if not certain:
            self.outcome.warnings.append(
                f"{recording}: does not name ses-{run.choice.session}, but {run.source} is the "
                "only run with its subject and scan number; check that it belongs there"
            )
        if self.request.dry_run:
            self.say(f"{recording.name}  physio of {run.source}")
            return
        target, entry = self.target, self.target.ledger.entries[run.series.key]
        entities = parse_name(Path(entry.images[0]).name)[0]
        entities.pop("echo", None)
        stem = build_name(entities, "physio", "")
        files = [f"{folder_of(entry.choice)}/{stem}{end}" for end in (".tsv.gz", ".json")]
        if all((target.folder / name).exists() for name in files) and not self.request.overwrite:
            self.say(f"{recording.name}  already converted: {files[0]}")
            return
        with target.staging() as stage:
            physio.write_recording(recording, target.folder / entry.images[0], stage / stem)
            entry = replace(entry, files=tuple(dict.fromkeys([*entry.files, *files])))
            target.publish(stage, run.series.key, entry, self.request.overwrite)
        self.say(f"{recording.name}  {files[0]}")

    def _finish(self, rows: list[Row]) -> None:
        target = self.target
        target.describe()
        for row in rows:
            with self._costing_only(row.series.path):
                if suffix_of(row.choice) == "epi" and not target.link_reversed(row, rows):
                    self.outcome.warnings.append(
                        f"{row.source}: no dwi or bold scan of its study has its matrix and "
                        "phase-encoding axis, or its sidecar lacks that, so it has no IntendedFor"
                    )
        self._identify_fields()
        with self._costing_only(target.folder / "participants.tsv"):
            renamed = successors(subject_moves(self.before, target.ledger.entries))
            move_own_files(target.folder, renamed, image_moves(self.before, target.ledger.entries))
            self.outcome.warnings += target.list_participants(
                {row.choice.subject: row.group for row in rows if row.group},
                former={entry.choice.subject for entry in self.before.values() if entry.files},
                successors=renamed,
            )
        self._sheets()

    def _changed(self) -> set[str]:
        """The keys of the scans that this conversion wrote or removed."""
        entries = self.target.ledger.entries
        return self.written | {key for key, e in self.before.items() if e != entries.get(key)}

    def _identify_fields(self) -> None:
        entries, changed = self.target.ledger.entries, self._changed()
        visits: dict[tuple[str, ...], list[Entry]] = defaultdict(list)
        for entry in entries.values():
            visits[entry.study, entry.choice.subject, entry.choice.session].append(entry)
        studies = {entries[key].study for key in changed & entries.keys()}
        for (study, subject, _), members in visits.items():
            if study in studies:
                with self._costing_only(self.target.folder / f"sub-{subject}"):
                    identify_fields(self.target.folder, members)

    def _sheets(self) -> None:
        """Draw the sheet of each session that changed or has none."""
        entries, changed = self.target.ledger.entries, self._changed()
        sessions: dict[Path, dict[Path, str]] = defaultdict(dict)
        stale = set()
        for key, entry in [*self.before.items(), *entries.items()]:
            choice = entry.choice
            sheet = self.target.folder / FOLDER / f"sub-{choice.subject}_ses-{choice.session}.png"
            if key in changed or not sheet.exists():
                stale.add(sheet)
            if entry is entries.get(key) and entry.files and choice.type != MASK:
                image = self.target.folder / entry.files[0]
                if image.exists():
                    sessions[sheet][image] = choice.position
        for sheet in sorted(stale):
            with self._costing_only(sheet):
                if sessions[sheet]:
                    write_sheet(sheet, sessions[sheet])
                    self.outcome.sheets.append(sheet)
                else:
                    sheet.unlink(missing_ok=True)
