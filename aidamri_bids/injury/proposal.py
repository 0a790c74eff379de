"""A proposed lesion mask: oedema, blood, and whatever they enclose.

Oedema is bright on T2w and a T2 map, and dark on ADC. Blood is dark on the first two.
Excesses are natural logarithms of a voxel over healthy tissue. Lengths and volumes are a mouse's.
The constants were tuned on the development heads of benchmarks/lesion.py.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from aidamri_bids.imaging.distance import distance_from
from aidamri_bids.imaging.morphology import opened
from aidamri_bids.imaging.resample import bounding_box, crop, resample
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.injury.edge import sharpened
from aidamri_bids.injury.excess import (
    MOST_ADC,
    SPACING_MM,
    Excess,
    across_the_midline,
    mean_within,
    measure_excess,
)
from aidamri_bids.injury.outline import ANATOMY, outline_lesion
from aidamri_bids.injury.rois import Roi
from aidamri_bids.registration.deformable import Warp
from aidamri_bids.registration.model import BrainModel

ADC = "ADC"
# The maps that show a lesion, by suffix, with the contrast of each.
MAP_CONTRASTS = {"ADC": ADC, "MD": ADC, "T2map": "T2map"}
# What a lesion looks like in each contrast in which one can be proposed.
SIGNS = dict.fromkeys(("T2w", "MESE"), "abnormal T2 signal")
SIGNS |= {"FLAIR": "T2 hyperintensity", "T2map": "abnormal T2", ADC: "low ADC"}
# Those in which blood is dark, and fluid is not.
SHOWS_BLOOD = ("T2w", "MESE", "T2map")

_VOXEL_MM3 = SPACING_MM**3
# Excesses: of a core, across its edge, over its mirror image, and of one whose mirror is as bright.
_CORE, _EDGE, _ONE_SIDED, _TWO_SIDED = 0.16, 0.13, 0.14, 0.2
# Coils fade and fluid pools at the brain's ends, so a core there must be this bright, on one side.
_AT_THE_ENDS = 0.35
# Fibre tracts are dark too, so blood must stand out this many times as far as oedema.
_BLOOD_OVER_OEDEMA = 2.2
_LEAST_CORE_MM3, _LEAST_MM3 = 0.5, 1.2
# Shares of the brain's median signal: below the first nothing is judged.
_LEAST_SIGNAL, _GOOD_SIGNAL = 0.35, 0.85
# Artefacts add to the signal, so a core's excess times that share must reach this.
_LEAST_ADDED = 0.17
# A core that lies this near to the template's ventricles is taken for fluid.
_VENTRICLE_MM = 0.45
# A scan rules out a lesion only if it shows this share of the cerebrum, with noise below the SD.
_LEAST_IN_VIEW, _MOST_NOISE = 0.5, 0.1
# The excess over the mirror image that is gross by itself.
_ASYMMETRIC = 0.25
# Shares of a hemisphere: of a lesion that could be outlined, and of any other difference.
_GROSS_LESION, _GROSS_ASYMMETRY = 0.03, 0.05
# On a map, fluid and failed fits would spill into the tissue beside them.
_MOST_OVER_MEDIAN = 3.0


@dataclass(frozen=True)
class Proposal:
    """What a scan shows of a lesion."""

    # Its mask is empty if nothing was found. None in a contrast that shows no lesion.
    lesion: Roi | None
    # Over a hemisphere: the lesion's volume, and what is unlike the other side.
    hemisphere_share: float
    asymmetric_share: float
    # Whether the scan is too noisy, or shows too little, for an empty mask to mean no lesion.
    could_hide_lesion: bool

    @property
    def is_gross(self) -> bool:
        """Whether the lesion is too large to go without a mask."""
        explains = self.asymmetric_share >= _GROSS_ASYMMETRY and not self.leaves_asymmetry
        return self.hemisphere_share >= _GROSS_LESION or explains

    @property
    def leaves_asymmetry(self) -> bool:
        """Whether the sides differ grossly, and the lesion does not account for that."""
        explained = self.hemisphere_share >= self.asymmetric_share / 2
        return self.asymmetric_share >= _GROSS_ASYMMETRY and not explained


def propose_lesion(
    scan: Volume, brain: np.ndarray, model: BrainModel, warp: Warp, contrast: str
) -> Proposal | None:
    """Find solid cores of abnormal tissue on either side or both, and outline them.

    Parameters
    ----------
    scan, brain
        The image without bias correction, in true millimetres, and its brain mask.
    model, warp
        The template, and its registration to the scan.
    contrast
        The scan's suffix, or ADC.

    Returns
    -------
    Proposal or None
        None if the scan shows too little of the brain.
    """
    if (excess := measure_excess(scan, model, warp, dark=contrast == ADC)) is None:
        return None
    lesion, share = None, 0.0
    if contrast in SIGNS:
        margin = _margin(excess, contrast in SHOWS_BLOOD)
        mask = brain & (resample(excess.log_ratio.with_data(margin), scan, warp.to_model).data > 0)
        if mask.any():
            box = bounding_box(mask, np.ceil(model.size_factor / scan.zooms_mm).astype(int))
            near = crop(scan, box)
            healthy = resample(excess.log_ratio.with_data(excess.healthy), near, warp.to_model).data
            change = near.with_data(near.data / np.maximum(healthy, 1e-20) - 1)
            mask[box] = sharpened(mask[box], change, brain[box], model.size_factor)
        if excess.dark:
            # The outline reaches to the brain's surface, where fluid lies.
            mask &= scan.data < MOST_ADC * np.median(scan.data[scan.data > 0])
        about = f"Automatic: {SIGNS[contrast]} against healthy tissue"
        lesion = Roi(mask, about, found_on=contrast)
        # In the scan, because the registration may have squeezed a mass that it took for swelling.
        brain_mm3 = excess.outline.sum() * excess.log_ratio.voxel_mm3 * warp.size**3
        share = float(2 * mask.sum() * scan.voxel_mm3 / brain_mm3)
    return Proposal(lesion, share, _asymmetric_share(excess), _could_hide_lesion(excess))


def map_to_search(values: np.ndarray, brain: Volume) -> Volume | None:
    """An ADC or T2 map in any units, ready for `propose_lesion`; None if the brain has no value."""
    values = np.where(brain.data & (values > 0), values, 0)
    if not values.any():
        return None
    return brain.with_data(np.minimum(values, _MOST_OVER_MEDIAN * np.median(values[values > 0])))


def _margin(excess: Excess, shows_blood: bool) -> np.ndarray:
    """A field on the template's grid that is positive in the lesion and crosses 0 at its edge."""
    ratio = excess.log_ratio.data
    if excess.dark:
        # Beside fluid, healthy tissue would itself look dark.
        ratio = np.maximum(ratio, -0.1)
    shared = across_the_midline(mean_within(ratio, excess.tissue, 1), excess.tissue)
    # Where the signal is good, more than anatomy explains is a lesion on the midline.
    good = _signal(excess) > _GOOD_SIGNAL
    cautious = ratio - np.where(good, np.minimum(shared, ANATOMY), shared)
    blood, nothing = np.zeros(ratio.shape, bool), np.full(ratio.shape, -0.5)
    if shows_blood:
        blood = _cores(excess, -excess.log_ratio.data / _BLOOD_OVER_OEDEMA, on_both_sides=False)
    oedema = _cores(excess, cautious, on_both_sides=True)
    if not (oedema | blood).any():
        return nothing
    # Once there is a lesion, it may have pushed its oedema across the midline.
    ratio = np.where(good, ratio, cautious)
    oedema = ndimage.binary_propagation(oedema, mask=_solid(excess, ratio)[0])
    margin = outline_lesion(excess, ratio, oedema, blood)
    pieces, _ = ndimage.label(margin > 0)
    small = np.bincount(pieces.ravel()) * _VOXEL_MM3 < _LEAST_MM3
    return np.where(small[pieces], nothing, margin)


