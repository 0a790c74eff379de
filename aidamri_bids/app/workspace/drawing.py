"""What a page needs to draw a mask, and saving what was drawn.

A mask travels as run lengths over the file's voxels in C order, starting with a run of zeros. It
therefore means the same however the scan is turned on the screen, and whatever its header says.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from aidamri_bids.app.workspace.blinding import is_blinded_id
from aidamri_bids.app.workspace.folders import Folders
from aidamri_bids.app.workspace.mask_versions import MaskVersions, published_masks
from aidamri_bids.app.workspace.scan_image import ScanImage
from aidamri_bids.derivatives.corrections import masks
from aidamri_bids.derivatives.corrections.drafts import Draft, read_draft, remove_draft, write_draft
from aidamri_bids.derivatives.corrections.folder import ConflictError, file_digest
from aidamri_bids.derivatives.reviews import is_anatomy
from aidamri_bids.derivatives.scan import IMAGE, ScanResult, find_results
from aidamri_bids.errors import AidamriError, UsageError
from aidamri_bids.imaging.orientation import code_matrix
from aidamri_bids.reports.page import Block, pack, plain
from aidamri_bids.reports.slices import Layer, Stack

# The cavities are found by the run, and cannot be drawn.
_CAVITY, _CAVITY_COLOUR = "cavity", "#e69f00"
_ROI_COLOURS = ("#50dca0", "#f0e442", "#b79bff", "#ff7a45", "#9ad9d6", "#c2e66e")


def to_runs(mask: np.ndarray) -> list[int]:
    """The lengths of the alternating runs of zeros and ones."""
    flat = np.concatenate([[False], mask.ravel() > 0])
    return np.diff([0, *np.flatnonzero(flat[1:] != flat[:-1]), mask.size]).tolist()


def from_runs(runs: Sequence[int], shape: tuple[int, ...]) -> np.ndarray:
    """The reverse of `to_runs`."""
    if not all(type(run) is int and run >= 0 for run in runs) or sum(runs) != np.prod(shape):
        raise UsageError("The drawing does not fit the scan's voxels. Reload the page.")
    return np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(shape)


def _upright(image: ScanImage, code: str | None = None) -> Stack:
    code, grid = code or image.orientation, image.true_grid
    code_matrix(code)
    return Stack.whole(grid.shape, code.strip().upper(), grid.zooms_mm)


def drawing_block(folders: Folders, scan: str, code: str | None = None) -> Block:
    """Every voxel of the scan, upright under the orientation `code`, as the viewer takes it.

    The voxel at (slice, row, column) is number `offset + strides @ (slice, row, column)` of the
    file. `masks` names those that can be drawn; each has an outline, unless a `code` is tried.
    """
    image = ScanImage.find(folders, scan)
    stack, grid, brain = _upright(image, code), image.true_grid, image.brain()
    offset, strides = stack.file_order(grid.shape)
    blinded = is_blinded_id(scan)
    # Blinded, every scan lists the same masks, since having one may tell its group.
    names = _mask_names(folders, find_results(folders.output_dir) if blinded else [image.result])
    drawn_on = is_anatomy(image.result) and not code
    outlines = _outlines(image, stack, names, blinded) if drawn_on else []
    block = stack.block([stack.grey("Scan", image.picture(), brain)], [], outlines) | {
        "focus": None if brain is None else stack.extent(brain),
        "offset": offset,
        "strides": strides,
        "voxel_mm3": grid.voxel_mm3,
        "masks": names,
    }
    return plain(block)


def _mask_names(folders: Folders, scans: Sequence[ScanResult]) -> list[str]:
    saved, names = masks.find_masks(folders.output_dir), set()
    for scan in filter(is_anatomy, scans):
        names |= {*saved.get(scan.stem.casefold(), {}), *published_masks(scan)}
    ordered = [masks.LESION, masks.BRAIN, *sorted(names)]
    return list({name.casefold(): name for name in ordered}.values())


def _outlines(image: ScanImage, stack: Stack, names: list[str], blinded: bool) -> list[Layer]:
    outlines, colours = [], cycle(_ROI_COLOURS)
    for name in names:
        mask = image.grid.data
        # A faulty mask is reported under its own tab, and must not keep others from being drawn.
        with suppress(AidamriError):
            mask = _current(MaskVersions(image, name))[0]
        own = {} if name in (masks.LESION, masks.BRAIN) else {"colour": next(colours)}
        outlines.append(stack.outline(name, mask) | own)
    cavity = image.on_grid(image.result.find("mask", IMAGE, desc=_CAVITY), np.uint8)
    if cavity is not None or blinded:
        outline = stack.outline(_CAVITY, image.grid.data if cavity is None else cavity)
        outlines.append(outline | {"colour": _CAVITY_COLOUR})
    return outlines


def voxel_values(folders: Folders, scan: str) -> dict[str, Any]:
    """The values behind `drawing_block`'s grey picture, each `low + step * level`."""
    image = ScanImage.find(folders, scan)
    values = np.nan_to_num(_upright(image).cut(image.picture()), posinf=0, neginf=0)
    low, most = float(values.min()), np.iinfo(np.uint16).max
    step = (float(values.max()) - low) / most
    if step <= 1 and not (values % 1).any():
        step = 1.0
    levels = pack(np.rint((values - low) / (step or 1)), "u2", quick=True)
    return {"low": low, "step": step, "levels": levels}


