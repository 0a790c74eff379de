"""The step that brings the labels and the ROIs onto an anatomical scan."""

from pathlib import Path

from aidamri_bids.atlas.template import Template
from aidamri_bids.dataset.map_kinds import ECHO_SERIES
from aidamri_bids.dataset.step_context import StepContext
from aidamri_bids.imaging.nifti import write_like
from aidamri_bids.steps.anat.injury import report_fluid, report_injury
from aidamri_bids.steps.anat.lesions import (
    add_rim,
    report_rois,
)
from aidamri_bids.steps.anat.register import load_fit
from aidamri_bids.steps.native_atlas import place
from aidamri_bids.steps.records import Anatomy


def label_anatomy(
    context: StepContext,
    fit_path: Path,
    template: Template,
    segmentations: tuple[str, ...],
    rim_width_mm: float,
) -> Anatomy:
    """Stage the corrected scan, the brain mask, the labels, the ROIs and the transforms."""
    fit = load_fit(fit_path)
    brain = fit.corrected.with_data(fit.brain)
    rois = add_rim(fit.rois, brain, rim_width_mm)
    report_rois(context, rois, brain, template, fit.warp)
    report_fluid(context, fit)
    report_injury(context, fit, rois, template)
    transforms = (fit.warp.to_model, fit.warp.to_scan)
    native_atlas = place(
        context, template, segmentations, brain, fit.in_view, transforms, rois, fit.fluid.share
    )
    suffix = ECHO_SERIES.get(context.scan.suffix, context.scan.suffix)
    meta = {"SkullStripped": False}
    corrected_path = context.image(fit.corrected.data, suffix, meta, desc="preproc")
    in_view_path = context.work("in_view.nii.gz")
    write_like(in_view_path, fit.in_view, context.scan.path)
    scan = context.scan
    return Anatomy(
        scan.path,
        scan.suffix,
        scan.session,
        corrected_path,
        native_atlas,
        in_view_path=in_view_path,
    )
