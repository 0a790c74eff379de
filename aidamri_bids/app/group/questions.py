"""From the options to the questions that each kind of scan is asked."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from aidamri_bids.app.group.columns import SESSION, Columns
from aidamri_bids.app.group.words import some
from aidamri_bids.derivatives.study import Study
from aidamri_bids.errors import BadDataError, UsageError
from aidamri_bids.group.design import (
    EVERYONE,
    MOST_SESSIONS,
    Design,
)
from aidamri_bids.group.questions import Questions, ask, usual_baseline
from aidamri_bids.group.sessions import SessionOrder, in_order, session_times
from aidamri_bids.settings import Settings


class StudyDesign:
    """The options, checked against the study. `scans` has a row for each usable scan."""

    def __init__(
        self, study: Study, settings: Settings, warn: Callable[[str], None], notes: list[str]
    ) -> None:
        self._study, self._options, self._warn = study, settings.group, warn
        self._source = settings.bids_dir / "participants.tsv"
        options, usable = settings.group, study.usable
        columns = Columns(study, self._source, notes)
        names = {
            role: columns.find(wanted, option)
            for role, wanted, option in (
                ("group", options.group_by, "--group-by"),
                ("level", options.second_factor, "--second-factor"),
                ("cluster", options.cluster_by, "--cluster-by"),
            )
            if wanted is not None
        }
        if SESSION in (names.get("level"), names.get("cluster")):
            raise UsageError(
                "--second-factor and --cluster-by cannot be session. Leave it out: a study with "
                "sessions gets its test of group by time without it."
            )
        if len(set(names.values())) < len(names):
            raise UsageError("--group-by, --second-factor and --cluster-by need different columns.")
        self.by_session = names.get("group") == SESSION
        self.groups = pd.Series(EVERYONE, study.table.index, dtype=object)
        if "group" in names:
            self.groups = columns.levels(names["group"])
        self.scans = pd.DataFrame(
            {
                "animal": usable["participant_id"],
                "session": usable["session_id"].fillna(""),
                "kind": usable["kind"],
                "group": self.groups.loc[usable.index],
            }
        )
        if "level" in names:
            self.scans["level"] = columns.levels(names["level"])
        if "cluster" in names:
            self.scans["cluster"] = columns.text(names["cluster"])
        self._check_factors(names)
        self.baseline = self._baseline()
        self.stated_baseline = self.baseline if options.baseline_session else None
        self._check_session_order(notes)
        self.reference = self._reference()
        covariates = [columns.find(name, "--covariates") for name in options.covariates]
        self._covariates = {name: columns.coded(name) for name in covariates}
        # The columns that the tests allow for.
        self.modelled = {*names.values(), *covariates}
        scores = [columns.find(name, "--correlate-with") for name in options.correlate_with]
        if both := self.modelled.intersection(scores):
            raise UsageError(
                f"--correlate-with {some(sorted(both))}: a column that the correlations are "
                "adjusted for has nothing left to correlate. Name it only once."
            )
        self.scores = {name: columns.numbers(name) for name in scores}
        self._asked: dict[tuple[int, ...], Questions] = {}

    def in_words(self) -> dict[str, str]:
        """The design, reference group and sessions, by which two analyses are told apart."""
        options = self._options
        roles = {
            "groups by": [options.group_by],
            "second factor": [options.second_factor],
            "adjusted for": options.covariates,
            "clustered by": [options.cluster_by],
            "correlated with": options.correlate_with,
        }
        parts = [f"{role} {some(map(str, names))}" for role, names in roles.items() if any(names)]
        sessions = [
            f"{label} (baseline)" if label == self.baseline else label
            for label in in_order(self.scans["session"], self._study.sessions)
        ]
        return {
            "Design": "; ".join(parts) or "no comparison",
            "Reference group": self.reference or "none",
            "Sessions": some(filter(None, sessions), MOST_SESSIONS) or "none",
        }

    def plain(self, numbers: Sequence[int]) -> Design:
        """For describing these scans, which may be of several kinds: it compares nothing."""
        scans, covariates = self.scans.loc[list(numbers)], np.empty((len(numbers), 0))
        return Design(scans, covariates, None, self.baseline, self._study.sessions)

    def questions(self, numbers: Sequence[int]) -> Questions:
        """For these scans of one kind. What cannot be tested is said, with the reason."""
        key = tuple(numbers)
        if key not in self._asked:
            self._asked[key] = self._ask(list(numbers))
        return self._asked[key]

    def _ask(self, numbers: list[int]) -> Questions:
        scans = self.scans.loc[numbers]
        covariates = np.hstack([np.empty((len(numbers), 0)), *self.covariates(numbers).values()])
        design = Design(scans, covariates, self.reference, self.baseline, self._study.sessions)
        first_level = next(iter(in_order(self.scans["level"])), None) if "level" in scans else None
        scores = {name: column[numbers].to_numpy() for name, column in self.scores.items()}
        found, messages = ask(design, first_level, scores)
        for message in messages:
            self._warn(f"{scans['kind'].iloc[0]}: {message}")
        return found

    def covariates(self, numbers: Sequence[int]) -> dict[str, np.ndarray]:
        """Each one's (scans, columns), in the order in which every question's covariates start."""
        scans, found = self.scans.loc[list(numbers)], {}
        for name, coded in self._covariates.items():
            unknown = coded.loc[scans.index].isna().any(axis=1)
            if unknown.all() and name not in self._study.described:
                kind = scans["kind"].iloc[0]
                self._warn(f"{kind} scans have no {name}, so they were not adjusted for it.")
                continue
            if unknown.any():
                animals = some(scans["animal"][unknown])
                self._warn(f"Left out of the comparisons for want of {name}: {animals}.")
            found[name] = coded.loc[scans.index].to_numpy(float)
        return found

    def _check_factors(self, names: dict[str, str]) -> None:
        scans = self.scans
        for role, name in names.items():
            if lacking := scans["animal"][scans[role].isna()].tolist():
                self._warn(
                    f"Left out of the groups for want of a {name}: {some(lacking)}. NA counts as "
                    "missing, as does null among numbers; spell such a name out."
                )
        if "level" in names and scans["level"].nunique() == 1:
            self._warn(f"Every usable scan has the same {names['level']}, so it was not tested.")
        if "cluster" in names:
            homes = scans.groupby("animal")["cluster"].nunique()
            if moved := homes.index[homes > 1].tolist():
                raise BadDataError(
                    f"{self._source}: {moved[0]} has more than one {names['cluster']} in its "
                    "sessions file. --cluster-by needs one for each animal."
                )

    def _baseline(self) -> str | None:
        sessions = in_order(self.scans["session"], self._study.sessions)
        wanted = self._options.baseline_session
        if wanted is not None and sessions:
            return _choose(wanted, [s for s in sessions if s], "--baseline-session", "sessions")
        return usual_baseline(self.scans, self._study.sessions)

    def _check_session_order(self, notes: list[str]) -> None:
        order = self._study.sessions
        sessions = [label for label in in_order(self.scans["session"], order) if label]
        if self.baseline is None:
            return
        taken = f"The sessions were taken in the order {some(sessions)}"
        for first, second in pairwise(sessions):
            if not order.surely_before(first, second):
                decides = first == self.baseline and not self.stated_baseline
                (self._warn if decides else notes.append)(
                    f"{taken}, but neither dates nor labels show that {first} came before "
                    f"{second}. Give each session an acq_time in the animals' sessions files"
                    + (", or give --baseline-session." if decides else ".")
                )
                break
        scans = [self._study.scans[number] for number in self.scans.index]
        own = {name: SessionOrder({name: its}).labels for name, its in session_times(scans).items()}
        others = [name for name, labels in own.items() if labels != sorted(labels, key=order.place)]
        if others:
            carried = any(s.subject in others and s.qc.get("AcuteLesionSession") for s in scans)
            (self._warn if carried else notes.append)(
                f"{taken}, but {some(f'sub-{name}' for name in others)} had another when "
                "processed, which decides an animal's acute lesion. Unless the animals' orders "
                "do differ, correct their dates or labels, and process them again."
            )

    def _reference(self) -> str | None:
        options, groups = self._options, in_order(self.scans["group"], self._study.sessions)
        if options.group_by is None or not groups:
            return None
        if len(groups) == 1:
            self._warn(f"Every usable scan is in the group {groups[0]}, so nothing was compared.")
        if options.reference_group is not None:
            return _choose(options.reference_group, groups, "--reference-group", "groups")
        return self.baseline if self.by_session and self.baseline else groups[0]


def _choose(wanted: str, labels: list[str], option: str, what: str) -> str:
    key = wanted.strip().casefold()
    for label in labels:
        if label.casefold() in (key, f"ses-{key}"):
            return label
    remedy = f"Choose from {some(labels)}." if labels else "The study has none; leave it out."
    raise UsageError(f"{option} '{wanted}' is not among the {what}. {remedy}")
