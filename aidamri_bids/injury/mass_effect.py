"""The outline fit of a brain in which a lesion has swollen or shrunk.

A free deformation cannot tell how much a featureless lesion has grown. Here the lesion may grow
at almost no cost, but the rest of the brain must then give way, and that shows. The other
hemisphere is the best guide to where things were, so the fit also matches the two sides.
"""

from dataclasses import dataclass, replace

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from aidamri_bids.imaging.distance import distance_from
from aidamri_bids.imaging.morphology import dilated, widened
from aidamri_bids.imaging.resample import bounds_mm, box_grid, downsample, sample_at, smooth
from aidamri_bids.imaging.transform import Transform
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.injury import tissue_flow
from aidamri_bids.injury.oedema import THIN_TRUST, shows_thin_lesions, swelling_trust, tone_down
from aidamri_bids.parallel import thread_map
from aidamri_bids.registration.cosine_field import STIFFNESS, CosineField
from aidamri_bids.registration.deformable import Warp, freedom_of, outline_levels
from aidamri_bids.registration.features import Features
from aidamri_bids.registration.fields import compose_displacements, invert_displacement, jacobian
from aidamri_bids.registration.matching import Matcher, PointModel, minimise
from aidamri_bids.registration.model import BrainModel

# Lengths are a mouse's. The weights and priors were tuned on simulated infarcts in `mouse-heads` 03
# and `rat-heads` 01.
_GRID_MM, _MARGIN_MM = 0.35, 1.0
_ROUGH_SPACING_MM = 0.3
# The fit at any one voxel size follows that size's noise, so the swelling is the mean of several.
_FINE_SPACINGS_MM = (0.21, 0.18, 0.15, 0.13)
# Those of them at which the outline is then fitted again.
_OUTLINE_SPACINGS_MM = (0.18, 0.13)
# The first round takes the lesion's swollen shape for its territory; each further one mends that.
_ROUGH_ROUNDS = 4
_PAIRS = 9_000
# The weight of the likeness of the two sides, in the whole brain and again well inside it, where
# faint structure would else count for nothing beside the surface.
_SYMMETRY_WEIGHT, _INNER_WEIGHT, _INNER_DEPTH_MM = 0.5, 1.0, 0.6
# Under the prior: the swelling, and how much the displacement modes differ in their part of it.
_TYPICAL_SWELLING, _TYPICAL_MIX = 0.5, 0.2
# The size of one-sided changes of shape over that of two-sided ones.
_ASYMMETRY = 0.6
# Displacement modes, as the reach in mm and the ease along each axis: nearby, everywhere,
# from side to side, within a coronal slice, and within a horizontal one.
_MODES = (
    (1.2, (1, 1, 1)),
    (8.0, (1, 1, 1)),
    (8.0, (1, 0.02, 0.02)),
    (3.0, (1, 0.05, 1)),
    (3.0, (1, 1, 0.05)),
)
_EVERYWHERE, _SIDEWAYS = 1, 2
# Modes and amounts to start from: structures that have moved a millimetre are out of reach of one.
_STARTS = ((_EVERYWHERE, 0.0), (_EVERYWHERE, 0.45), (_SIDEWAYS, 0.6), (_EVERYWHERE, -0.3))
# A thin lesion's swelling counts as measured if the fine fits give volumes within this ratio.
_MOST_SPREAD = 1.1
# The share of a mode's growth that the grid's blur leaves inside a thick lesion.
_KEPT_BY_THICK = 0.77
_STICKING_MM = 1.2
_VENTRICLE_SOFTNESS = 30
# A lesion shows structure if it is this much as like its mirror image as the rest of the brain is.
# If not, points with this share of lesion round them count only at the surface. The share is small
# because a point's local contrast takes in its neighbours.
_STRUCTURED, _TOUCHED, _SURFACE_MM = 0.5, 0.05, 0.3
# Structure is judged at points with this share of lesion round them.
_CORE = 0.8
# No voxel is squeezed below this share of its volume.
_LEAST_JACOBIAN = 0.15
# Wide ventricles are squeezed back by at most this share of their volume.
_MOST_DRAINED = 0.85


@dataclass(frozen=True)
class MassEffect:
    """A fitted outline that includes a lesion's swelling."""

    warp: Warp
    # The lesion's gain in volume as a share of what it was: 0.4 for 40%, negative if it shrank.
    # The first is the part that `warp` follows. The second is NaN if the scan does not settle it.
    swelling: float
    measured_swelling: float


