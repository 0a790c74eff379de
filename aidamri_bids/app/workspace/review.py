"""The list of scans to go through, and the user's decision on each."""

import hashlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

from aidamri_bids.app.workspace.animals import read_animals
from aidamri_bids.app.workspace.blinding import HIDDEN_FLAGS, Blinding, is_blinded_id, read_blinding
from aidamri_bids.app.workspace.folders import Folders
from aidamri_bids.dataset.layout import subjects_in
from aidamri_bids.derivatives.corrections.drafts import find_drafts
from aidamri_bids.derivatives.corrections.folder import ConflictError
from aidamri_bids.derivatives.corrections.masks import BRAIN, LESION, find_masks, read_saves
from aidamri_bids.derivatives.corrections.tables import (
    Review,
    earlier_reviews,
    read_reviews,
    save_review,
)
from aidamri_bids.derivatives.exclusions import (
    Decision,
    Source,
    exclusions_path,
    list_exclusions,
    read_decisions,
)
from aidamri_bids.derivatives.outdated import gone_from_input
from aidamri_bids.derivatives.reviews import awaiting_run, is_anatomy, masks_digest, results_digest
from aidamri_bids.derivatives.scan import ScanResult, find_qc_files, find_results, read_result
from aidamri_bids.derivatives.study import session_order
from aidamri_bids.errors import NothingMatchedError, UsageError
from aidamri_bids.files.lock import locked
from aidamri_bids.reports.excluded import note_on_saved_pages
from aidamri_bids.reports.page import WORST_FIRST, Block, plain
from aidamri_bids.reports.participant import slices_block

MAX_REASON = 500
# A blinded scan without a warning to show is not called fine, since it may have hidden ones.
_UNRATED = "unrated"


