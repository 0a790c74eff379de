"""Quality across a study: scans that stand out, and where registration quality varies."""

import numpy as np
import pandas as pd
from scipy import stats

FEWEST_FOR_OUTLIERS = 5
_OUTLIER_Z, _OUTLIER_SHARE = 3.5, 0.15


def outliers(values: np.ndarray) -> np.ndarray:
    """Far from the median in robust standard deviations, and by more than a trifle."""
    known = np.isfinite(values)
    if known.sum() < FEWEST_FOR_OUTLIERS:
        return np.zeros(len(values), bool)
    middle = np.median(values[known])
    distance = np.abs(values - middle)
    sigma = 1.4826 * np.median(distance[known]) or 1.2533 * distance[known].mean()
    return distance > max(_OUTLIER_Z * sigma, _OUTLIER_SHARE * abs(middle))


def variance_analysis(visits: pd.DataFrame) -> pd.DataFrame | None:
    """Type 3 ANOVA of `value` by `animal` and `session`; None if too few animals came twice.

    Each factor is tested against the model with only the other. The animals' means are taken
    out directly, so that the time grows with the scans and not with their cube.
    """
    visits = visits.dropna().groupby(["animal", "session"], as_index=False)["value"].mean()
    visits = visits[visits.groupby("animal")["value"].transform("size") > 1]
    if visits.empty:
        return None

    def within(columns: pd.DataFrame | pd.Series, factor: str) -> np.ndarray:
        return (columns - columns.groupby(visits[factor]).transform("mean")).to_numpy()

    sessions = within(pd.get_dummies(visits["session"], dtype=float), "animal")
    by_animal, by_session = within(visits["value"], "animal"), within(visits["value"], "session")
    slopes, _, rank, _ = np.linalg.lstsq(sessions, by_animal, rcond=1e-9)
    error = ((by_animal - sessions @ slopes) ** 2).sum()
    animals = visits["animal"].nunique()
    freedom = len(visits) - animals - rank
    if freedom < 2 or error <= 1e-20:
        return None
    table = pd.DataFrame(
        {
            "factor": ["subject", "session"],
            "sum_of_squares": [by_session @ by_session - error, by_animal @ by_animal - error],
            "df": [animals + rank - sessions.shape[1], rank],
            "df_residual": freedom,
        }
    )
    table["f"] = table["sum_of_squares"] / table["df"] / (error / freedom)
    return table.assign(p=stats.f.sf(table["f"], table["df"], freedom))
