"""Warnings and advice inside a container, from the mount tables that containers have."""

from pathlib import Path

import pytest

from aidamri_bids.app import container
from aidamri_bids.app.events import Emitter, Flag
from aidamri_bids.cli import app
from aidamri_bids.errors import BadDataError, MissingInputError

MOUNTS = r"""21 1 0:40 / / rw - overlay overlay rw
22 21 8:1 /home/me/results /out rw - ext4 /dev/sda1 rw
23 21 8:1 /home/me/a\040study /a\040study rw shared:1 - ext4 /dev/sda1 rw
24 21 0:41 / /memory rw - tmpfs tmpfs rw
25 24 0:50 / /memory/share rw - nfs4 server:/lab rw
26 21 0:25 /me /from-host-memory rw - tmpfs tmpfs rw
27 21 0:45 /tmp /contained rw master:21 - tmpfs tmpfs rw
28 21 0:45 /etc/passwd /etc/passwd rw master:21 - tmpfs tmpfs rw
"""


@pytest.fixture(autouse=True)
def outside(monkeypatch, tmp_path):
    for name in ("SINGULARITY_CONTAINER", "APPTAINER_CONTAINER", container.IMAGE_VARIABLE):
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "mountinfo").write_text(MOUNTS)
    monkeypatch.setattr(container, "_MOUNTS", tmp_path / "mountinfo")
    monkeypatch.setattr(container, "_SINGULARITY", tmp_path / "absent")


def flags_for(folder):
    events = []
    container.warn_if_lost(Path(folder), Emitter(events.append))
    return [event.message for event in events if isinstance(event, Flag)]


@pytest.mark.parametrize(
    ("variable", "option"), [(container.IMAGE_VARIABLE, "-v"), ("APPTAINER_CONTAINER", "--bind")]
)
def test_only_results_in_the_containers_own_files_are_flagged(monkeypatch, variable, option):
    assert flags_for("/results") == []
    monkeypatch.setenv(variable, "1")
    for folder in ("/results", "/output", "/memory/out", "/contained/out"):
        (message,) = flags_for(folder)
        assert folder in message and option in message
    for folder in ("/out", "/out/new", "/a study/out", "/memory/share/x", "/from-host-memory"):
        assert flags_for(folder) == []


def test_a_missing_folder_mentions_binding_only_in_a_container(monkeypatch, tmp_path, capsys):
    arguments = [str(tmp_path / "bids"), str(tmp_path / "out"), "participant"]
    assert app.main(arguments) == 66
    assert "--bind" not in capsys.readouterr().err
    monkeypatch.setenv("SINGULARITY_CONTAINER", "image.sif")
    assert app.main(arguments) == 66
    assert "--bind" in capsys.readouterr().err
    assert container.advice(BadDataError("scan.nii: is empty.")) == ""


def test_a_variable_that_did_not_get_in_is_explained(monkeypatch):
    monkeypatch.setenv("SINGULARITY_CONTAINER", "image.sif")
    error = MissingInputError("No network. Set AIDAMRI_TEMPLATE_MIRROR to that folder.")
    assert "--cleanenv" not in container.advice(error)
    monkeypatch.delenv("AIDAMRI_TEMPLATE_MIRROR")
    assert "SINGULARITYENV_AIDAMRI_TEMPLATE_MIRROR" in container.advice(error)


@pytest.mark.parametrize(("limit_mb", "notes"), [(None, 1), ("100", 0)])
def test_a_job_that_cannot_see_its_limit_says_so(monkeypatch, tmp_path, limit_mb, notes):
    monkeypatch.setenv("SINGULARITY_CONTAINER", "image.sif")
    monkeypatch.setattr("aidamri_bids.files.limits._MEMBERSHIP", tmp_path / "absent")
    for name in ("SLURM_JOB_ID", "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)
    if limit_mb:
        monkeypatch.setenv("SLURM_MEM_PER_NODE", limit_mb)
    events = []
    container.note_unknown_memory(Emitter(events.append))
    assert len(events) == notes
