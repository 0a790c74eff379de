"""Options: motion and distortion (diffusion and functional scans)."""

from dataclasses import dataclass

from aidamri_bids.settings.option import Section, option


@dataclass(frozen=True, kw_only=True)
class SeriesSettings(Section):
    """Motion and distortion (diffusion and functional scans)"""

    motion_correction: str = option(
        "slice",
        "slice aligns each slice in its plane, volume aligns whole volumes in 3D",
        choices=("slice", "volume", "none"),
    )
    distortion_correction: str = option(
        "pair",
        "pair uses a scan of opposite phase encoding when there is one; anat does too, and "
        "otherwise matches the anatomical scan",
        choices=("pair", "anat", "none"),
    )
