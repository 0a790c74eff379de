"""Every benchmark in one go, as `make bench` runs them.

Parts that measure time or memory run alone. The others run two at a time. A part that fails does
not stop the rest, and the exit code is then 1.
"""

import os
import subprocess
import sys

from aidamri_bids.parallel import thread_map
from benchmarks.harness import THREADS, peer, real_data, timed

# Each is a module and its parts. One without parts runs all of its own.
ALONE = (
    "animal",
    "anat pairs bias",
    "atlas speed parcellation",
    "t2map speed",
    "series scaling",
    "dwi tracking scaling",
    "func scaling",
    "engines",
    "cohort",
    "group scale maps_scale animal_report",
    "gui",
)
# The longest first, so that none is left to run alone at the end.
SIDE_BY_SIDE = (
    "group_statistics",
    "null_studies",
    "injury",
    "atlas leave_one_out fusion_methods built_template memri",
    "nuisance real phantom",
    "nuisance dwi func",
    "peers",
    "connectome",
    "group tau phantom planted",
    "anat masks epi_masks atlas orientation variation",
    "func table_1 task slices",
    "lesion",
    "series motion pairs",
    "dwi tensor eddy",
    "t2map accuracy refocusing real",
)
# By default a library's idle threads spin, on the core that the other part needs.
_SHARING = {"OPENBLAS_NUM_THREADS": "1", "OMP_WAIT_POLICY": "passive"}


def _succeeds(part: str) -> bool:
    """Run one part, and print its rows together."""
    module, *names = part.split()
    command = [sys.executable, "-m", f"benchmarks.{module}", *names]
    environment = os.environ | (_SHARING if part in SIDE_BY_SIDE else {})
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    done, seconds = timed(subprocess.run, command, env=environment, **output)
    outcome = "FAILED after" if done.returncode else "in"
    print(f"\n## {part}, {outcome} {seconds:.0f} s\n\n{done.stdout}", end="", flush=True)
    return not done.returncode


def main() -> None:
    # What is missing should show now, and not in an hour.
    real_data()
    for program in ("reg_aladin", "reg_f3d", "reg_resample", "tckgen", "chromium"):
        peer(program)
    print("This takes about an hour. Keep the machine free of other work.", flush=True)
    passed = [*map(_succeeds, ALONE), *thread_map(_succeeds, SIDE_BY_SIDE, THREADS)]
    failed = [part for part, ok in zip(ALONE + SIDE_BY_SIDE, passed, strict=True) if not ok]
    sys.exit(f"These failed: {'; '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
