"""Knowing at once that a run has nothing to do, and telling again how the last one ended.

Loading the libraries and asking each step takes seconds. A run without a failure therefore leaves
a note in the work folder, which holds as long as no option, program or file has changed.
"""

import dataclasses
import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from aidamri_bids.app import events
from aidamri_bids.app.events import Emitter, Event, Finished, StepEnded
from aidamri_bids.app.provenance import RunRecord
from aidamri_bids.app.resources import with_resources
from aidamri_bids.engines.programs import program_versions, require_programs
from aidamri_bids.errors import AidamriError
from aidamri_bids.files.stamps import stamp_of
from aidamri_bids.files.text import read_json, write_json
from aidamri_bids.files.versions import code_digest, library_versions
from aidamri_bids.settings import Settings, sections

FORMAT_VERSION = 1
_FOLDER = "last-run"
_VARIABLES = ("AIDAMRI_CACHE", "AIDAMRI_TEMPLATE_MIRROR", "TEMPLATEFLOW_HOME", "HOME")


class LastRun:
    """The note for these animals. Make it before any input is read, which may change meanwhile."""

    def __init__(self, settings: Settings) -> None:
        assert settings.run.work_dir is not None
        self._settings, self._work_dir = settings, settings.run.work_dir
        typed = (
            text.strip().rstrip("/").casefold() for text in settings.selection.participant_label
        )
        self._animals = {text.removeprefix("sub-") for text in typed}
        # Jobs of other animals, or with another output folder, may share the work folder.
        owner = os.fsencode(repr((settings.output_dir, sorted(self._animals))))
        self._path = self._work_dir / _FOLDER / f"{hashlib.sha256(owner).hexdigest()[:16]}.json"
        self._inputs = self._stamp_inputs()
        self._template: dict[str, Any] = {}
        self._events: list[Event] = []

    def listening(self, emit: Emitter) -> Emitter:
        """Like `emit`, for the events that are still true when the run is repeated."""

        def keep(event: Event) -> None:
            self._events.append(event)
            emit(event)

        return Emitter(keep, emit.cancel)

    def watch_template(self, files: Iterable[Path]) -> None:
        """Add the folder of a template, which may be in a cache."""
        folders = sorted({file.parent for file in files})
        self._template = {"TemplateFolders": folders, "Template": stamp_of(folders)}

    def save(self, record: RunRecord, finished: Finished) -> None:
        """Call it once all results are written, and before another job may change them."""
        said = [[type(event).__name__, dataclasses.asdict(event)] for event in self._events]
        note = {
            "FormatVersion": FORMAT_VERSION,
            "Inputs": self._inputs,
            **self._template,
            "Outputs": self._stamp_outputs(),
            "Run": record.name,
            "Events": said,
            "Reports": finished.reports,
        }
        write_json(self._path, note)

    def repeat(self, emit: Emitter) -> bool:
        """If nothing has changed, log a run, send its events and return True."""
        said = None
        # A note that is absent or damaged only costs the time that it would have saved.
        with suppress(AidamriError, KeyError, TypeError, ValueError, AttributeError):
            note = read_json(self._path)
            if self._holds(note):
                said = [_event(kind, fields) for kind, fields in note["Events"]]
                said.append(Finished(0, tuple(map(Path, note["Reports"]))))
                earlier = note["Run"]
        if said is None or not RunRecord(self._settings, "participant").repeat(earlier):
            return False
        for event in said:
            emit(event)
        return True

    def _holds(self, note: dict[str, Any]) -> bool:
        return (
            note["FormatVersion"] == FORMAT_VERSION
            and note["Inputs"] == self._inputs
            and note["Template"] == stamp_of(map(Path, note["TemplateFolders"]))
            and note["Outputs"] == self._stamp_outputs()
        )

    def _stamp_inputs(self) -> str:
        settings = self._settings
        require_programs(settings)
        # The scanner's own files are many, and are not read.
        unread = {
            str(settings.bids_dir / "sourcedata"),
            str(settings.output_dir),
            str(self._work_dir),
        }
        paths = [
            settings.bids_dir,
            settings.output_dir / "sourcedata" / "corrections",
            Path(__file__).parents[1] / "reports" / "assets",
            *_named_paths(settings),
        ]
        files = stamp_of(paths, lambda path: path in unread or self._is_no_matter(path))
        software = code_digest(), library_versions(), program_versions(settings)
        state = settings, files, software, [os.environ.get(name) for name in _VARIABLES]
        return hashlib.sha256(os.fsencode(repr(state))).hexdigest()

    def _stamp_outputs(self) -> str:
        output_dir = self._settings.output_dir
        others = {str(output_dir / name) for name in ("logs", "group", "group.html")}
        others.add(str(self._path.parent))
        return stamp_of(
            [output_dir, self._work_dir], lambda path: path in others or self._is_no_matter(path)
        )

    def _is_no_matter(self, path: str) -> bool:
        """Locks, a repository's own files, and what belongs to animals that were not chosen."""
        folder, name = os.path.split(path)
        if name == ".git" or name.endswith(".lock"):
            return True
        tops = self._settings.bids_dir, self._settings.output_dir, self._work_dir / "aidamri"
        animal = re.fullmatch(r"sub-([0-9a-z]+)(\.html)?", name.casefold())
        other = bool(self._animals and animal and animal[1] not in self._animals)
        return other and Path(folder) in tops


def is_up_to_date(settings: Settings, emit: Emitter) -> bool:
    """Whether a participant run would change nothing. If so, it has been logged and told."""
    if settings.run.reports_only or settings.run.dry_run:
        return False
    return LastRun(with_resources(settings)).repeat(emit)


def _named_paths(settings: Settings) -> Iterator[Path]:
    """The files and folders that options name. Some options take either a name or a path."""
    for section in sections():
        for name, value in vars(getattr(settings, section)).items():
            for item in value if isinstance(value, tuple) else (value,):
                if isinstance(item, Path) and name != "work_dir":
                    yield item
                elif item and name in ("template", "parent_regions"):
                    yield Path(item).absolute()


def _event(kind: str, fields: dict[str, Any]) -> Event:
    event = getattr(events, kind)(
        **{k: tuple(v) if type(v) is list else v for k, v in fields.items()}
    )
    if isinstance(event, StepEnded):
        return dataclasses.replace(event, status="reused", elapsed_s=0.0, remaining_s=0.0)
    return event
