"""Rigid motion of slices, and the one resampling that undoes motion and distortion.

Motion is six numbers for each slice of each volume: shifts in millimetres along the array's axes,
then a rotation vector in radians. The reference's point x, measured from the grid's centre, is
found at R x + shift in the volume.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from aidamri_bids.imaging.gaussian import spline_filter
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.parallel import thread_map
from aidamri_bids.registration.motion.spline import MARGIN, spline_values


@dataclass(frozen=True)
class Stack:
    """A grid with its slices first, which is how the kernel reads images."""

    shape: tuple[int, ...]
    # The source array's axis for each of the stack's.
    axes: tuple[int, ...]
    # The stack's indices to millimetres from the centre, along the source array's axes.
    to_mm: np.ndarray
    # Whether each slice moves alone, inside its plane.
    planar: bool

    @classmethod
    def of(cls, grid: Volume, slice_axis: int, planar: bool) -> "Stack":
        """The stack of a volume's grid."""
        axes = (slice_axis, *(axis for axis in (2, 1, 0) if axis != slice_axis))
        to_mm = np.diag([*grid.zooms_mm, 1.0])
        to_mm[:3, 3] = -grid.zooms_mm * (np.array(grid.shape) - 1) / 2
        return cls(tuple(grid.shape[a] for a in axes), axes, to_mm[:, [*axes, 3]], planar)

    @property
    def zooms_mm(self) -> np.ndarray:
        """Voxel sizes along the stack's axes."""
        return self.to_mm[:3, :3].sum(axis=0)

    def binned(self, factor: int) -> "Stack":
        """The grid of means over `factor` by `factor` voxels in plane."""
        scale = np.diag([1.0, factor, factor, 1.0])
        scale[1:3, 3] = (factor - 1) / 2
        shape = (self.shape[0], self.shape[1] // factor, self.shape[2] // factor)
        return Stack(shape, self.axes, self.to_mm @ scale, self.planar)

    def points(self) -> np.ndarray:
        """Every voxel's indices, as (slices, voxels, 3)."""
        indices = np.moveaxis(np.indices(self.shape, dtype=np.float32), 0, -1)
        return np.ascontiguousarray(indices).reshape(self.shape[0], -1, 3)

    def padded(self, coefficients: np.ndarray) -> np.ndarray:
        """Cubic B-spline coefficients as `sample` takes them."""
        margins = [(0, 0) if self.planar else (MARGIN, MARGIN)] + [(MARGIN, MARGIN)] * 2
        return np.ascontiguousarray(np.pad(coefficients, margins, mode="reflect"), np.float32)

    def coefficients(self, image: np.ndarray) -> np.ndarray:
        """Of the cubic B-spline that passes through the image's values."""
        return spline_filter(image, (1, 2) if self.planar else (0, 1, 2))

    def sample(
        self,
        padded: np.ndarray,
        motion: np.ndarray,
        points: np.ndarray,
        strain: np.ndarray | None = None,
    ) -> np.ndarray:
        """Values at each row of `points` after that row's motion, or after the only one.

        A 4 x 4 `strain` in the same millimetres follows the motion.
        """
        in_mm = rigid_matrices(motion) if strain is None else strain @ rigid_matrices(motion)
        moved = np.linalg.inv(self.to_mm) @ in_mm @ self.to_mm
        matrices = np.broadcast_to(moved, (len(points), 4, 4)).astype(np.float32, order="C")
        return spline_values(padded, matrices, points, self.planar)


def rigid_matrices(motion: np.ndarray) -> np.ndarray:
    """(n, 6) motion as (n, 4, 4) matrices."""
    matrices = np.tile(np.eye(4), (len(motion), 1, 1))
    matrices[:, :3, :3] = Rotation.from_rotvec(np.array(motion[:, 3:])).as_matrix()
    matrices[:, :3, 3] = motion[:, :3]
    return matrices


@dataclass(frozen=True)
class Distortion:
    """What belongs at a voxel was recorded `shift_voxels` further along `axis`."""

    shift_voxels: np.ndarray
    axis: int

    @property
    def stretch(self) -> np.ndarray:
        """The factor that gives stretched or piled-up signal its own brightness back."""
        return np.maximum(1 + np.gradient(self.shift_voxels, axis=self.axis), 0).astype(np.float32)


def resample_series(
    series: Volume,
    motion: np.ndarray,
    slice_axis: int,
    distortion: Distortion | None = None,
    threads: int = 1,
    eddy: np.ndarray | None = None,
    in_place: bool = False,
) -> np.ndarray:
    """Undo motion and distortion by one cubic B-spline interpolation.

    Parameters
    ----------
    series
        4D, with voxel sizes in true mm.
    motion
        (volumes, slices, 6): shifts in mm and a rotation vector in radians.
    slice_axis, distortion, threads
        The array axis of the slices, the distortion if it is known, and the threads to use.
    eddy
        (volumes, 4, 4): the scale and shear by eddy currents, in mm from the grid's centre.
    in_place
        Whether to overwrite the series, which must then be in single precision.

    Returns
    -------
    ndarray
        The corrected series. Points that left the field of view take the value at its edge.
    """
    if distortion is None and eddy is None and not motion.any():
        return series.data
    out_of_plane = [slice_axis, *(3 + axis for axis in range(3) if axis != slice_axis)]
    across = distortion is not None and distortion.axis == slice_axis
    stack = Stack.of(series, slice_axis, not (across or motion[..., out_of_plane].any()))
    points = stack.points()
    if distortion is not None:
        shift = distortion.shift_voxels.transpose(stack.axes).reshape(points.shape[:2])
        points[..., stack.axes.index(distortion.axis)] += shift
        stretch = distortion.stretch.transpose(stack.axes)
    result = series.data if in_place else np.empty(series.data.shape, np.float32, order="F")

    def correct(volume: int) -> None:
        image = series.data[..., volume].transpose(stack.axes)
        padded = stack.padded(stack.coefficients(image))
        strain = None if eddy is None else eddy[volume]
        values = stack.sample(padded, motion[volume], points, strain).reshape(stack.shape)
        if strain is not None:
            values *= np.linalg.det(strain)
        if distortion is not None:
            values *= stretch
        # A spline overshoots at sharp edges, and magnitudes cannot be negative.
        floor = min(image.min(), np.float32(0))
        result[..., volume].transpose(stack.axes)[:] = values.clip(floor, np.inf)

    thread_map(correct, range(len(motion)), threads)
    return result
