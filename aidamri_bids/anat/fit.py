"""Fitting the template to one image: pose, outline, bias field and detail.

Anatomical scans, EPIs without an anatomical scan and the members of a multi-atlas all come here.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import ndimage

from aidamri_bids.anat.bias import bias_field
from aidamri_bids.anat.cut_mask import Cut, find_cut
from aidamri_bids.anat.given_mask import has_failed, mended_warp
from aidamri_bids.anat.injury import Injury, follow_injury
from aidamri_bids.anat.regional_bias import regional_field
from aidamri_bids.anat.signal import require_brain, require_signal, with_bright_edge, with_signal
from aidamri_bids.anat.slices import missing_slices, slice_gains, slice_notes
from aidamri_bids.catalogue.flags import Raised
from aidamri_bids.errors import BadDataError
from aidamri_bids.imaging.morphology import dilated
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.injury.fluid import Fluid, find_fluid
from aidamri_bids.injury.oedema import tone_down
from aidamri_bids.registration.deformable import (
    Warp,
    brain_mask,
    fit_detail,
    fit_outline,
    is_stripped,
)
from aidamri_bids.registration.model import BrainModel
from aidamri_bids.registration.pose import Pose, find_pose

Depth = Literal["affine", "outline", "detail"]


@dataclass(frozen=True)
class Engines:
    """External programs that stand in for parts of the fit. None leaves a part built in."""

    # From the bias-corrected image and the template's outline on it, the brain mask.
    extract_brain: Callable[[Volume, np.ndarray], np.ndarray] | None = None
    # From that image, its usable voxels, the fitted outline and any brain mask, the deformation.
    register: Callable[[Volume, np.ndarray, Warp, np.ndarray | None], Warp] | None = None


BUILT_IN = Engines()


@dataclass(frozen=True)
class TemplateFit:
    """The template on one image. Volumes and masks are on the image's grid, in true millimetres."""

    pose: Pose
    warp: Warp
    brain: np.ndarray
    # False for empty slices, and for brain that a given mask cuts off: both count as out of view.
    in_view: np.ndarray
    # The voxels that guided the fit: in view, with signal, and clear of the lesion.
    usable: np.ndarray
    # Whether everything but the brain had been set to zero, and whether `brain` is the user's.
    stripped: bool
    mask_given: bool
    # What was registered, before and after bias correction, with alternate slices evened out.
    evened: Volume
    flattened: Volume
    # The whole image after bias correction.
    corrected: Volume
    # The template in the image's contrast, on the template's grid; None if none was synthesised.
    synthetic: Volume | None
    fluid: Fluid
    # The lesion's gain in volume as a share of what it was; None if that was not tried, and
    # NaN if the scan does not show it.
    swelling: float | None
    # What was assumed, and what makes the fit doubtful, as sentences for the user.
    notes: tuple[str, ...]
    warnings: tuple[Raised, ...]
    # The mask that we found, if a given one has only mended it.
    own_brain: np.ndarray | None = None


