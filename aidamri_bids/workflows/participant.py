"""One graph for all chosen animals."""

from pathlib import Path

from nipype.pipeline.engine import Node, Workflow

from aidamri_bids.atlas.template import Template
from aidamri_bids.dataset.plan import Job
from aidamri_bids.interfaces.publish import report_subject
from aidamri_bids.interfaces.step import Call
from aidamri_bids.settings import Settings
from aidamri_bids.workflows.anat import init_anat_wf
from aidamri_bids.workflows.dwi import init_dwi_wf
from aidamri_bids.workflows.func import init_func_wf

GRAPH_NAME = "aidamri"
_FACTORIES = {"anat": init_anat_wf, "dwi": init_dwi_wf, "func": init_func_wf}


def subject_node_name(subject: str) -> str:
    return f"sub-{subject}".replace("+", "_")


def init_participant_wf(
    plan: dict[str, list[Job]], template: Template, settings: Settings, work_dir: Path
) -> Workflow:
    workflow = Workflow(name=GRAPH_NAME, base_dir=str(work_dir))
    workflow.add_nodes([_init_subject_wf(s, jobs, template, settings) for s, jobs in plan.items()])
    return workflow


def _init_subject_wf(
    subject: str, jobs: list[Job], template: Template, settings: Settings
) -> Workflow:
    workflow = Workflow(name=subject_node_name(subject))
    flows = {j.scan.path: _FACTORIES[j.scan.datatype](j.scan, template, settings) for j in jobs}
    statuses = [f"scan{n}" for n in range(len(jobs))]
    interface = Call(report_subject, ["output_dir", "subject", *statuses])
    report = Node(interface, name="report", overwrite=True, mem_gb=0.8)
    report.inputs.output_dir, report.inputs.subject = settings.output_dir, subject
    for job, status in zip(jobs, statuses, strict=True):
        flow = flows[job.scan.path]
        workflow.connect(flow, "outputnode.status", report, status)
        if job.anatomy is not None:
            workflow.connect(
                flows[job.anatomy.path], "outputnode.anatomy", flow, "inputnode.anatomy"
            )
    return workflow
