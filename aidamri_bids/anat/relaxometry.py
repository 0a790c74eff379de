"""T2 from a multi-echo series: a mono-exponential decay seen through Rician noise."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage, special

from aidamri_bids.errors import BadDataError
from aidamri_bids.parallel import thread_map

_CHUNK = 8192
_ITERATIONS = 60
# A voxel has no T2 unless its first echo and its decay stand this many deviations above noise.
_LEAST_SNR = 3.0
_LEAST_DECAY = 2.0
_T2_WEIGHTED_S = 0.04


@dataclass(frozen=True)
class T2Fit:
    """Maps with NaN where there is no fit."""

    t2_s: np.ndarray
    s0: np.ndarray
    r_squared: np.ndarray
    noise_sigma: float
    # False when the image has no background, and the fit's residuals had to serve.
    noise_from_background: bool


def t2_weighted(echoes: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    """A mean of the echoes near 40 ms, which has a T2-weighted scan's contrast."""
    weights = special.softmax(-2 * np.log(times_s / _T2_WEIGHTED_S) ** 2)
    return echoes @ weights.astype(np.float32)


def fit_t2(
    echoes: np.ndarray,
    times_s: np.ndarray,
    mask: np.ndarray,
    *,
    offset: bool = False,
    denoise: bool = False,
    threads: int = 1,
) -> T2Fit:
    """Least squares in each voxel of `mask`, for (x, y, z, echo) magnitudes in order of time.

    The model is the mean magnitude of S0 exp(-t / T2) in noise, so late echoes that have sunk to
    the noise floor do not lengthen T2. With `offset` it is S0 exp(-t / T2) + C. T2 has no bounds.
    """
    needed = 4 if offset else 2
    if len(np.unique(times_s)) < needed:
        raise BadDataError(
            f"has {len(np.unique(times_s))} usable echo time(s), and this fit needs {needed}. "
            "Add the missing echoes, or leave out --t2-offset and --t2-skip-echoes."
        )
    mask = mask & (echoes[..., 0] > 0)
    if not mask.any():
        raise BadDataError("the first echo has no signal in the brain. Convert the scan again.")
    # In units of the typical signal and echo time, so that the parameters are all near 1.
    unit, unit_s = float(np.median(echoes[..., 0][mask])), float(times_s.mean())
    signals, times = echoes[mask] / np.float64(unit), times_s / unit_s
    background = _background_sigma(echoes)
    sigma = max(background / unit if background else _residual_sigma(signals, times), 1e-6)
    if denoise:
        signals = _pool_alike(signals, mask, sigma)

    def solve(start: int) -> np.ndarray:
        return _fit(signals[start : start + _CHUNK], times, sigma, offset)

    found = np.concatenate(thread_map(solve, range(0, len(signals), _CHUNK), threads))
    maps = np.full((3, *mask.shape), np.nan, np.float32)
    maps[:, mask] = unit_s / found[:, 1], unit * found[:, 0], found[:, 2]
    return T2Fit(maps[0], maps[1], maps[2], sigma * unit, background is not None)


