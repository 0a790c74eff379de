"""Options: T2 mapping."""

from dataclasses import dataclass

from aidamri_bids.settings.option import Section


@dataclass(frozen=True, kw_only=True)
class T2MapSettings(Section):
    """T2 mapping"""
