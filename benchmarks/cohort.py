"""Fifty small animals against ten: peak memory should be flat, and time in step with the count."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

from aidamri_bids.parallel import thread_map
from aidamri_bids.phantom.spec import Geometry, Protocol, cohort
from aidamri_bids.phantom.study import simulate_study
from benchmarks.animal import _watched
from benchmarks.harness import THREADS, report, run, timed

# About the coarsest scans that every step of the T2w, DWI and BOLD workflows still works on.
TINY = Protocol(
    anat=Geometry((52, 46, 24), (0.3, 0.3, 0.65)),
    epi=Geometry((36, 32, 16), (0.44, 0.44, 0.9)),
    directions=12,
    b0_volumes=1,
    bold_volumes=40,
)
OPTIONS = ("--nprocs", THREADS, "--segmentations", "parental", "--streamlines", 2000)


def compare(few: int, many: int) -> None:
    animals = cohort(many)
    with tempfile.TemporaryDirectory() as name:
        bids, results = Path(name, "bids"), Path(name, "results")
        thread_map(lambda animal: simulate_study(bids, [animal], TINY), animals, THREADS)
        program = Path(sys.executable).with_name("aidamri-bids")

        def measure(count: int) -> tuple[float, float]:
            """Peak memory in GB, and seconds for each animal."""
            chosen = ["--participant-label", *(animal.label for animal in animals[:count])]
            command = [program, bids, results / "out", "participant", *OPTIONS, *chosen]
            peak_gb, seconds = timed(_watched, command, dict(os.environ))
            shutil.rmtree(results)
            return peak_gb, seconds / count

        # Compiling the kernels would count against the small cohort, and flatter the large one.
        measure(1)
        small, large = measure(few), measure(many)
    for measured, unit, first, second, limit in (
        ("Peak memory of all processes", "GB", small[0], large[0], 1.2),
        ("Time for each animal", "s", small[1], large[1], 1.1),
    ):
        figure = f"{second / first:.2f} ({second:.2f} {unit} against {first:.2f} {unit})"
        title = f"{measured}, {many} animals over {few}"
        report(title, figure, f"≤ {limit}", second / first <= limit)


if __name__ == "__main__":
    run({"cohort": lambda: compare(10, 50)})
