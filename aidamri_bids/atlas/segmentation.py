"""Writing a segmentation into a template folder."""

from pathlib import Path

import numpy as np
import pandas as pd

from aidamri_bids.files.tables import write_table
from aidamri_bids.imaging.nifti import write_volume
from aidamri_bids.imaging.volume import Volume

_ONE_SIDED_SHARE = 0.85


def write_labels(folder: Path, atlas: str, name: str, labels: Volume, table: pd.DataFrame) -> None:
    """`labels` holds 1 to n for the rows of `table`. `folder` is named tpl-<template>."""
    stem = f"{folder.name}_atlas-{atlas}_seg-{name}_dseg"
    rows = table.drop(columns="index", errors="ignore")
    rows.insert(0, "index", np.arange(1, len(rows) + 1))
    write_volume(folder / f"{stem}.nii.gz", labels)
    write_table(folder / f"{stem}.tsv", rows)


def write_segmentation(
    folder: Path, atlas: str, name: str, labels: Volume, table: pd.DataFrame
) -> None:
    """Write `name`, and `nameSplit` with the left regions first.

    `labels` holds 1 to n for the rows of `table`, on an RAS grid whose midline is x = 0.
    """
    table = table.copy()
    table.insert(2, "hemisphere", "bilateral")
    sides = [
        table.assign(
            name=f"{side}_" + table["name"],
            abbreviation=f"{side}_" + table["abbreviation"],
            hemisphere=side,
        )
        for side in "LR"
    ]
    x_mm = labels.affine[0, 0] * np.arange(labels.shape[0]) + labels.affine[0, 3]
    right = (x_mm > 0)[:, None, None] & (labels.data > 0)
    split = labels.with_data(labels.data + np.int16(len(table)) * right)
    write_labels(folder, atlas, name, labels, table)
    write_labels(folder, atlas, f"{name}Split", split, pd.concat(sides))


def sides_of(labels: Volume, count: int) -> np.ndarray:
    """L, R or bilateral for labels 1 to `count`, on an RAS grid whose midline is x = 0."""
    x_mm = labels.affine[0, 0] * np.arange(labels.shape[0]) + labels.affine[0, 3]
    left, right = (
        np.bincount(labels.data[side].ravel("K"), minlength=count + 1)[1:]
        for side in (x_mm < 0, x_mm >= 0)
    )
    enough = _ONE_SIDED_SHARE * (left + right)
    return np.select([left > enough, right > enough], ["L", "R"], "bilateral")
