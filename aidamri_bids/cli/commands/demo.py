"""Simulate a small mouse study, process it and compare its groups.

The scans go to FOLDER/bids and the results to FOLDER/derivatives. Sham animals alternate with
stroke animals, which have a lesion, a weaker callosal bundle and weaker connectivity. All are
scanned on day 1. The first stroke animal is also scanned on days 3 and 14, over which its lesion
swells and then shrinks. To be quick, the demo uses one segmentation and a tenth of the usual
streamlines, unless --full-size is given.
"""

import argparse
from functools import partial
from pathlib import Path

from aidamri_bids.app.demo import ANIMALS, QUICK_OPTIONS, simulate_demo
from aidamri_bids.errors import UsageError

MAX_ANIMALS = 99
_QUICK = ["--segmentations", *QUICK_OPTIONS["segmentations"]]
_QUICK += ["--streamlines", str(QUICK_OPTIONS["streamlines"])]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=Path("aidamri-demo"),
        metavar="FOLDER",
        help="a new or empty folder, or an earlier demo's (default: %(default)s)",
    )
    parser.add_argument(
        "--animals", type=int, default=ANIMALS, metavar="N", help="how many (default: %(default)s)"
    )
    parser.add_argument(
        "--full-size", action="store_true", help="scans of the size in Table 1 of the AIDAmri paper"
    )
    parser.add_argument(
        "--follow-all", action="store_true", help="scan every animal on all three days"
    )
    parser.add_argument("--simulate-only", action="store_true", help="write the scans and stop")
    parser.add_argument("--nprocs", type=int, metavar="N", help="processors to use (default: all)")


def run(arguments: argparse.Namespace) -> int:
    if not 1 <= arguments.animals <= MAX_ANIMALS:
        raise UsageError(f"--animals must be from 1 to {MAX_ANIMALS}, not {arguments.animals}.")
    folder = arguments.folder.resolve()
    bids, results = folder / "bids", folder / "derivatives"
    say = partial(print, flush=True)
    simulate_demo(
        folder, say, arguments.animals, arguments.full_size, arguments.nprocs, arguments.follow_all
    )
    if arguments.simulate_only:
        print(f"The simulated study is in {bids}")
        return 0

    from aidamri_bids.cli.app import main

    options = [] if arguments.nprocs is None else ["--nprocs", str(arguments.nprocs)]
    # Several animals side by side use the processors better than one animal's threads do.
    options += ["--omp-nthreads", "1"] if arguments.animals > 1 else []
    options += [] if arguments.full_size else _QUICK
    code = main([str(bids), str(results), "participant", *options])
    if code not in (0, 1):
        return code
    # One animal's later sessions could not be compared with anything.
    days = ["--session-label", "day1"] if arguments.animals > 1 and not arguments.follow_all else []
    return main([str(bids), str(results), "group", "--group-by", "group", *days]) or code
