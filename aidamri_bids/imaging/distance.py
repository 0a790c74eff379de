"""The exact Euclidean distance transform, several times as fast as SciPy's."""

from collections.abc import Sequence

import numpy as np

from aidamri_bids.imaging.kernels import at, kernel


def distance_from(mask: np.ndarray, steps: float | Sequence[float] | np.ndarray = 1) -> np.ndarray:
    """From each voxel's centre to the nearest one in `mask`, in the unit of the voxel's `steps`.

    If the mask is empty, every distance is longer than the array.
    """
    sizes = np.broadcast_to(np.asarray(steps, float), mask.ndim)
    squares = np.where(mask, 0, (sizes @ mask.shape) ** 2)
    for size in sizes:
        # Each axis in turn becomes the last, until they stand as they did.
        lines = np.ascontiguousarray(np.moveaxis(squares, 0, -1))
        squares = np.empty_like(lines)
        room = np.empty(lines.shape[-1], np.int64), np.empty(lines.shape[-1] + 1)
        _lowest_parabolas(lines.reshape(-1), size, *room, squares.reshape(-1))
    return np.sqrt(squares, out=squares)


@kernel()
def _lowest_parabolas(
    lines: np.ndarray, size: float, tips: np.ndarray, starts: np.ndarray, out: np.ndarray
) -> None:
    """Each voxel of a line is the tip of a parabola (Felzenszwalb and Huttenlocher 2012).

    `tips` lists those that are the lowest somewhere, and `starts` from where on.
    """
    length, scale = len(tips), 1 / size**2
    for first in range(0, len(lines), length):
        line, last = lines[first : first + length], 0
        tips[0], starts[0] = 0, -np.inf
        for n in range(1, length):
            while True:
                tip = tips[at(last)]
                crossing = ((line[at(n)] - line[at(tip)]) * scale / (n - tip) + n + tip) / 2
                if crossing > starts[at(last)]:
                    break
                last -= 1
            last += 1
            tips[at(last)], starts[at(last)] = n, crossing
        starts[last + 1], last = np.inf, 0
        for n in range(length):
            while starts[at(last + 1)] < n:
                last += 1
            tip = tips[at(last)]
            out[at(first + n)] = line[at(tip)] + ((n - tip) * size) ** 2
