"""Writes that leave either the whole file or none."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from aidamri_bids.errors import cannot_write

_FULL_BYTES = 2**20
# Smaller files, such as the masks and tables that people edit, are always copies.
_LEAST_SHARED_BYTES = 2**20


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a hidden sibling with the same extension, which replaces `path` on success."""
    owner = re.split("[_.]", path.name)[0][:60]
    partial = path.with_name(f".{owner}.{uuid.uuid4().hex[:8]}.partial{''.join(path.suffixes)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        os.replace(partial, path)
    except OSError as error:
        raise cannot_write(path, error) from error
    except RuntimeError as error:
        # ITK does not pass on the system's reason.
        if is_full(path.parent):
            raise cannot_write(path, OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))) from error
        raise
    finally:
        with suppress(OSError):
            partial.unlink()


def copy_file(source: Path, target: Path, *, share: bool = False) -> None:
    """With `share` a large file is a hard link where the disk allows it, and takes room once."""
    wanted = source.stat()
    if target.exists():
        found = target.stat()
        if (found.st_size, found.st_mtime_ns) == (wanted.st_size, wanted.st_mtime_ns):
            return
    with atomic_path(target) as partial:
        if share and wanted.st_size >= _LEAST_SHARED_BYTES:
            with suppress(OSError):
                os.link(source, partial)
                return
        shutil.copyfile(source, partial)
        os.utime(partial, ns=(wanted.st_atime_ns, wanted.st_mtime_ns))


def is_full(folder: Path) -> bool:
    """Whether its disk has next to no room left."""
    return folder.exists() and shutil.disk_usage(folder).free < _FULL_BYTES


def remove_partial_files(folder: Path, owner: str) -> None:
    """What a killed run left of the files whose names start with the entity `owner`."""
    pattern = f".{owner}.????????.partial*"
    for path in (*folder.glob(pattern), *(folder / owner).rglob(pattern)):
        path.unlink(missing_ok=True)
