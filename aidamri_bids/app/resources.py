"""How many processors and how much memory a run may use, and where it works."""

import os
import re
from dataclasses import replace
from pathlib import Path

from aidamri_bids.app import container
from aidamri_bids.errors import UsageError
from aidamri_bids.files.limits import usable_memory_gb, usable_processors
from aidamri_bids.settings import Settings

_MAX_DEFAULT_THREADS = 4
_DEFAULT_SLURM_JOBS = 50


def with_resources(settings: Settings) -> Settings:
    """The settings with every default that depends on the machine filled in."""
    run = settings.run
    if run.plugin == "SLURM":
        # The machine that submits says nothing about those that compute.
        nprocs, threads = run.nprocs or _DEFAULT_SLURM_JOBS, run.omp_nthreads or 1
    else:
        nprocs = run.nprocs or usable_processors()
        # Steps side by side use processors better than threads within one step do.
        threads = min(run.omp_nthreads or min(max(nprocs // 4, 1), _MAX_DEFAULT_THREADS), nprocs)
    work_dir = run.work_dir or _default_work_dir(settings)
    for name, folder in (("output", settings.output_dir), ("work", work_dir)):
        inside = folder.is_relative_to(settings.bids_dir)
        if inside and not folder.is_relative_to(settings.bids_dir / "derivatives"):
            raise UsageError(
                f"{folder}: the {name} folder would change the input dataset. Choose a folder "
                f"outside it, or {settings.bids_dir / 'derivatives' / 'aidamri-bids'}."
            )
    return replace(
        settings, run=replace(run, nprocs=nprocs, omp_nthreads=threads, work_dir=work_dir)
    )


def _default_work_dir(settings: Settings) -> Path:
    """Beside the results, so that a search for them does not also find the working copies."""
    output = settings.output_dir
    shared = output.parent in (settings.bids_dir, Path(output.anchor))
    lost = container.runtime() is not None and container.vanishes(output.parent)
    if shared or lost or not os.access(nearest_existing(output.parent), os.W_OK):
        return output / ".work"
    return output.with_name(output.name + "_work")


def nearest_existing(folder: Path) -> Path:
    """The folder, or else the one above it in which it would be made."""
    return next(path for path in (folder, *folder.parents) if path.exists())


def memory_gb(text: str | None) -> float:
    """The memory to plan for: the size that --mem gives, or most of what the job may use."""
    if text is None:
        return 0.9 * usable_memory_gb()
    match = re.fullmatch(r"(\d+\.?\d*) ?([MGT]?)I?B?", text.strip().upper())
    if not match or float(match[1]) == 0:
        raise UsageError(f"--mem cannot be '{text}'. Give a size such as 8G or 8000M.")
    return float(match[1]) * {"": 1 / 1024, "M": 1 / 1024, "G": 1, "T": 1024}[match[2]]
