"""Signals that are not neural, and measures of a run's steadiness."""

from itertools import product

import numpy as np
from nibabel.affines import apply_affine

from aidamri_bids.imaging.transform import Transform
from aidamri_bids.imaging.volume import Volume

MOTION_COLUMNS = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
MOUSE_RADIUS_MM = 5.0
_PURE_SHARE = 0.8
_FEWEST_VOXELS = 12


def framewise_displacement_mm(motion: np.ndarray, radius_mm: float) -> np.ndarray:
    """How far the head moved since the volume before (Power et al. 2012).

    Parameters
    ----------
    motion
        (volumes, ..., 6): three shifts in mm, then three rotations in radians.
    radius_mm
        The distance from the centre at which a rotation is counted.

    Returns
    -------
    ndarray
        (volumes, ...): the sum of the six absolute changes, in mm. NaN for the first volume.
    """
    steps = np.abs(np.diff(motion, axis=0, prepend=np.nan))
    return steps[..., :3].sum(axis=-1) + radius_mm * steps[..., 3:].sum(axis=-1)


def dvars(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The root mean square change of the brain from each volume to the next.

    Parameters
    ----------
    values
        (volumes, voxels), in any units.

    Returns
    -------
    plain, standardised
        With the brain's median at 1000 (Power et al. 2012), and over what steady noise would give
        (Nichols' standardisation, as in nipype). NaN for the first volume.
    """
    # NumPy sorts several times as fast as it finds percentiles.
    low, high = np.sort(values, axis=0)[[(len(values) - 1) // 4, 3 * (len(values) - 1) // 4]]
    centred = values - values.mean(axis=0)
    power = np.einsum("tv,tv->v", centred, centred)
    lag = np.einsum("tv,tv->v", centred[1:], centred[:-1]) / np.where(power > 0, power, 1)
    expected = np.mean(np.sqrt(2 * (1 - lag)) * (high - low) / 1.349)
    change = np.r_[np.nan, np.sqrt(np.mean(np.diff(values, axis=0) ** 2, axis=1))]
    return change * 1000 / (np.median(values) or np.nan), change / (expected or np.nan)


def temporal_snr(values: np.ndarray) -> np.ndarray:
    """Each voxel's mean over its standard deviation round a straight line; NaN if it is flat."""
    mean = values.mean(axis=0, dtype=np.float64).astype(np.float32)
    ramp = np.linspace(-1, 1, len(values), dtype=np.float32)
    centred = values - mean
    centred -= np.outer(ramp, ramp @ centred / (ramp @ ramp))
    sd = np.sqrt(np.einsum("tv,tv->v", centred, centred) / (len(values) - 2))
    return mean / np.where(sd > 1e-6 * np.abs(mean), sd, np.nan)


def principal_components(values: np.ndarray, count: int) -> np.ndarray:
    """(volumes, up to count): the leading time courses of voxels scaled to one variance."""
    sd = values.std(axis=0)
    scaled = (values[:, sd > 0] / sd[sd > 0]).astype(np.float64)
    courses, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return courses[:, sizes > 1e-6 * sizes.max(initial=0)][:, :count]


def purest_voxels(candidates: Volume, tissue: Volume, to_template: Transform) -> np.ndarray:
    """The candidates that the template's `tissue` mask fills best.

    Rodent tracts and ventricles are thinner than a slice, so erosion would leave nothing.
    """
    voxels = np.argwhere(candidates.data)
    chosen = np.zeros(candidates.shape, bool)
    if len(voxels) == 0:
        return chosen
    offsets = np.array(list(product((-0.4, 0, 0.4), repeat=3)))
    points_mm = apply_affine(candidates.affine, (voxels[:, None] + offsets).reshape(-1, 3))
    cells = np.rint(apply_affine(np.linalg.inv(tissue.affine), to_template(points_mm))).astype(int)
    inside = tissue.data[tuple(np.clip(cells, 0, np.subtract(tissue.shape, 1)).T)]
    share = inside.reshape(len(voxels), -1).mean(axis=1)
    needed = min(_PURE_SHARE, np.sort(share)[-_FEWEST_VOXELS:][0])
    chosen[tuple(voxels[share >= needed].T)] = True
    return chosen