def fit_swelling(
    image: Volume,
    brain: np.ndarray,
    in_view: np.ndarray,
    lesion: np.ndarray,
    model: BrainModel,
    matrix: np.ndarray,
    threads: int,
) -> MassEffect:
    """Measure how much a lesion has swollen or shrunk, from how the rest of the brain gave way.

    The model's outline and the swelling are fitted together, with the lesion toned down but not
    left out: it still shows the brain's surface.

    Parameters
    ----------
    image
        Bias-corrected, in true mm.
    brain, in_view, lesion
        Masks on its grid. Some of the lesion must lie in the brain.
    model, matrix
        The template, and the affine fit from its points to the scan's.

    Returns
    -------
    MassEffect
        The start for the fine registration. The lesion's volume over 1 + its `measured_swelling`
        is the volume corrected for oedema.
    """
    scan = tone_down(image, lesion, brain & ~lesion, model.size_factor)
    trust = swelling_trust(image.with_data(lesion & brain), model.size_factor)
    grid = _symmetric_grid(model)
    skull = grid.with_data(downsample(model.mask, grid).data >= 0.5)
    depth = grid.with_data(distance_from(~skull.data, _GRID_MM) - _GRID_MM / 2)
    cosines = still = CosineField.none(*bounds_mm(grid), freedom_of(scan, model))

    def territory(shift: Volume) -> np.ndarray:
        to_scan = Transform(np.eye(4), shift, matrix)
        return downsample(scan.with_data(lesion), grid, to_scan).data * skull.data

    def shift_of(cosines: CosineField, amounts: np.ndarray) -> Volume:
        return grid.with_data(cosines.field(grid).data + np.tensordot(amounts, modes, 1))

    spacings_mm = (_ROUGH_SPACING_MM, *_FINE_SPACINGS_MM)
    rough, *fine = outline_levels(scan, in_view, model, matrix, spacings_mm, threads)
    growth = territory(cosines.field(grid))
    modes = _displacement_modes(growth, skull, depth.data, model)
    starts = [amount * np.eye(len(modes))[mode] for mode, amount in _STARTS]
    # The last round is finer, so that any structure in the lesion lines up before it is judged.
    for scale in [rough] * _ROUGH_ROUNDS + fine[:1]:
        level = _Level(*scale, matrix, cosines, modes, depth, rough=scale is rough)
        _, cosines, amounts = min(map(level.fit, starts), key=lambda fit: fit[0])
        shift, starts = shift_of(cosines, amounts), [amounts]
        growth = territory(shift)
        modes = _displacement_modes(growth, skull, depth.data, model)

    def refined(level: tuple[PointModel, Features]) -> tuple[float, np.ndarray]:
        """The lesion's volume over what it was, and the amount of each mode."""
        points, features = level
        to_scan = Transform(np.eye(4), shift, matrix)
        points = _informative_points(points, features, to_scan, growth, depth)
        cost = _Level(points, features, matrix, cosines, modes, depth, rough=False)
        _, terms, found = cost.fit(starts[0])
        swollen = _unfolded(shift_of(terms, found))
        # What both sides share is the animal's own shape.
        before = replace(terms, coefficients=terms.coefficients * terms.symmetric).field(grid)
        weights = territory(swollen) + 1e-12
        return np.vdot(jacobian(swollen), weights) / np.vdot(jacobian(before), weights), found

    ratios, found = zip(*thread_map(refined, fine, threads), strict=True)
    fitted, amounts = float(np.mean(ratios)) - 1, np.mean(found, axis=0)
    measured = swelling = trust * fitted
    if trust < THIN_TRUST:
        agree = max(ratios) <= _MOST_SPREAD * min(ratios)
        settled = agree and shows_thin_lesions(image, model.size_factor)
        # More of a thin lesion's growth is blurred past its edge, where it would not be counted.
        lost = max(_KEPT_BY_THICK - _kept_share(grid.with_data(modes[_EVERYWHERE]), growth), 0)
        measured = fitted + lost * float(amounts.sum()) if settled else np.nan

    # Cosines can raise the likeness of the sides just by crowding points onto whatever is most
    # alike, which follows the slices' position. So they are fitted again, to the model alone.
    pushed = grid.with_data(np.tensordot(trust * amounts, modes, 1))
    cosines = still
    for spacing_mm in _OUTLINE_SPACINGS_MM:
        points, features = fine[_FINE_SPACINGS_MM.index(spacing_mm)]
        beside_mm = Transform(np.eye(4), pushed)(points.points_mm) - points.points_mm
        cosines = cosines.fitted(points, features, matrix, beside_mm=beside_mm)
    shift = _unfolded(grid.with_data(pushed.data + cosines.field(grid).data))
    return MassEffect(Warp(matrix, invert_displacement(shift), shift), swelling, measured)


