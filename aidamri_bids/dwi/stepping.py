"""Euler steps along many streamlines at once.

Each step of one streamline must wait for the one before. A step of many is a loop that the
processor vectorises, which is several times as fast.
"""

import numpy as np

from aidamri_bids.imaging.kernels import at, helper, kernel

LANES = 256
# The streamlines' state is one flat table with a column, or lane, for each. Its rows start at
# fixed places, which shows the compiler that they do not overlap. They are: the position, the
# direction, the weight of the fibres that gave it, and each neighbour's fibre (twice).
_X, _Y, _Z, _U, _V, _W, _SUPPORT, _NEAR = (row * (LANES + 16) for row in range(8))
_ROW = _Y - _X
_OTHER = _NEAR + 24 * _ROW
_TABLE_SIZE = _OTHER + 24 * _ROW

_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)


def follow(
    peaks: np.ndarray,
    fa: np.ndarray,
    seeds: np.ndarray,
    step_voxels: np.ndarray,
    least_cosine: np.float32,
    paths: np.ndarray,
) -> np.ndarray:
    """Grow a streamline both ways from each of up to `LANES` seeds.

    Parameters
    ----------
    peaks, fa
        (voxels, fibres, 3) unit directions, and the FA image. FA is negative where a streamline
        must stop, as on the array's outer faces.
    seeds
        (n, 6): a position in voxel indices, and a direction.
    step_voxels, least_cosine
        A step's length along each axis, and the cosine of the widest turn.
    paths
        (n, points, 3), filled from the middle. A streamline that is longer than half of it is cut.

    Returns
    -------
    ndarray
        (n, 2): the first and the last point of each path.
    """
    ends = np.full((len(seeds), 2), paths.shape[1] // 2)
    paths[: len(seeds), paths.shape[1] // 2] = seeds[:, :3]
    table = np.zeros(_TABLE_SIZE, np.float32)
    for way in (-1, 1):
        state = table[:_NEAR].reshape(-1, _ROW)[:, : len(seeds)]
        state[:3], state[3:6], state[6] = seeds[:, :3].T, way * seeds[:, 3:].T, 1
        lanes = np.tile(np.arange(len(seeds)), (2, 1))
        _grow(peaks, fa, step_voxels, least_cosine, way, table, lanes, paths, ends)
    return ends


@kernel(fastmath=True)
def _grow(
    peaks: np.ndarray,
    fa: np.ndarray,
    step: np.ndarray,
    least_cosine: np.float32,
    way: int,
    table: np.ndarray,
    lanes: np.ndarray,
    paths: np.ndarray,
    ends: np.ndarray,
) -> None:
    """A streamline that ends gives up its lane to the later ones."""
    # Whose path each lane is, and the first of the eight voxels round its position.
    owners, cells = lanes[0], lanes[1]
    count, middle = len(owners), paths.shape[1] // 2
    width, height, depth = fa.shape
    x_limit, y_limit, z_limit = (
        np.float32(width - 1.5),
        np.float32(height - 1.5),
        np.float32(depth - 1.5),
    )
    side, point = at(way > 0), middle
    while count:
        point += way
        here, going = at(point), 0
        for n in range(count):
            owner = at(owners[n])
            u, v, w = table[at(_U + n)], table[at(_V + n)], table[at(_W + n)]
            x = table[at(_X + n)] + u * step[0]
            y = table[at(_Y + n)] + v * step[1]
            z = table[at(_Z + n)] + w * step[2]
            if table[at(_SUPPORT + n)] < _HALF or ends[owner, 1] - ends[owner, 0] >= middle:
                continue
            if min(x, y, z) < _HALF or x >= x_limit or y >= y_limit or z >= z_limit:
                continue
            if fa[np.uint32(x + _HALF), np.uint32(y + _HALF), np.uint32(z + _HALF)] < 0:
                continue
            ends[owner, side], owners[at(going)] = point, owner
            paths[owner, here, 0], paths[owner, here, 1], paths[owner, here, 2] = x, y, z
            table[at(_X + going)], table[at(_Y + going)], table[at(_Z + going)] = x, y, z
            table[at(_U + going)], table[at(_V + going)], table[at(_W + going)] = u, v, w
            cells[at(going)] = (int(x) * height + int(y)) * depth + int(z)
            going += 1
        count = going
        for fibre in range(peaks.shape[1]):
            _look_up(peaks, height, depth, fibre, cells[:count], table)
            if fibre:
                _keep_nearer(table, count)
        _steer(table, count, least_cosine)


@helper(fastmath=True)
def _look_up(
    peaks: np.ndarray, height: int, depth: int, fibre: int, cells: np.ndarray, table: np.ndarray
) -> None:
    """Copy one fibre of the eight voxels round each position into the table."""
    flat, dz = peaks.reshape(-1), 3 * peaks.shape[1]
    dy = depth * dz
    dx = height * dy
    for corner in range(8):
        offset = (corner >> 2) * dx + (corner >> 1 & 1) * dy + (corner & 1) * dz + 3 * fibre
        rows = (_OTHER if fibre else _NEAR) + 3 * corner * _ROW
        for n in range(len(cells)):
            source = cells[n] * dz + offset
            for axis in range(3):
                table[at(rows + axis * _ROW + n)] = flat[at(source + axis)]


@helper(fastmath=True)
def _keep_nearer(table: np.ndarray, count: int) -> None:
    """Of each neighbour's two fibres in the table, keep the one that turns the streamline less."""
    for corner in range(8):
        near, other = _NEAR + 3 * corner * _ROW, _OTHER + 3 * corner * _ROW
        for n in range(count):
            if abs(_cosine(table, other, n)) > abs(_cosine(table, near, n)):
                for axis in range(3):
                    table[at(near + axis * _ROW + n)] = table[at(other + axis * _ROW + n)]


@helper(fastmath=True)
def _steer(table: np.ndarray, count: int, least_cosine: np.float32) -> None:
    """Turn to the trilinear mean of the neighbours' fibres that are within the angle limit."""
    for n in range(count):
        x, y, z = table[at(_X + n)], table[at(_Y + n)], table[at(_Z + n)]
        x, y, z = x - np.floor(x), y - np.floor(y), z - np.floor(z)
        u = v = w = support = _ZERO
        for corner in range(8):
            near = _NEAR + 3 * corner * _ROW
            cosine = _cosine(table, near, n)
            weight = (x if corner & 4 else _ONE - x) * (y if corner & 2 else _ONE - y)
            weight *= (z if corner & 1 else _ONE - z) * np.float32(abs(cosine) > least_cosine)
            support += weight
            weight = np.copysign(weight, cosine)
            u += weight * table[at(near + n)]
            v += weight * table[at(near + _ROW + n)]
            w += weight * table[at(near + 2 * _ROW + n)]
        scale = _ONE / np.sqrt(u * u + v * v + w * w + np.float32(1e-12))
        table[at(_U + n)], table[at(_V + n)], table[at(_W + n)] = u * scale, v * scale, w * scale
        table[at(_SUPPORT + n)] = support


@helper(fastmath=True)
def _cosine(table: np.ndarray, fibre: int, n: int) -> np.float32:
    """Between a lane's direction and the fibre whose three rows start at `fibre`."""
    return (
        table[at(fibre + n)] * table[at(_U + n)]
        + table[at(fibre + _ROW + n)] * table[at(_V + n)]
        + table[at(fibre + 2 * _ROW + n)] * table[at(_W + n)]
    )
