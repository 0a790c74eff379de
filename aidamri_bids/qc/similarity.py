"""How alike a registered scan and its template are."""

import numpy as np
from scipy import ndimage

from aidamri_bids.imaging.resample import fine_detail
from aidamri_bids.imaging.volume import Volume


def coefficient_of_variation(image: np.ndarray, mask: np.ndarray) -> float:
    values = image[mask].astype(np.float64)
    return float(values.std() / values.mean())


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-12))


def mutual_information_bits(first: np.ndarray, second: np.ndarray, bins: int = 32) -> float:
    clipped = [np.clip(values, *np.percentile(values, [0.5, 99.5])) for values in (first, second)]
    joint = np.histogram2d(clipped[0], clipped[1], bins=bins)[0] / first.size
    independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    used = joint > 0
    return float(joint[used] @ np.log2(joint[used] / independent[used]))


def similarity(scan: np.ndarray, model: np.ndarray, mask: np.ndarray) -> dict[str, float]:
    """Four measures inside `mask`, after dividing each image by its median there."""
    from skimage.metrics import structural_similarity

    scan, model = (image * mask / np.median(image[mask]) for image in (scan, model))
    _, local = structural_similarity(scan, model, data_range=2.0, full=True)
    return {
        "L2": float(np.sqrt(np.mean((scan[mask] - model[mask]) ** 2))),
        "Ssim": float(local[mask].mean()),
        "CrossCorrelation": correlation(scan[mask], model[mask]),
        "MutualInformation": mutual_information_bits(scan[mask], model[mask]),
    }


def detail_correlation(scan: Volume, model: Volume, mask: np.ndarray, sigma_mm: float) -> float:
    """Correlation of structure finer than `sigma_mm`, well inside the mask.

    Any blob can be squeezed into a brain's outline; only a brain has its inner structure.
    """
    inner = ndimage.binary_erosion(mask, iterations=2)
    if inner.sum() < 100:
        return np.nan
    return correlation(*fine_detail([scan, model], inner, sigma_mm))
