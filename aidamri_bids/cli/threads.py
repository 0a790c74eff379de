"""The --nprocs option of the tools that register images."""

import argparse

from aidamri_bids.errors import UsageError
from aidamri_bids.files.limits import usable_processors

_MAX_DEFAULT_THREADS = 8


def add_nprocs(parser: argparse.ArgumentParser) -> None:
    about = f"processors to use (default: all, up to {_MAX_DEFAULT_THREADS})"
    parser.add_argument("--nprocs", type=int, metavar="N", help=about)


def use_threads(nprocs: int | None) -> int:
    import SimpleITK as sitk

    if nprocs is not None and nprocs < 1:
        raise UsageError(f"--nprocs must be at least 1, not {nprocs}.")
    threads = nprocs or min(usable_processors(), _MAX_DEFAULT_THREADS)
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(threads)
    return threads
