from dataclasses import replace

import pytest

from aidamri_bids.phantom.spec import SMALL
from tests.func.runs import Cleaned, corrected_run


@pytest.fixture(scope="session")
def resting(tmp_path_factory):
    """With breathing, motion and three dummy volumes."""
    protocol = replace(SMALL, bold_volumes=203, dummy_volumes=3)
    return corrected_run(tmp_path_factory.mktemp("resting"), protocol)


@pytest.fixture(scope="session")
def cleaned(resting, tmp_path_factory):
    return Cleaned(tmp_path_factory.mktemp("cleaned"), resting)
