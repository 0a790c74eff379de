from dataclasses import replace

import numpy as np
import pytest
from nibabel.affines import from_matvec

from aidamri_bids.engines.fitting import align_with_niftyreg
from aidamri_bids.imaging.nifti import read_volume
from aidamri_bids.phantom.anat import simulate_t2w
from aidamri_bids.phantom.bold import simulate_bold
from aidamri_bids.phantom.spec import SMALL, Animal, Geometry
from aidamri_bids.phantom.study import simulate_study
from aidamri_bids.registration.model import BrainModel
from aidamri_bids.segmentation.overlap import dice
from aidamri_bids.settings.engines import EngineSettings
from aidamri_bids.steps.anat.register import load_fit, register_anatomy
from benchmarks.engine_runs import anatomy, staged
from tests.support.pipeline import Results, run_pipeline


@pytest.mark.slow
def test_permuted_left_handed_axes_under_an_enlarged_header(needs, folder):
    needs("niftyreg")
    truth = simulate_t2w(Animal("02"), replace(SMALL, orientation="ARS"))
    scores = anatomy(folder, truth, EngineSettings(registration_engine="niftyreg"), enlarged=10)
    assert scores.context.flags == []
    assert scores.median_label_dice > 0.78 and scores.mask_dice > 0.94
    assert scores.error_mm < 0.16 and scores.round_trip_mm < 0.01


def test_a_slab_of_three_slices_is_aligned_and_a_far_fit_flagged(needs, folder):
    needs("niftyreg")
    protocol = replace(SMALL, epi=Geometry((56, 50, 3), (0.28, 0.28, 0.6)), motion_mm=0)
    t2w, bold = simulate_t2w(Animal()), simulate_bold(Animal(), replace(protocol, bold_volumes=10))
    image = t2w.image.with_data(t2w.image.data / t2w.scene.bias)
    model = BrainModel((image,), image.with_data(t2w.scene.mask), 1.0)
    epi = bold.image.with_data(bold.image.data.mean(axis=3) / bold.scene.bias)
    epi = epi.moved(np.linalg.inv(t2w.scene.to_template.before) @ bold.scene.to_template.before)
    for expected_mm, flags in ((0, 0), (1, 1)):
        context, expected = staged(folder, epi, "bold"), from_matvec(np.eye(3), [0, expected_mm, 0])
        align_with_niftyreg(context, epi, bold.scene.mask, None, model, expected)
        assert len(context.flags) == flags


def test_an_epi_without_an_anatomical_scan(needs, folder):
    needs("niftyreg", "bet")
    protocol = replace(SMALL, bold_volumes=10)
    (visit,) = simulate_study(folder / "bids", protocol=protocol, scans=["bold"])
    options = "--registration-engine", "niftyreg", "--mask-engine", "bet"
    assert run_pipeline(folder / "bids", folder / "out", *options) == 0
    results, true = Results(folder / "bids", folder / "out"), visit.truth("bold").scene.labels()
    labels = results.array("*_seg-parentalSplit_dseg.nii.gz")
    assert (labels == true)[true > 0].mean() > 0.7
    methods = str(results.json("*_qc.json")["Methods"])
    assert "reg_f3d" in methods and "BET" in methods and "greedy" not in methods


def test_a_real_head_that_bet_takes_whole(needs, real_data, folder, template):
    needs("bet")
    context = staged(
        folder, read_volume(real_data / "mouse-heads/sub-01/anat/sub-01_T1w.nii.gz"), "T2w"
    )
    engines = EngineSettings(mask_engine="bet")
    path = register_anatomy(context, context.scan.path, template, None, "mico", False, engines)
    reference = read_volume(real_data / "reference/mouse-heads/sub-01_brain.nii.gz")
    assert dice(load_fit(path).brain, reference.data > 0) > 0.8
    assert any("At a fraction of 0.15" in note for note in context.notes)
