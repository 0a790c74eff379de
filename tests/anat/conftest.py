import pytest

from aidamri_bids.phantom.anat import simulate_t2w
from aidamri_bids.phantom.spec import SMALL, Animal
from aidamri_bids.registration.model import BrainModel


@pytest.fixture(scope="session")
def t2w():
    return simulate_t2w(Animal("03"), SMALL)


@pytest.fixture(scope="session")
def model(template):
    return BrainModel.of(template)
