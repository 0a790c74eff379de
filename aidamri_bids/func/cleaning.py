"""Filtering, confound regression and censoring as one least-squares fit.

Done one after another, each would put back some of what the others removed (Lindquist 2019).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from aidamri_bids.func.voxels import Brain


@dataclass(frozen=True)
class Nuisance:
    """What is to be removed from a run."""

    # (volumes, n), for every voxel.
    shared: np.ndarray
    # (volumes, slices, n), each for its own slice.
    slicewise: np.ndarray
    # False for censored volumes.
    kept: np.ndarray


def slow_cosines(volumes: int, tr_s: float, high_pass_hz: float) -> np.ndarray:
    """The discrete cosines up to a frequency, without the constant."""
    highest = min(int(2 * volumes * tr_s * high_pass_hz), volumes - 1)
    return _cosines(volumes, np.arange(1, highest + 1))


def fast_cosines(volumes: int, tr_s: float, low_pass_hz: float | None) -> np.ndarray:
    """The discrete cosines above a frequency."""
    lowest = volumes if low_pass_hz is None else int(2 * volumes * tr_s * low_pass_hz) + 1
    return _cosines(volumes, np.arange(lowest, volumes))


def trend(volumes: int) -> np.ndarray:
    """A constant and a straight line."""
    return np.vander(np.linspace(-1, 1, volumes), 2, increasing=True)


def _cosines(volumes: int, orders: np.ndarray) -> np.ndarray:
    angles = np.pi / volumes * np.outer(np.arange(volumes) + 0.5, orders)
    return np.sqrt(2 / volumes) * np.cos(angles)


def orthonormal(columns: np.ndarray, beside: np.ndarray | None = None) -> np.ndarray:
    """A basis of what `columns` add to the orthonormal `beside`, whatever their units."""
    norms = np.linalg.norm(columns, axis=0)
    columns = columns[:, norms > 0] / norms[norms > 0]
    if beside is not None:
        columns = columns - beside @ (beside.T @ columns)
    if columns.size == 0:
        return columns
    basis, triangle, _ = linalg.qr(columns, mode="economic", pivoting=True)
    return basis[:, np.abs(np.diag(triangle)) > 1e-7]


def clean(values: np.ndarray, brain: Brain, nuisance: Nuisance) -> tuple[np.ndarray, int]:
    """The residuals of the kept volumes, and the fewest degrees of freedom left in any slice."""
    kept = nuisance.kept
    shared = orthonormal(nuisance.shared[kept])
    residuals = np.empty((kept.sum(), values.shape[1]), np.float32)
    freedom = len(residuals)
    for index, columns in brain.by_slice():
        basis = np.hstack([shared, orthonormal(nuisance.slicewise[kept, index], shared)])
        signals = values[:, columns][kept].astype(np.float64)
        # Without its mean, a constant voxel comes out as exactly zero.
        signals -= signals.mean(axis=0)
        residuals[:, columns] = signals - basis @ (basis.T @ signals)
        freedom = min(freedom, len(basis) - basis.shape[1])
    return residuals, freedom
