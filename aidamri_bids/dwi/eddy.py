"""The scale and shear that eddy currents give diffusion-weighted EPI along its phase encoding."""

from dataclasses import dataclass

import numpy as np

from aidamri_bids.dwi.gradients import TENSOR_DIRECTIONS, Gradients
from aidamri_bids.imaging.gaussian import gaussian_filter
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.parallel import thread_map
from aidamri_bids.registration.motion.resample import Stack
from aidamri_bids.registration.motion.spline import spline_values

_VOLUMES_IN_SCREENING = 8
_SMALLEST_SLICE = 16
_POINTS_IN_SLICE = 1000
_BLURS_VOXELS = (2.0, 1.0, 1.0)
_ITERATIONS = 5
_FAINTEST_GAIN = 0.2
# Anisotropy and noise alone gave the phantom strains of up to 0.004, at an SNR of 12.
_LEAST_STRAIN = 0.006
# Eddy currents do not scale the read axis, so what is found along it measures the error.
_OVER_READ_AXIS = 3.0
# More than this is a failed fit.
_LARGEST_STRAIN = 0.2


@dataclass(frozen=True)
class EddyCurrents:
    """What belongs at x, in mm from the grid's centre along the array's axes, was recorded at
    `matrices[volume] @ x`. The matrices are 4 x 4."""

    matrices: np.ndarray
    # The largest displacement of tissue in any volume.
    shift_mm: float


def estimate_eddy_currents(
    series: Volume,
    gradients: Gradients,
    slice_axis: int,
    phase_axis: int | None = None,
    threads: int = 1,
) -> EddyCurrents | None:
    """Find each weighted volume's scale and shear along the phase encoding.

    Each volume is aligned to its shell's mean by an in-plane strain, beside a rigid motion of each
    slice. The head cannot strain itself, so its motion does not enter. The mean is distorted too,
    and the b0 has another contrast, so the undistorted shape is found by following the strains to
    a gradient of zero. The scale and shear model is that of Haselgrove and Moore (1996), Magn
    Reson Med 36:960. Shifts are left to motion correction.

    Parameters
    ----------
    series
        The recorded volumes, with true voxel sizes in mm.
    gradients
        One entry for each volume.
    slice_axis, phase_axis
        Array axes. The phase axis gives way to the other in-plane one if only that is scaled.

    Returns
    -------
    EddyCurrents or None
        None if the strains are no larger than anisotropy and noise make them seem.
    """
    stack = Stack.of(series, slice_axis, True)
    weighted = np.unique(gradients.shells[~gradients.is_b0])
    shells = [np.flatnonzero(gradients.shells == shell) for shell in weighted]
    shells = [shell for shell in shells if gradients[shell].direction_count >= 3]
    if not shells or min(stack.shape[1:]) < _SMALLEST_SLICE:
        return None

    def measured(volumes: np.ndarray) -> np.ndarray:
        found = _strains(stack, [series.data[..., volume] for volume in volumes], threads)
        found[np.abs(found).max(axis=1) > _LARGEST_STRAIN] = np.nan
        return _from_undistorted(found, gradients[volumes])

    # Most scans need nothing, which a few volumes of each shell are enough to show.
    plane = stack.axes[1:]
    stated = plane.index(phase_axis) if phase_axis in plane else None
    strains = np.zeros((len(gradients.bvals), 3))
    along = None
    for shell in reversed(shells):
        some = shell[_spread_out(gradients.vectors[shell])]
        strains[some] = measured(some)
        if (along := _distorted_axis(strains[some], stated)) is not None:
            break
    if along is None:
        return None
    for shell in shells:
        strains[shell] = measured(shell)

    matrices = np.tile(np.eye(4), (len(strains), 1, 1))
    matrices[:, plane[along], plane[along]] += strains[:, along]
    # A shear is a rotation and a symmetric strain of half its size.
    matrices[:, plane[along], plane[1 - along]] = 2 * strains[:, 2]
    mean = series.data.mean(axis=3)
    tissue_mm = np.argwhere(mean > mean.mean())[::7] * series.zooms_mm
    shifts_mm = (tissue_mm - tissue_mm.mean(axis=0)) @ (matrices - np.eye(4))[:, plane[along], :3].T
    return EddyCurrents(matrices, float(np.percentile(np.abs(shifts_mm), 99, axis=0).max()))


