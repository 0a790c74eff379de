"""What the user has typed in the application's forms, which is kept with the study."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any

from aidamri_bids.derivatives.corrections.folder import corrections_dir, keep_version
from aidamri_bids.derivatives.corrections.tables import REVIEW
from aidamri_bids.errors import BadDataError
from aidamri_bids.files.atomic import atomic_path
from aidamri_bids.files.lock import locked
from aidamri_bids.files.text import read_json, write_json

FORMAT_VERSION = 1
PLAN, FORMS = "plan.json", "forms.json"
# In the plan's file: how many conversions have given scans other names.
RENAMINGS = "Renamings"


def kept_dir(output_dir: Path) -> Path:
    """The folder, which need not exist. No run reads it."""
    return output_dir / "sourcedata" / "application"


def read_kept(path: Path) -> dict[str, Any]:
    """The file's content, which is empty if there is no file."""
    content = read_json(path) if path.exists() else {}
    if content.pop("FormatVersion", FORMAT_VERSION) != FORMAT_VERSION:
        raise BadDataError(
            f"{path}: this release reads FormatVersion {FORMAT_VERSION} only. Upgrade aidamri-bids."
        )
    return content


@contextmanager
def keeping(path: Path) -> Iterator[dict[str, Any]]:
    """Yield the file's content to change, and save it. No other tab changes it meanwhile."""
    with locked(path.with_name(f".{path.stem}.lock")):
        content = read_kept(path)
        before = deepcopy(content)
        yield content
        if content != before:
            write_json(path, {"FormatVersion": FORMAT_VERSION} | content)


def copy_own_work(source_dir: Path, output_dir: Path) -> None:
    """Copy what was typed and drawn to another output folder. Decisions stay with their results."""
    for folder in (corrections_dir(source_dir), kept_dir(source_dir)):
        for path in folder.rglob("[!.]*"):
            if path.is_file() and path.name != REVIEW:
                target = output_dir / path.relative_to(source_dir)
                keep_version(corrections_dir(output_dir), target)
                with atomic_path(target) as partial:
                    shutil.copyfile(path, partial)
