"""Images reduced to local contrast, which neither coil gradients nor intensity units change."""

from dataclasses import dataclass

import numpy as np

from aidamri_bids.imaging.resample import bounds_mm, box_grid, downsample, resample, smooth
from aidamri_bids.imaging.volume import Volume

# Contrast below this share of the local brightness counts as flat.
_FLAT = 0.12
# Signal below the background's level, kept within these shares of bright tissue, is noise.
_DARK_RANGE = (0.02, 0.08)
_SIGMA_VOXELS = 2.0


@dataclass(frozen=True)
class Features:
    """Local contrast on an isotropic grid, and how much each voxel counts (0 to 1)."""

    contrast: Volume
    weight: np.ndarray


def local_contrast(image: Volume, spacing_mm: float, weight: np.ndarray | None = None) -> Features:
    """Departure from the local mean over the local spread. Voxels of weight 0 are ignored."""
    low, high = bounds_mm(image)
    margin = image.zooms_mm.max() / 2 + spacing_mm
    grid = box_grid(low - margin, high + margin, spacing_mm)
    if weight is None or weight.all():
        # A blur that repeats the edge leaves ones as they are.
        seen = resample(image.with_data(np.ones(image.shape, bool)), grid, None, "nearest").data
        seen, values = seen.astype(np.float32), downsample(image, grid).data
    else:
        seen = downsample(image.with_data(weight), grid).data
        values = downsample(image.with_data(image.data * weight), grid).data / np.maximum(
            seen, 1e-3
        )
    sigma_mm = _SIGMA_VOXELS * spacing_mm
    support = np.maximum(smooth(grid.with_data(seen), sigma_mm).data, 1e-3)

    def local_mean(data: np.ndarray) -> np.ndarray:
        return smooth(grid.with_data(data * seen), sigma_mm).data / support

    bright = values[(values > 0) & (seen > 0.5)]
    values /= np.percentile(bright, 98) if bright.size else 1
    mean = local_mean(values)
    detail = values - mean
    dark = np.clip(2 * np.percentile(mean[seen >= seen.max() / 2], 10), *_DARK_RANGE)
    spread = np.sqrt(local_mean(detail**2) + (_FLAT * mean) ** 2 + dark**2)
    return Features(grid.with_data(np.where(seen > 0.05, detail / spread, 0)), seen)


def contrast_on(image: Volume, grid: Volume) -> np.ndarray:
    """The local contrast of `image` at the resolution and voxels of `grid`."""
    return resample(local_contrast(image, float(grid.zooms_mm[0])).contrast, grid).data
