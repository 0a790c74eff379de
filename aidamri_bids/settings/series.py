"""Options: motion and distortion (diffusion and functional scans)."""

from dataclasses import dataclass

from aidamri_bids.settings.option import Section


@dataclass(frozen=True, kw_only=True)
class SeriesSettings(Section):
    """Motion and distortion (diffusion and functional scans)"""
