"""The participant level."""

import os
import sys
import time
from pathlib import Path

from aidamri_bids.atlas.choose import choose_template
from aidamri_bids.atlas.multi_atlas import MultiAtlas, check_multi_atlas, open_multi_atlas
from aidamri_bids.atlas.publish import publish_template
from aidamri_bids.cli.progress import Progress
from aidamri_bids.cli.resources import memory_gb, with_resources
from aidamri_bids.dataset.derivatives import check_output_dir, describe_dataset
from aidamri_bids.dataset.layout import choose_labels, read_dataset, subjects_in
from aidamri_bids.dataset.plan import plan_jobs
from aidamri_bids.errors import CannotWriteError, MissingInputError
from aidamri_bids.files.text import write_json
from aidamri_bids.imaging.orientation import code_matrix
from aidamri_bids.interfaces.publish import report_subject
from aidamri_bids.interfaces.records import MULTI_ATLAS
from aidamri_bids.settings import Settings
from aidamri_bids.workflows.engine import check_plugin, run_graph
from aidamri_bids.workflows.participant import init_participant_wf


def run_participants(settings: Settings) -> int:
    if settings.run.reports_only:
        return _write_reports(settings)
    settings = with_resources(settings)
    run, output_dir = settings.run, settings.output_dir
    assert run.work_dir is not None and run.nprocs is not None
    mem_gb = memory_gb(run.mem)
    check_plugin(run.plugin)
    if settings.anat.orientation is not None:
        code_matrix(settings.anat.orientation)
    dataset = read_dataset(settings.bids_dir, settings.selection)
    plan = plan_jobs(dataset, settings.selection.session_label, settings.bids_dir)
    check_output_dir(output_dir)
    template = choose_template(settings.atlas)
    multi_atlas = _checked_multi_atlas(settings)

    template = publish_template(template, settings.atlas, output_dir)
    describe_dataset(output_dir, settings.bids_dir, template)
    if multi_atlas is not None:
        about = {
            "Name": f"Multi-atlas {multi_atlas.names_path.parent.name}",
            "License": "As set by the authors of its labelled scans.",
        }
        write_json(output_dir / f"atlas-{MULTI_ATLAS}_description.json", about)
    for folder in (output_dir / "logs", run.work_dir):
        _make_folder(folder)
    for line in dataset.ignored:
        print(f"Left out {line}")
    scans = sum(map(len, plan.values()))
    print(
        f"Processing {scans} scan(s) of {len(plan)} animal(s) on {run.nprocs} processor(s).",
        flush=True,
    )
    workflow = init_participant_wf(plan, template, settings, run.work_dir, multi_atlas)
    if run.write_graph:
        workflow.write_hierarchical_dotfile(str(output_dir / "logs" / "graph.dot"))
    progress = Progress(sum(not name.endswith("putnode") for name in workflow.list_node_names()))
    log_path = output_dir / "logs" / f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.log"
    run_graph(workflow, run.plugin, run.nprocs, mem_gb, log_path, progress)

    print(progress.summary())
    print(f"{run.work_dir} lets a second run reuse this one; delete it when the study is done.")
    name = f"sub-{next(iter(plan))}.html" if len(plan) == 1 else "sub-*.html"
    print(f"Report: {output_dir / name}")
    return progress.exit_code()


def _checked_multi_atlas(settings: Settings) -> MultiAtlas | None:
    if settings.atlas.multi_atlas is None:
        return None
    multi_atlas = open_multi_atlas(settings.atlas.multi_atlas)
    check_multi_atlas(multi_atlas, settings.atlas.fuse_with_fa)
    return multi_atlas


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise CannotWriteError(
            f"{folder}: cannot be created ({error.strerror}). Choose a writable folder."
        ) from error


def _write_reports(settings: Settings) -> int:
    output_dir = settings.output_dir
    present = subjects_in(output_dir)
    if not present:
        raise MissingInputError(
            f"{output_dir}: holds no results. Run without --reports-only first."
        )
    exit_code = 0
    wanted = settings.selection.participant_label
    for subject in choose_labels(wanted, present, "sub", "--participant-label", output_dir):
        if failure := report_subject(output_dir, subject):
            print(f"Error: {failure.message}", file=sys.stderr)
            exit_code = failure.exit_code
        else:
            print(f"Report: {output_dir / f'sub-{subject}.html'}")
    return exit_code