def _versions_of(folders: Folders, scan: str, name: str) -> MaskVersions:
    image = ScanImage.find(folders, scan)
    if not is_anatomy(image.result):
        raise UsageError("Masks are drawn on the anatomical scan, and reach the others from there.")
    return MaskVersions(image, masks.mask_name(name))


def _current(mask: MaskVersions) -> tuple[np.ndarray, str]:
    if mask.saved:
        return mask.read(mask.saved), "saved"
    if (used := mask.image.on_grid(mask.published, np.uint8)) is not None:
        return used, mask.origin
    return mask.image.grid.data, "empty"


def _changed_at(path: Path) -> str:
    return datetime.fromtimestamp(path.stat().st_mtime, UTC).isoformat(timespec="milliseconds")


def read_mask(folders: Folders, scan: str, name: str) -> dict[str, Any]:
    """The mask to start from: its `runs`, its `origin`, and the `version` that saving needs.

    The origin is "saved" for a correction, "automatic" or "results" for what the last run used,
    and "empty" otherwise. Its `drafts` and `versions` come the newest first, and `problems` says
    why a draft cannot be offered.
    """
    mask = _versions_of(folders, scan, name)
    version, (current, origin) = file_digest(mask.saved), _current(mask)
    drafts, problems = [], []
    for file in mask.draft_files():
        try:
            time, draft = _changed_at(file.path), read_draft(file.path, mask.image.grid)
            drafts.append({"id": file.id, "kind": "draft", "time": time, **vars(draft)})
        except AidamriError as error:
            problems.append(str(error))
        except FileNotFoundError:
            # Another tab has just replaced it.
            continue
    return {
        "name": mask.name,
        "runs": to_runs(current),
        "origin": origin,
        "version": version,
        "drafts": sorted(drafts, key=lambda draft: draft["time"], reverse=True),
        "problems": problems,
        "versions": [
            {"id": one.id, "kind": one.kind, "time": one.time, "blinded": one.blinded}
            for one in mask.versions()
        ],
    }


def read_mask_version(folders: Folders, scan: str, name: str, version_id: str) -> list[int]:
    """The runs of one of `read_mask`'s versions."""
    mask = _versions_of(folders, scan, name)
    for version in mask.versions():
        if version.id == version_id:
            return to_runs(mask.read(version.path))
    raise ConflictError("This version of the mask is no longer there. Reload the page.")


def keep_draft(
    folders: Folders,
    scan: str,
    name: str,
    runs: Sequence[int] | None,
    version: str = "",
    replaces: str | None = None,
    found: str | None = None,
) -> str | None:
    """Keep an unsaved drawing in place of the draft `replaces`, and return its id.

    Without `runs`, that draft is only discarded. `version` is `read_mask`'s. `found` is the draft
    that the drawing started from, which stays, since another tab may be at work on it.
    """
    mask, draft_id = _versions_of(folders, scan, name), None
    earlier, grid = mask.draft(replaces), mask.image.grid
    if runs is not None:
        from_runs(runs, grid.shape)
        draft = Draft(list(runs), version, _drawn_blinded(scan, earlier or mask.draft(found)))
        draft_id = write_draft(folders.output_dir, mask.stem, mask.name, draft, grid)
    if earlier and replaces not in (draft_id, found):
        remove_draft(earlier[0])
    return draft_id


def _drawn_blinded(scan: str, earlier: tuple[Path, Draft] | None) -> bool:
    """A drawing that was begun with the names shown does not become a blinded one."""
    return is_blinded_id(scan) and (earlier is None or earlier[1].blinded)


def write_mask(
    folders: Folders,
    scan: str,
    name: str,
    runs: Sequence[int] | None,
    version: str,
    draft: str | None = None,
) -> str:
    """Save a drawing as a correction, or withdraw that with None. Returns the new version.

    Its `draft` is removed.
    """
    mask = _versions_of(folders, scan, name)
    image, earlier = mask.image, mask.draft(draft)
    drawn = None if runs is None else from_runs(runs, image.grid.shape)
    is_first, blinded = mask.saved is None, _drawn_blinded(scan, earlier)
    version = masks.save_mask(
        folders.output_dir, mask.stem, mask.name, drawn, image.source, version, blinded
    )
    if is_first:
        mask.keep_published()
    if earlier:
        remove_draft(earlier[0])
    return version
