"""The deformable fit of a brain model to a scan that it already lies roughly on."""

from dataclasses import dataclass, replace

import numpy as np

from aidamri_bids.imaging.distance import distance_from
from aidamri_bids.imaging.morphology import eroded
from aidamri_bids.imaging.resample import (
    bounding_box,
    bounds_mm,
    crop,
    downsample,
    fine_detail,
    resample,
    slice_blur_mm,
    smooth,
)
from aidamri_bids.imaging.transform import Transform
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.parallel import thread_map
from aidamri_bids.registration.cosine_field import CosineField
from aidamri_bids.registration.features import Features, local_contrast
from aidamri_bids.registration.fields import compose_displacements, invert_displacement
from aidamri_bids.registration.greedy import Schedule, deform
from aidamri_bids.registration.linear import size_of
from aidamri_bids.registration.matching import PointModel
from aidamri_bids.registration.model import BrainModel

# Lengths are a mouse's.
_MARGIN_MM = 1.0
_SPACING_MM = 0.15
_OUTLINE_SPACINGS_MM = (0.18, 0.13)
# A stripped brain has no scalp to mistake for its surface, so its fit can start coarser.
_STRIPPED_OUTLINE_SPACINGS_MM = (0.3, 0.18)
# How far past the outline a whole head fades out, and how far the cost reaches.
_FADE_MM = 0.3
_REACH_MM = 0.6
# On a grid twice as coarse, once for each of the model's contrasts: atrophy and wide ventricles
# leave inner structure too far out of place to tell beforehand which contrast the scan has.
_TRIAL_SCHEDULE = Schedule((30, 12), update_sigma_voxels=2.5, field_sigma_voxels=1.0)
_SCHEDULE = Schedule((40, 35, 10), update_sigma_voxels=2.5, field_sigma_voxels=1.0)
# An average of brains is close to the model's shape, and a softer field would only follow the
# differences in contrast, into every scan that is later labelled through it.
AVERAGE_SCHEDULE = Schedule(
    (40, 35, 10), update_sigma_voxels=4.0, field_sigma_voxels=1.5, radius_voxels=3
)
# Local correlation chases noise and lesions in a scan that shows little inner structure.
_FAINT_CORRELATION = 0.35
_FAINT_SCHEDULE = Schedule(
    (10, 6), update_sigma_voxels=5.0, field_sigma_voxels=1.0, step_voxels=0.3
)
# A voxel belongs to the mask when this much of it is brain.
_MASK_SHARE = 0.2
# Adults measure at least this share of the template's length.
_SMALLEST_ADULT = 0.88
# Between these slice thicknesses the fit stiffens. Tuned on `mouse-tau` wt1 and wt2 and on
# `mouse-lesion`, each averaged into 0.8 mm slices.
_THIN_MM, _THICK_MM = 0.3, 1.0


@dataclass(frozen=True)
class Warp:
    """A scan's registration to a model: a matrix, and a deformation in the model's space."""

    # The model's points to the scan's.
    matrix: np.ndarray
    # From the linearly aligned scan to the model, and back.
    field_mm: Volume
    inverse_mm: Volume

    @classmethod
    def affine(cls, matrix: np.ndarray, model: BrainModel) -> "Warp":
        """A registration that is `matrix` alone."""
        grid = model.grid(model.size_factor, 0)
        still = grid.with_data(np.zeros((*grid.shape, 3), np.float32))
        return cls(matrix, still, still)

    @property
    def size(self) -> float:
        """What lengths that suit an adult are multiplied by for this animal: 1, or less."""
        return _relative_size(self.matrix)

    @property
    def to_model(self) -> Transform:
        """From the scan's points to the model's, in mm."""
        return Transform(np.linalg.inv(self.matrix), self.field_mm)

    @property
    def to_scan(self) -> Transform:
        """From the model's points to the scan's, in mm."""
        return Transform(np.eye(4), self.inverse_mm, self.matrix)


def _relative_size(matrix: np.ndarray) -> float:
    return min(size_of(matrix) / _SMALLEST_ADULT, 1.0)


