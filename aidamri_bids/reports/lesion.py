"""The opening section of an animal's report: its lesion's figures, and their course."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from aidamri_bids.catalogue.measures import measure
from aidamri_bids.catalogue.metrics import METRICS
from aidamri_bids.dataset.layout import SUFFIXES
from aidamri_bids.derivatives.scan import ScanResult
from aidamri_bids.errors import AidamriError
from aidamri_bids.files.tables import read_table
from aidamri_bids.group.sessions import SessionOrder
from aidamri_bids.reports.page import Block, Page, table_block

_VOLUME = "LesionVolumeMm3"
_FIGURES = (
    _VOLUME,
    "LesionVolumeCorrectedMm3",
    "LesionVolumeKochMm3",
    "LesionVolumeGerrietsMm3",
    "LesionCortexMm3",
    "LesionStriatumMm3",
    "LesionBrightMm3",
    "LesionDarkMm3",
    "LesionCavityMm3",
    "MidlineShiftMm",
    "TissueLossMm3",
    "LeftHemisphereMm3",
    "RightHemisphereMm3",
    "AcuteLesionVolumeMm3",
)
_NOT_PLOTTED = (
    "LesionVolumeKochMm3",
    "LesionVolumeGerrietsMm3",
    "LesionBrightMm3",
    "LeftHemisphereMm3",
    "RightHemisphereMm3",
)
_SIDES = {"left": " on the left", "right": " on the right", "both": " on both sides"}
_COMPARED = ("mean", "t2_s", "adc", "md", "fa")


def show_lesion(page: Page, scans: Sequence[ScanResult]) -> None:
    """Add a section on the lesion, if any of the animal's scans has a lesion mask."""
    order = SessionOrder.of(scans)
    scans = sorted(
        (scan for scan in scans if scan.status != "failed"),
        key=lambda scan: (order.place(scan.session), _VOLUME not in scan.qc, _rank(scan)),
    )
    if not any(_VOLUME in scan.qc for scan in scans):
        return
    shown = [
        scan
        for scan in scans
        if (scan.datatype == "anat" and "MapColumn" not in scan.qc) or _VOLUME in scan.qc
    ]
    # The first scan of each session speaks for it.
    visits = list({scan.session: scan for scan in reversed(shown)}.values())[::-1]
    section = page.section("Lesion")
    section.say(" ".join(_sentence(scan) for scan in visits))
    if not any(scan.qc.get(_VOLUME) for scan in scans):
        return
    if any(scan.qc.get("LesionAutomatic") and scan.qc[_VOLUME] for scan in shown):
        section.say("Automatic masks are proposals. Check their outlines below.", "check")
    about = "The corrected volumes take out the swelling. Compare animals by one of them."
    if any(scan.qc.get("LesionBrightMm3") is not None for scan in shown):
        about += " Bright lesion, dark lesion (blood) and cavity add up to the lesion volume."
    if len(visits) > 1:
        about += (
            " The tissue of the first lesion is followed by registration into every session, "
            "whether or not it looks injured there."
        )
    section.add("Figures", about, table_block({"": _figures(shown)}))
    if len(visits) > 1:
        about = "A session without a value has no dot. Point at a dot for its value."
        section.add("Course", about, _course(visits))
    if rows := [row for scan in scans for row in _against_mirror(scan)]:
        about = "Each ROI beside the same structures in the other hemisphere."
        table = pd.DataFrame(rows, columns=["Scan", "ROI", "Measure", "Value", "Mirror", "Ratio"])
        section.add("Against the mirror image", about, table_block({"": table}), folded=True)


def _rank(scan: ScanResult) -> int:
    known = SUFFIXES["anat"]
    return known.index(scan.suffix) if scan.suffix in known else len(known)


def _label(scan: ScanResult) -> str:
    return " ".join([*scan.visit.split()[1:], *scan.kind.split("_")])


def _sentence(scan: ScanResult) -> str:
    start, volume = f"{scan.session}: " if scan.session else "Lesion: ", scan.qc.get(_VOLUME)
    if volume is None:
        return f"{start}no mask."
    if volume == 0:
        return f"{start}none {'found' if scan.qc.get('LesionAutomatic') else 'drawn'}."
    corrected = scan.qc.get("LesionVolumeCorrectedMm3")
    ending = "" if corrected is None else f", or {corrected:.1f} mm³ corrected for oedema"
    return f"{start}{volume:.1f} mm³{_SIDES.get(scan.qc.get('LesionSide', ''), '')}{ending}."


def _figures(scans: Sequence[ScanResult]) -> pd.DataFrame:
    origins = {True: "automatic", False: "drawn", None: "none"}
    columns = {
        _label(scan): {
            "Mask": origins[scan.qc.get("LesionAutomatic")],
            "Side": scan.qc.get("LesionSide"),
        }
        | {METRICS[key].title: scan.qc.get(key) for key in _FIGURES}
        for scan in scans
    }
    return pd.DataFrame(columns).dropna(how="all").rename_axis("Figure").reset_index()


def _course(visits: Sequence[ScanResult]) -> Block:
    sessions = [scan.session or "" for scan in visits]
    panels = [
        {"name": METRICS[key].title, "values": values}
        for key in _FIGURES
        if key not in _NOT_PLOTTED
        if any(values := [scan.qc.get(key) for scan in visits])
    ]
    course: Block = {"name": "Lesion", "names": sessions, "times": sessions, "levels": [""]}
    course |= {"groups": [""] * len(visits)}
    return {"kind": "dots", "sets": [course | {"joined": [0] * len(visits), "panels": panels}]}


def _against_mirror(scan: ScanResult) -> list[tuple[str, str, str, float, float, float]]:
    rows = []
    # The scan's own section tells of a damaged table.
    with suppress(AidamriError, KeyError):
        if path := scan.find("stats", ".tsv", desc="rois"):
            table = read_table(path).set_index("name")
            for name in (name for name in table.index if f"{name}Mirror" in table.index):
                for column in table.columns.intersection(_COMPARED):
                    own, mirror = table[column][name], table[column][f"{name}Mirror"]
                    if np.isfinite(own) and mirror > 0:
                        title = measure(column).title
                        rows.append((_label(scan), name, title, own, mirror, own / mirror))
    return rows
