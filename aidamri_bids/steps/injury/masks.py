"""Reading the brain mask and the ROIs that a user gave with a scan."""

from pathlib import Path

import numpy as np

from aidamri_bids.catalogue.flags import Flag
from aidamri_bids.catalogue.rois import LESION
from aidamri_bids.dataset.aidamri import is_drawn_on_copy
from aidamri_bids.dataset.scan import RoiFile
from aidamri_bids.derivatives.step_context import StepContext
from aidamri_bids.errors import BadDataError
from aidamri_bids.imaging.geometry import same_grid
from aidamri_bids.imaging.mask_files import DrawnMask, read_drawn_mask
from aidamri_bids.imaging.nifti import open_image, read_geometry
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.injury.drawn_masks import Placed, place_mask
from aidamri_bids.injury.mask_shape import shape_fault
from aidamri_bids.injury.rois import Roi, Rois, move_mask

# A map that stays below this is a sham's; a higher one may have missed a lesion narrowly.
_NEGLIGIBLE_PROBABILITY = 0.25


def read_brain_mask(context: StepContext, scan: Volume) -> np.ndarray | None:
    """The user's brain mask on the scan's voxels, if there is one."""
    path = context.scan.brain_mask
    if path is None:
        return None
    drawn = read_drawn_mask(path)
    mask = _own(context, path, drawn)
    if not mask.any():
        raise BadDataError(f"{path}: the brain mask is empty. Draw it again, or remove it.")
    _judge(context, path, "brain", drawn, scan)
    context.note(f"The brain mask is {path.name}.")
    return mask


def read_rois(context: StepContext, scan: Volume) -> Rois:
    """The lesion and the other ROIs on the scan's voxels, its own and the borrowed ones."""
    rois: Rois = {}
    for roi in context.scan.rois:
        drawn = read_drawn_mask(roi.path, roi.segments)
        if roi.borrowed:
            mask = _borrowed(context, roi, drawn, scan)
        else:
            mask = _own(context, roi.path, drawn)
        if mask is None:
            continue
        _judge(context, roi.path, roi.name, drawn, scan)
        if drawn.labels > 1:
            context.flag_or_note(
                roi.name == LESION,
                Flag.MASK_NOT_BINARY,
                f"{roi.path.name} holds {drawn.labels} labels, which all count as '{roi.name}'. "
                "If they are different things, save each as a mask of its own.",
            )
        rois[roi.name] = Roi(mask, f"From {roi.path.name}")
    return rois


def _judge(context: StepContext, path: Path, name: str, drawn: DrawnMask, scan: Volume) -> None:
    """Say so if a mask is not a solid, finished volume."""
    mask, peak = drawn.volume, drawn.faint_peak
    if not drawn.geometry.transforms:
        mask = scan.with_data(mask.data)
    if drawn.shaded:
        context.flag(
            Flag.MASK_NOT_BINARY,
            f"{path.name} has the many values of an image, and all above 0 count as "
            f"'{name}'. If it is no mask, rename it; if it is, save it with 0 and 1.",
        )
    elif fault := shape_fault(mask, whole_lesion=name == LESION):
        context.flag(Flag.MASK_NOT_SOLID, f"{path.name} {fault}")
    if peak is not None:
        taken = "all that is not 0 counts" if mask.data.any() else "nothing counts"
        context.flag_or_note(
            bool(mask.data.any()) or not 0 < peak < _NEGLIGIBLE_PROBABILITY,
            Flag.MASK_FAINT,
            f"{path.name} reaches only {peak:.2g}, short of the threshold of 0.5, and {taken} as "
            f"'{name}'. If that is not meant, save it with 0 and 1.",
        )


def _placed(path: Path, drawn: DrawnMask, scan_path: Path) -> Placed:
    shape, geometry = open_image(scan_path).shape[:3], read_geometry(scan_path)
    try:
        return place_mask(drawn, shape, geometry)
    except BadDataError as error:
        raise BadDataError(f"{path}: does not fit {scan_path.name}: {error}") from error


def _own(context: StepContext, path: Path, drawn: DrawnMask) -> np.ndarray:
    mask, note, warning = _placed(path, drawn, context.scan.path)
    if note:
        context.note(f"{path.name} {note}")
    if is_drawn_on_copy(path):
        warning = (
            "was drawn on AIDAmri's copy of the scan, which may be flipped. Convert the whole "
            "AIDAmri project, or check the mask's place in the pictures and rename its file."
        )
    if warning:
        context.flag(Flag.MASK_SIDE_DOUBTFUL, f"{path.name} {warning}")
    return mask


def _borrowed(
    context: StepContext, roi: RoiFile, drawn: DrawnMask, scan: Volume
) -> np.ndarray | None:
    """None, with a flag, if the headers do not bring it onto this scan."""
    name, mask, its = roi.path.name, drawn.volume, drawn.geometry
    if roi.drawn_on is not None:
        try:
            its = read_geometry(roi.drawn_on)
            mask = Volume(_placed(roi.path, drawn, roi.drawn_on).mask, its.affine)
        except BadDataError:
            context.flag(
                Flag.MASK_NOT_USED,
                f"{name} does not fit {roi.drawn_on.name}, so it was not used here.",
            )
            return None
    own = read_geometry(context.scan.path)
    alike = mask.shape == scan.shape and same_grid(own.affine, its.affine, scan.shape)
    if own.unknown_sides != its.unknown_sides or not (own.transforms or alike):
        context.flag(
            Flag.MASK_NOT_USED,
            f"{name} belongs to another scan of the session, and was not used here: the two "
            "headers do not say how the scans lie to each other. Draw it on this scan too.",
        )
        return None
    moved = move_mask(mask, scan)
    if mask.data.any() and not moved.any():
        context.flag(Flag.MASK_NOT_USED, f"{name} lies outside this scan, so it was not used here.")
        return None
    context.note(
        f"{name} belongs to another scan of the session; it was brought over by the headers, "
        "which assumes that the animal did not move."
    )
    return moved
