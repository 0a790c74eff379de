"""Which template a run uses."""

from pathlib import Path

from aidamri_bids.atlas.sigma import sigma_template
from aidamri_bids.atlas.template import Template, bundled_template, open_template
from aidamri_bids.settings.anat import AtlasSettings

_BY_NAME = {"allen": bundled_template, "sigma": sigma_template}
_BY_SPECIES = {"mouse": "Allen", "rat": "SIGMA"}


def choose_template(settings: AtlasSettings) -> Template:
    name = settings.template or _BY_SPECIES[settings.species]
    known = _BY_NAME.get(name.casefold())
    template = known() if known else open_template(Path(name))
    template.choose_segmentations(settings.segmentations)
    return template
