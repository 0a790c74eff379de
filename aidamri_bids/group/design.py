"""Who is compared with whom. The animal is the unit: its runs and sessions are averaged first."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

FEWEST_ANIMALS = 3
EVERYONE = POOLED = "all"
# More labels than this are dates rather than time points.
MOST_SESSIONS = 24
_CONTROL = re.compile(
    r"(?i)(ses-)?(sham|controls?|ctrl|ctl|wt|wild.?type|veh(icle)?|saline|placebo|naive|pre|base(line)?)"
)


@dataclass(frozen=True)
class Cell:
    """The animals of one group in one session. `session` is "" if none, or POOLED."""

    group: str
    session: str
    animals: list[str]
    # (animals, scans); the runs of a session share a weight of 1.
    weights: sparse.csr_array

    @property
    def title(self) -> str:
        group = "all animals" if self.group == EVERYONE else self.group
        return group + ("" if self.session == self.group else _during(self.session))

    def values(self, by_scan: np.ndarray) -> np.ndarray:
        """Each animal's mean over the scans that have a value."""
        known = np.isfinite(by_scan)
        total = self.weights @ known.astype(np.float64)
        return self.weights @ np.where(known, by_scan, 0.0) / np.where(total > 0, total, np.nan)


@dataclass(frozen=True)
class Contrast:
    """`group` minus `reference`, or against zero. If `paired`, both list the same animals."""

    group: Cell
    reference: Cell | None
    # (scans, columns)
    covariates: np.ndarray
    paired: bool = False

    @property
    def title(self) -> str:
        if self.reference is None:
            return self.group.title
        during = " (paired)" if self.paired else _during(self.group.session)
        return f"{self.group.group} vs {self.reference.group}{during}"


def _during(session: str) -> str:
    return {"": "", POOLED: ", mean of sessions"}.get(session, f", {session}")


def in_order(labels: pd.Series) -> list[str]:
    """Distinct labels: a control's name first, then day2 before day10."""

    def key(label: str) -> tuple[bool, list[str]]:
        parts = re.split(r"(\d+)", label.casefold())
        return not _CONTROL.fullmatch(label), [p.zfill(20) if p.isdigit() else p for p in parts]

    return sorted(labels.dropna().unique(), key=key)


@dataclass(frozen=True)
class Design:
    """Scans of one kind. Rows of `scans` (animal, session, group) match those of the values."""

    scans: pd.DataFrame
    covariates: np.ndarray
    reference: str | None

    def cells(self) -> list[Cell]:
        return [
            self._cell(rows, group, session)
            for group in in_order(self.scans["group"])
            for session, rows in _strata(self.scans[self.scans["group"] == group])
        ]

    def contrasts(self) -> tuple[list[Contrast], list[str]]:
        """Each group against the reference, and what could not be compared or needs care."""
        if self.reference is None:
            return [], []
        usable = self.scans[np.isfinite(self.covariates).all(axis=1)]
        planned: list[Contrast] = []
        messages: list[str] = []
        for group in in_order(self.scans["group"]):
            if group != self.reference:
                planned += self._pair(usable, group, self.reference, messages)
        contrasts = []
        for contrast in planned:
            assert contrast.reference is not None
            counts = len(contrast.group.animals), len(contrast.reference.animals)
            if min(counts) >= FEWEST_ANIMALS:
                contrasts.append(contrast)
            else:
                messages.append(
                    f"{contrast.title} was not tested: too few animals ({counts[0]} and "
                    f"{counts[1]}; each group needs {FEWEST_ANIMALS})."
                )
        return contrasts, messages

    def _pair(
        self, scans: pd.DataFrame, group: str, reference: str, messages: list[str]
    ) -> Iterator[Contrast]:
        def between(rows: pd.DataFrame, session: str, paired: bool) -> Contrast:
            first, second = (
                self._cell(rows[rows["group"] == name], name, session)
                for name in (group, reference)
            )
            return Contrast(first, second, self.covariates, paired)

        scans = scans[scans["group"].isin([group, reference])]
        in_both = scans.groupby("animal")["group"].transform("nunique") == 2
        if in_both.any():
            if lone := scans["animal"][~in_both].nunique():
                messages.append(
                    f"{group} vs {reference} is paired, which leaves out the {lone} animal(s) "
                    "that have only one of the two."
                )
            yield between(scans[in_both], POOLED, True)
            return
        visits = scans.groupby("animal")["session"].agg(frozenset)
        if visits.nunique() > 1:
            messages.append(
                f"The animals of {group} and {reference} do not all have the same sessions, so "
                "a difference in the mean of sessions may come from when they were scanned."
            )
        for session, rows in _strata(scans):
            yield between(rows, session, False)

    def _cell(self, rows: pd.DataFrame, group: str, session: str) -> Cell:
        codes, animals = pd.factorize(rows["animal"], sort=True)
        runs = rows.groupby(["animal", "session"])["animal"].transform("size").to_numpy(float)
        places = (codes, self.scans.index.get_indexer(rows.index))
        weights = sparse.csr_array((1 / runs, places), shape=(len(animals), len(self.scans)))
        return Cell(group, session, list(animals), weights)


def _strata(scans: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    sessions = in_order(scans["session"]) or [""]
    if len(sessions) > MOST_SESSIONS:
        return [(POOLED, scans)]
    each = [(session, scans[scans["session"] == session]) for session in sessions]
    return [*each, (POOLED, scans)] if len(each) > 1 else each
