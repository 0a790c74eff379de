"""Rodent templates from TemplateFlow: downloaded once, and kept in the cache in our layout."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from aidamri_bids.atlas.cache import MIRROR_VARIABLE, cached_template, mirror
from aidamri_bids.atlas.folder import assemble
from aidamri_bids.atlas.names import unnamed
from aidamri_bids.atlas.overlay import check_overlay, labels_on, read_labels
from aidamri_bids.atlas.template import CSF, GREY_MATTER, WHITE_MATTER, Template
from aidamri_bids.errors import BadDataError, CannotWriteError, MissingInputError
from aidamri_bids.files.tables import read_user_table
from aidamri_bids.files.text import read_json
from aidamri_bids.imaging.nifti import read_volume


@dataclass(frozen=True)
class _Recipe:
    species: str
    contrast: str
    # What follows `tpl-NAME_` in each file's name.
    image: str
    mask: str
    labels: str
    names: str | None = None


RECIPES = {
    "Fischer344": _Recipe(
        "rat",
        "T2w",
        "T2w.nii.gz",
        "desc-brain_mask.nii.gz",
        "atlas-v4_dseg.nii.gz",
        "atlas-v4_dseg.tsv",
    ),
    "WHS": _Recipe(
        "rat",
        "T2starw",
        "res-2_T2star.nii.gz",
        "res-2_desc-brain_mask.nii.gz",
        "res-2_atlas-v3_dseg.nii.gz",
    ),
    "MouseIn": _Recipe(
        "mouse",
        "T1w",
        "res-1_UNIT1.nii.gz",
        "res-1_desc-brain_mask.nii.gz",
        "res-1_atlas-CCFv3_desc-DC_dseg.nii.gz",
    ),
}
_MATTER = {"G": GREY_MATTER, "W": WHITE_MATTER, "V": CSF}


def templateflow_template(name: str) -> Template:
    return cached_template(name, lambda folder: _make(name, folder))


def _make(name: str, folder: Path) -> None:
    recipe, archive = RECIPES[name], _Archive(name)
    image_path, mask_path, labels_path = (
        archive.get(f"tpl-{name}_{ending}") for ending in (recipe.image, recipe.mask, recipe.labels)
    )
    image, mask = read_volume(image_path), read_volume(mask_path)
    labels, values = read_labels(labels_path)
    check_overlay(image, labels, image_path, labels_path)
    names = unnamed(values)
    if recipe.names:
        names.update(_paired_names(archive.get(f"tpl-{name}_{recipe.names}")))
    published = read_json(archive.get("template_description.json"))
    credit = ("Name", "License", "Authors", "Species", "ReferencesAndLinks")
    description = {
        "Identifier": name,
        "Name": f"TemplateFlow's tpl-{name}",
        "Species": recipe.species,
        "Contrasts": [recipe.contrast],
        "Atlas": {"Identifier": name} | {key: published[key] for key in credit if key in published},
    }
    brain = labels_on(mask.with_data(mask.data > 0.5), image)
    try:
        assemble(folder, image, brain, labels, names, description)
    except BadDataError as error:
        raise BadDataError(
            f"{image_path}: {error} Those are options of 'aidamri-tools template import'."
        ) from error


def _paired_names(path: Path) -> pd.DataFrame:
    """Fischer344 has one row for a structure's left and right label."""
    rows = {}
    for _, row in read_user_table(path, ("left_label_value", "structure")).iterrows():
        left, right = int(row["left_label_value"]), int(row["right_label_value"])
        matter = next(row[column] for column in row.index if column.startswith("matter"))
        for value in (left, right):
            # Which side a label is on is read from the image, as the scans' sides are.
            rows[value] = (row["structure"], row["abbreviation"], _MATTER.get(matter))
    return pd.DataFrame.from_dict(rows, "index", object, ["name", "abbreviation", "tissue"])


class _Archive:
    """One template's files: in TEMPLATEFLOW_HOME, in a mirror, or else from TemplateFlow."""

    def __init__(self, name: str) -> None:
        self._name, self._mirror = name, mirror()
        options = {"s3_root": self._mirror} if isinstance(self._mirror, str) else {}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ResourceWarning)
                from templateflow import TemplateFlowClient

            self._client = TemplateFlowClient(**options)
            self._client.cache.ensure()
        except OSError as error:
            raise CannotWriteError(
                f"{error.filename}: TemplateFlow cannot keep its files here ({error.strerror}). "
                "Set TEMPLATEFLOW_HOME to a writable folder."
            ) from error

    def get(self, file_name: str) -> Path:
        path = self._client.cache.config.root / f"tpl-{self._name}" / file_name
        # Files that have not been downloaded are there, but empty.
        if path.is_file() and path.stat().st_size:
            return path
        remedy = (
            f"Run 'aidamri-tools template fetch {self._name}' on a machine with internet and "
            f"copy the folder that it names, or put the file at {path}."
        )
        if isinstance(self._mirror, Path):
            for folder in (self._mirror / path.parent.name, self._mirror):
                if (folder / file_name).is_file():
                    return folder / file_name
            raise MissingInputError(
                f"{self._mirror}: {MIRROR_VARIABLE} has no {file_name}. {remedy}"
            )
        try:
            self._download(path)
        except (OSError, RuntimeError) as error:
            raise MissingInputError(
                f"{self._client.cache.config.s3_root}: the download of {file_name} failed "
                f"({type(error).__name__}). {remedy}"
            ) from error
        return path

    def _download(self, path: Path) -> None:
        if not path.exists():
            self._client.cache.update(local=True, overwrite=False, silent=True)
        entities = self._client.cache.layout.parse_file_entities(str(path))
        entities.pop("template", None)
        try:
            self._client.get(self._name, **{"desc": None, "hemi": None, "atlas": None} | entities)
        except BaseException:
            # The client would take half a file for a whole one next time.
            if path.is_file():
                path.write_bytes(b"")
            raise
        if not path.stat().st_size:
            raise RuntimeError(f"{path} is not in the archive")
