"""What the group level can be asked to compare, adjust for and test first."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from aidamri_bids.app.workspace.animals import read_animals
from aidamri_bids.app.workspace.folders import Folders
from aidamri_bids.catalogue.entry import Entry
from aidamri_bids.catalogue.measures import COLUMNS
from aidamri_bids.catalogue.metrics import METRICS
from aidamri_bids.dataset.layout import subjects_in
from aidamri_bids.dataset.participants import read_sessions
from aidamri_bids.derivatives.reviews import is_anatomy
from aidamri_bids.derivatives.scan import find_results
from aidamri_bids.derivatives.study import session_order
from aidamri_bids.errors import AidamriError
from aidamri_bids.files.tables import read_table
from aidamri_bids.injury.sides import Homologues

# Other scans have these columns too, but they are not tested there.
_ANATOMICAL = {"volume_mm3", "lesion_fraction"}


def design_columns(folders: Folders) -> dict[str, list[str]]:
    """The columns that a group comparison can use, each with its values."""
    bids_dir = folders.bids_dir
    values = {name: set(cells) for name, cells in read_animals(folders).items()}
    for subject in subjects_in(bids_dir):
        sessions = [path.name[4:] for path in bids_dir.glob(f"sub-{subject}/ses-*")]
        values.setdefault("session", set()).update(sessions)
        for name, cells in read_sessions(bids_dir, subject, sessions).items():
            values.setdefault(name, set()).update(cells.dropna())
    found = {str(name): sorted(cells - {""}) for name, cells in values.items() if cells - {""}}
    order = session_order(find_results(folders.output_dir), bids_dir)
    found.get("session", []).sort(key=order.place)
    return found


def design_choices(folders: Folders) -> dict[str, Any]:
    """The `columns`, the QC `metrics` that vary, and the `outcomes` with their `measures`.

    All but the columns are labels by their codes.
    """
    scans = [scan for scan in find_results(folders.output_dir) if scan.status != "failed"]
    values = pd.DataFrame([scan.metrics for scan in scans]).select_dtypes("number")
    present = [one for code, one in METRICS.items() if code in values]
    regions: dict[str, str] = {}
    # The kinds of scan that have each metric or measure.
    kinds: dict[str, dict[str, None]] = defaultdict(dict)
    for scan in scans:
        for code in scan.metrics:
            kinds[code][scan.kind] = None
    # With lesions on both sides, the group level goes by the lesion's side unless told otherwise.
    mixed = {"left", "right"} <= {scan.qc.get("LesionSide") for scan in scans}
    for scan in {scan.kind: scan for scan in scans}.values():
        for _, path in scan.files("stats", ".tsv"):
            with suppress(AidamriError):
                table = read_table(path, ["name"])
                pairs = Homologues.among(table["name"].tolist())
                names = pairs.renamed() if mixed else pairs.names
                regions |= dict.fromkeys([*names, *pairs.structures], "")
                for code in set(table) - (set() if is_anatomy(scan) else _ANATOMICAL):
                    kinds[code][scan.kind] = None
    return {
        "columns": design_columns(folders),
        "metrics": {one.code: one.title for one in present if values[one.code].nunique() > 1},
        "outcomes": _by_kind([one for one in present if one.family], kinds) | regions,
        "measures": _by_kind([one for one in COLUMNS.values() if one.tested], kinds),
    }


def _by_kind(entries: Sequence[Entry], kinds: dict[str, dict[str, None]]) -> dict[str, str]:
    """Labels by their parts of --primary, which must name the kind where several have the value."""
    labels: dict[str, str] = {}
    for entry in entries:
        own = kinds[entry.code]
        labels |= {
            f"{entry.code}:{kind}": f"{entry.title} in {kind}" for kind in own if len(own) > 1
        }
        labels |= {entry.code: entry.title} if len(own) == 1 else {}
    return labels