def _short(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def scan_id(scan: ScanResult) -> str:
    """Stands for a scan in an address. Its second half stands for the animal."""
    return _short(scan.name) + _short(scan.subject)


def find_scan(output_dir: Path, scan: str) -> ScanResult:
    """The results of the scan with this id or name. Only its own animal's are read."""
    if is_blinded_id(scan) and (blinding := read_blinding(output_dir)):
        for path in find_qc_files(output_dir):
            if blinding.scan_id(path) == scan:
                return read_result(path)
    for subject in subjects_in(output_dir):
        if scan.endswith(_short(subject)) or scan.startswith(f"sub-{subject}_"):
            for result in find_results(output_dir, subject):
                if scan in (result.name, scan_id(result)):
                    return result
    raise NothingMatchedError("This scan is no longer among the results. Reload the page.")


def list_scans(folders: Folders) -> list[dict[str, Any]]:
    """Every processed scan, the doubtful first. No image is read."""
    output_dir = folders.output_dir
    scans, reviews = find_results(output_dir), read_reviews(output_dir)
    waiting = {scan.name for scan in awaiting_run(output_dir, scans)}
    decisions, blinding = read_decisions(output_dir, scans), read_blinding(output_dir)
    masks, drafts = find_masks(output_dir), find_drafts(output_dir)
    groups = dict(read_animals(folders).get("group", {}))
    sessions = session_order(scans, folders.bids_dir)
    scans.sort(key=lambda scan: (scan.subject, sessions.place(scan.session)))
    rows = []
    for scan in scans:
        stem = scan.stem.casefold() if is_anatomy(scan) else ""
        row = {
            "id": scan_id(scan),
            "name": scan.name,
            "subject": scan.subject,
            "group": groups.get(scan.subject, ""),
            "anatomy": is_anatomy(scan),
            "suffix": scan.suffix,
            "status": scan.status,
            "flags": scan.flag_messages,
            "notes": scan.qc.get("Notes", []),
            "results": results_digest(scan),
            "awaits_run": scan.name in waiting,
            "lesion_checked": LESION in masks.get(stem, {}),
            "drafts": sorted({draft.mask for draft in drafts.get(stem, [])}),
            **_decided(scan, decisions.get(scan.name), reviews, blinding),
        }
        if blinding and row["lesion_checked"]:
            # With the names shown, one draws only the animals that have a lesion.
            saves = read_saves(output_dir, scan.stem, LESION)
            row["lesion_checked"] = any(save.get("Blinded") for save in saves)
        rows.append(row | _blinded(scan, blinding) if blinding else row)
    if blinding:
        rows.sort(key=lambda row: row["id"])
        for number, row in enumerate(rows, 1):
            row["name"] = f"Scan {number} ({row['suffix']})"
    return sorted(rows, key=lambda row: (*WORST_FIRST, _UNRATED).index(row["status"]))


def _decided(
    scan: ScanResult, found: Decision | None, reviews: dict[str, Review], blinding: Blinding | None
) -> dict[str, Any]:
    own, held = (found, None) if found and found.by_user else (None, found)
    review, of_animal = (reviews.get(_row_name(scan, whole).casefold()) for whole in (False, True))
    return {
        "decision": own and ("exclude" if own.excluded else "accept"),
        "reason": (own and own.reason) or (review.reason if review else ""),
        "held_back": held and held.reason,
        "lapsed": own is None and review is not None and review.decision == "accept",
        "in_exclusions_table": own is not None and own.source == Source.TABLE,
        "review": _shown(review, blinding),
        "animal_review": _shown(of_animal, blinding),
    }


def _blinded(scan: ScanResult, blinding: Blinding) -> dict[str, Any]:
    """What replaces the parts of a row that may name the animal or tell its group."""
    flags = list(dict.fromkeys(flag for flag in scan.flags if flag not in HIDDEN_FLAGS))
    return {
        "id": blinding.scan_id(scan.qc_path),
        "status": scan.status if flags or scan.status == "failed" else _UNRATED,
        "flags": [f"{flag.meaning}." for flag in flags],
        "notes": [],
        **dict.fromkeys(("subject", "group", "reason"), ""),
    }


def _shown(review: Review | None, blinding: Blinding | None) -> dict[str, str] | None:
    """A decision as a page holds it, to say later which one it saw."""
    if review is None:
        return None
    return asdict(review) | ({"reason": blinding.digest(review.reason)} if blinding else {})


def _row_name(scan: ScanResult, animal: bool) -> str:
    return f"sub-{scan.subject}" if animal else scan.name


def review_slices(folders: Folders, scan: str) -> Block | None:
    """The scan with its mask, atlas and maps, as in its report; None if it failed."""
    block = slices_block(find_scan(folders.output_dir, scan))
    if block and is_blinded_id(scan):
        # Which ROIs a scan has, and so which seed maps, may tell its group.
        block["outlines"] = [one for one in block["outlines"] if one["name"] == BRAIN]
        block["layers"] = [one for one in block["layers"] if one.get("colours") != "diverging"]
    return plain(block)


def decide(
    folders: Folders,
    scan: str,
    decision: str | None,
    reason: str = "",
    results: str = "",
    seen: dict[str, Any] | None = None,
    animal: bool = False,
) -> dict[str, Any]:
    """Accept or exclude a scan, or withdraw the decision with None.

    `results` and `seen` are the `results` and `review` of the row that the user looked at. With
    `animal`, all its scans are excluded, later ones too, and `seen` is the `animal_review`.
    Returns the arguments with which `undo_decision` takes it back.
    """
    result = find_scan(folders.output_dir, scan)
    review, reason = None, " ".join(reason.split())
    blinded = "yes" if is_blinded_id(scan) else "no"
    if len(reason) > MAX_REASON:
        raise UsageError(f"The reason is longer than {MAX_REASON} characters. Shorten it.")
    if decision == "exclude":
        if not reason:
            raise UsageError("Say why the scan is excluded; a paper will need the reason.")
        review = Review("exclude", reason, "", blinded)
    elif decision == "accept" and not animal:
        if result.status == "failed":
            raise UsageError("This scan failed, so it has no results to accept.")
        if results not in ("", results_digest(result)):
            raise ConflictError("This scan was processed again meanwhile. Look at it once more.")
        review = Review("accept", reason, results and masks_digest(result), blinded)
    elif decision is not None:
        raise UsageError("The decision must be accept or exclude; an animal can only be excluded.")
    kept_as = _replace_review(folders, result, animal, review, seen)
    now = _shown(review, read_blinding(folders.output_dir))
    return {"scan": scan, "animal": animal, "kept_as": kept_as, "seen": now}


def undo_decision(
    folders: Folders, scan: str, animal: bool, kept_as: str, seen: dict[str, Any] | None
) -> None:
    """Put back what stood before a call of `decide`, with its reason."""
    result = find_scan(folders.output_dir, scan)
    before = earlier_reviews(folders.output_dir, kept_as).get(_row_name(result, animal).casefold())
    _replace_review(folders, result, animal, before, seen)


def _replace_review(
    folders: Folders, scan: ScanResult, animal: bool, review: Review | None, seen: object
) -> str:
    output_dir, name = folders.output_dir, _row_name(scan, animal)
    stored = read_reviews(output_dir).get(name.casefold())
    if seen not in (_shown(stored, None), _shown(stored, read_blinding(output_dir))):
        raise ConflictError("This scan was reviewed in another tab or program meanwhile.")
    kept_as = save_review(output_dir, name, review, stored)
    _show_decisions(folders, scan.subject)
    return kept_as


def _show_decisions(folders: Folders, subject: str) -> None:
    output_dir, scans = folders.output_dir, find_results(folders.output_dir)
    gone = gone_from_input(output_dir, folders.bids_dir, scans)
    # Of two tabs, the last to write must also be the last to read.
    with locked(output_dir / "logs" / ".index.lock"):
        decisions = read_decisions(output_dir, scans, gone)
        if exclusions_path(output_dir).exists():
            list_exclusions(output_dir, [s.name for s in scans if s.name not in gone], decisions)
        note_on_saved_pages(output_dir, scans, decisions, subject)
