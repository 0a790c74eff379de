"""The open study and its latest job, which all tabs share."""

import threading
from pathlib import Path
from typing import Any

from aidamri_bids import api
from aidamri_bids.gui.job import Job

_STUDY_JOBS = ("plan", "convert", "run", "update", "group", "export")


class Session:
    """One study and one job at a time. Tabs name the study by its key with every request."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._study: Any = None
        self._job: Job | None = None

    def open(
        self,
        folder: str,
        bids_dir: str | None = None,
        output_dir: str | None = None,
        blind: bool = False,
        copy_work: bool | None = None,
    ) -> None:
        """Make this the open study.

        `copy_work` is given when the user changes where to save: whether what was typed and drawn
        goes along.
        """
        if not folder.strip() or "\0" in f"{folder}{bids_dir}{output_dir}":
            raise api.UsageError("Choose a folder first.")
        study = api.open_study(folder, bids_dir=bids_dir, output_dir=output_dir)
        with self._lock:
            self._require_idle()
            if copy_work is not None:
                study.settle(self._study if copy_work else None)
            study.note_as_recent()
            if blind:
                study.set_blinding(True)
            self._study, self._job = study, None

    def study(self, key: str) -> Any:
        """The open study, if it is the one that the tab means: two may have the same names."""
        study = self._study
        if study is None or key != study.key:
            raise api.ConflictError(
                "Another study was opened in another tab, or scans were renamed. Reload the page."
            )
        return study

    def state(self) -> dict[str, Any]:
        """The `study` and the `job`, either of which may be None, and where to look for studies."""
        with self._lock:
            study, job = self._study, self._job and self._job.snapshot()
        summary = study and study.summary()
        return {"study": summary, "job": job, "home": str(Path.home()), "here": str(Path.cwd())}

    def start(self, study: Any, kind: str, options: dict[str, Any]) -> None:
        """Start a job on the study. It goes on whatever becomes of the tab."""
        if kind not in _STUDY_JOBS or (kind in ("plan", "convert") and not study.raw):
            raise api.UsageError("This study has no such job. Reload the page.")
        if kind in ("run", "group"):
            # A faulty option is refused beside the form rather than as a failed job.
            study.command_line("participant" if kind == "run" else "group", options)
        folders = {"raw": study.raw, "bids_dir": study.bids_dir, "output_dir": study.output_dir}
        with self._lock:
            self._require_idle()
            self.study(study.key)
            self._job = Job(kind, folders, options)

    def start_demo(self, folder: str) -> None:
        """Simulate the demo, and then open it."""
        if not folder.strip():
            raise api.UsageError("Choose a folder for the demo first.")

        def open_demo() -> None:
            self._study = api.open_study(folder)
            self._study.note_as_recent()

        with self._lock:
            self._require_idle()
            self._job = Job("demo", {}, {"folder": folder}, open_demo)

    def cancel(self) -> None:
        """Stop the job. What it has finished is kept."""
        if job := self._job:
            job.cancel()

    def close(self) -> None:
        """Stop the job, and wait for it."""
        if job := self._job:
            job.cancel()
            job.wait()

    def _require_idle(self) -> None:
        if self._job and self._job.running:
            raise api.ConflictError("A job is still running. Wait for it, or cancel it first.")
