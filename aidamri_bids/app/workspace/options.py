"""The settings as a form, as a command line, and as earlier runs had them."""

import json
import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import Field, asdict, fields
from pathlib import Path
from typing import Any

from aidamri_bids.app import demo
from aidamri_bids.app.config import read_config, resolve_settings
from aidamri_bids.app.provenance import replayed_options
from aidamri_bids.app.resources import with_resources
from aidamri_bids.app.workspace.folders import Folders
from aidamri_bids.catalogue.controls import CONTROLS, Control
from aidamri_bids.derivatives.scan import ScanResult
from aidamri_bids.errors import AidamriError
from aidamri_bids.files.limits import usable_processors
from aidamri_bids.files.text import read_json
from aidamri_bids.settings import all_options, sections
from aidamri_bids.settings.option import flag_name, value_type

# They say which scans one run took, not how. At the group level that is part of the design.
_SELECTION = ("participant_label", "session_label")
_ACRONYMS = ("bids", "t2", "fa", "fd", "dvars", "fwhm", "ica", "hrf", "omp", "adc", "dwi", "bet")
_WORDS = {"mm": "(mm)", "s": "(s)", "ms": "(ms)", "hz": "(Hz)", "deg": "(degrees)"}
_WORDS |= {"dir": "folder", "mem": "memory"}


def describe_options() -> list[dict[str, Any]]:
    """Every section of the settings, with what a form needs to know of each of its options."""
    return [
        {"name": name, "title": section.__doc__, "options": [_describe(f) for f in fields(section)]}
        for name, section in sections().items()
    ]


def _describe(item: Field[Any]) -> dict[str, Any]:
    kind, several = value_type(item)
    about = {"name": item.name, "flag": flag_name(item.name), "default": item.default}
    return about | {"type": kind.__name__, "several": several} | dict(item.metadata)


def describe_controls() -> dict[str, dict[str, str]]:
    """By flag, the `page` and the `title` of each option's control."""
    settings = {
        item.name: Control("results" if name == "group" else "run", _title(item.name))
        for name, section in sections().items()
        for item in fields(section)
    }
    return {flag_name(name): asdict(control) for name, control in (settings | CONTROLS).items()}


def _title(name: str) -> str:
    words = " ".join(w.upper() if w in _ACRONYMS else _WORDS.get(w, w) for w in name.split("_"))
    return words[0].upper() + words[1:]


def command_line(folders: Folders, level: str, given: Mapping[str, Any]) -> str:
    """The shell command that does what `api.run` or `api.group` does with the `given` options.

    Options that a run would refuse are refused here.
    """
    with_resources(resolve_settings(folders.bids_dir, folders.output_dir, given))
    words = ["aidamri-bids", str(folders.bids_dir), str(folders.output_dir), level]
    for name, value in given.items():
        values = [str(one) for one in (value if isinstance(value, list | tuple) else [value])]
        if isinstance(value, bool):
            words.append(flag_name(name if value else f"no_{name}"))
        elif any(text.startswith("-") for text in values):
            words += [f"{flag_name(name)}={text}" for text in values]
        elif value is not None and values:
            words += [flag_name(name), *values]
    return shlex.join(words)


def last_options(folders: Folders, level: str, analysis: str = "") -> dict[str, Any]:
    """The options of the latest run of that level, or of that analysis, that are not defaults."""
    for path, record in _records(folders.output_dir, level, analysis):
        return _options_of(folders, path, record)
    is_demo = folders.bids_dir.with_name(demo.MARK).exists()
    return dict(demo.QUICK_OPTIONS) if is_demo and level == "participant" else {}


def changed_options(folders: Folders, level: str, given: Mapping[str, Any]) -> list[str]:
    """The flags of the options with which a run would compute otherwise than the last one did."""
    settings = resolve_settings(folders.bids_dir, folders.output_dir, given)
    for path, _ in _records(folders.output_dir, level, given.get("analysis", "")):
        last = resolve_settings(folders.bids_dir, folders.output_dir, read_config(_config_of(path)))
        before, now = replayed_options(last), replayed_options(settings)
        return [flag_name(n) for n in now if now[n] != before[n] and n != "omp_nthreads"]
    return []


def rerun_options(folders: Folders, scans: Sequence[ScanResult]) -> list[dict[str, Any]]:
    """Runs that process these scans' animals again, each with the options that it last had.

    Every step that the corrections do not reach is then reused from the work folder.
    """
    waiting = {scan.qc.get("Source"): scan.subject for scan in scans}
    animals: dict[str, set[str]] = defaultdict(set)
    for path, record in _records(folders.output_dir, "participant"):
        if found := {waiting[source] for source in record.get("Scans", []) if source in waiting}:
            sessions = {"session_label": record.get("Options", {}).get("session_label", [])}
            animals[json.dumps(_options_of(folders, path, record) | sessions)] |= found
            waiting = {s: label for s, label in waiting.items() if s not in record["Scans"]}
        if not waiting:
            break
    if waiting:
        animals[json.dumps(last_options(folders, "participant"))] |= set(waiting.values())
    # In the order in which they first ran, so that the later options win again.
    runs = reversed(animals.items())
    return [json.loads(text) | {"participant_label": sorted(labels)} for text, labels in runs]


def _records(
    output_dir: Path, level: str, analysis: str = ""
) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The latest first."""
    paths = output_dir.glob("logs/*_provenance.json")
    for path in sorted(paths, key=lambda p: (p.name[:15], p.stat().st_mtime_ns), reverse=True):
        try:
            record = read_json(path)
        except AidamriError:
            continue
        named = record.get("Options", {}).get("analysis") if level == "group" else ""
        if (record.get("Level"), named or "") == (level, analysis) and _config_of(path).exists():
            yield path, record


def _config_of(provenance: Path) -> Path:
    return provenance.with_name(provenance.name.replace("_provenance", "_config"))


def _options_of(folders: Folders, path: Path, record: dict[str, Any]) -> dict[str, Any]:
    known, used = all_options(), record.get("Options", {})
    once = ("dry_run", *(() if record.get("Level") == "group" else _SELECTION))
    options = {
        name: value
        for name, value in read_config(_config_of(path)).items()
        if value != known[name].default and name not in once
    }
    if (used.get("nprocs") or usable_processors()) < usable_processors():
        options["nprocs"] = used["nprocs"]
    given = {"nprocs": options.get("nprocs")}
    usual = with_resources(resolve_settings(folders.bids_dir, folders.output_dir, given)).run
    if options.get("omp_nthreads") == usual.omp_nthreads:
        del options["omp_nthreads"]
    # A copy of the results must not work in the original's folder.
    work_dir, same_place = used.get("work_dir"), record.get("OutputDir") == str(folders.output_dir)
    if same_place and work_dir and Path(work_dir) != usual.work_dir and Path(work_dir).is_dir():
        options["work_dir"] = work_dir
    return json.loads(json.dumps(options, default=str))