def with_wide_ventricles(outline: Warp, fluid: Volume, model: BrainModel) -> Warp:
    """Add to `outline` the deformation that squeezes wide ventricles back to the model's size.

    Slits and caverns have too little in common for an intensity-based fit to find this by itself.

    Parameters
    ----------
    outline, model
        The fit so far, and the template.
    fluid
        The mask of the wide ventricles in the scan, in true mm.

    Returns
    -------
    Warp
        The start for the fine registration.
    """
    assert model.ventricles is not None
    grid = model.grid(0.25 * model.size_factor, _MARGIN_MM * model.size_factor)
    wide = downsample(fluid, grid, outline.to_scan).data
    near = dilated(wide > 0.5, iterations=2)
    kept = downsample(model.ventricles, grid).data[near].sum() / max(wide.sum(), 1)
    drained = np.clip(1 - kept, 0, _MOST_DRAINED)
    skull = grid.with_data(downsample(model.mask, grid).data >= 0.5)
    back = tissue_flow.displacement(skull, -drained * wide, 1 - wide, 4 * model.size_factor)
    field = _unfolded(compose_displacements(outline.field_mm, grid.with_data(back)))
    return Warp(outline.matrix, field, invert_displacement(field))


def _symmetric_grid(model: BrainModel) -> Volume:
    low, high = model.box_mm
    corners = np.array([low, high, low * [-1, 1, 1], high * [-1, 1, 1]])
    margin_mm = _MARGIN_MM * model.size_factor
    spacing_mm = _GRID_MM * model.size_factor
    return box_grid(corners.min(axis=0) - margin_mm, corners.max(axis=0) + margin_mm, spacing_mm)


def _displacement_modes(
    growth: np.ndarray, skull: Volume, depth_mm: np.ndarray, model: BrainModel
) -> np.ndarray:
    """(modes, x, y, z, 3): displacements that each make room for the lesion to double."""
    size, tissue = model.size_factor, 1 - growth
    fields = [
        tissue_flow.displacement(skull, growth, tissue, mm * size, ease) for mm, ease in _MODES
    ]
    # Tissue may also stick to the skull, and ventricles may give way first.
    fields.append(fields[_EVERYWHERE] * np.clip(depth_mm / _STICKING_MM, 0, 1)[..., None])
    if model.ventricles is not None:
        soft = tissue * (1 + _VENTRICLE_SOFTNESS * downsample(model.ventricles, skull).data)
        fields.append(tissue_flow.displacement(skull, growth, soft, _MODES[_EVERYWHERE][0] * size))
    return np.array(fields, np.float32)


def _kept_share(mode: Volume, growth: np.ndarray) -> float:
    """How much of the growth that a mode was made for takes place inside the lesion."""
    amount = 0.01
    gain = (jacobian(mode.with_data(amount * mode.data)) - 1) / amount
    return float(np.average(gain, weights=growth + 1e-12))


def _informative_points(
    model: PointModel, scan: Features, to_scan: Transform, lesion: np.ndarray, depth_mm: Volume
) -> PointModel:
    """The points, without those in a featureless lesion and in its mirror image.

    They match nothing, so the fit would gain by pushing them out, which looks like swelling.
    """
    brain = (depth_mm.data > 0).astype(np.float32)
    share = ndimage.gaussian_filter(lesion, 1) / np.maximum(ndimage.gaussian_filter(brain, 1), 0.1)
    damage = sample_at(depth_mm.with_data(np.maximum(share, share[::-1])), model.points_mm)
    depth = sample_at(depth_mm, model.points_mm)
    own, other = (
        sample_at(scan.contrast, to_scan(model.points_mm * [side, 1, 1])) for side in (1, -1)
    )

    def likeness(chosen: np.ndarray) -> float:
        first, second = (values[chosen] for values in (own, other))
        return float(2 * first @ second / (first @ first + second @ second + 1e-9))

    touched, inner = damage > _TOUCHED, depth > _INNER_DEPTH_MM
    # A small lesion may resemble its mirror image by chance, so two standard errors come off.
    core = (damage > _CORE) & inner
    if likeness(core) - 2 / max(core.sum(), 1) ** 0.5 > _STRUCTURED * likeness(~touched & inner):
        return model
    kept = ~touched | (depth < _SURFACE_MM)
    return PointModel(model.points_mm[kept], model.channels[kept])