def _background_sigma(echoes: np.ndarray) -> float | None:
    """From the darkest tenth of the image, unless that decays as tissue does.

    Voxels are chosen on the first echo and measured on the others, so choosing adds no bias.
    """
    darkness = ndimage.uniform_filter(echoes[..., 0], 3)
    recorded = (echoes != 0).any(axis=3)
    air = echoes[recorded & (darkness <= np.percentile(darkness[recorded], 10))]
    levels = air.mean(axis=0, dtype=np.float64)
    if len(air) < 100 or levels[-1] <= 0 or levels[:2].max() > 1.2 * levels[-1]:
        return None
    return float(levels[max(len(levels) // 2, 1) :].mean() / np.sqrt(np.pi / 2))


def _residual_sigma(signals: np.ndarray, times: np.ndarray) -> float:
    """From the scatter round the fit in a sample of the voxels that stay brightest."""
    freedom = len(times) - 2
    if freedom == 0:
        return 0.0
    level = signals[:, len(times) // 2 :].mean(axis=1)
    bright = signals[level >= np.median(level)]
    bright = bright[:: -(-len(bright) // 2000)]
    sigma = 1e-6
    for _ in range(2):
        _, _, squares = _solve(bright, times, sigma, offset=False)
        sigma = max(float(np.sqrt(np.median(squares) / special.chdtri(freedom, 0.5))), 1e-6)
    return sigma


def _pool_alike(signals: np.ndarray, mask: np.ndarray, sigma: float) -> np.ndarray:
    """Average each voxel with those of its 26 neighbours whose echoes differ only by noise.

    A mean of magnitudes has the same noise floor, so the model still holds.
    """
    row_of = np.full(np.add(mask.shape, 2), -1)
    voxels = np.argwhere(mask) + 1
    row_of[tuple(voxels.T)] = np.arange(len(voxels))
    echoes = signals.shape[1]
    total, weights = np.zeros_like(signals), np.zeros(len(signals))
    for step in product((-1, 0, 1), repeat=3):
        rows = row_of[tuple((voxels + step).T)]
        others = signals[rows]
        chi_squared = ((others - signals) ** 2).sum(axis=1) / (2 * sigma**2)
        excess = np.maximum(chi_squared - echoes, 0) / np.sqrt(2 * echoes)
        weight = np.exp(-excess) * (rows >= 0)
        total += weight[:, None] * others
        weights += weight
    return total / weights[:, None]


def _fit(signals: np.ndarray, times: np.ndarray, sigma: float, offset: bool) -> np.ndarray:
    """Rows of S0, rate and R²."""
    parameters, curvature, squares = _solve(signals, times, sigma, offset)
    rate_error = sigma * np.sqrt(np.abs(np.linalg.inv(_damped(curvature, 1e-12))[:, 1, 1]))
    s0, rate = parameters[:, 0], parameters[:, 1]
    good = rate > np.maximum(_LEAST_DECAY * rate_error, 1e-6)
    good &= s0 * np.exp(-np.abs(rate) * times[0]) > _LEAST_SNR * sigma
    total = np.maximum(signals.var(axis=1) * len(times), 1e-30)
    return np.where(good[:, None], np.stack([s0, rate, 1 - squares / total], axis=1), np.nan)


def _solve(
    signals: np.ndarray, times: np.ndarray, sigma: float, offset: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Levenberg-Marquardt for all rows at once: parameters, J'J and the sum of squares."""

    def evaluate(at: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        predicted, jacobian = _model(at, times, sigma)
        residuals = signals[rows] - predicted
        slope = np.einsum("vpe,ve->vp", jacobian, residuals)
        return jacobian @ jacobian.transpose(0, 2, 1), slope, (residuals**2).sum(axis=1)

    parameters = _log_linear(signals, times, sigma)
    if offset:
        parameters = np.column_stack([parameters, np.zeros(len(signals))])
    active = np.arange(len(signals))
    curvature, slope, squares = evaluate(parameters, active)
    damping = np.full(len(signals), 1e-4)
    for _ in range(_ITERATIONS):
        system = _damped(curvature[active], damping[active, None, None])
        step = np.linalg.solve(system, slope[active, :, None])[..., 0]
        moving = (np.abs(step[:, :2]) > 1e-5 * np.abs(parameters[active, :2])).any(axis=1)
        active, step = active[moving], step[moving]
        if len(active) == 0:
            break
        trial = parameters[active] + step
        new_curvature, new_slope, new_squares = evaluate(trial, active)
        better = new_squares < squares[active]
        damping[active] *= np.where(better, 0.2, 10)
        rows = active[better]
        parameters[rows], squares[rows] = trial[better], new_squares[better]
        curvature[rows], slope[rows] = new_curvature[better], new_slope[better]
    return parameters, curvature, squares


def _damped(curvature: np.ndarray, damping: np.ndarray | float) -> np.ndarray:
    return curvature + np.eye(curvature.shape[1]) * ((damping + 1e-12) * curvature + 1e-20)


def _model(at: np.ndarray, times: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """The expected (voxels, echoes) magnitudes and their (voxels, parameters, echoes) slopes."""
    decay = np.exp(np.clip(-at[:, 1:2] * times, -200, 20))
    amplitude = at[:, :1] * decay
    slopes = [decay, -times * amplitude]
    if at.shape[1] == 3:
        return amplitude + at[:, 2:], np.stack([*slopes, np.ones_like(decay)], axis=1)
    x = (amplitude / (2 * sigma)) ** 2
    i0, i1 = special.i0e(x), special.i1e(x)
    mean = np.sqrt(np.pi / 2) * sigma * ((1 + 2 * x) * i0 + 2 * x * i1)
    gain = np.sqrt(np.pi / 2) * amplitude / (2 * sigma) * (i0 + i1)
    return mean, np.stack(slopes, axis=1) * gain[:, None]


def _log_linear(signals: np.ndarray, times: np.ndarray, sigma: float) -> np.ndarray:
    """A start: the line through the logarithms, with little weight on echoes near the floor."""
    power = np.maximum(signals**2 - 2 * sigma**2, 0.01 * sigma**2)
    weights = power**2 / (power + 16 * sigma**2)
    weights /= weights.sum(axis=1, keepdims=True)
    logs, centre = 0.5 * np.log(power), weights @ times
    from_centre = times - centre[:, None]
    spread = np.maximum((weights * from_centre**2).sum(axis=1), 1e-30)
    rate = np.clip(-(weights * from_centre * logs).sum(axis=1) / spread, 1e-3, 5 / times[0])
    start = np.exp(np.minimum((weights * logs).sum(axis=1) + rate * centre, 20))
    return np.column_stack([start, rate])
