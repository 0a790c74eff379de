"""The functional rows of the nuisance table: `python -m benchmarks.nuisance func`.

One phantom animal has the same brain activity in every run. Noise and motion are drawn afresh.
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import nibabel as nib
import numpy as np

from aidamri_bids.atlas.template import bundled_template
from aidamri_bids.files.tables import read_table, write_table
from aidamri_bids.files.text import read_json
from aidamri_bids.imaging.nifti import read_series, write_like
from aidamri_bids.imaging.resample import resample
from aidamri_bids.phantom.bold import ACTIVE_REGION
from aidamri_bids.phantom.spec import SMALL, Animal, Geometry
from aidamri_bids.phantom.study import simulate_study
from benchmarks.func import process
from benchmarks.repeatability import Row, compare

BASELINE = replace(SMALL, bold_volumes=150, activation=0.03)
SHORT_VOLUMES = 100
ANGLE, LENGTH = "head angle", f"run length, {SHORT_VOLUMES} volumes for {BASELINE.bold_volumes}"
CHANGES = {
    "nothing": {},
    "slice position, half a slice": {"epi": Geometry((56, 50, 25), (0.28, 0.28, 0.6))},
    "slice thickness, 0.9 mm for 0.6": {"epi": Geometry((56, 50, 16), (0.28, 0.28, 0.9))},
    ANGLE: {},
    "coil profile, twice as steep": {"bias": 1.4},
    "coverage, 14 slices for 24": {"epi": Geometry((56, 50, 14), (0.28, 0.28, 0.6))},
    "SNR, 20 for 40": {"snr": 20.0},
    LENGTH: {},
    "dropout of 80% beside the ears": {"dropout": 0.8},
    "irregular breathing": {"irregular_breathing": 0.3},
    "signal in white matter, half the grey's": {"white_matter_signal": 0.5},
}


@dataclass(frozen=True)
class _Rescanned(Animal):
    """The animal in another run, in which the `redrawn` random purposes come out differently."""

    redrawn: tuple[str, ...] = ()
    run: int = 0

    def random(self, purpose: str, *, lasting: bool = False) -> np.random.Generator:
        again = f"/{self.run}" if purpose in self.redrawn else ""
        return super().random(purpose + again, lasting=lasting)


def _write_run(bids: Path, number: int, change: str) -> None:
    redrawn = ("noise/bold", "motion/bold", *["pose"] * (change == ANGLE))
    protocol = replace(BASELINE, **CHANGES.get(change, {}))
    (visit,) = simulate_study(bids, [_Rescanned(redrawn=redrawn, run=number)], protocol, ["bold"])
    path = visit.paths["bold"]
    if change == LENGTH:
        write_like(path, read_series(path).data[..., :SHORT_VOLUMES], path)
        (events,) = path.parent.glob("*whisker_events.tsv")
        table = read_table(events)
        write_table(events, table[table["onset"] < SHORT_VOLUMES * protocol.tr_s])
    for file in path.parent.glob("*_task-whisker_[!r]*"):
        file.rename(file.with_name(file.name.replace("whisker_", f"whisker_run-{number}_")))


def _values(out: Path, number: int, change: str) -> dict[str, np.ndarray]:
    def find(ending: str) -> Path:
        (path,) = out.rglob(f"*_run-{number}_{ending}")
        return path

    for flag in read_json(find("qc.json"))["Flags"]:
        print(f"{change}: {flag}", file=sys.stderr)
    template = bundled_template()
    seen = read_table(find("*seg-parentalSplit_stats.tsv"))["coverage"].to_numpy() >= 0.5
    z, partial = (
        np.where(np.outer(seen, seen), read_table(path).iloc[:, 1:].to_numpy(float), np.nan)
        for path in (find("*meas-fisherz_relmat.tsv"), find("*meas-partial_relmat.tsv"))
    )
    labels = resample(template.labels("parentalSplit"), template.brain_mask(), None, "nearest").data
    active = template.table("parentalSplit")["name"].tolist().index(ACTIVE_REGION) + 1
    seed, effect = (
        nib.load(find(f"space-*_stat-{stat}_statmap.nii.gz")).get_fdata()
        for stat in ("fisherz", "effect")
    )
    return {
        "fisherz, all edges": z[np.triu_indices(len(z), 1)],
        "fisherz, left with right": np.diag(z, len(z) // 2),
        "partial, left with right": np.diag(partial, len(z) // 2),
        "seed map (z)": seed,
        "task effect (%), active region": effect[labels == active],
    }


def rows() -> Iterator[Row]:
    """Each measure's differences from the first run, in its own units."""
    changes = dict(enumerate(["baseline", *CHANGES], 1))
    with tempfile.TemporaryDirectory() as scratch:
        bids, out = Path(scratch, "bids"), Path(scratch, "out")
        simulate_study(bids, scans=["T2w"])
        for number, change in changes.items():
            _write_run(bids, number, change)
        process(bids, out, "--seed-regions", "R_MOp")
        values = {change: _values(out, number, change) for number, change in changes.items()}
    for measure, first in values.pop("baseline").items():
        for change, second in values.items():
            yield compare(measure, change, "phantom", first, second[measure], relative=False)
