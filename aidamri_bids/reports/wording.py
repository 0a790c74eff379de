"""What the reports call each column, metric and matrix."""

from pathlib import Path

from aidamri_bids.dataset.map_units import COLUMNS
from aidamri_bids.files.text import read_json

SIDES = (
    "Left and right cannot be checked from the image: they follow the scan's header, or "
    "--orientation. L marks the animal's left. Compare it with a side that you know, such as the "
    "lesion's."
)
SYNTHETIC = (
    "The MRI template is synthetic: MRI contrast was painted onto the atlas's annotation. It is "
    "not an average of scans."
)
MEASURES = {
    **{
        column: label if units == "1" else f"{label} ({units})"
        for column, (label, units) in COLUMNS.items()
    },
    "value": "Mean, in unknown units",
    "volume_counted_mm3": "Volume of whole voxels (mm³)",
    "volume_mm3": "Volume (mm³)",
    "coverage": "Share in view",
    "mean": "Mean intensity",
    "sd": "SD of intensity",
    "t2_s": "T2 (s)",
    "fa": "FA",
    "md": "MD (mm²/s)",
    "ad": "AD (mm²/s)",
    "adc": "ADC (mm²/s)",
    "rd": "RD (mm²/s)",
    "lesion_mm3": "Lesion (mm³)",
    "lesion_fraction": "Lesioned share",
}
MATRICES = {
    "pass": "Streamlines through both regions",
    "end": "Streamlines ending in both regions",
    "passdensity": "Connection density, passing",
    "enddensity": "Connection density, ending",
    "pearson": "Pearson correlation",
    "fisherz": "Correlation (Fisher's z)",
    "partial": "Partial correlation",
}
TESTED = {
    "relative_intensity": "Relative intensity",
    "log10_pass": "Passing streamlines (log10)",
    "log10_end": "Ending streamlines (log10)",
    "whole_brain": "Whole brain",
    "graph_end": "Graph measures",
    "graph_fisherz": "Graph measures",
    "coupling": "Structure–function coupling",
}
# The metrics of the variance analysis.
SIMILARITIES = {
    "RegistrationDetailCorrelation": "Local correlation",
    "RegistrationCrossCorrelation": "Global correlation",
    "RegistrationMutualInformation": "Mutual information",
}
METRICS = {
    "AnatomicalOrientation": "Where the array's axes were found to point",
    "HeaderOrientation": "Where the header says that they point",
    "VoxelScale": "True size over the header's size",
    "OrientationRivalScore": "Fit of the next best orientation; lower is better",
    "RegistrationScore": "Fit of the outline; higher is better",
    "RegistrationDetailCorrelation": "Fit of the inner structure; higher is better",
    "RegistrationCrossCorrelation": "Correlation with the target image",
    "RegistrationMutualInformation": "Mutual information with the target image",
    "RegistrationSsim": "Structural similarity to the target image",
    "RegistrationL2": "Difference from the target image; lower is better",
    "JacobianMin": "Smallest local change of volume; 1 is none",
    "JacobianMax": "Largest local change of volume; 1 is none",
    "SnrBrummer": "Signal-to-noise ratio, by Brummer's method",
    "SnrChang": "Signal-to-noise ratio, by Chang's method",
    "SnrSijbers": "Signal-to-noise ratio, by Sijbers' method",
    "CvBefore": "Variation of brightness in the brain before bias correction",
    "CvAfter": "Variation of brightness in the brain after it",
    "Coverage": "Share of the brain that is in view",
    "BrainVolumeMm3": "Brain volume in view (mm³)",
    "LesionVolumeMm3": "Lesion volume (mm³)",
    "LesionVolumeCorrectedMm3": "Lesion volume corrected for oedema (mm³)",
    "LesionVolumeKochMm3": "The same, measured in the atlas after Koch (mm³)",
    "LesionVolumeGerrietsMm3": "The same, from the hemispheres after Gerriets (mm³)",
    "LesionSwelling": "The lesion's gain in volume, as a share of what it was",
    "LesionFoundOn": "The contrast in which the automatic lesion was found",
    "AsymmetricShare": "Share of a hemisphere that is grossly unlike the other side",
    "AcuteLesionSession": "The session of the animal's first lesion",
    "AcuteLesionVolumeMm3": "Volume of that lesion's tissue in this session (mm³)",
    "LesionSide": "Side of the lesion",
    "LeftHemisphereMm3": "Left hemisphere (mm³)",
    "RightHemisphereMm3": "Right hemisphere (mm³)",
    "MidlineShiftMm": "Largest midline shift, away from any lesion (mm)",
    "TissueLossMm3": "Intact tissue that one hemisphere lacks against the other (mm³)",
    "VentricleVolumeMm3": "Ventricles, as the scan shows them (mm³)",
    "CavityVolumeMm3": "Cavities (mm³)",
    "BiasCorrection": "Method of bias correction",
    "VolumeConservationFactor": "Volume of the scan's bright third after registration over before",
    "SmoothnessConservationFactor": "Smoothness in template space over that in the scan",
    "SignalDropout": "Share of the brain in view that has no signal",
    "MeanDisplacementMm": "Mean head displacement (mm)",
    "MaxDisplacementMm": "Largest head displacement (mm)",
    "MeanFramewiseDisplacementMm": "Mean movement from one volume to the next (mm)",
    "MaxFramewiseDisplacementMm": "Largest movement from one volume to the next (mm)",
    "TemporalSnr": "Median signal over its fluctuation in time",
    "DegreesOfFreedom": "Volumes' worth of information left after denoising",
    "MedianFA": "Median fractional anisotropy of the brain",
    "MedianMD": "Median diffusivity of the brain (mm²/s)",
    "MedianADC": "Median apparent diffusion coefficient of the brain (mm²/s)",
    "EddyShiftMm": "Largest displacement by eddy currents (mm)",
    "SeedsPerMm3": "Tracking seeds in each mm³ of brain",
    "MedianT2starS": "Median T2* of the brain (s)",
    "MedianRefocusingDeg": "Refocusing angle that the echoes show; 180 is perfect",
    "NoiseChannels": "Independent receive channels that the background's noise shows",
    "MapMedian": "Median of the map in the brain, in MapUnits",
    "MapScale": "What the map's stored values were multiplied by",
    "MapMoved": "Whether the images overruled the position in the map's header",
    "MedianT2S": "Median T2 of the brain (s)",
    "OutlierSliceFraction": "Share of slices that lost signal",
    "Acquisition": "Voxel size, slice direction, volumes, timing and coil",
    "AnatomicalScan": "The anatomical scan that this one was aligned to",
    "AtlasAgreement": "Share of a multi-atlas's scans that agree on a typical voxel's label",
    "AtlasCorrelation": "Mean local correlation of those scans with this one",
    "FusedAtlases": "The multi-atlas's scans whose labels were fused",
    "FusionMethod": "How their labels were fused",
    "BValues": "The b-value of each shell (s/mm²)",
    "VolumesPerShell": "Number of volumes with each of those b-values",
    "DiffusionDirections": "Number of different diffusion directions",
    "BVectorAxes": "Whether the fibres confirm the axes of the b-vectors",
    "BVectorRows": "The order and signs of the .bvec rows that fit the fibres better",
    "OutlierSlices": "Number of slices that lost signal",
    "Streamlines": "Number of streamlines that were found",
    "JoinedRuns": "The diffusion runs that were fitted as one series",
    "RunGains": "The gain that was divided out of each of those runs",
    "BreathsPerMinute": "Breathing rate in the recording",
    "HeartbeatsPerMinute": "Heart rate in the recording",
    "RepetitionTime": "Time from one volume to the next (s)",
    "Volumes": "Number of volumes that the corrected run has",
    "DummyVolumes": "Number of volumes dropped from the start of the run",
    "CensoredVolumes": "Number of volumes left out of the correlations",
    "EmptyVolumes": "Number of volumes without an image",
    "PartialVolumes": "Number of volumes that lack slices",
    "RepeatedVolumes": "Number of volumes that are copies of another",
    "EchoesCombined": "Number of echoes that were combined into one run",
    "Confounds": "The regressors that were removed",
    "MeanDvars": "Mean change of the signal from one volume to the next (DVARS)",
    "MaxStandardisedDvars": "Largest such change, over the one that noise would give",
    "MeanSignificance": "For each task condition, the brain's mean of -log10 p",
    "DistortionCorrection": "How distortion was corrected: pair, anat or none",
    "DistortionShiftMm": "Distortion that 95% of the tissue stays below (mm)",
    "DistortionSources": "The two scans with opposite phase encoding",
    "PairAgreementBefore": "Correlation of those two scans before correction",
    "PairAgreementAfter": "Their correlation after it; higher is better",
    "EchoNoiseSigma": "Noise of the echoes, in the scanner's units",
    "FittedShare": "Share of the brain that has a relaxation time",
    "MedianRSquared": "Median share of the decay that the fit explains",
    "MapColumn": "The column that holds a ready-made map's regional values",
    "MapUnits": "The units of those values",
    "LesionAutomatic": "Whether the lesion is an automatic proposal",
    "RegisteredSessions": "The sessions that were registered to each other",
    "Definitions": "For each measure, the version of its definition",
}


def cautions(output_dir: Path) -> list[str]:
    sidecars = output_dir.glob("tpl-*/anat/*.json")
    synthetic = any("synthetic" in read_json(p).get("Description", "").lower() for p in sidecars)
    return [SIDES, SYNTHETIC] if synthetic else [SIDES]
