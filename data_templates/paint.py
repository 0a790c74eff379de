"""Paints MRI contrast onto the Allen annotation."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from aidamri_bids.atlas.template import CSF, GREY_MATTER, WHITE_MATTER
from aidamri_bids.imaging.resample import smooth
from aidamri_bids.imaging.volume import Volume

CONTRAST_TABLE = Path(__file__).with_name("contrast.tsv")
BLUR_MM = 0.05


def brain_mask(rows: np.ndarray) -> np.ndarray:
    """The annotation with its unassigned gaps closed."""
    return ndimage.binary_fill_holes(ndimage.binary_closing(rows > 0, iterations=2))


def inherit(ontology: pd.DataFrame, by_acronym: dict[str, float]) -> np.ndarray:
    """For each structure, the value of its deepest listed ancestor."""
    id_of = dict(zip(ontology["acronym"], ontology["id"], strict=True))
    by_id = {id_of[acronym]: value for acronym, value in by_acronym.items()}
    return np.array([[by_id[i] for i in path if i in by_id][-1] for path in ontology["path"]])


def tissue_classes(rows: np.ndarray, brain: np.ndarray, ontology: pd.DataFrame) -> np.ndarray:
    classes = inherit(ontology, {"root": GREY_MATTER, "fiber tracts": WHITE_MATTER, "VS": CSF})
    return classes.astype(np.uint8)[rows] * brain


def paint(rows: Volume, brain: np.ndarray, ontology: pd.DataFrame) -> dict[str, Volume]:
    table = pd.read_csv(CONTRAST_TABLE, sep="\t", index_col="acronym")
    images = {}
    for contrast in table.columns:
        data = inherit(ontology, table[contrast].to_dict()).astype(np.float32)[rows.data] * brain
        images[contrast] = smooth(rows.with_data(data), BLUR_MM)
    return images
