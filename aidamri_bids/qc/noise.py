"""Noise from the Rayleigh peak that a magnitude image's background leaves in its histogram."""

import numpy as np
from scipy import ndimage, optimize

METHODS = ("Brummer", "Chang", "Sijbers")
_BINS = 96
_MAX_SAMPLES = 500_000


def noise_sigmas(image: np.ndarray, brain: np.ndarray) -> dict[str, float]:
    """The noise's standard deviation by each method; NaN when no background is left to measure."""
    unknown = dict.fromkeys(METHODS, np.nan)
    outside = image[~brain]
    if outside.size < 500 or np.mean(outside == 0) > 0.5 or np.mean(outside < 0) > 0.01:
        return unknown
    # Dim tissue would widen the peak; it is told from air by its neighbourhood's mean.
    level = ndimage.uniform_filter(image.astype(np.float32), 5)
    measured = ~brain & ndimage.minimum_filter(ndimage.maximum_filter(image > 0, 3), 7)
    if measured.sum() < 500:
        return unknown
    values = image[measured & (image > 0) & (level <= 1.25 * np.percentile(level[measured], 10))]
    values = values[:: max(1, values.size // _MAX_SAMPLES)].astype(np.float64)
    if values.size < 100:
        return unknown
    # Background is the darkest tenth at least, and its peak is within a few times that level.
    ceiling = 6 * np.percentile(values, 10)
    levels = np.unique(values[values <= ceiling])
    if len(levels) < 6:
        return unknown
    # Whole multiples of the intensity step, or the histogram of integers would be a comb.
    step = np.diff(levels).min()
    width = step * np.ceil(ceiling / _BINS / step)
    edges = levels[0] % step + step / 2 + width * np.arange(np.ceil(ceiling / width) + 1)
    counts = np.histogram(values, edges)[0].astype(float)
    centres = (edges[:-1] + edges[1:]) / 2

    # Chang 2005: a Rayleigh density peaks at sigma.
    density = ndimage.gaussian_filter1d(counts, len(counts) / 32, mode="constant")
    peaks = np.flatnonzero((np.diff(density, append=0) < 0) & (density > 0.5 * density.max()))
    top = peaks[0]
    before, here, after = np.pad(density, 1)[top : top + 3]
    chang = float(centres[top] + width * (after - before) / (2 * (2 * here - before - after)))
    if chang > 0.4 * np.median(image[brain]):
        return unknown
    kept = max(int(np.searchsorted(centres, 2 * chang)), 3)
    counts, edges = counts[:kept], edges[: kept + 1]

    def shares(sigma: float) -> np.ndarray:
        mass = -np.diff(np.exp(-(edges**2) / (2 * sigma**2))) + 1e-300
        return mass / mass.sum()

    # Brummer 1993: least squares on the histogram's start.
    def misfit(sigma: float) -> float:
        model = shares(sigma)
        return -float((model @ counts) ** 2 / (model @ model))

    # Sijbers 2007: maximum likelihood on the same bins.
    def surprise(sigma: float) -> float:
        return -float(counts @ np.log(shares(sigma)))

    brummer, sijbers = (
        chang * optimize.minimize_scalar(lambda k, f=cost: f(k * chang), bounds=(0.4, 2.5)).x
        for cost in (misfit, surprise)
    )
    return {"Brummer": float(brummer), "Chang": chang, "Sijbers": float(sijbers)}


def signal_to_noise(image: np.ndarray, brain: np.ndarray) -> dict[str, float]:
    """Mean brain signal over each method's noise, as a plain ratio."""
    signal = float(image[brain].mean(dtype=np.float64))
    return {method: signal / sigma for method, sigma in noise_sigmas(image, brain).items()}
