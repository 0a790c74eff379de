"""The order of groups and sessions, from their labels."""

import math
import re
from collections.abc import Iterable

import pandas as pd

_CONTROL = re.compile(
    r"(?i)(ses-)?(sham|controls?|ctrl|ctl|wt|wild.?type|veh(icle)?|saline|placebo|naive|pre|base(line)?)"
)
_NUMBERED = re.compile(r"([a-z]*)(\d+)([a-z]*)")
_HOURS = {
    "min|mins|minute|minutes|mpi": 1 / 60,
    "h|hr|hrs|hour|hours|hpi": 1,
    # P is the postnatal or post-stroke day.
    "d|day|days|dpi|p|pod": 24,
    "w|wk|wks|week|weeks|wpi": 168,
    "m|mo|month|months": 730,
}
# Words that put a session before or after those that have none.
_BASELINE = -3
_STAGES = {"pre|base|before|naive|bl$": _BASELINE, "hyperacute": -2, "acute|early": -1}
_STAGES |= {"subacute": 1, "follow|late|recover": 2, "chronic|final|end|exvivo": 3}
# Where these stages stand among sessions that are named by their time.
_STAGE_HOURS = {-2: 2.5, -1: 23.5, 1: 7.5 * 24}


def is_control(label: str) -> bool:
    """Whether a group or session is named like sham, wt or pre."""
    return bool(_CONTROL.fullmatch(label))


def in_order(labels: pd.Series) -> list[str]:
    """Distinct groups, a control's name first and dose2 before dose10; or `ses-` labels by time."""
    distinct = labels.dropna().unique()
    if all(label.startswith("ses-") or not label for label in distinct):
        return in_time_order(distinct)
    return sorted(distinct, key=lambda label: (not is_control(label), _naturally(label)))


def in_time_order(labels: Iterable[str]) -> list[str]:
    """Distinct sessions, earliest first: baseline, 90min, 24h, day3, day14, 4w, chronic.

    Labels without a unit of time go by their letters and numbers, so that ses2 precedes ses10.
    """
    return sorted(set(labels), key=lambda one: (_when(one), _naturally(one), one))


def surely_before(first: str, second: str) -> bool:
    """Whether the labels show that one session came before another. The alphabet is no evidence."""
    stages, hours = (_stage(first), _stage(second)), (_hours(first), _hours(second))
    if stages[0] != stages[1] and (_BASELINE in stages or 0 not in stages):
        return stages[0] < stages[1]
    if max(hours) < math.inf:
        return hours[0] < hours[1]
    one, other = (_NUMBERED.fullmatch(_bare(label)) for label in (first, second))
    if not (one and other and one.group(1, 3) == other.group(1, 3)):
        return False
    return int(one[2]) < int(other[2])


def _bare(label: str) -> str:
    return label.casefold().removeprefix("ses-")


def _naturally(label: str) -> list[str]:
    return [p.zfill(20) if p.isdigit() else p for p in re.split(r"(\d+)", label.casefold())]


def _when(label: str) -> tuple[int, float]:
    stage = _stage(label)
    return (0, _STAGE_HOURS[stage]) if stage in _STAGE_HOURS else (stage, _hours(label))


def _stage(label: str) -> int:
    ranks = (rank for words, rank in _STAGES.items() if re.match(words, _bare(label)))
    return _BASELINE if is_control(label) else next(ranks, 0)


def _hours(label: str) -> float:
    if parts := _NUMBERED.fullmatch(re.sub("post(op|stroke)?", "", _bare(label))):
        for units, factor in _HOURS.items():
            if re.fullmatch(units, parts[3] or parts[1]):
                return int(parts[2]) * factor
    return math.inf