def _spread_out(vectors: np.ndarray) -> list[int]:
    """A few volumes whose gradients lie far apart."""
    chosen = [0]
    while len(chosen) < min(_VOLUMES_IN_SCREENING, len(vectors)):
        nearness = (vectors @ vectors[chosen].T).max(axis=1)
        nearness[chosen] = np.inf
        chosen.append(int(nearness.argmin()))
    return chosen


def _distorted_axis(strains: np.ndarray, stated: int | None) -> int | None:
    """Which of the two in-plane axes is scaled or sheared beyond doubt, if one is."""
    scales = np.percentile(np.abs(strains[:, :2]), 75, axis=0)
    likely = int(scales.argmax()) if stated is None else stated
    for along in (likely, 1 - likely):
        size = np.percentile(np.hypot(strains[:, along], 2 * strains[:, 2]), 75)
        if size > max(_LEAST_STRAIN, _OVER_READ_AXIS * scales[1 - along]):
            return along
    return None


def _from_undistorted(strains: np.ndarray, gradients: Gradients) -> np.ndarray:
    """One shell's strains from its mean, as strains from the shape at no gradient. NaN gives 0."""
    known = np.isfinite(strains).all(axis=1)
    if known.sum() < 3:
        return np.zeros_like(strains)
    values, vectors = strains[known], gradients.vectors[known]
    if gradients[known].direction_count < TENSOR_DIRECTIONS:
        # Of three axes, only the phase gradient scales and only the read gradient shears.
        return np.nan_to_num(strains - np.median(values, axis=0))
    design, centred = vectors - vectors.mean(axis=0), values - values.mean(axis=0)
    slopes = np.linalg.lstsq(design, centred)[0]
    noise = np.sum((centred - design @ slopes) ** 2, axis=0) / (len(design) - 4)
    explained = np.sum((design @ slopes) ** 2, axis=0) + 1e-20
    # Strains that do not follow the gradient say nothing about a gradient of zero.
    trust = np.maximum(1 - 6 * noise / explained, 0)
    return np.nan_to_num(strains - values.mean(axis=0) + trust * (vectors.mean(axis=0) @ slopes))


def _strains(stack: Stack, volumes: list[np.ndarray], threads: int) -> np.ndarray:
    """(volumes, 3) strains from the volumes' mean: along each in-plane axis, and between the two.

    NaN for a volume with no signal.
    """
    poses = [_Pose(np.zeros((stack.shape[0], 3)), np.zeros(3)) for _ in volumes]
    points = stack.points()
    for blur in _BLURS_VOXELS:
        padded = [
            stack.padded(gaussian_filter(v.transpose(stack.axes), (0, blur, blur), truncate=3))
            for v in volumes
        ]
        pairs = list(zip(padded, poses, strict=True))
        aligned = np.array(thread_map(lambda p: p[1].sample(stack, p[0], points), pairs, threads))
        if not np.ptp(aligned) > 0:
            return np.full((len(volumes), 3), np.nan)
        target = _Target(stack, aligned.reshape(-1, *stack.shape))
        poses = thread_map(target.fit, pairs, threads)
    return np.array([pose.strain if pose.found else np.full(3, np.nan) for pose in poses])


