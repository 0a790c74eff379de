"""The study's quality section, and the other plots that have a dot for each scan."""

from typing import Any

import numpy as np
import pandas as pd

from aidamri_bids.catalogue.metrics import SIMILARITIES, metric
from aidamri_bids.derivatives.study import IDENTITY, Study
from aidamri_bids.group.findings import Findings
from aidamri_bids.group.graphs import GRAPH_MEASURES
from aidamri_bids.group.sessions import in_order
from aidamri_bids.reports.page import Section, table_block
from aidamri_bids.reports.sessions import find_overlays, show_overlays

Dots = dict[str, Any]


def _dots(name: str, study: Study, columns: pd.Series, panels: list[Dots]) -> Dots:
    """`columns` says, by scan number, under which label each scan stands."""
    columns = columns.fillna("no group")
    names = [study.scans[number].visit for number in columns.index]
    found = {"name": name, "names": names, "groups": columns.tolist()}
    return found | {"levels": in_order(columns, study.sessions), "panels": panels}


def _panels(table: pd.DataFrame) -> list[Dots]:
    return [{"name": name, "values": values.to_numpy(float)} for name, values in table.items()]


def network_dots(study: Study, scans: pd.DataFrame, findings: Findings) -> list[Dots]:
    """Graph measures and coupling, by group."""
    number_of = pd.Series(study.table.index, study.table["scan"])
    sets = []
    for stem, key, measures in (
        ("graph", "measure", list(GRAPH_MEASURES)),
        ("coupling", "structure", ["coupling"]),
    ):
        if (table := findings.tables.get(stem)) is None:
            continue
        for (kind, segmentation, other), rows in table.groupby(["kind", "segmentation", key]):
            name = f"Graph of {kind}" if stem == "graph" else f"Coupling of {other} with {kind}"
            groups = scans["group"][number_of[rows["scan"]]]
            sets.append(_dots(f"{name}, {segmentation}", study, groups, _panels(rows[measures])))
    return sets


def show_quality(section: Section, study: Study, scans: pd.DataFrame, findings: Findings) -> None:
    """Everything in it is folded away."""
    outliers = findings.tables.get("outliers", pd.DataFrame(columns=["scan", "metric"]))
    section.say(
        "To leave a scan out, exclude it in the review or write yes beside it in "
        "group/exclusions.tsv, and make this report again. Decide from its pictures, never from "
        "what it does to the results."
    )
    if len(outliers):
        table = outliers.assign(meaning=[metric(code).explanation for code in outliers["metric"]])
        about = "Far from the other scans of their kind. They are still in the results."
        table = table.drop(columns="kind").rename(columns=str.capitalize)
        section.add("Outliers", about, table_block({"": table}))

    metrics = study.table.drop(columns=study.described).select_dtypes("number")
    odd = set(zip(outliers["scan"], outliers["metric"], strict=True))
    sets, repeated = [], []
    for kind, rows in scans.groupby("kind"):
        own, names = metrics.loc[rows.index], study.table["scan"][rows.index]
        panels = _panels(own.loc[:, own.nunique() > 1])
        for panel in panels:
            panel["marked"] = np.flatnonzero([(name, panel["name"]) in odd for name in names])
        panels.sort(key=lambda panel: not len(panel["marked"]))
        sets += [_dots(kind, study, rows["group"], panels)] if panels else []
        if rows.drop_duplicates(["animal", "session"])["animal"].duplicated().any():
            similar = own.reindex(columns=list(SIMILARITIES))
            dots = _dots(
                kind, study, rows["session"], _panels(similar.rename(columns=SIMILARITIES))
            )
            repeated.append(dots | {"joined": rows["animal"].tolist()})
    if sets:
        about = "A dot for each scan and a bar at each mean. Outliers are named and come first."
        section.add("Distributions", about, {"kind": "dots", "sets": sets})
    if repeated:
        about = (
            "Anatomical scans are compared with the template, and EPI scans with their anatomical "
            "scan. A line joins each animal's sessions."
        )
        section.add("Registration over sessions", about, {"kind": "dots", "sets": repeated})
    if (variance := findings.tables.get("variance")) is not None:
        about = (
            "Type 3 ANOVA. If the brains did not change, F should be larger for subject than for "
            "session; otherwise the sessions were scanned or registered differently."
        )
        table = variance.assign(metric=variance["metric"].map(SIMILARITIES))
        section.add("Variance analysis", about, table_block({"": table}))
    if (networks := findings.tables.get("network_specificity")) is not None:
        about = (
            "In a run with real networks, a region correlates more with its partner in the other "
            "hemisphere (homotopic) than with the other regions there (unrelated)."
        )
        table = networks[["scan", "homotopic_r", "unrelated_r", "networks"]]
        section.add("Network specificity", about, table_block({"": table}))
    show_overlays(section, find_overlays((study.scans[n] for n in scans.index), study.sessions))
    for block in section.blocks:
        block["folded"] = True
    table = study.table[[IDENTITY[0], *study.described, "status", "excluded", "flags"]]
    about = "group/scans.tsv has these with every quality metric."
    section.add("All scans", about, table_block({"": table}), folded=True)