def fit_template(
    image: Volume,
    model: BrainModel,
    *,
    orientation: str | None = None,
    pose: Pose | None = None,
    brain: np.ndarray | None = None,
    lesion: np.ndarray | None = None,
    bias_method: str = "mico",
    fluid_is_bright: bool | None = None,
    epi: bool = False,
    depth: Depth = "detail",
    engines: Engines = BUILT_IN,
    threads: int = 1,
) -> TemplateFit:
    """Find the brain in an image, remove the coil's bias field and deform the template onto it.

    The order follows AIDAmri (Pallast et al. 2019). The outline fit makes room for a lesion's
    swelling, for cavities and for wide ventricles, and the fine one leaves the damage out.

    Parameters
    ----------
    image
        One volume under its header's affine, whose axes and units may be wrong.
    model
        The template.
    orientation
        Where the array's axes point, such as "RIA". By default the image decides.
    pose
        The result of an earlier search on this grid, which is then not repeated.
    brain, lesion
        Masks on the image's grid. A given brain mask is returned as it is, and changes the
        registration only near where it differs from the mask that would have been found.
    bias_method
        "regional", which keeps the brightness of regions and lesions; "mico", "n4" or "none".
    fluid_is_bright
        True for T2w, False for T1w and FLAIR. By default the ventricles decide, if they show.
    epi
        Whether to allow for signal dropout and for a blurred edge. Injuries are then only masked.
    depth
        Where to stop. "outline" is enough to start a registration between animals. "affine" saves
        the outline too for a skull-stripped image; a whole head needs it for its mask.
    engines
        Stand-ins for the brain extraction and the fine registration.

    Returns
    -------
    TemplateFit
        The transforms, the masks, the corrected image, and warnings for the user.
    """
    require_signal(image)
    lesion = np.zeros_like(image.data, bool) if lesion is None else lesion
    follows_injury = depth == "detail" and not epi

    def register(brain: np.ndarray | None) -> _Registered:
        scan = _find_pose(image, brain, lesion, model, orientation, pose, depth, threads)
        outline = _find_outline(scan, lesion, depth, epi)
        if follows_injury:
            outline = _make_room_for_injury(scan, outline, brain is not None, fluid_is_bright)
        return _register(scan, outline, brain, bias_method, epi, depth, engines)

    given, own = brain, None
    # An external program is handed the mask, as it would be handed its own.
    if given is not None and engines == BUILT_IN:
        # The mask may be there because the brain cannot be found without it.
        with suppress(BadDataError):
            own = register(None)
    if own is None or given is None:
        fit = register(given)
    elif np.array_equal(own.brain, given):
        fit = own
    else:
        masked = register(given)
        fit, own = (masked, None) if _has_failed(own, masked) else (_mended(own, masked), own)
    scan, outline, brain, warp, field = fit.scan, fit.outline, fit.brain, fit.warp, fit.field

    fluid, swelling = Fluid.none(image.shape), outline.injury.swelling
    if bias_method == "regional" or follows_injury:
        regional = _regional_field(scan, outline, brain, warp)
        field = regional if bias_method == "regional" else field
        if follows_injury:
            even = scan.divided_by(regional)
            fluid = find_fluid(even, brain, lesion, model, warp, fluid_is_bright, swelling)
    corrected = image.data / (field if bias_method == "none" else field * scan.slice_gains)
    return TemplateFit(
        pose=scan.pose,
        warp=warp,
        brain=brain,
        in_view=scan.in_view & ~scan.cut.unseen,
        usable=outline.usable,
        stripped=scan.stripped,
        mask_given=given is not None,
        evened=scan.evened,
        flattened=fit.flattened,
        corrected=scan.evened.with_data(corrected),
        synthetic=fit.synthetic,
        fluid=fluid,
        swelling=outline.injury.measured_swelling if follows_injury and lesion.any() else None,
        notes=(*slice_notes(scan.in_view, scan.slice_gains), *scan.cut.notes, *scan.pose.notes),
        warnings=scan.pose.warnings + scan.cut.warnings,
        own_brain=None if own is None else own.brain,
    )


@dataclass(frozen=True)
class _PosedScan:
    """An image on which the template has been found. Names are as in `TemplateFit`."""

    evened: Volume
    slice_gains: np.ndarray
    in_view: np.ndarray
    cut: Cut
    pose: Pose
    stripped: bool
    # Where brain may be: zeros round a stripped brain are not, even where the atlas reaches.
    possible: np.ndarray
    model: BrainModel
    threads: int

    def brain_under(self, warp: Warp) -> np.ndarray:
        return brain_mask(self.model, self.evened, warp.to_model) & self.possible

    def divided_by(self, field: np.ndarray) -> Volume:
        return self.evened.with_data(self.evened.data / field)


@dataclass(frozen=True)
class _Outline:
    """The smooth fit of the brain's surface, its mask, and the voxels that may guide the rest."""

    injury: Injury
    brain: np.ndarray
    usable: np.ndarray

    @property
    def tissue(self) -> np.ndarray:
        return self.usable & ~self.injury.wide_ventricles


@dataclass(frozen=True)
class _Registered:
    """The registration, and the bias field that it was made with. Names are as in `TemplateFit`."""

    scan: _PosedScan
    outline: _Outline
    field: np.ndarray
    flattened: Volume
    warp: Warp
    synthetic: Volume | None
    brain: np.ndarray


def _find_pose(
    image: Volume,
    brain: np.ndarray | None,
    lesion: np.ndarray,
    model: BrainModel,
    orientation: str | None,
    pose: Pose | None,
    depth: Depth,
    threads: int,
) -> _PosedScan:
    """Even out the slices, apply any given brain mask, and search for the brain."""
    in_view, gains = ~missing_slices(image), slice_gains(image)
    image = image.with_data(np.maximum(image.data, 0) / gains)
    usable, cut = in_view & ~dilated(lesion), Cut.none(image.shape)
    if brain is not None:
        cut = find_cut(
            image, brain, usable, model, orientation=orientation, pose=pose, threads=threads
        )
        image = image.with_data(image.data * (brain | cut.tissue))
    pose = pose or find_pose(image, usable, model, orientation, threads, quick=depth != "detail")
    evened = Volume(image.data, pose.true_affine)
    stripped = is_stripped(evened, model, pose.matrix)
    possible = in_view & ndimage.binary_fill_holes(evened.data > 0) if stripped else in_view
    return _PosedScan(evened, gains, in_view, cut, pose, stripped, possible, model, threads)


