"""Simulate a small mouse study, process it and compare its groups.

The scans go to FOLDER/bids and the results to FOLDER/derivatives. Sham animals alternate with
stroke animals, which have a lesion, a weaker callosal bundle and weaker connectivity. To be quick,
it uses one segmentation and a tenth of the usual streamlines, unless --full-size is given.
"""

import argparse
import shutil
from pathlib import Path

from aidamri_bids.errors import AidamriError, CannotWriteError, UsageError
from aidamri_bids.files.limits import usable_processors
from aidamri_bids.parallel import thread_map

MAX_ANIMALS = 99
_QUICK = ["--segmentations", "parentalSplit", "--streamlines", "100000"]
_MOST_THREADS = 3
_MARK = "aidamri-demo.json"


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
        "--animals", type=int, default=6, metavar="N", help="how many (default: %(default)s)"
    )
    parser.add_argument(
        "--full-size", action="store_true", help="scans of the size in Table 1 of the AIDAmri paper"
    )
    parser.add_argument("--simulate-only", action="store_true", help="write the scans and stop")
    parser.add_argument("--nprocs", type=int, metavar="N", help="processors to use (default: all)")


def run(arguments: argparse.Namespace) -> int:
    if not 1 <= arguments.animals <= MAX_ANIMALS:
        raise UsageError(f"--animals must be from 1 to {MAX_ANIMALS}, not {arguments.animals}.")
    folder = arguments.folder.resolve()
    bids, results = folder / "bids", folder / "derivatives"
    try:
        _simulate(folder, arguments.animals, arguments.full_size, arguments.nprocs)
    except OSError as error:
        raise CannotWriteError(
            f"{error.filename or folder}: cannot be written ({error.strerror or error}). "
            "Choose another folder."
        ) from error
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
    return main([str(bids), str(results), "group", "--group-by", "group"]) or code


def _simulate(folder: Path, animals: int, full_size: bool, nprocs: int | None) -> None:
    """Write the study unless the folder has it already."""
    from aidamri_bids.files.text import write_json
    from aidamri_bids.phantom.spec import SMALL, TABLE_1, cohort
    from aidamri_bids.phantom.study import simulate_study

    study = {"Animals": animals, "FullSize": full_size}
    if not _claim(folder, study) or not (folder / "bids").is_dir():
        write_json(folder / _MARK, study)
        print(f"Simulating {animals} animal(s) in {folder / 'bids'}", flush=True)
        # Under another name until it is whole, so that an interrupted study is never processed.
        unfinished = folder / ".simulating"
        shutil.rmtree(unfinished, ignore_errors=True)
        members, protocol = cohort(animals), TABLE_1 if full_size else SMALL
        threads = min(nprocs or usable_processors(), _MOST_THREADS)
        thread_map(lambda animal: simulate_study(unfinished, [animal], protocol), members, threads)
        # Without scans, for a participants.tsv that lists them all.
        simulate_study(unfinished, members, protocol, scans=())
        unfinished.rename(folder / "bids")


def _claim(folder: Path, study: dict[str, int]) -> bool:
    """Whether the folder holds this very demo. Anything else in it is refused, never replaced."""
    from aidamri_bids.files.text import read_json

    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return False
    try:
        earlier = read_json(folder / _MARK)
    except AidamriError:
        raise UsageError(
            f"{folder}: is not an empty folder or an earlier demo. Choose a new folder."
        ) from None
    if earlier != study:
        raise UsageError(
            f"{folder}: holds a demo with another --animals or --full-size. "
            "Delete it, or choose a new folder."
        )
    return True
