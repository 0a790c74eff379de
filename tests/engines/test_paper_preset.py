"""The whole preset on the animal of the default run."""

import numpy as np
import pytest
from nibabel.affines import apply_affine
from nitransforms.manip import TransformChain

from aidamri_bids.engines.programs import ENGINES
from aidamri_bids.phantom.head import MARK_REGION
from aidamri_bids.segmentation.overlap import dice
from tests.support.pipeline import Results, run_pipeline
from tests.support.validator import bids_errors

SOURCES = {"T2w": "anat/sub-01", "dwi": "dwi/sub-01", "bold": "func/sub-01_task-rest"}
SEG = "atlas-Allen_seg-parentalSplit"


@pytest.fixture(scope="module")
def paper(needs, request, tmp_path_factory):
    needs(*ENGINES)
    study = request.getfixturevalue("study")
    out = tmp_path_factory.mktemp("paper") / "my résults; $x"
    assert run_pipeline(study.bids, out, "--preset", "paper", "--slice-timing") == 0
    return Results(study.bids, out, study.visit)


def test_the_names_are_the_default_runs_and_valid(paper, study):
    ours, default = (
        {path.relative_to(run.out) for path in run.out.glob("sub-*/**/*")} for run in (paper, study)
    )
    # DSI Studio's counts come without errors.
    assert ours == {path for path in default if "error_relmat" not in path.name}
    assert bids_errors(paper.out) == []


@pytest.mark.parametrize("suffix", SOURCES)
def test_labels_and_both_transforms_match_the_truth(paper, suffix):
    source, truth = SOURCES[suffix], paper.visit.truth(suffix)
    labels, true = paper.array(f"{source}_{SEG}_dseg.nii.gz"), truth.scene.labels()
    assert np.median([dice(labels == k, true == k) for k in np.unique(true)[1:]]) >= 0.78
    stats = paper.table(f"{source}_{SEG}_stats.tsv").set_index("name")
    assert np.bincount(labels[truth.scene.mark]).argmax() == stats["index"][MARK_REGION]
    assert {name[:2] for name in stats.index[stats["lesion_mm3"] > 0]} == {"L_"}

    points = apply_affine(truth.image.affine, np.argwhere(truth.scene.mask)[::40])
    there, back = (
        TransformChain.from_filename(paper.find(f"{source}_{way}_mode-image_xfm.h5"), fmt="h5")
        for way in (f"from-Allen_to-{suffix}", f"from-{suffix}_to-Allen")
    )
    moved = there.map(points)
    assert np.linalg.norm(moved - truth.scene.to_template(points), axis=1).mean() < 0.16
    assert np.linalg.norm(back.map(moved) - points, axis=1).max() < 0.03


def test_the_methods_name_and_cite_every_engine(paper):
    methods = [m for s in SOURCES.values() for m in paper.json(f"{s}_qc.json")["Methods"]]
    for program in ("BET", "reg_aladin", "reg_f3d", "MCFLIRT", "SliceTimer", "DSI Studio"):
        assert any(program in method["Text"] and method["References"] for method in methods)
    assert "greedy" not in str(methods)
