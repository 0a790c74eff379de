"""Whether any file of a folder has changed, without reading one."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path


def stamp_of(paths: Iterable[Path], skip: Callable[[str], bool] = lambda path: False) -> str:
    """A digest of the names, sizes and times of these files, and of all files in these folders.

    Links are followed. `skip` is asked about each path below a folder.
    """
    digest = hashlib.sha256()
    for path in paths:
        for line in _lines(str(path), skip, ()):
            digest.update(os.fsencode(line))
    return digest.hexdigest()


def _lines(path: str, skip: Callable[[str], bool], above: tuple) -> Iterator[str]:
    try:
        status = os.stat(path)
        if not os.path.isdir(path):
            # Two files that were swapped may agree in size and date, but not in their last change.
            yield f"{path} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}\n"
            return
        names = sorted(os.listdir(path))
    except (OSError, ValueError) as error:
        yield f"{path} {type(error).__name__}\n"
        return
    yield f"{path}/\n"
    # A link may lead back to a folder above it.
    if (folder := (status.st_dev, status.st_ino)) not in above:
        for inside in (os.path.join(path, name) for name in names):
            if not skip(inside):
                yield from _lines(inside, skip, (*above, folder))
