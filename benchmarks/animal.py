"""Whole runs from start to report, against NiftyReg's two calls alone, and the demo."""

import contextlib
import itertools
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from aidamri_bids.atlas.choose import choose_template
from aidamri_bids.atlas.template import bundled_template
from aidamri_bids.imaging.nifti import read_volume, write_volume
from aidamri_bids.imaging.orientation import reoriented
from aidamri_bids.imaging.resample import bounding_box, crop, resample
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.phantom.spec import TABLE_1, Animal
from aidamri_bids.phantom.study import simulate_study
from aidamri_bids.results.scan import IMAGE, find_results
from aidamri_bids.settings.anat import AtlasSettings
from benchmarks import niftyreg
from benchmarks.harness import THREADS, real_data, report, run, timed

PROGRAM = Path(sys.executable).with_name("aidamri-bids")
# One run is too short to even out a shared machine's speed, as the peer's long one does.
_WARM_RUNS = 3


def _watched(command: list[object], environment: dict[str, str]) -> float:
    """Run a command; returns the peak memory of it and its workers together, in GB."""
    process = psutil.Popen(list(map(str, command)), env=environment, stdout=subprocess.DEVNULL)
    peak, family = 0, []
    for look in itertools.count():
        if process.poll() is not None:
            break
        with contextlib.suppress(psutil.Error):
            # Finding the workers is slow, and would take processor time from them.
            if look % 10 == 0:
                family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.1)
    if process.returncode:
        sys.exit("The pipeline failed.")
    return peak / 1e9


def _room_mb(folder: Path, pattern: str) -> float:
    """Hard links to one file count once."""
    files = (path.stat() for path in folder.glob(pattern) if path.is_file())
    return sum({file.st_ino: file.st_size for file in files}.values()) / 1e6


def _without_kernels(scratch: Path) -> dict[str, str]:
    """An environment whose first run has to compile the kernels."""
    # Python keeps its byte code, as it does for users.
    return os.environ | {"NUMBA_CACHE_DIR": str(scratch / "kernels"), "PYTHONDONTWRITEBYTECODE": ""}


def _first_and_later(scratch: Path, bids: Path, *options: str) -> dict[str, float]:
    """Runs that compile the kernels, that have them, and that have nothing to do."""
    command = [PROGRAM, bids, scratch / "out", "participant", "--nprocs", THREADS, *options]
    environment = _without_kernels(scratch)
    cold_gb, cold_s = timed(_watched, command, environment)
    warm = []
    for _ in range(_WARM_RUNS):
        for folder in ("out", "out_work"):
            shutil.rmtree(scratch / folder)
        warm.append(timed(_watched, command, environment))
    peaks_gb, seconds = zip(*warm, strict=True)
    again_s = timed(_watched, command, environment)[1]
    return {
        "cold_s": cold_s,
        "warm_s": statistics.median(seconds),
        "again_s": again_s,
        "cold_gb": cold_gb,
        "warm_gb": max(peaks_gb),
        "results_mb": _room_mb(scratch, "out/**/*"),
        "both_mb": _room_mb(scratch, "out*/**/*"),
    }


def _paper_recipe_s(scratch: Path, brain: Volume, template: Volume) -> float:
    files = scratch / "brain.nii", scratch / "template.nii"
    for path, volume in zip(files, (brain, template), strict=True):
        write_volume(path, volume)
    return timed(niftyreg.register, *files, scratch, niftyreg.PAPER_RECIPE)[1]


def _rows(ours: dict[str, float], theirs_s: float) -> list[tuple[str, str]]:
    cold, warm = (
        f"{ours[key] / theirs_s:.3f} ({ours[key]:.0f} s against {theirs_s:.0f} s)"
        for key in ("cold_s", "warm_s")
    )
    return [
        ("Time over the paper recipe's, kernels compiled", warm),
        ("The first run, which compiles them", cold),
        (
            "Peak memory, all processes",
            f"{ours['warm_gb']:.2f} GB; first run {ours['cold_gb']:.2f} GB",
        ),
        ("A second run with nothing to do", f"{ours['again_s']:.1f} s"),
        (
            "Results and work folder",
            f"{ours['both_mb']:.0f} MB; results {ours['results_mb']:.0f} MB",
        ),
    ]


def animal() -> None:
    """The phantom at the paper's size, with T2w, DWI and BOLD."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (visit,) = simulate_study(scratch / "bids", [Animal()], TABLE_1)
        ours = _first_and_later(scratch, scratch / "bids")
        # The peer gets what the paper gives it: an extracted brain, and a 50 µm template.
        truth, template = visit.truth("T2w"), bundled_template()
        brain = truth.image.with_data(truth.image.data / truth.scene.bias * truth.scene.mask)
        labels = template.labels("parental")
        fine = resample(template.image(), crop(labels, bounding_box(labels.data > 0, 8)))
        theirs_s = _paper_recipe_s(scratch, brain, fine)
    targets = (
        ("≤ 0.17", ours["warm_s"] <= 0.17 * theirs_s),
        ("≤ 1/2", ours["cold_s"] <= theirs_s / 2),
        ("≤ 1.7 GB", ours["warm_gb"] <= 1.7),
        ("≤ 2 s", ours["again_s"] <= 2),
        ("≤ 400 MB", ours["both_mb"] <= 400),
    )
    for row, target in zip(_rows(ours, theirs_s), targets, strict=True):
        report(*row, *target)


def rat() -> None:
    """A real rat's T2w scan. The peer gets our corrected and extracted brain, and SIGMA."""
    with tempfile.TemporaryDirectory() as name:
        scratch, options = Path(name), ("--species", "rat", "--participant-label", "01")
        template = choose_template(AtlasSettings(species="rat"))
        ours = _first_and_later(scratch, real_data() / "rat-heads", *options)
        (scan,) = find_results(scratch / "out")
        image, mask = map(read_volume, (scan.picture(), scan.find("mask", IMAGE, desc="brain")))
        brain = reoriented(
            image.with_data(image.data * mask.data), scan.qc["AnatomicalOrientation"]
        )
        theirs_s = _paper_recipe_s(scratch, brain.scaled(scan.qc["VoxelScale"]), template.image())
    for measure, figure in _rows(ours, theirs_s):
        print(f"| Rat: {measure} | {figure} | | |", flush=True)


def demo() -> None:
    """As `make demo` after installing: it also compiles the kernels."""
    with tempfile.TemporaryDirectory() as name:
        command = [
            PROGRAM.with_name("aidamri-tools"),
            "demo",
            Path(name, "demo"),
            "--nprocs",
            THREADS,
        ]
        seconds = timed(_watched, command, _without_kernels(Path(name)))[1]
    report("The demo", f"{seconds:.0f} s", "< 120 s", seconds < 120)


if __name__ == "__main__":
    run({"animal": animal, "rat": rat, "demo": demo})
