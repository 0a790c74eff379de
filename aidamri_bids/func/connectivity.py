"""Functional connectivity between time series. A flat or absent region gives NaN."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, optimize

_LARGEST_R = 1 - 1e-7
# The smallest that the phantom's runs of 100 volumes can reach, with every segmentation.
_RIDGE_PER_REGION = 0.01
# With less of the ridge added than this, the inverse becomes too noisy.
_LEAST_ADDED_SHARE = 0.1


@dataclass(frozen=True)
class Connectivity:
    """(regions, regions) matrices, and how the partial correlations were regularised."""

    pearson: np.ndarray
    partial: np.ndarray
    # The weight, from 0 to 1, of the identity matrix in the matrix that was inverted.
    shrinkage: float = np.nan
    # The ridge that would give the same partial correlations in an endless run.
    ridge: float = np.nan
    # Whether the run is too short to keep `ridge` at its usual value.
    too_short: bool = False


def connectivity(signals: np.ndarray) -> Connectivity:
    """Correlate every region's time series with every other's.

    A run has too few volumes to invert the plain correlations of an atlas's regions, so a ridge
    is added. Sampling noise acts as a further ridge, which grows as the run gets shorter. Only
    the rest is added, so that partial correlations do not follow the run's length.

    Parameters
    ----------
    signals
        (volumes, regions), in any units.
    """
    unit = _unit(signals.astype(np.float64))
    present = np.isfinite(unit).all(axis=0)
    pearson, partial = np.full((2, len(present), len(present)), np.nan)
    if not present.any():
        return Connectivity(pearson, partial)
    unit, measured = unit[:, present], np.ix_(present, present)
    pearson[measured] = _with_unit_diagonal(unit.T @ unit)
    wanted = _RIDGE_PER_REGION * len(present)
    _, spreads, axes = np.linalg.svd(unit, full_matrices=False)
    eigenvalues = spreads**2
    added, ridge = _ridge_to_add(unit, eigenvalues, wanted)
    shrinkage = added / (1 + added)
    # This gives the inverse of the correlations with the ridge, times a negative factor. A run has
    # far fewer axes than a detailed atlas has regions, so it is quicker than inverting.
    explained = axes * np.sqrt(eigenvalues / (eigenvalues + added))[:, None]
    partial[measured] = _with_unit_diagonal(explained.T @ explained - np.eye(unit.shape[1]))
    return Connectivity(pearson, partial, shrinkage, ridge, ridge > 1.2 * wanted)


def _with_unit_diagonal(matrix: np.ndarray) -> np.ndarray:
    scales = np.sqrt(np.abs(matrix.diagonal()))
    scaled = np.clip(matrix / np.outer(scales, scales), -1, 1)
    np.fill_diagonal(scaled, 1)
    return scaled


def _ridge_to_add(unit: np.ndarray, eigenvalues: np.ndarray, wanted: float) -> tuple[float, float]:
    """The ridge to add to the sample's correlations, and the one that it amounts to.

    The second follows from the Marchenko-Pastur equation for samples of unequal power, which the
    frequencies of a run are.
    """
    power, shared = _spectra(unit)

    def amounts_to(added: float) -> float:
        fitted = np.sum(eigenvalues / (eigenvalues + added))
        scale = optimize.brentq(lambda x: np.sum(1 - 1 / (1 + x * power)) - fitted, 0, 1e15)
        # How much of each frequency's covariance the inverse still sees.
        seen = 1 / (1 + scale * power)
        return float((seen @ power + added) / (seen @ shared) - 1)

    least = _LEAST_ADDED_SHARE * wanted
    if (smallest := amounts_to(least)) >= wanted:
        return least, smallest
    return optimize.brentq(lambda added: amounts_to(added) - wanted, least, wanted + 1), wanted


def _spectra(unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frequency's share of the regions' variance, and of the covariance between them."""
    waves = fft.dct(unit, norm="ortho", axis=0)[1:]
    squares = waves**2
    power = squares.sum(axis=1)
    # Against the correlations of the other frequencies, so that chance adds nothing.
    between = unit.T @ unit - np.eye(unit.shape[1])
    shared = np.sum(waves @ between * waves, axis=1) - power**2 + np.sum(squares**2, axis=1)
    power, shared = ndimage.uniform_filter1d([power, shared], len(power) // 10 + 1, axis=1)
    power = np.maximum(power, 1e-9 * power.mean())
    # Where regions share next to nothing, their own spectrum stands in.
    shared = np.maximum(shared, 0) + 0.1 * power
    return power / power.sum(), shared / shared.sum()


def seed_correlation(seed: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    """Pearson's r of one time series (volumes, 1) with each column of (volumes, voxels)."""
    return np.clip(_unit(seed).T @ _unit(voxels), -1, 1)[0]


def fisher_z(correlations: np.ndarray) -> np.ndarray:
    """Fisher's z (inverse hyperbolic tangent) of correlations, kept finite at r = 1."""
    return np.arctanh(np.clip(correlations.astype(np.float64), -_LARGEST_R, _LARGEST_R))


def _unit(signals: np.ndarray) -> np.ndarray:
    centred = signals - signals.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    return centred / np.where(norms > 0, norms, np.nan)
