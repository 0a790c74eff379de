"""What the user sees while the graph runs, and the exit code that it ends with."""

import logging
import sys
import time
from typing import Any

from aidamri_bids.dataset.derivatives import ScanStatus
from aidamri_bids.errors import BadDataError, CannotWriteError, Failure, MissingInputError

_LOG = logging.getLogger("nipype.aidamri")
_OWN_CODES = {BadDataError.exit_code, MissingInputError.exit_code, CannotWriteError.exit_code}


class Progress:
    """nipype's status callback. Prints a line for each finished step and each scan's verdict."""

    def __init__(self, steps: int) -> None:
        self.steps = steps
        self.done = 0
        self.scans: list[ScanStatus] = []
        self.failures: list[Failure] = []
        self._start = time.monotonic()
        self._start_clock = time.time()

    def __call__(self, node: Any, status: str) -> None:
        if status != "end":
            return
        self.done += 1
        outcome = node.result.outputs.outcome
        minutes, seconds = divmod(int(time.monotonic() - self._start), 60)
        head = f"[{self.done:{len(str(self.steps))}}/{self.steps} {minutes}:{seconds:02}]"
        owner = node.fullname.split(".")[-2]
        if isinstance(outcome, ScanStatus):
            self._scan_ended(f"{head} {owner}", outcome)
        elif isinstance(outcome, Failure):
            self._fail(outcome)
        elif outcome is None or outcome.failure is None:
            reused = outcome is not None and outcome.records[-1].stat().st_mtime < self._start_clock
            step = node.name.replace("_", " ")
            print(f"{head} {owner}: {step}{' (reused)' if reused else ''}", flush=True)

    def _scan_ended(self, head: str, scan: ScanStatus) -> None:
        self.scans.append(scan)
        print(
            f"{head}: {'FAILED' if scan.failure else 'CHECK' if scan.flags else 'fine'}", flush=True
        )
        for kind, level, lines in (
            ("Note", logging.INFO, scan.notes),
            ("Flag", logging.WARNING, scan.flags),
        ):
            for line in lines:
                print(f"    {kind}: {line}", flush=True)
                _LOG.log(level, "%s: %s", scan.source, line)
        if scan.failure:
            self._fail(scan.failure)

    def _fail(self, failure: Failure) -> None:
        self.failures.append(failure)
        print(f"Error: {failure.message}", file=sys.stderr, flush=True)
        _LOG.error("%s\n%s", failure.message, failure.details)

    def summary(self) -> str:
        failed = sum(scan.failure is not None for scan in self.scans)
        flagged = sum(bool(scan.flags) for scan in self.scans)
        fine = len(self.scans) - failed - flagged
        return f"Scans: {fine} fine, {flagged} to check, {failed} failed."

    def exit_code(self) -> int:
        """1 when some scans failed; the cause's own code when all failed from one kind of cause."""
        codes = {failure.exit_code for failure in self.failures}
        if len(codes) == 1 and codes <= _OWN_CODES and all(scan.failure for scan in self.scans):
            return codes.pop()
        return 1 if codes else 0
