"""Known injuries through the default command."""

from dataclasses import replace

import numpy as np
import pytest
from nibabel.affines import apply_affine

from aidamri_bids.anat.fit import fit_template
from aidamri_bids.files.text import write_json
from aidamri_bids.imaging.nifti import write_volume
from aidamri_bids.injury.hemispheres import midline_shift_mm
from aidamri_bids.phantom.anat import simulate_t2w
from aidamri_bids.phantom.injuries import add_bleed, add_cavity, add_infarct, widen_ventricles
from aidamri_bids.phantom.spec import Animal
from aidamri_bids.registration.deformable import Warp
from aidamri_bids.registration.fields import invert_displacement
from tests.support.pipeline import Results, run_pipeline

pytestmark = pytest.mark.slow
LABELS = "anat/*_seg-parentalSplit_dseg"


def processed(folder, injured):
    anat = folder / "bids/sub-01/anat"
    anat.mkdir(parents=True)
    write_json(folder / "bids/dataset_description.json", {"Name": "x", "BIDSVersion": "1.10.0"})
    write_volume(anat / "sub-01_T2w.nii.gz", injured.image)
    if injured.lesion.any():
        lesion = injured.image.with_data(injured.lesion)
        write_volume(anat / "sub-01_label-lesion_roi.nii.gz", lesion)
    assert run_pipeline(folder / "bids", folder / "out", "--segmentations", "parentalSplit") == 0
    return Results(folder / "bids", folder / "out")


def test_the_corrected_volume_of_a_lesion_on_both_sides_is_called_uncertain(healthy_head, tmp_path):
    stroke = add_infarct(healthy_head, 0.15, swelling=0.3, side="both")
    qc = processed(tmp_path, stroke).json("anat/*_qc.json")
    assert qc["LesionSide"] == "both" and "no healthy hemisphere" in " ".join(qc["Notes"])


def test_a_swollen_infarct(healthy_head, tmp_path):
    head = healthy_head
    stroke = add_infarct(head, 0.28, swelling=0.4, side="right", mechanics="radial")
    results = processed(tmp_path, stroke)
    qc = results.json("anat/*_qc.json")
    assert (qc["Flags"], qc["LesionSide"], qc["CavityVolumeMm3"]) == ([], "right", 0)
    assert qc["LesionVolumeMm3"] > 1.3 * stroke.unswollen_mm3
    assert qc["LesionVolumeCorrectedMm3"] == pytest.approx(stroke.unswollen_mm3, rel=0.08)

    left = stroke.carry(head.left) & head.brain
    lost_mm3 = (head.brain & ~left).sum() * head.image.voxel_mm3 - left.sum() * head.image.voxel_mm3
    assert qc["RightHemisphereMm3"] - qc["LeftHemisphereMm3"] == pytest.approx(lost_mm3, rel=0.25)
    midline = head.brain.copy()
    midline[head.brain] = np.abs(head.places[:, 0]) < 0.03
    points_mm = apply_affine(head.image.affine, np.argwhere(stroke.carry(midline)))
    pushed_mm = np.abs(stroke.to_healthy(points_mm) - points_mm)[:, 0].max()
    assert qc["MidlineShiftMm"] == pytest.approx(pushed_mm, rel=0.3)

    labels = results.array(f"{LABELS}.nii.gz")
    names = np.array(["", *results.table(f"{LABELS}.tsv")["name"]], str)
    crossed = stroke.carry(head.brain & ~head.left) & head.left & (labels > 0)
    assert np.char.startswith(names[labels[crossed]], "R_").mean() >= 0.85


def test_sixfold_ventricles(healthy_head, tmp_path):
    wide = widen_ventricles(healthy_head, 6, contrast=1.9)
    results = processed(tmp_path, wide)
    qc = results.json("anat/*_qc.json")
    fluid_mm3 = (wide.fluid | wide.carry(healthy_head.ventricles)).sum() * wide.image.voxel_mm3
    assert qc["VentricleVolumeMm3"] == pytest.approx(fluid_mm3, rel=0.15)
    assert (qc["Flags"], qc["CavityVolumeMm3"]) == ([], 0)
    table = results.table(f"{LABELS}.tsv")
    tissue = table["index"][~table["name"].str.contains("ventric|aqueduct", case=False)]
    assert np.isin(results.array(f"{LABELS}.nii.gz")[wide.fluid], tissue).mean() <= 0.1


def test_a_lesions_compartments_and_regions_add_up_to_its_mask(healthy_head, tmp_path):
    old = add_cavity(healthy_head, 0.1, territory="cortex", shrinkage=0.2)
    bleed = add_bleed(replace(healthy_head, image=old.image), 0.03, swelling=0)
    results = processed(tmp_path, replace(bleed, lesion=bleed.lesion | old.lesion))
    qc, voxel_mm3 = results.json("anat/*_qc.json"), old.image.voxel_mm3
    parts_mm3 = [qc[f"Lesion{part}Mm3"] for part in ("Bright", "Dark", "Cavity")]
    true_mm3 = [mask.sum() * voxel_mm3 for mask in (bleed.core, old.fluid & ~bleed.core)]
    assert parts_mm3[1:] == pytest.approx(true_mm3, rel=0.2)
    assert sum(parts_mm3) == pytest.approx(qc["LesionVolumeMm3"])
    table = results.table("anat/*_seg-parentalSplit_stats.tsv")
    assert table["lesion_mm3"].sum() == pytest.approx(qc["LesionVolumeMm3"], rel=0.005)
    assert table["cavity_mm3"].sum() == pytest.approx(qc["LesionCavityMm3"], rel=0.05)
    worst = table.loc[table["lesion_fraction"].idxmax()]
    assert worst["cavity_mm3"] > worst["volume_mm3"] and 0.5 < worst["lesion_fraction"] <= 1


def test_a_lesion_that_does_not_swell_moves_nothing(study, model):
    qc = study.json("anat/sub-01_qc.json")
    assert (qc["LesionSide"], qc["CavityVolumeMm3"]) == ("left", 0)
    assert (qc["LesionDarkMm3"], qc["LesionBrightMm3"]) == (0, qc["LesionVolumeMm3"])
    # Each phantom has a lopsided shape of its own.
    truth = study.visit.truth("T2w")
    placed, field = truth.scene.to_template, truth.scene.to_template.displacement_mm
    warp = Warp(np.linalg.inv(placed.before), field, invert_displacement(field))
    own_mm = midline_shift_mm(truth.image.with_data(np.ones(truth.image.shape, bool)), model, warp)
    assert qc["MidlineShiftMm"] == pytest.approx(own_mm, abs=0.1)
    assert qc["LeftHemisphereMm3"] == pytest.approx(qc["RightHemisphereMm3"], rel=0.03)
    assert qc["LeftHemisphereMm3"] + qc["RightHemisphereMm3"] == pytest.approx(
        qc["BrainVolumeMm3"], rel=1e-3
    )


@pytest.mark.parametrize("label", ["08", "10"])
def test_a_lesion_that_only_erases_the_anatomy_has_not_swollen(model, label):
    """These two phantoms' hemispheres are alike where the lesion lies."""
    scan = simulate_t2w(Animal(label, lesion_radius_mm=1.8))
    fit = fit_template(scan.image, model, lesion=scan.scene.lesion, bias_method="regional")
    assert abs(fit.swelling) < 0.06
