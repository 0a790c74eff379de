"""Convert Bruker ParaVision or DICOM scans to a BIDS dataset.

Run it again to add new scans. To choose subjects, sessions, groups or types yourself, save the
plan with --save-plan, edit it in a spreadsheet and pass it back with --plan.
"""

import argparse
import os
import sys
from pathlib import Path

from aidamri_bids.errors import NothingMatchedError


def _absolute(text: str) -> Path:
    return Path(os.path.abspath(os.path.expanduser(text)))


def _position(text: str) -> str:
    from aidamri_bids.convert.position import POSITIONS, parse_position

    if position := parse_position(text):
        return position
    raise argparse.ArgumentTypeError(f"'{text}' is not one of {', '.join(POSITIONS)}")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "raw",
        metavar="RAW",
        type=_absolute,
        help="a scan, a study, a folder of studies, or a .zip or .PvDatasets archive",
    )
    add("bids", metavar="BIDS_DIR", type=_absolute, help="the dataset to make or add to")
    add("--dry-run", action="store_true", help="print the plan and convert nothing")
    add(
        "--save-plan",
        metavar="TABLE",
        type=_absolute,
        help="save the plan as a table to edit; implies --dry-run",
    )
    add("--plan", metavar="TABLE", type=_absolute, help="convert as this edited plan says")
    add(
        "--position",
        type=_position,
        help="how the animal really lay: head- or feet-, then prone, supine, left or right "
        "(default: as declared, but prone for supine)",
    )
    add(
        "--physio",
        metavar="DIR",
        type=_absolute,
        help="a folder of .I32 breathing recordings, if they are not under RAW",
    )
    add("--overwrite", action="store_true", help="replace scans that were converted before")


def run(arguments: argparse.Namespace) -> int:
    from aidamri_bids.convert.run import Request, convert

    request = Request(
        raw=arguments.raw,
        bids=arguments.bids,
        plan=arguments.plan,
        save_plan=arguments.save_plan,
        dry_run=arguments.dry_run or arguments.save_plan is not None,
        position=arguments.position,
        physio=arguments.physio,
        overwrite=arguments.overwrite,
    )
    outcome = convert(request, lambda line: print(line, flush=True))
    for warning in outcome.warnings:
        print(f"Warning: {warning}.", file=sys.stderr)
    for failure in outcome.failures:
        print(f"Error: {failure.message}", file=sys.stderr)
    counts = {**dict(sorted(outcome.counts.items())), "failed": len(outcome.failures)}
    print(", ".join(f"{count} {what}" for what, count in counts.items()) + ".")
    if request.save_plan:
        print(f"Edit {request.save_plan}, then pass it back with --plan.")
    for sheet in outcome.sheets:
        print(f"Check dorsal, rostral and left in {sheet}")
    if outcome.failures:
        return 1
    if not request.dry_run and set(outcome.counts) <= {"skipped"}:
        raise NothingMatchedError(f"{request.raw}: every scan was skipped, for the reasons above.")
    return 0
