"""What the group level found, as its report needs it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Comparison:
    """One family of tests: a measure in one kind of scan, between two groups."""

    # "region", "edge" or "global".
    level: str
    kind: str
    segmentation: str | None
    measure: str
    title: str
    # The columns of `effects.estimate`, after `name`, for every feature in the atlas's order.
    table: pd.DataFrame
    # The rows with the smallest p, and each animal's values in them (rows, animals).
    best: np.ndarray
    values: np.ndarray
    animals: list[str]
    groups: list[str]
    paired: bool


@dataclass(frozen=True)
class Connections:
    title: str
    kind: str
    segmentation: str
    # The upper triangle.
    edges: np.ndarray


@dataclass(frozen=True)
class BrainMap:
    """Values on the template's grid at the flat indices `voxels`; the rest is not drawn."""

    title: str
    voxels: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, title: str, data: np.ndarray, shown: np.ndarray) -> "BrainMap":
        return cls(title, np.flatnonzero(shown).astype(np.int32), data[shown].astype(np.float32))

    def array(self, shape: tuple[int, ...]) -> np.ndarray:
        data = np.full(shape, np.nan, np.float32)
        data.flat[self.voxels] = self.values
        return data


@dataclass
class Findings:
    # What could not be read or computed, what needs care, and what was assumed.
    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    comparisons: list[Comparison] = field(default_factory=list)
    mean_matrices: list[Connections] = field(default_factory=list)
    incidence: list[BrainMap] = field(default_factory=list)
    statistic_maps: list[BrainMap] = field(default_factory=list)
    # By file name.
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    methods: list[dict[str, Any]] = field(default_factory=list)

    def method(self, sentence: str, *references: str) -> None:
        self.methods.append({"Text": sentence, "References": list(references)})
