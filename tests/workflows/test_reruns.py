"""An option reruns the steps that read it and those after them, and no others."""

import networkx as nx
import nibabel as nib
import numpy as np
import pytest

from aidamri_bids.app.config import resolve_settings
from aidamri_bids.atlas.choose import choose_template
from aidamri_bids.dataset.scan import Scan
from aidamri_bids.settings.func import FuncSettings
from aidamri_bids.workflows.dwi import init_dwi_wf
from aidamri_bids.workflows.func import init_func_wf

AFTER_CLEANING = {"denoise", "connect_regions", "map_seeds", "map_task"}


@pytest.fixture
def rerun(tmp_path):
    # The b-table decides whether the graph fits a tensor.
    table = {"bval": tmp_path / "x.bval", "bvec": tmp_path / "x.bvec"}
    vectors = np.random.default_rng(0).normal(size=(3, 13))
    np.savetxt(table["bval"], [[0] + [1000] * 12])
    np.savetxt(table["bvec"], vectors / np.linalg.norm(vectors, axis=0))
    nib.Nifti1Image(np.ones((4, 4, 4, 13), np.float32), np.eye(4)).to_filename(tmp_path / "x.nii")

    def graph(suffix, options):
        settings = resolve_settings(tmp_path, tmp_path, {"seed_regions": "L_TH"} | options)
        datatype, make = ("dwi", init_dwi_wf) if suffix == "dwi" else ("func", init_func_wf)
        entities = (("sub", "1"),)
        scan = Scan(
            tmp_path / "x.nii", "x.nii", datatype, suffix, entities, events=tmp_path, **table
        )
        return make(scan, choose_template(settings.atlas), settings)._graph

    def steps(suffix, **options):
        before = {node.name: node.inputs.get_hashval()[1] for node in graph(suffix, {})}
        after = graph(suffix, options)
        changed = {n for n in after if n.inputs.get_hashval()[1] != before.get(n.name)}
        changed = changed.union(*(nx.descendants(after, node) for node in changed))
        return {node.name for node in changed} - {"publish", "outputnode"}

    return steps


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, set()),
        ({"hrf": "spm"}, {"map_task"}),
        ({"seed_regions": "R_TH"}, {"map_seeds"}),
        ({"confounds": "global"}, AFTER_CLEANING),
        ({"low_pass_hz": 0.1}, AFTER_CLEANING),
        ({"slice_timing": True}, {"finish_run", *AFTER_CLEANING}),
        (
            {"segmentations": "parental"},
            {"place_atlas", "add_series_rois", "draw_series", *AFTER_CLEANING},
        ),
        (
            {"parcellation": "bspline"},
            {"place_atlas", "add_series_rois", "draw_series", *AFTER_CLEANING},
        ),
        ({"random_seed": 5, "streamlines": 10, "rim_width_mm": 2}, set()),
    ],
)
def test_functional_options(rerun, options, expected):
    assert rerun("bold", **options) == expected


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"streamlines": 10}, {"track_dwi"}),
        ({"fibre_model": "csd"}, {"track_dwi"}),
        ({"random_seed": 5}, {"track_dwi"}),
        ({"tensor_max_b": 800}, {"fit_dwi", "move_tensor_maps", "track_dwi"}),
        ({"confounds": "global", "bias_correction": "n4"}, set()),
    ],
)
def test_diffusion_options(rerun, options, expected):
    assert rerun("dwi", **options) == expected


@pytest.mark.parametrize("suffix", ["bold", "dwi"])
def test_only_its_own_option_redoes_motion_correction(rerun, suffix):
    assert "find_motion" in rerun(suffix, motion_correction="volume")
    changed = rerun(suffix, distortion_correction="none")
    assert "correct_series" in changed and "find_motion" not in changed


def test_a_step_cannot_read_an_option_that_it_was_not_given():
    options = FuncSettings(hrf="spm").only("hrf")
    assert options.hrf == "spm"
    with pytest.raises(AttributeError):
        _ = options.confounds
