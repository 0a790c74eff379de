import numpy as np
import pandas as pd
import pytest

from aidamri_bids.atlas.template import WHITE_MATTER
from aidamri_bids.files.tables import write_table
from aidamri_bids.files.text import write_json
from aidamri_bids.imaging.nifti import write_volume
from aidamri_bids.phantom.anat import simulate_t2w
from aidamri_bids.phantom.spec import Animal
from tests.atlas.regions import NAMES, OWN_INDICES, true_labels


@pytest.fixture(scope="session")
def multi_atlas_dir(made_once):
    """Three labelled phantom animals, with FA. Also a BIDS dataset. Read only."""

    def make(folder):
        for label in ("a", "b", "c"):
            scan = simulate_t2w(Animal(label))
            scene, stem = scan.scene, folder / f"sub-{label}" / "anat" / f"sub-{label}"
            fa = 0.15 * scene.mask + 0.5 * scene.average(
                scene.per_material("tissue") == WHITE_MATTER
            )
            for suffix, data in (
                ("T2w", scan.image.data),
                ("dseg", true_labels(scene)),
                ("FA", fa),
            ):
                write_volume(
                    stem.with_name(f"{stem.name}_{suffix}.nii.gz"), scan.image.with_data(data)
                )
        sides = np.repeat(["L", "R"], len(NAMES))
        table = pd.DataFrame({"index": OWN_INDICES, "name": NAMES * 2, "hemisphere": sides})
        write_table(folder / "dseg.tsv", table)
        write_json(
            folder / "dataset_description.json", {"Name": "Atlases", "BIDSVersion": "1.11.0"}
        )
        return folder

    return made_once("multi-atlas", make)
