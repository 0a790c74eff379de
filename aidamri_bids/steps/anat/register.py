"""The step that fits the template to an anatomical scan."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from aidamri_bids.anat.fit import fit_template
from aidamri_bids.anat.given_mask import mended_lesion
from aidamri_bids.anat.signal import require_signal
from aidamri_bids.atlas.template import Template
from aidamri_bids.catalogue.kinds import KINDS
from aidamri_bids.catalogue.rois import LESION
from aidamri_bids.derivatives.step_context import StepContext
from aidamri_bids.engines.fitting import fit_engines
from aidamri_bids.imaging.nifti import read_volume
from aidamri_bids.imaging.orientation import orientation_code
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.injury.fluid import Fluid
from aidamri_bids.injury.rois import Rois, lesion_mask
from aidamri_bids.qc.similarity import coefficient_of_variation
from aidamri_bids.registration.deformable import Warp
from aidamri_bids.registration.model import BrainModel
from aidamri_bids.settings.engines import ALL_BUILTIN, BUILTIN, EngineSettings
from aidamri_bids.steps.injury.masks import read_brain_mask, read_rois
from aidamri_bids.steps.injury.proposal import look_in_anatomy
from aidamri_bids.steps.shared import quality
from aidamri_bids.steps.shared.brain import describe_registration, record_geometry, report_fit
from aidamri_bids.steps.shared.saved import load, save


@dataclass(frozen=True)
class Fit:
    """A registered scan, in memory. Volumes are under the true affine."""

    corrected: Volume
    brain: np.ndarray
    in_view: np.ndarray
    warp: Warp
    rois: Rois
    fluid: Fluid
    # The lesion's gain in volume as a share of what it was; None if it has no lesion of its own.
    swelling: float | None
    bias_correction: str

    @property
    def lesion(self) -> np.ndarray:
        """The mask that it was fitted with, which may be empty."""
        return lesion_mask(self.rois, self.brain.shape)


def load_fit(path: Path) -> Fit:
    """The Fit that `register_anatomy` saved."""
    return load(path)


def register_anatomy(
    context: StepContext,
    image: Path,
    template: Template,
    orientation: str | None,
    bias_correction: str,
    segment_lesion: bool,
    engines: EngineSettings = ALL_BUILTIN,
) -> Path:
    """Find the brain, flatten it and fit the template. Returns a pickled Fit."""
    raw = read_volume(image)
    require_signal(raw)
    rois, given_mask = read_rois(context, raw), read_brain_mask(context, raw)
    if given_mask is not None and engines.mask_engine != BUILTIN:
        context.note("The scan has a brain mask of its own, which was used instead of BET's.")
    model = BrainModel.of(template)
    fit_with = partial(
        fit_template,
        raw,
        model,
        orientation=context.scan.orientation or orientation,
        brain=given_mask,
        bias_method=bias_correction,
        fluid_is_bright=KINDS[context.scan.suffix].fluid_is_bright,
        engines=fit_engines(context, template, engines),
        threads=context.threads,
    )
    fit = fit_with(lesion=lesion_mask(rois, raw.shape))
    if LESION not in rois:
        # Another proposal would change the registration everywhere, so a mended mask has no say.
        unmended = segment_lesion and fit.own_brain is not None
        searched = fit_with(brain=None) if unmended else fit
        rois |= look_in_anatomy(context, searched, model, segment_lesion)
        if (lesion := lesion_mask(rois, raw.shape)).any():
            fit = fit_with(lesion=lesion, pose=fit.pose)
            if fit.own_brain is not None:
                lesion = mended_lesion(lesion, fit.evened.with_data(fit.own_brain), fit.brain)
                rois[LESION] = replace(rois[LESION], mask=lesion)

    pose = fit.pose
    record_geometry(context, raw.affine, orientation_code(pose.true_affine), pose.voxel_scale)
    context.measure(OrientationRivalScore=pose.runner_up_score)
    context.measure(BiasCorrection=bias_correction)
    report_fit(context, fit, model)
    # Fluid may be squeezed to any degree.
    tissue = fit.brain & (fit.fluid.share == 0)
    quality.measure_deformation(context, fit.corrected.with_data(tissue), fit.warp.to_model)
    quality.measure_noise(context, raw.data, fit.brain)
    healthy = fit.brain & fit.usable
    context.measure(
        CvBefore=coefficient_of_variation(raw.data, healthy),
        CvAfter=coefficient_of_variation(fit.corrected.data, healthy),
    )
    describe_registration(context, template, bias_correction, engines)
    kept = fit.corrected, fit.brain, fit.in_view, fit.warp, rois, fit.fluid, fit.swelling
    return save(context, "fit", Fit(*kept, bias_correction))
