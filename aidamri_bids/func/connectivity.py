"""Correlations between (volumes, regions) time series. A flat or absent region gives NaN."""

import numpy as np

_LARGEST_R = 1 - 1e-7


def pearson(signals: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
    """Each column of `signals` with each column of `others`, or of itself."""
    unit = _unit(signals)
    return np.clip(unit.T @ (unit if others is None else _unit(others)), -1, 1)


def fisher_z(correlations: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(correlations.astype(np.float64), -_LARGEST_R, _LARGEST_R))


def partial_correlation(signals: np.ndarray) -> tuple[np.ndarray, float]:
    """Partial correlations under Ledoit-Wolf shrinkage, and its weight from 0 to 1.

    A run has too few volumes to invert the plain covariance of an atlas's regions.
    """
    unit = _unit(signals)
    present = np.isfinite(unit).all(axis=0)
    result = np.full((len(present), len(present)), np.nan)
    if not present.any():
        return result, np.nan
    unit = unit[:, present]
    correlations = unit.T @ unit
    identity = np.eye(len(correlations))
    error = ((unit**2).sum(axis=1) ** 2).sum() - (correlations**2).sum() / len(unit)
    weight = float(np.clip(error / max(((correlations - identity) ** 2).sum(), 1e-30), 1e-9, 1))
    precision = np.linalg.inv((1 - weight) * correlations + weight * identity)
    scale = np.sqrt(np.diag(precision))
    result[np.ix_(present, present)] = 2 * identity - precision / np.outer(scale, scale)
    return result, weight


def _unit(signals: np.ndarray) -> np.ndarray:
    centred = signals - signals.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    return centred / np.where(norms > 0, norms, np.nan)
