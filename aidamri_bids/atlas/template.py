"""A template folder in BIDS `tpl-` layout."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aidamri_bids.errors import BadDataError, MissingInputError, UsageError
from aidamri_bids.files.tables import read_table
from aidamri_bids.files.text import read_json
from aidamri_bids.imaging.nifti import read_volume
from aidamri_bids.imaging.volume import Volume

FORMAT_VERSION = 1
GREY_MATTER, WHITE_MATTER, CSF = 1, 2, 3
# Lengths that were chosen for the mouse are multiplied by a template's `size_factor`.
MOUSE_BRAIN_MM3 = 528.0
MOUSE_BRAIN_LENGTH_MM = 13.2


@dataclass(frozen=True)
class Template:
    """Where a template's files are. Cheap to copy: images are read on request."""

    files: tuple[Path, ...]
    name: str
    atlas: str
    species: str
    segmentations: tuple[str, ...]
    contrasts: tuple[str, ...]
    size_factor: float

    @property
    def brain_length_mm(self) -> float:
        return MOUSE_BRAIN_LENGTH_MM * self.size_factor

    @property
    def description(self) -> dict[str, Any]:
        return read_json(self._path("template_description.json"))

    def image(self, contrast: str | None = None) -> Volume:
        """An MRI image. Its grid is the one that every `space-` output has."""
        return read_volume(self.image_path(contrast))

    def image_path(self, contrast: str | None = None) -> Path:
        return self._path(f"_{contrast or self.contrasts[0]}.nii.gz")

    def brain_mask(self) -> Volume:
        return _read_mask(self._path("_desc-brain_mask.nii.gz"))

    def tissue(self) -> Volume:
        """GREY_MATTER, WHITE_MATTER or CSF for each brain voxel."""
        return read_volume(self._path("_desc-tissue_dseg.nii.gz"), np.uint8)

    def labels(self, segmentation: str) -> Volume:
        """Indices into `table`; the grid may be finer than the images'."""
        return read_volume(self._path(f"_seg-{segmentation}_dseg.nii.gz"), np.int16)

    def table(self, segmentation: str) -> pd.DataFrame:
        """`index` (1 to n), `name`, `abbreviation`, `hemisphere`, `color`, and the atlas's id."""
        return read_table(self._path(f"_seg-{segmentation}_dseg.tsv"))

    def choose_segmentations(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """The template's spelling of each name; all segmentations when none is named."""
        known = {name.casefold(): name for name in self.segmentations}
        for name in names:
            if name.casefold() not in known:
                raise UsageError(
                    f"The {self.atlas} atlas has no segmentation '{name}'. "
                    f"Choose from {', '.join(self.segmentations)}."
                )
        return tuple(dict.fromkeys(known[name.casefold()] for name in names)) or self.segmentations

    def _path(self, ending: str) -> Path:
        return _find(self.files, ending)


def _find(files: tuple[Path, ...], ending: str) -> Path:
    for path in files:
        if path.name.endswith(ending):
            return path
    raise BadDataError(f"{files[0].parent}: no file ends in {ending}. Restore the template folder.")


def _read_mask(path: Path) -> Volume:
    mask = read_volume(path, np.uint8)
    return mask.with_data(mask.data > 0)


def open_template(folder: Path) -> Template:
    if not folder.is_dir():
        raise MissingInputError(f"{folder}: no such template folder. Check --template.")
    description_path = folder / "template_description.json"
    description = read_json(description_path)
    if description.get("FormatVersion") != FORMAT_VERSION:
        raise BadDataError(
            f"{description_path}: FormatVersion is {description.get('FormatVersion')}, and this "
            f"release reads {FORMAT_VERSION}. Upgrade aidamri-bids, or correct the file."
        )
    files = tuple(sorted(folder.resolve().iterdir()))
    mask = _read_mask(_find(files, "_desc-brain_mask.nii.gz"))
    brain_mm3 = mask.data.sum() * mask.voxel_mm3
    try:
        return Template(
            files=files,
            name=description["Identifier"],
            atlas=description["Atlas"]["Identifier"],
            species=description["Species"],
            segmentations=tuple(description["Segmentations"]),
            contrasts=tuple(description["Contrasts"]),
            size_factor=round(float(brain_mm3 / MOUSE_BRAIN_MM3) ** (1 / 3), 2),
        )
    except KeyError as error:
        raise BadDataError(f"{description_path}: has no {error} entry. Add it.") from error


def bundled_template() -> Template:
    """The Allen mouse atlas: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "data_templates" / "tpl-Allen"
    return open_template(
        installed if installed.is_dir() else package.parent / "data_templates" / "tpl-Allen"
    )
