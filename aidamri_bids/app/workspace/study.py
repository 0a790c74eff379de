"""One study, with everything that can be read of it or changed in it between jobs."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from aidamri_bids.app.config import resolve_settings
from aidamri_bids.app.events import Emitter, Event, Flag
from aidamri_bids.app.inputs import list_inputs
from aidamri_bids.app.workspace import (
    animals,
    conversion,
    design,
    downloads,
    drawing,
    forms,
    options,
    orientation,
    paste,
    review,
)
from aidamri_bids.app.workspace.blinding import read_blinding, set_blinding
from aidamri_bids.app.workspace.folders import Folders, note_as_recent, read_only
from aidamri_bids.app.workspace.kept import (
    FORMS,
    PLAN,
    RENAMINGS,
    copy_own_work,
    kept_dir,
    read_kept,
)
from aidamri_bids.convert.ledger import FOLDER as CONVERSION
from aidamri_bids.dataset.layout import subjects_in
from aidamri_bids.derivatives.corrections.folder import ConflictError, corrections_dir
from aidamri_bids.derivatives.reviews import awaiting_run
from aidamri_bids.derivatives.scan import find_results
from aidamri_bids.errors import AidamriError, CannotWriteError


@dataclass(frozen=True)
class Workspace(Folders):
    """Nothing is cached: another tab, a job or the user's editor may change any file.

    A `scan` is the `id` or the `name` of a row of `scans()`. A method that saves takes the version
    that the caller had read, and raises ConflictError if that is no longer the stored one.
    """

    # Each is a function that takes the folders first.
    last_options = options.last_options
    command_line = options.command_line
    form = forms.read_form
    save_form = forms.save_form
    check_form = forms.check_form
    plan = conversion.study_plan
    read_plan = conversion.read_plan
    edit_plan = conversion.edit_plan
    convert = conversion.convert_plan
    save_animals = animals.save_animals
    edit_animals = animals.edit_animals
    animals = animals.animal_table
    preview_paste = staticmethod(paste.preview_paste)
    scans = review.list_scans
    slices = review.review_slices
    decide = review.decide
    undo_decision = review.undo_decision
    set_blinding = set_blinding
    voxels = drawing.drawing_block
    values = drawing.voxel_values
    mask = drawing.read_mask
    mask_version = drawing.read_mask_version
    keep_draft = drawing.keep_draft
    save_mask = drawing.write_mask
    orientations = orientation.orientation_choices
    save_orientation = orientation.set_orientation
    group_results = downloads.group_results
    bundle = downloads.bundle
    shown_report = staticmethod(downloads.shown_report)
    analyses = forms.analyses
    design_columns = design.design_columns
    design_choices = design.design_choices
    note_as_recent = note_as_recent

    def __post_init__(self) -> None:
        self.check()

    @property
    def key(self) -> str:
        """Tells studies apart, and one study from itself before its scans were renamed.

        What a tab shows or keeps under a scan's earlier name may belong to another animal by then.
        """
        folders, renamings = Folders(self.raw, self.bids_dir, self.output_dir), ""
        with suppress(AidamriError):
            renamings = read_kept(kept_dir(self.output_dir) / PLAN).get(RENAMINGS, "")
        return hashlib.sha256(f"{folders!a}{renamings}".encode()).hexdigest()[:12]

    def summary(self) -> dict[str, Any]:
        """The folders, and how far the study has come."""
        sheets = sorted((self.bids_dir / CONVERSION).glob("*.png"))
        return {
            "key": self.key,
            "raw": self.raw and str(self.raw),
            "bids_dir": str(self.bids_dir),
            "output_dir": str(self.output_dir),
            "animals": subjects_in(self.bids_dir),
            "processed": subjects_in(self.output_dir),
            "blinded": read_blinding(self.output_dir) is not None,
            "sheets": [sheet.name for sheet in sheets],
            "read_only": read_only(self),
            "stamp": self._stamp(),
        }

    def _stamp(self) -> str:
        """Changes with what users type, draw and decide, and when a run starts or ends."""
        output_dir, times = self.output_dir, []
        with suppress(AidamriError, OSError):
            paths = [
                *downloads.typed_files(self),
                *(kept_dir(output_dir) / n for n in (PLAN, FORMS)),
            ]
            paths += corrections_dir(output_dir).glob("sub-*")
            paths += output_dir.glob("logs/*_provenance.json")
            times = sorted(path.stat().st_mtime_ns for path in paths if path.exists())
        return hashlib.sha256(ascii(times).encode()).hexdigest()[:12]

    def settle(self, earlier: Folders | None) -> None:
        """Make the output folder, with a copy of the user's work in the study's `earlier` one."""
        if unwritable := read_only(self):
            raise CannotWriteError(f"{unwritable[0]}: cannot be written to. Choose another folder.")
        self.output_dir.mkdir(parents=True, exist_ok=True)
        if earlier and (earlier.raw or earlier.bids_dir) != (self.raw or self.bids_dir):
            raise ConflictError("Another study was opened in another tab. Reload the page.")
        if earlier and earlier.output_dir != self.output_dir and not subjects_in(self.output_dir):
            copy_own_work(earlier.output_dir, self.output_dir)
        if earlier and earlier.bids_dir != self.bids_dir:
            conversion.carry_plan(earlier, self)

    def inputs(self) -> dict[str, Any]:
        """What a run like the last would do with each of the `files`, and its `warnings`."""
        events: list[Event] = []
        settings = resolve_settings(
            self.bids_dir, self.output_dir, self.last_options("participant")
        )
        files = list_inputs(settings, Emitter(events.append))
        warnings = [event.message for event in events if isinstance(event, Flag)]
        return {"files": [asdict(file) for file in files], "warnings": warnings}

    def corrective_runs(self) -> list[dict[str, Any]]:
        """The options of the runs that bring the results up to the saved corrections."""
        scans = awaiting_run(self.output_dir, find_results(self.output_dir))
        return options.rerun_options(self, scans)

    # These three import the group level's libraries, which would slow down opening a study.
    def figure_choices(self, analysis: str = "") -> dict[str, Any]:
        """What a figure of this analysis can show."""
        from aidamri_bids.app.workspace import figures

        return figures.figure_choices(self, analysis)

    def figure(self, options: dict[str, Any], ending: str) -> dict[str, Any]:
        """A figure for the options of `api.plot`."""
        from aidamri_bids.app.workspace import figures

        return figures.draw_figure(self, options, ending)

    def export(self, on_event: Callable[[Event], None], to: str) -> str:
        """An export as a zip file. Returns its path among the results."""
        from aidamri_bids.app.workspace import exports

        return exports.export_zip(self, on_event, to)

    def result_file(self, name: str) -> Path:
        """A file of the results by its path there. No name or link leads out of the folder."""
        return downloads.file_in(self.output_dir, name)

    def contact_sheet(self, name: str) -> Path:
        """One of the summary's `sheets`."""
        return downloads.file_in(self.bids_dir, f"{CONVERSION}/{Path(name).stem}.png")