def _unfolded(field: Volume) -> Volume:
    """The field, smoothed wherever it squeezes a voxel to almost nothing."""
    data, step_mm = field.data.astype(np.float32), field.zooms_mm[0]
    for _ in range(20):
        crushed = jacobian(field.with_data(data)) < _LEAST_JACOBIAN
        if not crushed.any():
            break
        share = smooth(field.with_data(widened(crushed, 1)), step_mm).data[..., None]
        data = data + share * (ndimage.gaussian_filter(data, (1, 1, 1, 0)) - data)
    return field.with_data(data)


class _Level:
    """The cost at one voxel size. Its parameters are in units of their size under the prior."""

    def __init__(
        self,
        model: PointModel,
        scan: Features,
        matrix: np.ndarray,
        cosines: CosineField,
        modes: np.ndarray,
        depth: Volume,
        rough: bool,
    ) -> None:
        model = model.thinned(_PAIRS // 2 if rough else _PAIRS)
        points_mm = np.vstack([model.points_mm, model.points_mm * [-1, 1, 1]])
        self._matcher = Matcher(PointModel(points_mm, np.vstack([model.channels] * 2)), scan)
        to_voxels = self._matcher.to_voxels @ matrix
        self._start = apply_affine(to_voxels, points_mm)
        self._linear = to_voxels[:3, :3].astype(np.float32)
        self._cosines, self._basis = cosines, cosines.basis(points_mm)
        # At the rough scale a thin skull is invisible, and a free outline would take in the scalp.
        freedom = np.where(cosines.symmetric, 0.3 if rough else 1, _ASYMMETRY)
        self._typical_mm = cosines.typical_mm * freedom
        self._iterations = 20 if rough else 50

        inner = sample_at(depth, points_mm) > _INNER_DEPTH_MM
        inner &= np.roll(inner, len(inner) // 2)
        self._parts = [(_SYMMETRY_WEIGHT, np.ones_like(inner)), (_INNER_WEIGHT, inner)]
        count = len(modes)
        mean = np.full((count, count), 1 / count)
        self._mix = _TYPICAL_SWELLING * mean / count**0.5 + _TYPICAL_MIX * (np.eye(count) - mean)
        self._mix *= cosines.freedom
        pushes = [
            np.concatenate([sample_at(depth.with_data(mode[..., k]), points_mm) for k in range(3)])
            for mode in modes
        ]
        self._pushes = (self._mix @ pushes).astype(np.float32)

    def fit(self, amounts: np.ndarray) -> tuple[float, CosineField, np.ndarray]:
        """From these amounts of each mode: the lowest cost, and its cosines and amounts."""
        terms = self._cosines.coefficients / self._typical_mm
        start = np.concatenate([np.linalg.solve(self._mix, amounts), terms.ravel()])
        found = minimise(self._cost, start, self._iterations)
        own, terms_mm = self._split(found.x)
        return found.fun, replace(self._cosines, coefficients=terms_mm), self._mix @ own

    def _split(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own, terms = np.split(flat, [len(self._mix)])
        return own, terms.reshape(-1, 3) * self._typical_mm

    def _cost(self, flat: np.ndarray) -> tuple[float, np.ndarray]:
        own, terms_mm = (part.astype(np.float32) for part in self._split(flat))
        shifts_mm = self._basis.total(terms_mm) + (own @ self._pushes).reshape(3, -1)
        voxels = self._start + (self._linear @ shifts_mm).T
        score, slopes = self._matcher.with_symmetry(voxels, self._parts)
        slopes = self._linear.T @ slopes.astype(np.float32)
        by_terms = self._basis.by_terms(slopes) * self._typical_mm
        gain = np.concatenate([self._pushes @ slopes.ravel(), by_terms.ravel()])
        return STIFFNESS * flat @ flat - score, 2 * STIFFNESS * flat - gain
