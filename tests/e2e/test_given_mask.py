"""A given brain mask changes only what lies where it differs from ours."""

import shutil

import numpy as np
import pytest
from scipy import ndimage

from aidamri_bids.anat.fit import fit_template
from aidamri_bids.anat.given_mask import mended_lesion
from aidamri_bids.imaging.resample import resample
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.registration.fields import jacobian
from tests.support.pipeline import Results, run_pipeline

pytestmark = pytest.mark.slow


def test_our_own_mask_saved_unchanged_changes_no_number(reference, tmp_path):
    bids = shutil.copytree(reference.bids, tmp_path / "bids")
    shutil.copy(reference.find("sub-01_desc-brain_mask.nii.gz"), bids / "sub-01/anat")
    options = ["--segmentations", "parental", "--rim-width-mm", "0.6", "--random-seed", "7"]
    assert run_pipeline(bids, tmp_path / "out", *options) == 0
    again = Results(bids, tmp_path / "out")
    assert any("The brain mask is" in note for note in again.json("*_qc.json")["Notes"])
    tables = (results.table("*_seg-parental_stats.tsv") for results in (reference, again))
    assert next(tables).equals(next(tables))


def test_nor_does_it_change_an_automatic_lesion(reference, tmp_path):
    bids = shutil.copytree(reference.bids, tmp_path / "bids")
    for drawn in bids.rglob("*_roi.nii.gz"):
        drawn.unlink()
    tables = []
    for out in (tmp_path / "own", tmp_path / "given"):
        assert run_pipeline(bids, out, "--segmentations", "parental", "--segment-lesion") == 0
        results = Results(bids, out)
        shutil.copy(results.find("sub-01_desc-brain_mask.nii.gz"), bids / "sub-01/anat")
        assert results.json("*_qc.json")["LesionVolumeMm3"] > 5
        tables.append(results.table("*_seg-parental_stats.tsv"))
    assert tables[0].equals(tables[1])


def test_an_automatic_lesion_follows_a_mended_mask():
    def row(voxels):
        return np.array([mark == "x" for mark in voxels]).reshape(-1, 1, 1)

    own, lesion = Volume(row("..xxxxxx.."), np.eye(4)), row("..xx......")
    assert np.array_equal(mended_lesion(lesion, own, row("xxxxxxxxxx")), row("xxxx......"))
    assert np.array_equal(mended_lesion(lesion, own, row("...xxxxx..")), row("...x......"))


def test_a_mended_mask_brings_the_atlas_along_there_and_nowhere_else(t2w, model, template):
    """The left cortex bulges through an opening in the skull, further than our mask follows."""
    scene, image = t2w.scene, t2w.image
    away_mm = np.linalg.norm(scene.points_mm - [-2.5, -2, 0.4], axis=1).reshape(image.shape)
    sources = np.indices(image.shape, float)
    sources[1] += 1.4 * np.exp(-(away_mm**2) / 2.4) / image.zooms_mm[1]
    values, brain, truth = (
        ndimage.map_coordinates(data, sources, order=0, mode="nearest")
        for data in (image.data, scene.mask, scene.labels())
    )
    image = image.with_data(values)
    own = fit_template(image, model, bias_method="regional")
    given = np.where(away_mm < 2.5, brain, own.brain)
    mended = fit_template(image, model, bias_method="regional", brain=given)
    assert np.array_equal(mended.brain, given)
    assert jacobian(mended.warp.field_mm).min() > 0

    atlas, added = template.labels("parentalSplit"), given & ~own.brain
    before, after = (
        resample(atlas, fit.evened, fit.warp.to_model, "nearest").data for fit in (own, mended)
    )
    assert added.sum() * image.voxel_mm3 > 1
    assert (before[added] > 0).mean() < 0.1 and (after[added] > 0).mean() > 0.75
    assert (before == truth)[added].mean() < 0.1 and (after == truth)[added].mean() > 0.4
    assert np.array_equal(before[away_mm > 6], after[away_mm > 6])