def freedom_of(scan: Volume, model: BrainModel) -> float:
    """How freely the model may deform onto a scan in true mm: 1 for thin slices, less for thick.

    Thick slices hold fewer independent voxels, and a free fit follows where they happen to fall.
    """
    slice_mm = np.clip(scan.zooms_mm.max() / model.size_factor, _THIN_MM, _THICK_MM)
    return float(np.sqrt(_THIN_MM / slice_mm))


def brain_mask(model: BrainModel, grid: Volume, to_model: Transform) -> np.ndarray:
    """Bring the model's brain onto a grid.

    Parameters
    ----------
    model, grid, to_model
        The template, a scan, and the transform from the scan's points to the template's, in mm.

    Returns
    -------
    ndarray
        The voxels of `grid` that are at least a fifth brain.
    """
    return resample(model.outline, grid, to_model).data > _MASK_SHARE


def is_stripped(scan: Volume, model: BrainModel, matrix: np.ndarray | None = None) -> bool:
    """Tell a skull-stripped scan from a whole head.

    Parameters
    ----------
    scan, model
        In true mm, and the template.
    matrix
        The affine fit, which tells the brain's size; by default it is an adult's.

    Returns
    -------
    bool
        Whether everything but the brain was set to zero.
    """
    signal = int(np.count_nonzero(scan.data))
    brain_mm3 = model.mask.data.sum() * model.mask.voxel_mm3
    brain_mm3 *= 1 if matrix is None else _relative_size(matrix) ** 3
    return signal < 0.8 * scan.data.size and signal * scan.voxel_mm3 < 1.7 * brain_mm3


def fit_outline(
    scan: Volume, usable: np.ndarray, model: BrainModel, matrix: np.ndarray, threads: int
) -> Warp:
    """Deform the model smoothly onto the brain, by the correlation of local contrast.

    Parameters
    ----------
    scan, usable
        In true mm, and the voxels that enter the cost.
    model, matrix
        The template, and the affine fit from its points to the scan's.

    Returns
    -------
    Warp
        `matrix`, and a sum of about 150 cosines.
    """
    grid = _outline_grid(model)
    cosines = CosineField.none(*bounds_mm(grid), freedom_of(scan, model))
    stripped = is_stripped(scan, model, matrix)
    spacings_mm = _STRIPPED_OUTLINE_SPACINGS_MM if stripped else _OUTLINE_SPACINGS_MM
    for points, features in outline_levels(scan, usable, model, matrix, spacings_mm, threads):
        cosines = cosines.fitted(points, features, matrix)
    inverse = cosines.field(grid)
    return Warp(matrix, invert_displacement(inverse), inverse)


def outline_levels(
    scan: Volume,
    usable: np.ndarray,
    model: BrainModel,
    matrix: np.ndarray,
    spacings_mm: tuple[float, ...],
    threads: int,
) -> list[tuple[PointModel, Features]]:
    """The model's points and the scan's local contrast, at each of a mouse's voxel sizes."""
    grid = _outline_grid(model)
    near = resample(grid.with_data(np.ones(grid.shape, bool)).moved(matrix), scan, None, "nearest")
    box = bounding_box(near.data) if near.data.any() else tuple(slice(0, n) for n in scan.shape)
    in_skull = not is_stripped(scan, model, matrix)

    def level(spacing_mm: float) -> tuple[PointModel, Features]:
        spacing_mm *= model.size_factor
        points = model.at(spacing_mm, in_skull)[1]
        return points, local_contrast(
            crop(scan, box), spacing_mm * _relative_size(matrix), usable[box]
        )

    return thread_map(level, spacings_mm, threads)


def _outline_grid(model: BrainModel) -> Volume:
    return model.grid(2 * _SPACING_MM * model.size_factor, _MARGIN_MM * model.size_factor)


