"""A photothrombotic infarct through the default command."""

import numpy as np
import pytest

from aidamri_bids.files.text import write_json
from aidamri_bids.imaging.nifti import write_volume
from aidamri_bids.phantom.injuries import add_infarct
from tests.support.pipeline import Results, run_pipeline


def measured(folder, image, lesion):
    bids, out = folder / "bids", folder / "out"
    write_json(bids / "dataset_description.json", {"Name": "x", "BIDSVersion": "1.10.0"})
    for name, data in (("T2w", image.data), ("label-lesion_roi", lesion)):
        write_volume(bids / f"sub-01/anat/sub-01_{name}.nii.gz", image.with_data(data))
    assert run_pipeline(bids, out, "--segmentations", "parental") == 0
    return Results(bids, out).json("anat/*_qc.json")


@pytest.mark.slow
def test_a_tiny_lesion_that_moved_nothing_is_not_found_swollen(healthy_head, tmp_path):
    cortex = np.argwhere(add_infarct(healthy_head, 0.07, territory="cortex", thickness_mm=1).lesion)
    x, y, z = cortex[np.linalg.norm(cortex - cortex.mean(axis=0), axis=1).argmin()]
    lesion = np.zeros(healthy_head.image.shape, bool)
    lesion[x - 1 : x + 2, y - 1 : y + 2, z] = True
    qc = measured(tmp_path, healthy_head.image, lesion)
    assert qc["LesionVolumeCorrectedMm3"] == pytest.approx(qc["LesionVolumeMm3"], rel=0.12)


@pytest.mark.slow
def test_its_swelling_is_measured_and_it_counts_as_cortex(healthy_head, tmp_path):
    stroke = add_infarct(healthy_head, 0.07, territory="cortex", thickness_mm=1.0, swelling=0.35)
    qc = measured(tmp_path, stroke.image, stroke.lesion)
    assert qc["LesionVolumeMm3"] > 1.2 * stroke.unswollen_mm3
    assert qc["LesionVolumeCorrectedMm3"] == pytest.approx(stroke.unswollen_mm3, rel=0.12)
    assert qc["LesionCortexMm3"] > 0.85 * qc["LesionVolumeMm3"] and qc["LesionStriatumMm3"] == 0