@dataclass(frozen=True)
class _Pose:
    """Each slice's two shifts in mm and turn in radians, and the strain that all slices share."""

    rigid: np.ndarray
    strain: np.ndarray
    found: bool = True

    def sample(self, stack: Stack, padded: np.ndarray, points: np.ndarray) -> np.ndarray:
        cos, sin = np.cos(self.rigid[:, 2]), np.sin(self.rigid[:, 2])
        turns = np.moveaxis(np.array([[cos, -sin], [sin, cos]]), 2, 0)
        zooms_mm, centre = stack.zooms_mm[1:], (np.array(stack.shape[1:]) - 1) / 2
        linear = turns @ (np.eye(2) + self.strain[[[0, 2], [2, 1]]]) * zooms_mm / zooms_mm[:, None]
        matrices = np.tile(np.eye(4, dtype=np.float32), (len(turns), 1, 1))
        matrices[:, 1:3, 1:3] = linear
        matrices[:, 1:3, 3] = centre - linear @ centre + self.rigid[:, :2] / zooms_mm
        return spline_values(padded, matrices, points, planar=True)


class _Target:
    """The mean of aligned volumes, as a linear model of how a volume differs from it."""

    def __init__(self, stack: Stack, aligned: np.ndarray) -> None:
        self.stack = stack
        mean = aligned.mean(axis=0)
        gains = np.einsum("vsjk,sjk->vs", aligned, mean) / (np.sum(mean**2, axis=(1, 2)) + 1e-20)
        spread = np.mean(np.abs(aligned - gains[..., None, None] * mean), axis=0)
        tissue = mean >= mean.mean()
        # Fibre bundles change with the direction, and so count for little.
        floor = max(np.median(spread[tissue]), 0.002 * mean[tissue].mean())
        weights = np.zeros(mean.shape)
        weights[:, 3:-3, 3:-3] = np.maximum(spread, floor)[:, 3:-3, 3:-3] ** -2.0

        zooms_mm = stack.zooms_mm[1:]
        du, dv = np.gradient(mean, *zooms_mm, axis=(1, 2))
        worth = (weights * (du**2 + dv**2)).reshape(len(mean), -1)
        count = min(_POINTS_IN_SLICE, worth.shape[1])
        chosen = (
            np.arange(len(mean))[:, None],
            np.sort(np.argpartition(-worth, count - 1)[:, :count]),
        )
        self.points = stack.points()[chosen]
        du, dv, values, weights = (
            a.reshape(len(mean), -1)[chosen] for a in (du, dv, mean, weights)
        )
        places_mm = (self.points[..., 1:] - (np.array(stack.shape[1:]) - 1) / 2) * zooms_mm
        u, v = np.moveaxis(places_mm, -1, 0)

        # Each slice's own: two shifts, a turn, a gain and an offset.
        own = np.stack([du, dv, dv * u - du * v, values, np.ones_like(values)], axis=-1)
        self.shared = np.stack([du * u, dv * v, du * v + dv * u], axis=-1)
        weighted = own.transpose(0, 2, 1) * weights[:, None]
        self.voxel = np.array([*zooms_mm, 3 / max(stack.shape[1:])])
        damping = np.diag([*self.voxel**-2, 1e-6, 1e-6 / np.mean(mean**2.0)])
        self.own_solver = np.linalg.solve(weighted @ own + damping, weighted)
        rest = (self.shared - own @ (self.own_solver @ self.shared)).reshape(-1, 3)
        weighted_rest = rest.T * weights.ravel()
        self.shared_solver = np.linalg.pinv(weighted_rest @ rest) @ weighted_rest
        self.values = values

    def fit(self, pair: tuple[np.ndarray, _Pose]) -> _Pose:
        """Gauss-Newton steps for one padded volume, from its pose so far."""
        padded, pose = pair
        for _ in range(_ITERATIONS):
            seen = pose.sample(self.stack, padded, self.points)
            gain = np.einsum("sn,sn->s", self.own_solver[:, 3], seen)[:, None]
            lit = gain > _FAINTEST_GAIN
            difference = lit * (seen / np.where(lit, gain, 1) - self.values)
            strain = self.shared_solver @ difference.ravel()
            rigid = self.own_solver[:, :3] @ (difference - self.shared @ strain)[..., None]
            step = np.clip(rigid[..., 0], -self.voxel, self.voxel)
            pose = _Pose(pose.rigid - step, pose.strain - strain, bool(lit.mean() > 0.5))
        return pose
