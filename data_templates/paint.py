"""Paints MRI contrast onto the Allen annotation.

`contrast.tsv` gives each structure's brightness against the cortex; structures that it does not
list take their nearest listed ancestor's.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from aidamri_bids.atlas.template import CSF, GREY_MATTER, WHITE_MATTER
from aidamri_bids.imaging.resample import bounding_box, smooth
from aidamri_bids.imaging.volume import Volume

CONTRAST_TABLE = Path(__file__).with_name("contrast.tsv")
BLUR_MM = 0.04
# The annotation is cut flat at both ends, where a real bulb and cerebellum are round.
BULB_TIP_MM = 0.3
CEREBELLUM_TIP_MM = 0.25
# The skull bridges clefts narrower than twice this; fluid and vessels fill them.
CLEFT_RADIUS_MM = 0.3


@dataclass(frozen=True)
class Head:
    """The annotation completed to what lies inside a skull."""

    rows: Volume
    brain: np.ndarray
    clefts: np.ndarray


def inherit(ontology: pd.DataFrame, by_acronym: dict[str, float]) -> np.ndarray:
    """For each structure, the value of its deepest listed ancestor."""
    id_of = dict(zip(ontology["acronym"], ontology["id"], strict=True))
    by_id = {id_of[acronym]: value for acronym, value in by_acronym.items()}
    return np.array([[by_id[i] for i in path if i in by_id][-1] for path in ontology["path"]])


def _extend(rows: np.ndarray, cut: int, step: int, face: np.ndarray, depth: float) -> None:
    """Continue the part `face` of the slice `cut` as a dome that is `depth` voxels high."""
    inward = ndimage.distance_transform_edt(face)
    height = depth * np.sqrt(1 - (1 - inward / inward.max()) ** 2)
    for distance, y in enumerate(range(cut + step, rows.shape[1] if step > 0 else -1, step), 1):
        rows[:, y][height >= distance] = rows[:, cut][height >= distance]


def complete(annotation: Volume, ontology: pd.DataFrame) -> Head:
    voxel_mm = float(annotation.zooms_mm[0])
    rows = annotation.data.copy()
    length = bounding_box(rows > 0)[1]
    back, front = length.start, length.stop - 1
    in_cerebellum = inherit(ontology, {"root": 0, "CB": 1, "arb": 1})[rows[:, back]] == 1
    stem = ndimage.binary_fill_holes((rows[:, back] > 0) & ~in_cerebellum)
    _extend(rows, front, 1, rows[:, front] > 0, BULB_TIP_MM / voxel_mm)
    _extend(rows, back, -1, in_cerebellum, CEREBELLUM_TIP_MM / voxel_mm)
    # The brain stem goes on as the spinal cord, past the edge of the grid.
    _extend(rows, back, -1, stem, 2 * back)

    padded = np.pad(rows > 0, ((0, 0), (20, 20), (0, 0)), mode="edge")
    tissue = ndimage.binary_fill_holes(ndimage.binary_closing(padded, iterations=2))
    near = ndimage.distance_transform_edt(~tissue, voxel_mm) <= CLEFT_RADIUS_MM
    cavity = ndimage.distance_transform_edt(near, voxel_mm) > CLEFT_RADIUS_MM
    brain = (cavity | tissue)[:, 20:-20]
    return Head(annotation.with_data(rows), brain, brain & ~tissue[:, 20:-20])


def tissue_classes(head: Head, ontology: pd.DataFrame) -> np.ndarray:
    """Clefts count as grey matter, so that CSF means the ventricles."""
    classes = inherit(ontology, {"root": GREY_MATTER, "fiber tracts": WHITE_MATTER, "VS": CSF})
    return classes.astype(np.uint8)[head.rows.data] * head.brain


def paint(head: Head, ontology: pd.DataFrame) -> dict[str, Volume]:
    table = pd.read_csv(CONTRAST_TABLE, sep="\t", index_col="acronym")
    images = {}
    for contrast in table.columns:
        values = table[contrast].to_dict()
        cleft = values.pop("cleft")
        data = inherit(ontology, values).astype(np.float32)[head.rows.data] * head.brain
        data[head.clefts] = cleft
        images[contrast] = smooth(head.rows.with_data(data), BLUR_MM)
    return images
