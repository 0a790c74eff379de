"""Options: the atlas and anatomical scans."""

from dataclasses import dataclass

from aidamri_bids.settings.option import Section, option


@dataclass(frozen=True, kw_only=True)
class AtlasSettings(Section):
    """Atlas"""

    species: str = option(
        "mouse", "mouse uses the bundled Allen atlas, rat uses SIGMA", choices=("mouse", "rat")
    )
    template: str | None = option(
        None, "Allen, SIGMA, or a tpl- folder, instead of the species' own", metavar="NAME_OR_DIR"
    )
    segmentations: tuple[str, ...] = option(
        (), "segmentations that get labels, tables and matrices (default: all)", metavar="NAME"
    )


@dataclass(frozen=True, kw_only=True)
class AnatSettings(Section):
    """Anatomical scans"""

    orientation: str | None = option(
        None,
        "where the array's three axes point in the animal, such as RIA: R or L, A (rostral) or P, "
        "S (dorsal) or I (default: found from the image)",
        metavar="CODE",
    )
    bias_correction: str = option("mico", "bias-field method", choices=("mico", "n4", "none"))
    segment_lesion: bool = option(
        False, "propose a lesion mask from T2 hyperintensity for T2w scans that have none"
    )
    rim_width_mm: float = option(
        1.0, "in-plane width of the rim round a lesion; 0 for none", minimum=0, maximum=20
    )
