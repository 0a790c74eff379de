"""The workflow of an anatomical scan or a multi-echo series."""

from nipype.pipeline.engine import Workflow

from aidamri_bids.atlas.template import Template
from aidamri_bids.dataset.scan import Scan
from aidamri_bids.interfaces.anat import label_anatomy, measure_anatomy, register_anatomy
from aidamri_bids.interfaces.t2map import combine_echoes, map_t2
from aidamri_bids.settings import Settings
from aidamri_bids.workflows.scan import ScanFlow


def init_anat_wf(scan: Scan, template: Template, settings: Settings) -> Workflow:
    flow = ScanFlow(scan, settings)
    fit = flow.step(
        register_anatomy,
        image=flow.step(combine_echoes) if scan.echoes else scan.path,
        template=template,
        orientation=settings.anat.orientation,
        bias_correction=settings.anat.bias_correction,
        segment_lesion=settings.anat.segment_lesion,
        threaded=True,
        mem_gb=1.2,
    )
    anatomy = flow.step(
        label_anatomy,
        fit_path=fit,
        template=template,
        segmentations=settings.atlas.segmentations,
        rim_width_mm=settings.anat.rim_width_mm,
        mem_gb=1.0,
    )
    t2_map = flow.step(map_t2, anatomy=anatomy, settings=settings.t2map) if scan.echoes else None
    flow.step(measure_anatomy, fit_path=fit, anatomy=anatomy, t2_map=t2_map)
    return flow.finish(anatomy)
