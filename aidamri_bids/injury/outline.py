"""A lesion's outline, from its cores. Lengths are a mouse's."""

import itertools

import numpy as np
from scipy import ndimage

from aidamri_bids.imaging.distance import distance_from
from aidamri_bids.imaging.gaussian import gaussian_filter
from aidamri_bids.imaging.morphology import dilated, eroded, opened
from aidamri_bids.imaging.resample import bounding_box
from aidamri_bids.injury.excess import SPACING_MM, Excess, mean_within

# Healthy anatomy departs from the template's by up to this excess.
ANATOMY = 0.15
# How far an outline may move from its core, and over what length its two levels may vary.
_REACH_MM, _LEVEL_MM = 1.0, 0.5
# The least difference between those levels, as a share of healthy tissue's brightness.
LEAST_CHANGE = 0.16
# Debris may be brighter or darker. Gaps up to twice this width count as lesion where their
# logarithm departs from healthy tissue's by the second value.
_GAP_MM, _ABNORMAL = 1.5, 0.15
# A voxel is enclosed if this many of the 13 lines through it meet the lesion at both ends.
_ENCLOSING_LINES = 7
# A bleed has a rim if this share of the tissue within this many voxels is that much brighter.
_RIM_SHARE, _RIM_VOXELS, _RIM = 0.25, 4, 0.15
# At the surface, this excess over the mirror image is abnormal.
_UNLIKE_MIRROR = 0.25


def outline_lesion(
    excess: Excess, whole_ratio: np.ndarray, oedema: np.ndarray, blood: np.ndarray
) -> np.ndarray:
    """Outline the cores of oedema and of blood, and fill in what lies between them.

    `whole_ratio` is the excess to outline, on the whole grid. The result is a field on that grid
    that is positive in the lesion and crosses 0 at its edge.
    """
    # What the other side shares is anatomy, unless that side is injured too.
    clear = excess.tissue & ~dilated(oedema | blood, iterations=4)
    shared = np.clip(gaussian_filter(whole_ratio * clear, 1), -ANATOMY, ANATOMY)[::-1]
    box = bounding_box(oedema | blood, round((_REACH_MM + _GAP_MM) / SPACING_MM))
    ratio = (whole_ratio - shared)[box]
    tissue, oedema, blood = excess.tissue[box], oedema[box], blood[box]
    # A voxel is half lesion when it is halfway in plain intensities.
    change = -np.expm1(-ratio) if excess.dark else np.expm1(ratio)
    margin = _halfway(-change, tissue, blood, oedema)
    blood = margin > 0
    # A bleed's rim is too thin to be a core by itself, but runs most of the way round.
    around = dilated(blood, iterations=_RIM_VOXELS) & ~dilated(blood) & tissue
    if (rim := around & (ratio > _RIM)).sum() > around.sum() * _RIM_SHARE:
        oedema = oedema | rim
    # Blood must not thin the oedema beside it.
    between = dilated(blood, iterations=2) & dilated(oedema, iterations=2) & ~oedema
    margin = np.maximum(margin, _halfway(change, tissue, oedema, blood, between))

    lesion, outline, brain = margin > 0, excess.outline[box], excess.brain[box]
    lesion |= _closed(lesion, ~outline) & (np.abs(ratio) > _ABNORMAL)
    lesion = ndimage.binary_fill_holes(lesion | _enclosed(lesion))
    # Voxels at the surface are partly skull, so they follow the tissue beneath them.
    deep = brain & eroded(excess.outline, iterations=2)[box]
    depth, nearest = ndimage.distance_transform_edt(~deep, return_indices=True)
    lesion = lesion[tuple(nearest)] & (depth <= 4)
    # A lesion thins out along the surface, where only the other side can show what is normal.
    shell = brain & ~eroded(excess.outline, iterations=4)[box]
    unlike = np.abs(whole_ratio - whole_ratio[::-1])[box] > _UNLIKE_MIRROR
    lesion = dilated(lesion, iterations=3, within=shell & unlike)

    size = np.where(deep & (lesion == (margin > 0)), np.abs(margin), 0.25)
    whole = np.full(excess.brain.shape, -0.5, np.float32)
    whole[box] = np.where(lesion, size, -size)
    return whole


def _halfway(
    change: np.ndarray,
    tissue: np.ndarray,
    core: np.ndarray,
    other: np.ndarray,
    known: np.ndarray | bool = False,
) -> np.ndarray:
    """Each voxel's share of the lesion round `core`, less a half.

    `other` is no healthy tissue either, and `known` counts as lesion whatever its brightness.
    The edge lies halfway between the local means of lesion and healthy tissue, as in the
    region-scalable fitting of Li et al. (2008, IEEE Trans Image Process 17:1940).
    """
    if not core.any():
        return np.full(core.shape, -0.5, np.float32)
    reach = (distance_from(core, SPACING_MM) <= _REACH_MM) & dilated(tissue, iterations=2)

    def local_mean(mask: np.ndarray, prior: float, weight: float) -> np.ndarray:
        total, support = (
            gaussian_filter(data, _LEVEL_MM / SPACING_MM, truncate=2.5)
            for data in (change * mask, mask)
        )
        return (total + weight * prior) / (support + weight)

    lesion = core
    for _ in range(3):
        inner = eroded(lesion) & tissue
        inner = inner if inner.any() else core
        clear = tissue & ~dilated(lesion | other)
        # The level of the lesion's clearest part, less what healthy tissue's scatter would add.
        scatter = np.ptp(np.percentile(change[clear], [50, 80])) if clear.any() else 0
        high = local_mean(inner, np.percentile(change[inner], 80) - scatter, 0.3)
        low = local_mean(clear, 0, 0.05)
        share = np.clip((change - low) / np.maximum(high - low, LEAST_CHANGE), known, 1)
        margin = mean_within(share, tissue, 0.8) - 0.5
        lesion = ndimage.binary_propagation(core & (margin > 0), mask=reach & (margin > 0))
    return np.where(lesion, margin, -np.abs(margin))


def _closed(lesion: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """Fill gaps within the lesion, and between it and the brain's surface."""
    distance_mm = distance_from(lesion, SPACING_MM)
    covered = (distance_mm <= _GAP_MM) | (outside & (distance_mm <= 2 * _GAP_MM))
    return lesion | (distance_from(~covered, SPACING_MM) > _GAP_MM)


def _enclosed(lesion: np.ndarray) -> np.ndarray:
    """What the lesion surrounds, though not tightly. A tumour's core may look healthy."""

    def lies_behind(direction: tuple[int, ...]) -> np.ndarray:
        behind = lesion.copy()
        # Doubling the step reaches 31 voxels.
        for step in (1, 2, 4, 8, 16):
            ends = {1: slice(step, None), 0: slice(None), -1: slice(None, -step)}
            behind[tuple(ends[d] for d in direction)] |= behind[tuple(ends[-d] for d in direction)]
        return behind

    # Opposite directions stand at opposite ends, with no direction at all in the middle.
    rays = [lies_behind(direction) for direction in itertools.product((-1, 0, 1), repeat=3)]
    lines = np.sum([rays[k] & rays[-1 - k] for k in range(13)], axis=0)
    return opened(gaussian_filter(lines, 1) >= _ENCLOSING_LINES - 0.5, iterations=2)
