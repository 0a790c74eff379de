"""Group step: the table of scans, outliers, and how steady the registration is."""

import numpy as np
import pandas as pd

from aidamri_bids.app.group.run import GroupRun
from aidamri_bids.app.group.words import some
from aidamri_bids.catalogue import metrics as catalogue
from aidamri_bids.catalogue.metrics import SIMILARITIES
from aidamri_bids.derivatives.duplicates import filed_twice
from aidamri_bids.derivatives.exclusions import FAILED_REGISTRATION, GONE_FROM_INPUT
from aidamri_bids.derivatives.reviews import awaiting_run, lapsed_acceptances
from aidamri_bids.group.quality import outliers, variance_analysis

_SAMRI = (
    "Ioanas HI, Marks M, Zerbi V, Yanik MF, Rudin M (2021) An optimized registration workflow and "
    "standard geometric space for small animal brain imaging. NeuroImage 241, 118386."
)


def judge_quality(run: GroupRun) -> None:
    """Outliers are named, never removed."""
    _name_unfit_scans(run)
    table, found, analyses = run.study.table, [], []
    metrics = table.drop(columns=run.study.described).select_dtypes("number")
    for kind, numbers in run.kinds():
        for metric, values in metrics.loc[numbers].items():
            if catalogue.metric(metric).has_outliers:
                for number in values.index[outliers(values.to_numpy(float))]:
                    row = table["scan"][number], kind, metric, values[number], values.median()
                    found.append(row)
        visits = run.scans.loc[numbers, ["animal", "session"]]
        if not visits.drop_duplicates()["animal"].duplicated().any():
            continue
        for metric in metrics.columns.intersection(list(SIMILARITIES)):
            scored = visits.assign(value=metrics[metric]).dropna()
            if (analysis := variance_analysis(scored)) is not None:
                analyses.append(analysis.assign(kind=kind, metric=metric))
            elif (scored.groupby("animal")["value"].nunique() > 1).any():
                run.warn(f"{kind}: too few animals share sessions for the variance analysis.")
            elif len(scored):
                run.warn(f"{kind}: no variance analysis, as no animal has two values of {metric}.")
    run.folder.table("scans", table)
    run.keep("missing", run.study.missing)
    run.keep("outliers", pd.DataFrame(found, columns=["scan", "kind", "metric", "value", "median"]))
    if analyses:
        variance = pd.concat(analyses, ignore_index=True)
        run.keep("variance", variance[np.roll(variance.columns, 2)])
        run.findings.method(
            "The consistency of the registration was judged by a type 3 ANOVA of its similarity "
            "metrics, by subject and session.",
            _SAMRI,
        )


def _name_unfit_scans(run: GroupRun) -> None:
    table = run.study.table
    if held := table["scan"][table["excluded"] == FAILED_REGISTRATION].tolist():
        run.warn(
            "Left out, because their registration, or that of their anatomical scan, has probably "
            f"failed: {some(held)}. If a scan's pictures look right, accept it in the review, or "
            "write accept beside it in group/exclusions.tsv."
        )
    if gone := table["scan"][table["excluded"] == GONE_FROM_INPUT].tolist():
        run.warn(
            f"Left out, because their results no longer fit the input: {some(gone)}. It has lost "
            f"{some(run.study.gone[name] for name in gone)}. Put back what is missing, or process "
            "the scans again; delete the results of a session that was renamed or removed."
        )
    usable = [run.study.scans[number] for number in run.scans.index]
    for warning in filed_twice(usable):
        run.warn(warning)
    if stale := [scan.name for scan in usable if scan.out_of_date]:
        run.warn(
            "These scans' results are out of date, because a later run failed or has not "
            f"finished, and were used as they are: {some(stale)}. Process them again."
        )
    if lapsed := lapsed_acceptances(run.study.output_dir, run.study.scans):
        run.warn(
            "These scans have changed since you accepted them, so they count as not reviewed: "
            f"{some(lapsed)}. Review them again."
        )
    if waiting := awaiting_run(run.study.output_dir, usable):
        run.warn(
            "These scans were corrected but not processed again, so their earlier results were "
            f"used: {some(scan.name for scan in waiting)}. Process them again."
        )
