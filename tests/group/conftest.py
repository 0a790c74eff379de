import shutil

import pytest

from aidamri_bids.phantom.spec import cohort
from tests.group.cohorts import run_group, write_cohort


@pytest.fixture(scope="session")
def strokes(made_once):
    """Six sham and six stroke animals with every kind of result, after the group level."""

    def make(folder):
        write_cohort(folder, cohort(12), ("T2w", "dwi", "bold"), images=True)
        assert run_group(folder, "--group-by", "GROUP") == 0
        return folder

    return made_once("strokes", make)


@pytest.fixture
def small(made_once, tmp_path):
    """Four and four animals with anatomical tables only, for a test to change."""
    original = made_once("small", lambda folder: write_cohort(folder, cohort(8)))
    return shutil.copytree(original, tmp_path / "study")
