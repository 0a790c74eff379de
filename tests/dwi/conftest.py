from dataclasses import replace

import pytest

from aidamri_bids.dwi.gradients import Gradients
from aidamri_bids.dwi.tensor import fit_tensors
from aidamri_bids.phantom.dwi import simulate_dwi
from aidamri_bids.phantom.spec import SMALL, Animal


@pytest.fixture(scope="session")
def still_dwi():
    return simulate_dwi(Animal(lesion_radius_mm=1.5), replace(SMALL, motion_mm=0))


@pytest.fixture(scope="session")
def still_gradients(still_dwi):
    return Gradients.from_fsl(still_dwi.bvals, still_dwi.bvecs, still_dwi.image.affine)


@pytest.fixture(scope="session")
def still_tensors(still_dwi, still_gradients):
    return fit_tensors(still_dwi.image.data, still_dwi.scene.mask, still_gradients)
