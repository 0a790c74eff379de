"""From options by name to Settings. A config file is a JSON object of them with a FormatVersion."""

import difflib
import json
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

import numpy as np

from aidamri_bids.errors import BadDataError, UsageError, naming
from aidamri_bids.files.paths import absolute
from aidamri_bids.files.text import read_json
from aidamri_bids.settings import Settings, all_options, sections
from aidamri_bids.settings.option import check_value, flag_name, spelled, value_type
from aidamri_bids.settings.presets import preset_values

FORMAT_VERSION = 1
MAX_BYTES = 1_000_000
_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in double quotes",
    Path: "a path in double quotes",
}


def resolve_settings(
    bids_dir: str | os.PathLike[str],
    output_dir: str | os.PathLike[str],
    options: Mapping[str, Any],
    note: Callable[[str], None] = lambda message: None,
) -> Settings:
    """The defaults, overridden in turn by the preset, the config file and `options`."""
    typed = _checked(options, all_options())
    saved = read_config(typed["config_file"]) if typed.get("config_file") else {}
    given = saved | typed
    name = given.get("preset", "default")
    preset: dict[str, Any] = preset_values(name, given.get("species", "mouse"))
    if undone := [
        key for key in preset if key not in typed and preset[key] != saved.get(key, preset[key])
    ]:
        note(f"The config file overrides --preset {name} in {', '.join(map(flag_name, undone))}.")
    given = preset | given
    chosen = {
        name: section(
            **{item.name: given[item.name] for item in fields(section) if item.name in given}
        )
        for name, section in sections().items()
    }
    return Settings(bids_dir=absolute(bids_dir), output_dir=absolute(output_dir), **chosen)


def read_config(path: Path) -> dict[str, Any]:
    """Checked values by field name. A key may be spelled as on the command line."""
    if path.is_file() and path.stat().st_size > MAX_BYTES:
        raise BadDataError(f"{path}: larger than the 1 MB limit for a config. Check the path.")
    content = read_json(path, lambda pairs: _by_field_name(path, pairs))
    version = content.pop("formatversion", FORMAT_VERSION)
    if isinstance(version, bool) or version != FORMAT_VERSION:
        raise BadDataError(
            f"{path}: FormatVersion is {json.dumps(version)}, and this release reads the number "
            f"{FORMAT_VERSION}. Upgrade aidamri-bids, or correct the file."
        )
    options = {name: item for name, item in all_options().items() if name != "config_file"}
    with naming(path):
        return _checked(content, options)


def _checked(content: Mapping[str, Any], options: dict[str, Field[Any]]) -> dict[str, Any]:
    for name in content:
        if name not in options:
            alike = difflib.get_close_matches(name, options, n=1)
            remedy = f"Did you mean '{alike[0]}'?" if alike else "See 'aidamri-bids --help'."
            raise UsageError(f"'{name}' is not an option. {remedy}")
    return {name: _converted(options[name], value) for name, value in content.items()}


def _by_field_name(path: Path, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = {}
    for key, value in pairs:
        name = key.strip().lstrip("-").replace("-", "_").casefold()
        if name in content:
            raise UsageError(f"{path}: has '{key}' twice. Keep one.")
        content[name] = value
    return content


def _converted(item: Field[Any], value: Any) -> Any:
    if value is None and item.default is None:
        return None
    if value_type(item)[1]:
        several = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
        return tuple(_one(item, one) for one in (value if several else [value]))
    return _one(item, value)


def _one(item: Field[Any], value: Any) -> Any:
    kind, several = value_type(item)
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if kind is int and isinstance(value, float) and value.is_integer():
        value = int(value)
    stored = {float: (int, float), Path: (str,)}.get(kind, (kind,))
    if type(value) not in stored or (isinstance(value, str) and "\0" in value):
        raise UsageError(
            f"{flag_name(item.name)} cannot be {json.dumps(value, default=repr)[:60]}. "
            f"Give {_WORDS[kind]}" + (", or a list of them." if several else ".")
        )
    # By way of text, a number too large for a float becomes infinite, which is refused.
    value = (
        spelled(item, value.strip())
        if kind is str
        else kind(str(value) if kind is float else value)
    )
    check_value(item, value)
    return absolute(value) if kind is Path else value
