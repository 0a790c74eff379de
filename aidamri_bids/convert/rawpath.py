"""One kind of path for files in folders and in zip archives. Archives are never unpacked."""

import io
import os
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePosixPath, PureWindowsPath
from types import SimpleNamespace
from typing import IO, Any

from aidamri_bids.errors import BadDataError
from aidamri_bids.files.text import decode

ARCHIVE_SUFFIXES = (".zip", ".pvdatasets")
MAX_FILE_BYTES = 8_000_000_000
MAX_PARAMETER_BYTES = 50_000_000
MAX_MEMBERS = 1_000_000

# zipfile raises RuntimeError for a password, and its subclass for an unknown compression.
_READ_ERRORS = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except _READ_ERRORS as error:
        cause = getattr(error, "strerror", None) or error
        raise BadDataError(
            f"{path}: cannot be read ({cause}). Copy it from the scanner again."
        ) from error


class Archive:
    """The table of contents of a zip file. `outside` lists the members that point out of it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files: dict[Path, zipfile.ZipInfo] = {}
        self.folders: dict[Path, set[str]] = defaultdict(set)
        self.outside: list[str] = []
        with _readable(path):
            members = _opened(self).infolist()
        if len(members) > MAX_MEMBERS:
            raise BadDataError(
                f"{path}: holds more than {MAX_MEMBERS:,} files. Unpack it and convert the folder."
            )
        for member in members:
            name = PurePosixPath(member.filename.replace("\\", "/"))
            if name.is_absolute() or ".." in name.parts or PureWindowsPath(member.filename).drive:
                self.outside.append(member.filename)
            elif not member.filename.endswith(("/", "\\")):
                self.files[path / name] = member
                for depth, part in enumerate(name.parts):
                    self.folders[path.joinpath(*name.parts[:depth])].add(part)


@lru_cache(maxsize=2)
def _opened(archive: Archive) -> zipfile.ZipFile:
    """A folder may hold more archives than a process may have open files."""
    return zipfile.ZipFile(archive.path)


@dataclass(frozen=True)
class RawPath:
    """The reading half of `pathlib.Path`, which is all that brukerapi needs."""

    path: Path
    archive: Archive | None = None

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> "RawPath":
        return RawPath(self.path / name, self.archive)

    @property
    def parent(self) -> "RawPath":
        return RawPath(self.path.parent, self.archive)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def stem(self) -> str:
        return self.path.stem

    @property
    def suffix(self) -> str:
        return self.path.suffix

    def is_dir(self) -> bool:
        return self.path in self.archive.folders if self.archive else os.path.isdir(self.path)

    def is_file(self) -> bool:
        return self.path in self.archive.files if self.archive else os.path.isfile(self.path)

    def exists(self) -> bool:
        return self.is_file() or self.is_dir()

    def iterdir(self) -> list["RawPath"]:
        """The entries, with numbered ones in numerical order."""
        with _readable(self.path):
            names = (
                self.archive.folders.get(self.path, ()) if self.archive else os.listdir(self.path)
            )
        return [self / n for n in sorted(names, key=lambda n: n.zfill(9) if n.isdigit() else n)]

    def stat(self) -> SimpleNamespace:
        return SimpleNamespace(st_size=self.size)

    @property
    def size(self) -> int:
        """In bytes; 0 when there is no such file."""
        if not self.is_file():
            return 0
        return self.archive.files[self.path].file_size if self.archive else self.path.stat().st_size

    @contextmanager
    def stream(self) -> Iterator[IO[bytes]]:
        with (
            _readable(self.path),
            _opened(self.archive).open(self.archive.files[self.path])
            if self.archive
            else open(self.path, "rb") as file,
        ):
            yield file

    def read_bytes(self, limit: int = MAX_FILE_BYTES) -> bytes:
        if self.size > limit:
            raise BadDataError(
                f"{self}: larger than the {limit // 10**6:,} MB limit for such a file. "
                "Check that it is the right file."
            )
        with self.stream() as file:
            return file.read()

    def open(self, mode: str = "r", encoding: str | None = None) -> Any:
        """Text is decoded by its content: ParaVision 5 writes Latin-1, later versions UTF-8."""
        if not self.is_file():
            raise FileNotFoundError(self.path)
        if "b" in mode:
            return self.stream()
        return io.StringIO(decode(self.read_bytes(MAX_PARAMETER_BYTES)))
