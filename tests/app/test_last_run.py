"""A run with nothing to do must be told from every run that has something to do."""

import json
import shutil

import pytest

from aidamri_bids import api
from aidamri_bids.app import last_run, participant
from tests.support.studies import flat_study, records


@pytest.fixture
def run(tmp_path, quick_steps, monkeypatch):
    """Runs the study, and returns whether the graph was run, and the events."""
    bids = flat_study(tmp_path / "bids", {"sub-a_T2w": 3, "sub-b_T2w": 4})
    (bids / "sub-a/anat/notes.nii").write_text("stray")
    (tmp_path / "filter.json").write_text("{}")
    calls, real = [], participant.run_graph
    monkeypatch.setattr(participant, "run_graph", lambda *given: calls.append(real(*given)))

    def once(**options):
        before, events = len(calls), []
        options |= {"nprocs": 1, "bids_filter_file": tmp_path / "filter.json"}
        api.run(bids, tmp_path / "out", on_event=events.append, **options)
        return len(calls) > before, events

    return once


def test_a_repeated_run_says_the_same_and_is_logged(run, tmp_path):
    (worked, first), (worked_again, second) = run(), run()
    assert worked and not worked_again

    def said(events):
        return [event for event in events if not isinstance(event, api.StepEnded)]

    assert said(second) == said(first) and first[0].left_out
    assert {event.status for event in second if isinstance(event, api.StepEnded)} == {"reused"}
    assert [record["ExitCode"] for record in records(tmp_path / "out", "provenance")] == [0, 0]


def link_from_elsewhere(folder):
    (folder / "bids/sub-b").rename(folder / "elsewhere")
    (folder / "bids/sub-b").symlink_to(folder / "elsewhere")
    (folder / "elsewhere/anat/loop").symlink_to(folder / "nowhere")


CHANGES = {
    "a scan": lambda f: flat_study(f / "bids", {"sub-b_T2w": 5}),
    "a new sidecar": lambda f: (f / "bids/T2w.json").write_text("{}"),
    "a new animal": lambda f: flat_study(f / "bids", {"sub-c_T2w": 5}),
    "a file named by an option": lambda f: (f / "filter.json").write_text("{ }"),
    "a lost result": lambda f: next(f.glob("out/sub-a/anat/*.nii.gz")).unlink(),
    "a lost report": lambda f: (f / "out/sub-a.html").unlink(),
    "a purged work file": lambda f: next(f.glob("out_work/**/value.txt")).unlink(),
    "lost logs": lambda f: shutil.rmtree(f / "out/logs"),
    "a damaged note": lambda f: next(f.glob("out_work/last-run/*")).write_text('{"Inputs": 1}'),
    "a correction": lambda f: (f / "out/sourcedata/corrections").mkdir(),
}


@pytest.mark.parametrize("change", CHANGES)
def test_any_change_is_noticed(run, tmp_path, change):
    link_from_elsewhere(tmp_path)
    run()
    CHANGES[change](tmp_path)
    assert run()[0] and not run()[0]


def test_other_options_or_other_code_are_noticed(run, monkeypatch):
    run()
    assert run(random_seed=5)[0] and run()[0]
    monkeypatch.setattr(last_run, "code_digest", lambda: "other")
    assert run()[0]


def test_a_scan_that_changes_during_a_run_is_processed_again(run, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(participant, "write_index", lambda _: CHANGES["a scan"](tmp_path))
        run()
    assert run()[0]
    assert json.loads((tmp_path / "out/sub-b/anat/sub-b_qc.json").read_text())["Value"] == 5


def test_a_failure_is_tried_again(run, tmp_path):
    path = tmp_path / "bids/sub-b/anat/sub-b_T2w.nii"
    path.write_bytes(path.read_bytes()[:500])
    assert run()[1][-1].exit_code == 1 and run()[0]
