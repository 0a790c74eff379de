"""Functional connectivity: `python -m benchmarks.func [table_1] [small] [scaling]`.

The first two run the whole pipeline. Their figure with the true labels leaves out registration's
share of the error.
"""

import contextlib
import io
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from aidamri_bids.cli.app import main
from aidamri_bids.files.tables import read_table
from aidamri_bids.func import cleaning, confounds
from aidamri_bids.func.connectivity import partial_correlation, pearson
from aidamri_bids.func.voxels import Brain, region_means
from aidamri_bids.imaging.nifti import read_series
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.phantom.bold import SimulatedBold
from aidamri_bids.phantom.spec import SMALL, TABLE_1, Animal, Protocol
from aidamri_bids.phantom.study import simulate_study
from benchmarks.harness import report, run, timed

TARGET_R = 0.95
CLEARLY_BETTER = 0.1


def table_1() -> None:
    _against_truth("Table 1 size", TABLE_1)


def small() -> None:
    _against_truth("0.28 × 0.28 × 0.6 mm, 105 volumes", SMALL)
    _against_truth("0.28 × 0.28 × 0.6 mm, 300 volumes", replace(SMALL, bold_volumes=300))


def _against_truth(name: str, protocol: Protocol) -> None:
    """The correlation of the parentalSplit edges with the true ones, with breathing and motion."""
    with tempfile.TemporaryDirectory() as scratch:
        bids, out = Path(scratch, "bids"), Path(scratch, "out")
        (visit,) = simulate_study(bids, [Animal()], protocol, ["T2w", "bold"])
        truth = visit.truth("bold")
        cleaned = _agreements(bids, out, truth)
        raw = _agreements(bids, out, truth, "--confounds", "none")
    for atlas, ours, without in zip(("registered", "true"), cleaned, raw, strict=True):
        report(
            f"Connectivity against truth, {name}, {atlas} labels",
            f"r = {ours:.3f}; {without:.3f} with --confounds none",
            f"r ≥ {TARGET_R}, and clearly better than without cleaning",
            ours >= max(TARGET_R, without + CLEARLY_BETTER),
        )


def _agreements(bids: Path, out: Path, truth: SimulatedBold, *options: str) -> list[float]:
    """For the published matrix, and for the true regions of the published cleaned series."""
    # Smoothing does not enter the matrix, and must not enter the series that is averaged here.
    fixed = ["--nprocs", "1", "--segmentations", "parentalSplit", "--smoothing-fwhm-mm", "0"]
    with contextlib.redirect_stdout(io.StringIO()):
        if main([str(bids), str(out), "participant", *fixed, *options]):
            raise SystemExit("The pipeline failed.")
    (matrix,) = out.rglob("*_meas-pearson_relmat.tsv")
    (series,) = out.rglob("*_desc-denoised_bold.nii.gz")
    labels, true = truth.scene.labels(), truth.correlations
    signals = region_means(read_series(series).data[labels > 0].T, labels[labels > 0], len(true))
    figures = []
    for found in (read_table(matrix).iloc[:, 1:].to_numpy(float), pearson(signals)):
        edges = np.triu(np.isfinite(found + true), 1)
        figures.append(float(np.corrcoef(found[edges], true[edges])[0, 1]))
    return figures


def scaling() -> None:
    """From the series to a matrix, for a brain of 40,000 voxels."""
    brain = Brain(Volume(np.ones((50, 40, 20), bool), np.diag([0.14, 0.14, 0.4, 1])), 2)
    random = np.random.default_rng(0)
    labels = random.integers(1, 99, brain.mask.data.size)

    def process(values: np.ndarray) -> None:
        volumes = len(values)
        confounds.temporal_snr(values)
        confounds.dvars(values)
        drift = np.hstack([cleaning.trend(volumes), cleaning.slow_cosines(volumes, 1.42, 0.01)])
        slicewise = random.standard_normal((volumes, 20, 11))
        nuisance = cleaning.Nuisance(drift, slicewise, np.ones(volumes, bool))
        residuals, _ = cleaning.clean(values, brain, nuisance)
        brain.smooth(residuals, 0.3)
        partial_correlation(region_means(residuals, labels, 98))

    runs = [100 + random.standard_normal((n, len(labels)), np.float32) for n in (105, 1050)]
    short_s, long_s = (min(timed(process, values)[1] for _ in range(3)) for values in runs)
    figure = f"{long_s / short_s:.1f} times the time ({short_s:.2f} s, {long_s:.2f} s)"
    report("Cleaning ten times the volumes", figure, "about ten times", long_s / short_s <= 12)


if __name__ == "__main__":
    run({"table_1": table_1, "small": small, "scaling": scaling})
