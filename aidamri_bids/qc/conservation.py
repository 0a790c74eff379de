"""The volume and smoothness conservation factors of Ioanas et al. (SAMRI); 1 is ideal.

Both are taken inside the brain, because the template's grid leaves most of the head out.
"""

import numpy as np
from scipy import fft, optimize

from aidamri_bids.imaging.resample import bounding_box, smooth
from aidamri_bids.imaging.volume import Volume


def volume_conservation(before: Volume, after: Volume) -> float:
    """Volume above the 66th percentile of `before`, after over before. Non-brain voxels are 0."""
    threshold = np.percentile(before.data[before.data != 0], 66)
    volumes = [np.count_nonzero(v.data >= threshold) * v.voxel_mm3 for v in (before, after)]
    return volumes[1] / volumes[0]


def smoothness_fwhm_mm(image: Volume, reach_mm: float) -> float:
    """Width of a Gaussian-plus-exponential fit to the autocorrelation of the non-zero voxels."""
    box = bounding_box(image.data != 0)
    image = image.with_data(image.data[box])
    mask = image.data != 0
    trend = smooth(image, reach_mm).data / np.maximum(
        smooth(image.with_data(mask), reach_mm).data, 1e-6
    )
    lags = np.minimum(np.ceil(reach_mm / image.zooms_mm).astype(int), np.array(mask.shape) - 1)
    shape = [fft.next_fast_len(int(n), True) for n in lags + mask.shape]
    sums, pairs = (
        fft.irfftn(np.abs(fft.rfftn(data.astype(np.float32), shape)) ** 2, shape)[
            tuple(slice(lag + 1) for lag in lags)
        ]
        for data in ((image.data - trend) * mask, mask)
    )
    if sums[0, 0, 0] <= 0:
        return np.nan
    distance_mm = np.linalg.norm(np.indices(sums.shape).T * image.zooms_mm, axis=-1).T
    used = (distance_mm <= reach_mm) & (pairs > 10)
    observed = (sums[used] / pairs[used]) / (sums[0, 0, 0] / pairs[0, 0, 0])

    def model(parameters: np.ndarray, r_mm: np.ndarray | float) -> np.ndarray:
        share, width_mm, decay_mm = parameters
        return share * np.exp(-(r_mm**2) / (2 * width_mm**2)) + (1 - share) * np.exp(
            -r_mm / decay_mm
        )

    # Far lags outnumber the near ones that set the width.
    weight = 1 / np.maximum(distance_mm[used], image.zooms_mm.min())
    fit = optimize.least_squares(
        lambda parameters: weight * (model(parameters, distance_mm[used]) - observed),
        [0.5, reach_mm / 5, reach_mm / 5],
        bounds=([0, 1e-3, 1e-3], [1, 10 * reach_mm, 10 * reach_mm]),
    )
    return 2 * optimize.brentq(lambda r_mm: model(fit.x, r_mm) - 0.5, 0, 20 * reach_mm)
