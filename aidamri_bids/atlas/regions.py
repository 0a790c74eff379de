"""Regional values on a scan's own grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Regions:
    """One segmentation on a scan's grid. Row `i` of `table` describes label `i + 1`."""

    atlas: str
    segmentation: str
    labels: np.ndarray
    table: pd.DataFrame
    coverage: np.ndarray
    voxel_mm3: float

    @property
    def names(self) -> list[str]:
        return self.table["name"].tolist()

    @property
    def entities(self) -> dict[str, str]:
        """The part of a file name that says which segmentation it is about."""
        return {"atlas": self.atlas, "seg": self.segmentation}

    def counts(self, within: np.ndarray | None = None) -> np.ndarray:
        """Voxels in each region."""
        labels = self.labels.ravel("K") if within is None else self.labels[within]
        return np.bincount(labels, minlength=len(self.table) + 1)[1:]

    def mean(self, values: np.ndarray, within: np.ndarray | None = None) -> np.ndarray:
        """Mean of each region's finite voxels; NaN where it has none."""
        used = (self.labels > 0) & np.isfinite(values)
        if within is not None:
            used &= within
        sums = np.bincount(self.labels[used], values[used], minlength=len(self.table) + 1)[1:]
        counts = self.counts(used)
        return sums / np.where(counts > 0, counts, np.nan)

    def sd(self, values: np.ndarray, within: np.ndarray | None = None) -> np.ndarray:
        """Standard deviation over each region's finite voxels."""
        means = np.concatenate([[np.nan], self.mean(values, within)])
        return np.sqrt(self.mean((values - means[self.labels]) ** 2, within))

    def volumes_mm3(self, within: np.ndarray | None = None) -> np.ndarray:
        """NaN for a region that has no voxel in the scan: it was not measured."""
        return np.where(self.counts() > 0, self.counts(within) * self.voxel_mm3, np.nan)
