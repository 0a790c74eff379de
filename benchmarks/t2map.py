"""T2 mapping against known truth: `python -m benchmarks.t2map [accuracy] [speed]`."""

from dataclasses import replace

import numpy as np
from scipy.optimize import curve_fit

from aidamri_bids.anat.relaxometry import fit_t2
from aidamri_bids.phantom.anat import simulate_mese
from aidamri_bids.phantom.scanner import rician
from aidamri_bids.phantom.spec import SMALL, Animal
from benchmarks.harness import report, run, timed

SNR = 30
LESIONED = Animal(lesion_radius_mm=1.7)


def accuracy() -> None:
    """SNR is the first echo's mean signal over the noise's sigma."""
    for name, times_s in (
        ("12 echoes, 11–132 ms", np.array(SMALL.echo_times_s)),
        ("32 echoes, 7.5–240 ms", 0.0075 * np.arange(1, 33)),
    ):
        scan = simulate_mese(LESIONED, replace(SMALL, snr=SNR, echo_times_s=tuple(times_s)))
        used = scan.scene.mask & (scan.t2_s >= 0.03) & (scan.t2_s <= 0.15)
        error = fit_t2(scan.image.data, times_s, used).t2_s[used] / scan.t2_s[used] - 1
        error[np.isnan(error)] = np.inf
        bias, spread = np.median(error), np.median(np.abs(error))
        bound = np.median(_least_error(scan.s0[used], scan.t2_s[used], times_s, scan.noise_sigma))
        report(f"Phantom, {name}: median error", f"{bias:+.2%}", "≤ 2%", abs(bias) <= 0.02)
        figure = f"{spread:.2%} (Cramér–Rao bound {bound:.2%})"
        report(f"Phantom, {name}: median absolute error", figure, "≤ 2%", spread <= 0.02)
        pooled = fit_t2(scan.image.data, times_s, scan.scene.mask, denoise=True).t2_s[used]
        spread = np.median(np.nan_to_num(np.abs(pooled / scan.t2_s[used] - 1), nan=np.inf))
        report(
            f"Phantom, {name}: the same with --t2-denoise", f"{spread:.2%}", "≤ 2%", spread <= 0.02
        )
        _tubes(name, times_s)


def _tubes(name: str, times_s: np.ndarray) -> None:
    """The brain has few voxels with a long T2, so each T2 also gets a tube of its own."""
    t2_s = np.arange(0.03, 0.151, 0.02)
    signal = np.zeros((80, 60, len(t2_s), len(times_s)), np.float32)
    signal[:50] = SNR * np.exp(-(times_s - times_s[0]) / t2_s[:, None])
    echoes = rician(signal, 1.0, np.random.default_rng(0))
    fitted = fit_t2(echoes, times_s, signal[..., 0] > 0).t2_s[:50]
    worst = np.abs(np.median(fitted, axis=(0, 1)) / t2_s - 1).max()
    report(f"Tubes of 30–150 ms, {name}: worst median error", f"{worst:.2%}", "≤ 2%", worst <= 0.02)


def _least_error(s0: np.ndarray, t2_s: np.ndarray, times_s: np.ndarray, sigma: float) -> np.ndarray:
    """The median absolute relative error of the best unbiased estimate in Gaussian noise."""
    power = (s0[:, None] * np.exp(-times_s / t2_s[:, None])) ** 2
    centre_s = (power @ times_s / power.sum(axis=1))[:, None]
    return 0.6745 * sigma * t2_s / np.sqrt((power * (times_s - centre_s) ** 2).sum(axis=1))


def speed() -> None:
    """Against SciPy's curve_fit of a plain exponential, both on one thread."""
    scan = simulate_mese(LESIONED, replace(SMALL, snr=SNR))
    mask, times_s = scan.scene.mask, scan.echo_times_s
    _, ours_s = timed(fit_t2, scan.image.data, times_s, mask)

    def plain(signal: np.ndarray) -> float:
        model = lambda t, s0, t2: s0 * np.exp(-t / t2)  # noqa: E731
        return curve_fit(model, times_s, signal, (signal[0], 0.05))[0][1]

    sample = scan.image.data[mask][::20]
    theirs, theirs_s = timed(lambda: np.array([plain(signal) for signal in sample]))
    ratio = ours_s / mask.sum() / (theirs_s / len(sample))
    bias = np.median(theirs / scan.t2_s[mask][::20] - 1)
    figure = f"{ratio:.2f} of its time; its median error is {bias:+.2%}"
    report("T2 fit against curve_fit, for each voxel", figure, "faster", ratio < 1)


if __name__ == "__main__":
    run({"accuracy": accuracy, "speed": speed})