def _find_outline(scan: _PosedScan, lesion: np.ndarray, depth: Depth, epi: bool) -> _Outline:
    """Fit the outline as to a healthy brain, with the lesion left out."""
    usable = scan.in_view & ~dilated(lesion)
    if scan.stripped and depth == "affine":
        warp = Warp.affine(scan.pose.matrix, scan.model)
    else:
        warp = fit_outline(scan.evened, usable, scan.model, scan.pose.matrix, scan.threads)
    brain = scan.possible if scan.stripped and depth != "detail" else scan.brain_under(warp)
    require_brain(brain)
    if epi:
        usable &= with_signal(scan.evened.data, brain) | ~brain
    return _Outline(Injury(warp, lesion, np.zeros_like(lesion), 0.0), brain, usable)


def _make_room_for_injury(
    scan: _PosedScan, healthy: _Outline, masked: bool, fluid_is_bright: bool | None
) -> _Outline:
    """Fit it again if something displaces tissue. `masked` says that a brain mask was applied."""
    warp, lesion = healthy.injury.outline, healthy.injury.damaged
    seen = healthy.brain & (scan.evened.data > 0) if masked else healthy.brain
    injury = follow_injury(
        scan.evened, seen, scan.in_view, lesion, scan.model, warp, fluid_is_bright, scan.threads
    )
    brain = healthy.brain if injury.outline is warp else scan.brain_under(injury.outline)
    return _Outline(injury, brain, healthy.usable & ~dilated(injury.damaged))


def _register(
    scan: _PosedScan,
    outline: _Outline,
    brain: np.ndarray | None,
    bias_method: str,
    epi: bool,
    depth: Depth,
    engines: Engines,
) -> _Registered:
    """Flatten the scan and register it from `outline` on. `brain` is a given mask."""
    field = _field_for_registration(scan, outline, bias_method, epi)
    flattened = scan.divided_by(field)
    if brain is None and engines.extract_brain is not None:
        brain = engines.extract_brain(flattened, outline.brain) & scan.possible
    warp, synthetic = outline.injury.outline, None
    if depth == "detail" and engines.register is not None:
        warp = engines.register(flattened, outline.usable, warp, brain)
    elif depth == "detail":
        warp, synthetic = _register_detail(scan, outline, flattened, follows_injury=not epi)
    if brain is None:
        brain = scan.brain_under(warp) if depth == "detail" else outline.brain
        brain = with_bright_edge(scan.evened.data, brain) if epi else brain
    require_brain(brain)
    return _Registered(scan, outline, field, flattened, warp, synthetic, brain)


def _has_failed(own: _Registered, masked: _Registered) -> bool:
    turned = not np.allclose(own.scan.pose.true_affine, masked.scan.pose.true_affine)
    return turned or has_failed(own.brain, masked.brain, masked.scan.cut.unseen)


def _mended(own: _Registered, masked: _Registered) -> _Registered:
    """Our own fit, mended by the one to the masked scan."""
    scan, cut, pose = own.scan, masked.scan.cut, masked.scan.pose
    # Brain that the mask cuts off is out of view, and no fault of the fit.
    changed = scan.evened.with_data((own.brain ^ masked.brain) & ~cut.unseen)
    warp, weight = mended_warp(own.warp, masked.warp, changed, scan.model.size_factor)
    outline, damaged = own.outline, own.outline.injury.damaged
    if damaged.any() and weight[damaged].mean() > 0.5:
        outline = masked.outline
    # With the mask, the search for the pose has had a second and better look.
    scan = replace(scan, cut=cut, pose=replace(scan.pose, warnings=pose.warnings))
    return replace(own, scan=scan, outline=outline, warp=warp, brain=masked.brain)


def _field_for_registration(
    scan: _PosedScan, outline: _Outline, method: str, epi: bool
) -> np.ndarray:
    """For registration alone, the flatter the better; but MICO would flatten an injury too."""
    if method == "regional" and outline.injury.damaged.any():
        return _regional_field(scan, outline, outline.brain, outline.injury.outline)
    brain = outline.brain & outline.usable if epi else outline.brain
    method = "mico" if method == "regional" else method
    return bias_field(scan.evened, brain, outline.tissue, method)


def _regional_field(
    scan: _PosedScan, outline: _Outline, brain: np.ndarray, warp: Warp
) -> np.ndarray:
    damaged = outline.injury.damaged
    return regional_field(scan.evened, brain, outline.tissue, scan.model, warp.to_model, damaged)


def _register_detail(
    scan: _PosedScan, outline: _Outline, flattened: Volume, follows_injury: bool
) -> tuple[Warp, Volume]:
    """The fine registration, in which an injury's bright edge must not pull on its neighbours."""
    damaged = outline.injury.damaged
    if follows_injury and damaged.any():
        flattened = tone_down(flattened, damaged, outline.brain & ~damaged, scan.model.size_factor)
    return fit_detail(flattened, outline.usable, scan.model, outline.injury.outline, scan.threads)
