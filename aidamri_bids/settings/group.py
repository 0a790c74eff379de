"""Options: group level."""

from dataclasses import dataclass

from aidamri_bids.errors import UsageError
from aidamri_bids.settings.option import Section, option


@dataclass(frozen=True, kw_only=True)
class GroupSettings(Section):
    """Group level"""

    group_by: str | None = option(
        None,
        "compare the groups in this column of participants.tsv or the sessions files; "
        "'session' compares the sessions",
        metavar="COLUMN",
    )
    reference_group: str | None = option(
        None,
        "the group that the others are compared with (default: one named like sham, control, wt "
        "or pre, otherwise the first)",
        metavar="NAME",
    )
    covariates: tuple[str, ...] = option(
        (), "columns or QC metrics to adjust the comparisons for", metavar="COLUMN"
    )
    min_coverage: float = option(
        0.95,
        "share of a region that must be in view for its volume to be compared",
        minimum=0,
        maximum=1,
    )
    graph_density: float = option(
        0.1, "share of the strongest connections that graph measures use", minimum=0.01, maximum=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.group_by is None and (self.covariates or self.reference_group):
            raise UsageError("--covariates and --reference-group need --group-by. Add it.")
