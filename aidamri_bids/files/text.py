"""Text and JSON in whatever encoding an editor or spreadsheet chose."""

import codecs
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from aidamri_bids.errors import BadDataError, MissingInputError
from aidamri_bids.files.atomic import atomic_path

MAX_TEXT_BYTES = 200_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes) -> str:
    """Unicode by its mark or its shape, otherwise Windows-1252; line ends become `\\n`."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise BadDataError(
                f"{path}: larger than the {MAX_TEXT_BYTES // 10**6} MB limit for a text file. "
                "Check that it is the right file."
            )
        return decode(path.read_bytes())
    except FileNotFoundError as error:
        raise MissingInputError(f"{path}: no such file. Check the path.") from error
    except OSError as error:
        raise BadDataError(
            f"{path}: cannot be read ({error.strerror}). Check that it is a file you may open."
        ) from error


def read_json(
    path: Path, as_object: Callable[[list[tuple[str, Any]]], dict[str, Any]] | None = None
) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path), object_pairs_hook=as_object)
    except json.JSONDecodeError as error:
        raise BadDataError(
            f"{path}: not valid JSON ({error.msg}, line {error.lineno}). Correct that line."
        ) from error
    except (RecursionError, ValueError) as error:
        raise BadDataError(
            f"{path}: is nested too deeply, or holds too long a number. Check that it is the "
            "right file."
        ) from error
    if not isinstance(content, dict):
        raise BadDataError(f'{path}: not a JSON object. Write it as {{"Name": value, ...}}.')
    return content


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as partial:
        # A folder's name need not be valid UTF-8; in JSON, its escape reads back the same.
        partial.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write strict JSON: NaN and infinity become null."""
    write_text(path, json.dumps(_plain(content), indent=2, ensure_ascii=False) + "\n")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
