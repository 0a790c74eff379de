"""Declares a setting together with its command-line option."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

from aidamri_bids.errors import UsageError


def option(
    default: Any,
    help: str,
    *,
    choices: tuple[str, ...] | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
    metavar: str | None = None,
    aliases: tuple[str, ...] = (),
) -> Any:
    """A field that the parser offers as `--field-name`, parsed by its annotation.

    Annotations may be bool, int, float, str or Path, alone, with `| None`, or as `tuple[X, ...]`.
    """
    metadata = {
        "help": help,
        "choices": choices,
        "minimum": minimum,
        "maximum": maximum,
        "metavar": metavar,
        "aliases": aliases,
    }
    return field(default=default, metadata=metadata)


def flag_name(field_name: str) -> str:
    return "--" + field_name.replace("_", "-")


@dataclass(frozen=True, kw_only=True)
class Section:
    """A group of options that checks its own values. Its docstring titles it in `--help`."""

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            for one in value if isinstance(value, tuple) else (value,):
                if item.metadata and one is not None:
                    _check(flag_name(item.name), one, item.metadata)


def _check(flag: str, value: Any, rules: Any) -> None:
    if rules["choices"] and value not in rules["choices"]:
        raise UsageError(f"{flag} cannot be '{value}'. Choose from {', '.join(rules['choices'])}.")
    if isinstance(value, float) and not math.isfinite(value):
        raise UsageError(f"{flag} must be a finite number, not {value}.")
    if rules["minimum"] is not None and value < rules["minimum"]:
        raise UsageError(f"{flag} must be at least {rules['minimum']}, not {value}.")
    if rules["maximum"] is not None and value > rules["maximum"]:
        raise UsageError(f"{flag} must be at most {rules['maximum']}, not {value}.")
