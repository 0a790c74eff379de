"""Threshold-free cluster enhancement (Smith and Nichols, 2009), without steps in height.

nilearn's labels the whole map at a hundred heights, which takes too long for every permutation.
Here voxels join their clusters one by one, from the highest down.
"""

import numpy as np

from aidamri_bids.imaging.kernels import kernel

# Below this |t| most of a null map would join up, which costs time and blurs where an effect is.
LOWEST_T = 2.0


def neighbours_in(mask: np.ndarray) -> np.ndarray:
    """For each voxel of a mask in C order, the six that share a face with it; -1 for none."""
    numbers = np.full(np.add(mask.shape, 2), -1, np.int32)
    inside = np.pad(mask, 1)
    numbers[inside] = np.arange(inside.sum())
    shifted = [np.roll(numbers, step, axis)[inside] for axis in range(3) for step in (1, -1)]
    return np.column_stack(shifted)


def enhance(t: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Each voxel's integral of extent ** 0.5 * height ** 2, from LOWEST_T to its own |t|.

    Voxels of opposite sign never share a cluster. `neighbours` is from `neighbours_in`.
    """
    high = np.flatnonzero(np.abs(t) > LOWEST_T)
    return _enhance(
        t.astype(np.float32, copy=False), high[np.argsort(-np.abs(t[high]))], neighbours
    )


@kernel()
def _enhance(t: np.ndarray, order: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    # Each voxel becomes the parent of the clusters that it joins; `tops` are short cuts upwards.
    parents, tops = np.full(len(t), -1, np.int32), np.full(len(t), -1, np.int32)
    extents, scores = np.ones(len(t), np.float32), np.zeros(len(t), np.float32)
    for voxel in order:
        tops[voxel] = voxel
        for other in neighbours[voxel]:
            if other < 0 or tops[other] < 0 or t[other] * t[voxel] < 0:
                continue
            top = other
            while tops[top] != top:
                tops[top] = tops[tops[top]]
                top = tops[top]
            if top != voxel:
                parents[top] = tops[top] = voxel
                extents[voxel] += extents[top]
    for voxel in order[::-1]:
        parent = parents[voxel]
        floor, below = (LOWEST_T, 0.0) if parent < 0 else (abs(t[parent]), scores[parent])
        scores[voxel] = below + np.sqrt(extents[voxel]) * (abs(t[voxel]) ** 3 - floor**3) / 3
    return scores
