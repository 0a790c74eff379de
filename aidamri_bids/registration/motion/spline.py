"""The values of a cubic B-spline at points that have moved a little.

Neighbouring points then read neighbouring coefficients. Each such run of points is one loop that
the processor vectorises.
"""

import numpy as np

from aidamri_bids.imaging.kernels import at, helper, kernel

# Coefficients are padded by this much along each axis that is interpolated.
MARGIN = 2

_PIECE = 256
# One flat table holds a piece's twelve weights and its sums, in rows that start at fixed places.
# That shows the compiler that they do not overlap.
_ROW = _PIECE + 16
_I, _J, _K, _SUM = (4 * axis * _ROW for axis in range(4))


def spline_values(
    padded: np.ndarray, matrices: np.ndarray, points: np.ndarray, planar: bool
) -> np.ndarray:
    """Interpolate at points, each row of which has its own matrix.

    Parameters
    ----------
    padded
        Coefficients in C order and single precision, as are the other arrays.
    matrices, points
        (rows, 4, 4) and (rows, n, 3), in voxel indices. A point beyond the edge gets its value.
    planar
        Whether points stay in their slice. The first axis is then neither padded nor interpolated.
    """
    values = np.empty(points.shape[:2], np.float32)
    table, firsts = np.empty(_SUM + _ROW, np.float32), np.empty(_PIECE, np.int32)
    _sample(padded, matrices, points.reshape(len(points), -1), planar, table, firsts, values)
    return values


@kernel(fastmath=True)
def _sample(
    padded: np.ndarray,
    matrices: np.ndarray,
    points: np.ndarray,
    planar: bool,
    table: np.ndarray,
    firsts: np.ndarray,
    out: np.ndarray,
) -> None:
    flat, (_, height, width) = padded.reshape(-1), padded.shape
    for row in range(len(out)):
        for start in range(0, out.shape[1], _PIECE):
            count = min(_PIECE, out.shape[1] - start)
            piece = points[row, 3 * start : 3 * (start + count)]
            for n in range(count):
                firsts[n] = piece[at(3 * n)] if planar else 0
                table[at(_I + n)], table[at(_SUM + n)] = 1, 0
            for axis in range(planar, 3):
                _weigh(piece, matrices[row, axis], padded.shape[axis], 4 * axis, table, firsts)
            begin = 0
            for end in range(1, count + 1):
                if end < count and firsts[at(end)] == firsts[at(end - 1)] + 1:
                    continue
                for layer in range(1 if planar else 4):
                    first = firsts[at(begin)] - begin + layer * height * width
                    for n in range(begin, end):
                        plane = np.float32(0)
                        for line in range(4):
                            along = np.float32(0)
                            for tap in range(4):
                                value = flat[at(first + n + line * width + tap)]
                                along += table[at(_K + tap * _ROW + n)] * value
                            plane += table[at(_J + line * _ROW + n)] * along
                        table[at(_SUM + n)] += table[at(_I + layer * _ROW + n)] * plane
                begin = end
            for n in range(count):
                out[row, at(start + n)] = table[at(_SUM + n)]


@helper(fastmath=True)
def _weigh(
    points: np.ndarray, m: np.ndarray, length: int, row: int, table: np.ndarray, firsts: np.ndarray
) -> None:
    """Put the four weights along one axis into the table, and add that axis to the indices."""
    last, rows = np.float32(length - 2 * MARGIN - 1), row * _ROW
    sixth, half, middle = np.float32(1 / 6), np.float32(0.5), np.float32(2 / 3)
    a, b, c, d = m[0], m[1], m[2], m[3]
    for n in range(len(points) // 3):
        position = a * points[at(3 * n)] + b * points[at(3 * n + 1)] + c * points[at(3 * n + 2)] + d
        position = position if position > 0 else np.float32(0)
        position = position if position < last else last
        whole = np.int32(position)
        t = position - np.float32(whole)
        u = np.float32(1) - t
        firsts[at(n)] = firsts[at(n)] * length + whole + MARGIN - 1
        table[at(rows + n)] = sixth * u * u * u
        table[at(rows + _ROW + n)] = middle - t * t + half * t * t * t
        table[at(rows + 2 * _ROW + n)] = middle - u * u + half * u * u * u
        table[at(rows + 3 * _ROW + n)] = sixth * t * t * t