def _could_hide_lesion(excess: Excess) -> bool:
    if excess.brain[excess.cerebrum].mean() < _LEAST_IN_VIEW:
        return True
    ratio, tissue = excess.log_ratio.data, excess.tissue
    detail = (ratio - mean_within(ratio, tissue, 2))[tissue & excess.cerebrum]
    return bool(1.48 * np.median(np.abs(detail)) > _MOST_NOISE)


def _asymmetric_share(excess: Excess) -> float:
    """The share of a hemisphere in which one side is at least 28% brighter than the other.

    Unlike a proposal, this also notices dark lesions, and needs no particular contrast.
    """
    tissue = excess.tissue & (_signal(excess) > _LEAST_SIGNAL) & excess.cerebrum
    tissue = tissue & tissue[::-1]
    ratio = mean_within(excess.log_ratio.data, tissue, 1)
    unlike = opened(tissue & (ratio - ratio[::-1] > _ASYMMETRIC), iterations=2)
    return float(2 * unlike.sum() / excess.cerebrum.sum())


def _signal(excess: Excess) -> np.ndarray:
    return excess.healthy / np.median(excess.healthy[excess.tissue])


def _solid(excess: Excess, ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Abnormal tissue without thin sheets, such as fluid's; and the smoothed excess."""
    tissue = excess.tissue & (_signal(excess) > _LEAST_SIGNAL)
    smoothed = mean_within(ratio, tissue, 0.7)
    return opened(tissue & (smoothed > _CORE), iterations=2), smoothed


def _cores(excess: Excess, ratio: np.ndarray, *, on_both_sides: bool) -> np.ndarray:
    """Solid patches of clearly abnormal tissue that anatomy, fluid and the coil do not explain."""
    signal = _signal(excess)
    tissue = excess.tissue & (signal > _LEAST_SIGNAL)
    solid, smoothed = _solid(excess, ratio)
    patches, _ = ndimage.label(solid)
    mirror = ndimage.maximum_filter(np.where(excess.brain, smoothed, np.inf)[::-1], 3)
    core = np.zeros(ratio.shape, bool)
    right = np.indices(ratio.shape, np.int16)[0] >= len(ratio) / 2
    sizes_mm3 = np.bincount(patches.ravel())[1:] * _VOXEL_MM3
    for number in np.argsort(-sizes_mm3)[: np.count_nonzero(sizes_mm3 >= _LEAST_CORE_MM3)] + 1:
        box = bounding_box(patches == number, 5)
        patch, values = patches[box] == number, smoothed[box]
        inward, outward = distance_from(~patch), distance_from(patch)
        around = tissue[box] & (outward > 1) & (outward <= 3)
        ventricle_mm = excess.ventricle_mm[box][patch]
        if not around.any() or np.median(ventricle_mm) <= _VENTRICLE_MM:
            continue
        # A large mass traps the other side's ventricle, which then outgrows the atlas's.
        if (
            patch.sum() < core.sum() / 3
            and abs(right[box][patch].mean() - right[core].mean()) > 0.5
            and ventricle_mm.min() <= _VENTRICLE_MM
        ):
            continue
        edge = np.median(values[(inward > 1) & (inward <= 3)]) - np.median(values[around])
        level = np.median(values[patch])
        one_sided = np.mean((values - mirror[box])[patch] > _ONE_SIDED) > 0.4
        if excess.cerebrum[box][patch].mean() < 0.5:
            credible = one_sided and level > _AT_THE_ENDS
        else:
            credible = one_sided or (on_both_sides and level > _TWO_SIDED and inward.max() > 3)
        added = level * min(np.median(signal[box][patch]), 1)
        if credible and edge > _EDGE and added > _LEAST_ADDED:
            core[box] |= patch
    return core
