"""File names as BIDS spells them."""

import re

from aidamri_bids.dataset.scan import Entities

# BIDS 1.11's order, with the entities that it has not adopted where their proposals put them.
_ORDER = (  # noqa: SIM905
    "sub tpl ses cohort sample task tracksys acq nuc voi ce trc stain rec dir run mod echo flip "
    "inv mt part proc hemi from to mode space split recording chunk atlas seg scale res den "
    "label model param meas contrast stat desc"
).split()


def parse_name(file_name: str) -> tuple[dict[str, str], str, str]:
    """Entities, suffix and extension."""
    stem, dot, extension = file_name.partition(".")
    *pairs, suffix = stem.split("_")
    entities = dict(pair.split("-", 1) for pair in pairs if "-" in pair)
    return entities, suffix, dot + extension


def ordered(entities: dict[str, str]) -> Entities:
    rank = {key: position for position, key in enumerate(_ORDER)}
    return tuple(sorted(entities.items(), key=lambda pair: rank.get(pair[0], len(rank))))


def build_name(entities: dict[str, str], suffix: str, extension: str) -> str:
    return "".join(f"{key}-{value}_" for key, value in ordered(entities)) + suffix + extension


def as_label(text: str) -> str:
    """What remains of `text` once everything that a BIDS label forbids is gone."""
    return re.sub(r"[^0-9A-Za-z]", "", text)
