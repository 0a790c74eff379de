"""Gaussian blur in single precision, several times as fast as SciPy's."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numba import njit

Edge = Literal["reflect", "nearest", "constant"]


def gaussian_filter(
    data: np.ndarray,
    sigma_voxels: float | Sequence[float] | np.ndarray,
    mode: Edge = "reflect",
    truncate: float = 4.0,
) -> np.ndarray:
    """As `scipy.ndimage.gaussian_filter` with `output=np.float32`."""
    sigmas = np.broadcast_to(sigma_voxels, data.ndim)
    if data.flags.f_contiguous and not data.flags.c_contiguous:
        return gaussian_filter(data.T, sigmas[::-1], mode, truncate).T
    result = np.array(data, np.float32, order="C")
    for axis, sigma in enumerate(sigmas):
        radius, length = int(truncate * sigma + 0.5), data.shape[axis]
        if radius == 0 or result.size == 0:
            continue
        weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
        _blur(
            result.reshape(math.prod(data.shape[:axis]), -1),
            (weights / weights.sum()).astype(np.float32),
            _padded_indices(length, radius, mode),
        )
    return result


def _padded_indices(length: int, radius: int, mode: Edge) -> np.ndarray:
    """Which voxel stands at each place of a line and of its margins; -1 for a zero."""
    if mode == "constant":
        return np.pad(np.arange(length), radius, constant_values=-1)
    return np.pad(np.arange(length), radius, "edge" if mode == "nearest" else "symmetric")


@njit(cache=True, nogil=True, fastmath={"contract"})
def _blur(blocks: np.ndarray, weights: np.ndarray, indices: np.ndarray) -> None:
    """In place. Each block holds the blurred axis and the faster ones, flattened.

    A step along the axis is then a fixed shift, so each weight is one loop that the processor
    vectorises. Short pieces of a block stay in its cache.
    """
    size, radius = blocks.shape[1], len(weights) // 2
    step = size // (len(indices) - len(weights) + 1)
    padded = np.zeros(len(indices) * step, np.float32)
    for number in range(len(blocks)):
        block = blocks[number]
        for n in range(size):
            padded[np.uint64(radius * step + n)] = block[n]
        for margin in range(2 * radius):
            place = margin if margin < radius else margin + size // step
            index = indices[place]
            if index >= 0:
                for n in range(step):
                    padded[np.uint64(place * step + n)] = block[np.uint64(index * step + n)]
        for start in range(0, size, 2048):
            piece = block[start : start + 2048]
            for n in range(len(piece)):
                piece[n] = 0
            for tap, weight in enumerate(weights):
                shifted = padded[start + tap * step :]
                for n in range(len(piece)):
                    piece[n] += weight * shifted[n]
