"""Shared by the benchmarks: timing, peers, and the table of measures against targets."""

import os
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aidamri_bids.atlas.cache import MIRROR_VARIABLE

THREADS = 2


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """The function's result and its wall time in seconds."""
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return result, time.perf_counter() - start


def peer(program: str) -> str:
    """The path of an external program that a benchmark compares with."""
    found = shutil.which(program)
    if found is None:
        sys.exit(f"{program} is not on PATH. docs/benchmarks.md says how to install the peers.")
    return found


def real_data() -> Path:
    folder = os.environ.get("AIDAMRI_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        sys.exit("Point AIDAMRI_TEST_DATA at the folder of real scans.")
    return Path(folder).resolve()


def report(measure: str, figure: str, target: str, met: bool) -> None:
    """Print one row of a Markdown table."""
    print(f"| {measure} | {figure} | {target} | {'met' if met else 'MISSED'} |", flush=True)


def run(benchmarks: dict[str, Callable[[], None]]) -> None:
    """Run the benchmarks named on the command line, or all."""
    # The rat template lies with the real scans, so no benchmark needs a network.
    sigma = Path(os.environ.get("AIDAMRI_TEST_DATA", ""), "templates", "sigma")
    if sigma.is_dir():
        os.environ.setdefault(MIRROR_VARIABLE, str(sigma.resolve()))
    for name in sys.argv[1:] or benchmarks:
        if name not in benchmarks:
            sys.exit(f"No benchmark '{name}'. Choose from {', '.join(benchmarks)}.")
        benchmarks[name]()
