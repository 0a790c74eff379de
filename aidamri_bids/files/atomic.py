"""Writes that leave either the whole file or none."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from aidamri_bids.errors import CannotWriteError


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a hidden sibling with the same extension, which replaces `path` on success."""
    partial = path.with_name(f".{uuid.uuid4().hex[:8]}{''.join(path.suffixes)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        os.replace(partial, path)
    except OSError as error:
        raise CannotWriteError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Check that the folder is writable and the disk has room."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()
