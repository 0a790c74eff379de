"""Gaussian blur and the cubic spline's filter in single precision, much faster than SciPy's."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Literal

import numpy as np

from aidamri_bids.imaging.kernels import at, helper, kernel

Edge = Literal["reflect", "nearest", "constant", "mirror"]

# SciPy's names for what lies past the edge, and NumPy's.
_PADDING: dict[Edge, Literal["symmetric", "edge", "reflect"]] = {
    "reflect": "symmetric",
    "nearest": "edge",
    "mirror": "reflect",
}
# The spline's recursive filter as weights (Unser 1999). The later ones are lost in rounding.
_SPLINE_WEIGHTS = (math.sqrt(3) * (math.sqrt(3) - 2) ** np.arange(13)).astype(np.float32)
# So many values stay in the processor's first cache.
_PIECE = 2048


def gaussian_filter(
    data: np.ndarray,
    sigma_voxels: float | Sequence[float] | np.ndarray,
    mode: Edge = "reflect",
    truncate: float = 4.0,
) -> np.ndarray:
    """As `scipy.ndimage.gaussian_filter` with `output=np.float32`."""
    sigmas = enumerate(np.broadcast_to(sigma_voxels, data.ndim).tolist())
    weights = {
        axis: _gaussian(s, radius) for axis, s in sigmas if (radius := int(truncate * s + 0.5))
    }
    return _filtered(data, weights, mode)


def spline_filter(data: np.ndarray, axes: Iterable[int], mode: Edge = "mirror") -> np.ndarray:
    """The coefficients of the cubic B-spline through the values along these axes."""
    return _filtered(data, dict.fromkeys(axes, _SPLINE_WEIGHTS), mode)


def box_sums(data: np.ndarray, radius_voxels: int) -> np.ndarray:
    """The sum over the cube round each voxel, with zeros past the edge."""
    weights = dict.fromkeys(range(data.ndim), np.ones(radius_voxels + 1, np.float32))
    return _filtered(data, weights, "constant")


def _gaussian(sigma: float, radius: int) -> np.ndarray:
    weights = np.exp(-0.5 * (np.arange(radius + 1) / sigma) ** 2)
    return (weights / (2 * weights.sum() - 1)).astype(np.float32)


def _filtered(data: np.ndarray, weights: dict[int, np.ndarray], mode: Edge) -> np.ndarray:
    """`weights` has, for some axes, the weights of a symmetric filter from its middle outwards."""
    if data.flags.f_contiguous and not data.flags.c_contiguous:
        return _filtered(data.T, {data.ndim - 1 - a: w for a, w in weights.items()}, mode).T
    result = np.array(data, np.float32, order="C")
    for axis in sorted(weights) if result.size else ():
        indices = _padded_indices(data.shape[axis], len(weights[axis]) - 1, mode)
        blocks = result.reshape(math.prod(data.shape[:axis]), -1)
        padded_size = blocks.shape[1] // data.shape[axis] * len(indices)
        padded = np.zeros((max(_PIECE // padded_size, 1), padded_size), np.float32)
        _correlate(blocks, weights[axis], indices, padded, np.empty(_PIECE, np.float32))
    return result


@lru_cache(maxsize=64)
def _padded_indices(length: int, radius: int, mode: Edge) -> np.ndarray:
    """Which voxel stands at each place of a line and of its margins; -1 for a zero."""
    if mode == "constant":
        return np.pad(np.arange(length), radius, constant_values=-1)
    return np.pad(np.arange(length), radius, _PADDING[mode])


@kernel()
def _correlate(
    blocks: np.ndarray,
    weights: np.ndarray,
    indices: np.ndarray,
    padded: np.ndarray,
    sums: np.ndarray,
) -> None:
    """In place. Each block holds the filtered axis and the faster ones, flattened.

    A step along the axis is then a fixed shift, so the sums are loops that the processor
    vectorises. Short blocks go into `padded` several at a time, to make those loops long.
    """
    size, radius = blocks.shape[1], len(weights) - 1
    together, padded_size = padded.shape
    step, line = padded_size // len(indices), padded.reshape(-1)
    for first in range(0, len(blocks), together):
        count = min(together, len(blocks) - first)
        for row in range(count):
            block = at(first + row)
            for n in range(size):
                padded[at(row), at(radius * step + n)] = blocks[block, at(n)]
            for margin in range(2 * radius):
                place = margin if margin < radius else len(indices) - 2 * radius + margin
                source, target = indices[at(place)] * step, place * step
                for n in range(step if source >= 0 else 0):
                    padded[at(row), at(target + n)] = blocks[block, at(source + n)]
        length = (count - 1) * padded_size + size
        for start in range(0, length, len(sums)):
            piece = min(len(sums), length - start)
            _sum_taps(line, start + radius * step, step, weights, sums, piece)
            # Several blocks make one piece; one block may make several.
            for row in range(count):
                for n in range(min(piece, size)):
                    blocks[at(first + row), at(start + n)] = sums[at(row * padded_size + n)]


@helper(fastmath={"contract"})
def _sum_taps(
    line: np.ndarray, start: int, step: int, weights: np.ndarray, sums: np.ndarray, count: int
) -> None:
    """Four taps in each pass over `sums`, because writing it is what takes the time."""
    middle = weights[0]
    for n in range(count):
        sums[at(n)] = middle * line[at(start + n)]
    for tap in range(1, len(weights), 2):
        has_pair = tap + 1 < len(weights)
        near, far = tap * step, (tap + has_pair) * step
        inner, outer = weights[tap], weights[tap + 1] if has_pair else np.float32(0)
        a, b, c, d = (
            line[start - near :],
            line[start + near :],
            line[start - far :],
            line[start + far :],
        )
        for n in range(count):
            sums[n] += inner * (a[n] + b[n]) + outer * (c[n] + d[n])
