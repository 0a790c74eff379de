"""The `aidamri-bids` command line, generated from the settings."""

import argparse
import types
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, get_args, get_origin

from aidamri_bids import __version__
from aidamri_bids.cli.errors import Parser
from aidamri_bids.settings import Settings
from aidamri_bids.settings.option import Section, flag_name


def sections() -> dict[str, Any]:
    """The Section classes of Settings, by field name."""
    kinds: dict[str, Any] = {item.name: item.type for item in fields(Settings)}
    return {name: kind for name, kind in kinds.items() if issubclass(kind, Section)}


def build_parser() -> Parser:
    parser = Parser(
        prog="aidamri-bids",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="Regional measures, lesion tables and connectivity matrices from mouse and "
        "rat brain MRI, with a report that shows whether to trust them.",
        allow_abbrev=False,
    )
    parser.add_argument("bids_dir", type=Path, metavar="BIDS_DIR", help="the scans; never changed")
    parser.add_argument("output_dir", type=Path, metavar="OUTPUT_DIR", help="where results go")
    parser.add_argument(
        "level",
        choices=("participant", "group"),
        help="process each animal, or summarise the processed study",
    )
    parser.add_argument("--version", action="version", version=f"aidamri-bids {__version__}")
    for section in sections().values():
        group = parser.add_argument_group(section.__doc__)
        for item in fields(section):
            group.add_argument(flag_name(item.name), *item.metadata["aliases"], **_argument(item))
    return parser


def _argument(item: Any) -> dict[str, Any]:
    text = item.metadata["help"].replace("%", "%%")
    options: dict[str, Any] = {"dest": item.name, "default": argparse.SUPPRESS}
    if item.type is bool:
        action = argparse.BooleanOptionalAction if item.default else "store_true"
        return options | {"action": action, "help": text}
    kind = item.type
    if isinstance(kind, types.UnionType):
        kind = get_args(kind)[0]
    if get_origin(kind) is tuple:
        kind = get_args(kind)[0]
        options |= {"nargs": "+", "action": "extend"}
    metavar = item.metadata["metavar"] or {int: "N", float: "X"}.get(kind, "TEXT")
    if choices := item.metadata["choices"]:
        spelling = {choice.casefold(): choice for choice in choices}
        metavar = "{" + ",".join(choices) + "}"
        kind = lambda typed: spelling.get(typed.casefold(), typed)  # noqa: E731
    if item.default not in (None, ()) and "default" not in text:
        shown = (
            " ".join(map(str, item.default)) if isinstance(item.default, tuple) else item.default
        )
        text += f" (default: {shown})"
    return options | {"type": kind, "metavar": metavar, "help": text}


def parse(argv: Sequence[str] | None) -> tuple[str, Settings]:
    """The analysis level and the settings."""
    given = {name: _plain(value) for name, value in vars(build_parser().parse_args(argv)).items()}
    chosen = {
        name: section(
            **{item.name: given[item.name] for item in fields(section) if item.name in given}
        )
        for name, section in sections().items()
    }
    return given["level"], Settings(
        bids_dir=given["bids_dir"], output_dir=given["output_dir"], **chosen
    )


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_plain, value))
    return value.expanduser().resolve() if isinstance(value, Path) else value