def fit_detail(
    scan: Volume,
    usable: np.ndarray,
    model: BrainModel,
    outline: Warp,
    threads: int,
    schedule: Schedule = _SCHEDULE,
) -> tuple[Warp, Volume]:
    """Add the fine deformation, by greedy registration (Yushkevich et al. 2016).

    Parameters
    ----------
    scan, usable
        Bias-corrected and in true mm, and the voxels that enter the cost.
    model, outline
        The template, and its fit so far.
    schedule
        Stiffened for thick slices, and replaced by a short one if the scan shows little structure.

    Returns
    -------
    warp, synthetic
        The whole registration, and the model as synthesised in the scan's contrast.
    """
    coarse = _ImagePair(scan, usable, model, outline, 2 * _SPACING_MM)
    trials = [coarse.deform(image, _TRIAL_SCHEDULE, threads) for image in model.images]
    syntheses = [synthesise_contrast(model, coarse.fixed, coarse.inside, field) for field in trials]
    synthetic, correlation = max(syntheses, key=lambda synthesis: synthesis[1])
    if correlation < _FAINT_CORRELATION:
        schedule = _FAINT_SCHEDULE
    sigma_voxels = schedule.field_sigma_voxels / freedom_of(scan, model)
    schedule = replace(schedule, field_sigma_voxels=sigma_voxels)
    detail = _ImagePair(scan, usable, model, outline, _SPACING_MM).deform(
        synthetic, schedule, threads
    )
    field = compose_displacements(outline.field_mm, detail)
    return Warp(outline.matrix, field, invert_displacement(field)), synthetic


class _ImagePair:
    """The scan, brought onto a grid in the model's space by the registration so far."""

    def __init__(
        self, scan: Volume, usable: np.ndarray, model: BrainModel, so_far: Warp, spacing_mm: float
    ) -> None:
        grid = model.grid(spacing_mm * model.size_factor, _MARGIN_MM * model.size_factor)
        both = scan, scan.with_data(usable)
        # Enlarged to an adult's size, a small brain is blurred no more than the grid asks for.
        gain = 1 / so_far.size
        to_scan = so_far.to_scan.followed_by(np.diag([gain, gain, gain, 1]))
        self.fixed, share = (downsample(image.scaled(gain), grid, to_scan) for image in both)
        brain = resample(model.outline, grid).data > 0.5
        outside_mm = distance_from(brain, spacing_mm)
        if not is_stripped(scan, model, so_far.matrix):
            fade = np.clip(1 - outside_mm / _FADE_MM, 0, 1, dtype=np.float32)
            self.fixed = grid.with_data(self.fixed.data * fade)
        self.inside = (share.data > 0.6) & eroded(brain)
        self._counted = (share.data > 0.6) & (outside_mm <= _REACH_MM + 1e-6)
        # The model gets the blur that thick slices give the animal.
        edges_mm = np.linalg.solve(so_far.matrix[:3, :3], scan.affine[:3, :3])
        self._blur_mm = slice_blur_mm(edges_mm, grid)

    def deform(self, image: Volume, schedule: Schedule, threads: int) -> Volume:
        moving = downsample(smooth(image, self._blur_mm), self.fixed)
        return deform([self.fixed], [moving], self._counted, schedule, threads)


def synthesise_contrast(
    model: BrainModel, fixed: Volume, inside: np.ndarray, field_mm: Volume
) -> tuple[Volume, float]:
    """The mix of the model's contrasts whose fine detail best predicts the scan's, and how well."""
    patterns = model.patterns
    if inside.sum() < 100 or not fixed.data[inside].any():
        return model.images[0], 0.0
    sigma_mm = 0.6 * model.size_factor
    moved = [downsample(p, fixed, Transform(np.eye(4), field_mm)) for p in patterns]
    own, *others = fine_detail([fixed, *moved], inside, sigma_mm)
    design = np.stack(others, axis=1)
    observed = np.clip(own / fixed.data[inside].mean(), -0.6, 0.6)
    normal = design.T @ design
    mix = np.linalg.solve(normal + 0.05 * np.diag(np.diag(normal) + 1e-6), design.T @ observed)
    correlation = float(np.std(design @ mix) / (observed.std() + 1e-9))
    # Misalignment dilutes the fit; without this, only the outline would pull.
    mix *= max(1, 0.6 * design[:, 0].std() / (np.std(design @ mix) + 1e-9))
    data = model.outline.data + sum(w * p.data for w, p in zip(mix, patterns, strict=True))
    return model.outline.with_data(
        np.maximum(data, 0.2 * model.outline.data).astype(np.float32)
    ), correlation
