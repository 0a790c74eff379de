"""ParaVision's parameter files, parsed by brukerapi, with errors that name the file."""

from typing import Any

import numpy as np
from brukerapi.jcampdx import JCAMPDX

from aidamri_bids.convert.rawpath import RawPath
from aidamri_bids.errors import BadDataError, MissingInputError

COPY_AGAIN = "Copy the scan from the scanner again."


class Parameters:
    def __init__(self, path: RawPath) -> None:
        self.path = path
        if not path.is_file():
            raise MissingInputError(f"{path}: this parameter file is missing. {COPY_AGAIN}")
        # Most parameters are optional, so a file cut short would be read without complaint.
        if "##END=" not in path.open().read():
            raise BadDataError(f"{path}: cut short, or not a parameter file. {COPY_AGAIN}")
        try:
            self._file = JCAMPDX(path)
        except Exception as error:  # brukerapi's exceptions have no common base
            raise BadDataError(f"{path}: damaged ({error}). {COPY_AGAIN}") from error

    def __contains__(self, name: str) -> bool:
        return name in self._file

    def damaged(self, name: str) -> BadDataError:
        return BadDataError(f"{self.path}: {name} is missing or damaged. {COPY_AGAIN}")

    def _get(self, name: str, view: str = "value") -> Any:
        try:
            return getattr(self._file[name], view)
        except Exception as error:
            raise self.damaged(name) from error

    def texts(self, name: str) -> list[str]:
        """Every element as text; none when the parameter is absent."""
        if name not in self:
            return []
        return [str(item).strip() for item in np.ravel(np.array(self._get(name), dtype=object))]

    def text(self, name: str) -> str:
        return " ".join(self.texts(name)).strip()

    def numbers(self, name: str, *shape: int) -> np.ndarray:
        """A required array, flat unless a shape is given."""
        try:
            values = np.asarray(self._get(name), dtype=float).reshape(shape or -1)
        except (ValueError, TypeError) as error:
            raise self.damaged(name) from error
        if not values.size or not np.isfinite(values).all():
            raise self.damaged(name)
        return values

    def number(self, name: str, default: float = 0.0) -> float:
        """The first element."""
        return float(self.numbers(name)[0]) if name in self else default

    def records(self, name: str) -> list[list[Any]]:
        return self._get(name, "nested") if name in self else []
