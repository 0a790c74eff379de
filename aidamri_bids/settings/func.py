"""Options: functional scans."""

from dataclasses import dataclass

from aidamri_bids.errors import UsageError
from aidamri_bids.settings.option import Section, option


@dataclass(frozen=True, kw_only=True)
class FuncSettings(Section):
    """Functional scans"""

    dummy_volumes: int | None = option(
        None,
        "leading volumes to drop (default: those that are brighter than the steady state)",
        minimum=0,
        metavar="N",
    )
    slice_timing: bool = option(False, "shift every slice to the middle of its volume's time")
    confounds: tuple[str, ...] = option(
        ("motion", "physio", "wmcsf"),
        "what to regress out: motion, breathing and pulse when they were recorded, the means or "
        "five principal components of white matter and CSF, the brain's mean",
        choices=("motion", "physio", "wmcsf", "acompcor", "global", "none"),
    )
    high_pass_hz: float = option(0.01, "remove slower changes; 0 for none", minimum=0)
    low_pass_hz: float | None = option(None, "remove faster changes", minimum=0.001)
    censor_fd_mm: float | None = option(
        None, "leave out volumes with a larger framewise displacement", minimum=0.001
    )
    censor_dvars: float | None = option(
        None, "leave out volumes with a larger standardised DVARS, such as 1.5", minimum=1
    )
    smoothing_fwhm_mm: float | None = option(
        None,
        "in-plane smoothing; 0 for none (default: 0.3 for a mouse, in proportion for others)",
        minimum=0,
        maximum=10,
    )
    smooth_timeseries: bool = option(
        False, "take regional time series from the smoothed series, as AIDAmri does"
    )
    seed_regions: tuple[str, ...] = option(
        (), "regions (name or abbreviation) or ROIs that get a seed-to-voxel map", metavar="NAME"
    )
    hrf: str = option(
        "rodent",
        "response to the events of a task run: rodent peaks after 2 s, the others are human",
        choices=("rodent", "spm", "glover"),
    )
    template_series_mm: float | None = option(
        None,
        "also write the denoised series in template space, with voxels of this size",
        minimum=0.1,
        maximum=2,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if "none" in self.confounds and len(set(self.confounds)) > 1:
            raise UsageError("--confounds none cannot be combined with other strategies.")
        if self.low_pass_hz is not None and self.low_pass_hz <= self.high_pass_hz:
            raise UsageError(
                f"--low-pass-hz ({self.low_pass_hz:g}) must be above --high-pass-hz "
                f"({self.high_pass_hz:g}): the band between them is what is kept."
            )
