"""The diffusion rows of the nuisance table: the same phantom animals, with one thing changed.

Every scan goes through the default command. Run as `python -m benchmarks.nuisance dwi`.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from aidamri_bids import api
from aidamri_bids.dataset.gradients import write_gradients
from aidamri_bids.dwi.gradients import Gradients
from aidamri_bids.files.tables import read_table
from aidamri_bids.files.text import write_json
from aidamri_bids.imaging.nifti import write_volume
from aidamri_bids.imaging.resample import crop
from aidamri_bids.phantom.dwi import simulate_dwi
from aidamri_bids.phantom.scanner import rician
from aidamri_bids.phantom.spec import SMALL, Animal, Geometry
from aidamri_bids.phantom.study import simulate_study
from benchmarks.repeatability import Row, compare

ANIMALS = (Animal("01"), Animal("02"))
STREAMLINES = 200_000
SEGMENTATION = "atlas-Allen_seg-parentalSplit"
_FEWEST_STREAMLINES = 100
_SLICES_CUT = 8
# For each label, what the table calls the change, and the change to the protocol.
CHANGES: dict[str, tuple[str, dict]] = {
    "first": ("", {}),
    "again": ("Nothing but the noise", {}),
    "shifted": ("Slices moved by half", {"epi": replace(SMALL.epi, matrix=(56, 50, 25))}),
    "thick": ("Slices of 0.9 mm, not 0.6", {"epi": Geometry((56, 50, 16), (0.28, 0.28, 0.9))}),
    "turned": ("Head placed anew", {}),
    "coil": ("Coil twice as steep", {"bias": 2 * SMALL.bias}),
    "slab": ("Cut to 62% of the brain", {}),
    "noisy": ("SNR 20, not 40", {"snr": 20.0}),
    "short": ("15 directions, not 30", {"directions": 15}),
    "eddy": ("Eddy currents of 0.3 mm", {"eddy_mm": 0.3}),
}
# The changes that three-direction scans get too.
_FOR_ADC = ("first", "shifted", "turned", "coil", "slab", "noisy", "eddy")


def rows() -> Iterator[Row]:
    """Regional values, and the edges with enough streamlines between regions in full view."""
    with tempfile.TemporaryDirectory() as scratch:
        out = _process(Path(scratch))
        source = f"{len(ANIMALS)} phantoms"
        for measure in ("fa", "md", "ad", "rd", "adc"):
            kind, labels = ("adc", _FOR_ADC) if measure == "adc" else ("dti", tuple(CHANGES))
            first, *others = (_regional(out, kind + label, measure) for label in labels)
            for label, values in zip(labels[1:], others, strict=True):
                yield compare(measure, CHANGES[label][0], source, first, values)
        for measure in ("end", "enddensity", "pass", "passdensity"):
            rule, first = measure.removesuffix("density"), _edges(out, "dtifirst", measure)
            for label, (change, _) in list(CHANGES.items())[1:]:
                # Edges chosen by one scan's count alone would seem to fall in the other.
                counts = (_edges(out, "dtifirst", rule) + _edges(out, f"dti{label}", rule)) / 2
                second = _edges(out, f"dti{label}", measure)
                second[~(counts >= _FEWEST_STREAMLINES)] = np.nan
                yield compare(measure, change, source, first, second)


def _process(folder: Path) -> Path:
    bids, out = folder / "bids", folder / "out"
    if not bids.exists():
        simulate_study(bids, ANIMALS, SMALL, ("T2w",))
        for animal in ANIMALS:
            for label in CHANGES:
                _write(bids, animal, "dti", label)
            for label in _FOR_ADC:
                _write(bids, animal, "adc", label)
    if not out.exists():
        options = {"segmentations": ["parentalSplit"], "tractogram": "none", "nprocs": 1}
        api.run(bids, out, streamlines=STREAMLINES, **options)
    return out


def _write(bids: Path, animal: Animal, kind: str, label: str) -> None:
    protocol = replace(SMALL, **CHANGES[label][1], **{"directions": 3} if kind == "adc" else {})
    placed = replace(animal, session=label) if label == "turned" else animal
    # The phantom would repeat its noise, so each scan gets its own. The slab is cut from the first.
    scan = simulate_dwi(placed, replace(protocol, snr=np.inf))
    sigma = scan.still[..., 0][scan.scene.mask].mean() / protocol.snr
    random = animal.random(kind + ("first" if label == "slab" else label))
    image = scan.image.with_data(rician(scan.image.data, sigma, random))
    if label == "slab":
        image = crop(
            image, (*(slice(0, n) for n in image.shape[:2]), slice(_SLICES_CUT, image.shape[2]))
        )
    stem = bids / f"sub-{animal.label}/dwi/sub-{animal.label}_acq-{kind}{label}_dwi"
    write_volume(stem.with_suffix(".nii.gz"), image)
    write_json(stem.with_suffix(".json"), scan.metadata)
    gradients = Gradients.from_fsl(scan.bvals, scan.bvecs, image.affine)
    write_gradients(stem.with_suffix(".bval"), stem.with_suffix(".bvec"), gradients, image.affine)


def _paths(out: Path, acquisition: str, ending: str) -> list[Path]:
    name = f"_acq-{acquisition}_{SEGMENTATION}_{ending}.tsv"
    return [out / f"sub-{animal.label}/dwi/sub-{animal.label}{name}" for animal in ANIMALS]


def _regional(out: Path, acquisition: str, column: str, least_coverage: float = 0.5) -> np.ndarray:
    """(animals, regions), where the group level would use them."""
    tables = map(read_table, _paths(out, acquisition, "stats"))
    return np.array([t[column].where(t["coverage"] >= least_coverage) for t in tables], float)


def _edges(out: Path, acquisition: str, measure: str) -> np.ndarray:
    paths = _paths(out, acquisition, f"meas-{measure}_relmat")
    values = np.array([read_table(path).set_index("name") for path in paths], float)
    whole = np.isfinite(_regional(out, acquisition, "coverage", 0.99))
    values[~(whole[:, :, None] & whole[:, None])] = np.nan
    return values[:, *np.triu_indices(values.shape[1], 1)]
