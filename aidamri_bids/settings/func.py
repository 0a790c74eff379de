"""Options: functional scans."""

from dataclasses import dataclass

from aidamri_bids.settings.option import Section


@dataclass(frozen=True, kw_only=True)
class FuncSettings(Section):
    """Functional scans"""
