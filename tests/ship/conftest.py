import pytest

from aidamri_bids.phantom.spec import Animal
from aidamri_bids.phantom.study import simulate_study
from aidamri_bids.workflows import participant
from tests.pipeline import Results, run_pipeline
from tests.ship import quick
from tests.ship.studies import TINY


@pytest.fixture(scope="session")
def reference(made_once):
    """One undisturbed run of a small T2w scan, with options that change its results."""

    def make(folder):
        simulate_study(folder / "bids", [Animal(lesion_radius_mm=1.5)], TINY, ["T2w"])
        options = ["--segmentations", "parental", "--rim-width-mm", "0.6", "--random-seed", "7"]
        assert run_pipeline(folder / "bids", folder / "out", *options) == 0
        return Results(folder / "bids", folder / "out")

    return made_once("reference", make)


@pytest.fixture
def saved_config(reference):
    return min(reference.out.glob("logs/*_config.json"))


@pytest.fixture
def quick_steps(monkeypatch):
    monkeypatch.setattr(participant, "init_anat_wf", quick.init_anat_wf)


@pytest.fixture
def gate(tmp_path):
    """Holds the quick workflow's second step until it is deleted."""
    path = tmp_path / "gate"
    path.touch()
    yield path
    path.unlink(missing_ok=True)
