"""Automatic lesions, their compartments and the registration of sessions, by the default command.

The detector was developed on `mouse-lesion`, `rat-heads` 01 and 02, `mouse-heads` 02 and 03,
`hard/rat-glioma`, `dti-maps` and `mouse-tau` wt1 to wt3 and tau1. Its edge was tuned on other
injuries in the heads of `held_out`.
"""

import contextlib
import io
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from aidamri_bids.anat.fit import TemplateFit, fit_template
from aidamri_bids.atlas.sigma import sigma_template
from aidamri_bids.atlas.template import bundled_template
from aidamri_bids.catalogue.flags import Flag
from aidamri_bids.cli.app import main
from aidamri_bids.files.text import read_json, write_json
from aidamri_bids.imaging.nifti import read_volume, write_volume
from aidamri_bids.imaging.resample import resample
from aidamri_bids.imaging.transform import Transform
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.phantom.injuries import (
    HealthyHead,
    InjuredHead,
    add_bleed,
    add_infarct,
    add_tumour,
)
from aidamri_bids.registration.model import BrainModel
from aidamri_bids.segmentation.overlap import dice
from benchmarks.harness import THREADS, real_data, report, run

HEADS = {
    name: f"mouse-tau/sub-{name}/anat/sub-{name}_T2w.nii.gz"
    for name in ("wt3", "wt4", "wt5", "tau3")
} | {
    "rat": "rat-heads/sub-01/anat/sub-01_T2w.nii.gz",
    "coarse": "mouse-heads/sub-03/anat/sub-03_T2w.nii.gz",
    "T1w": "mouse-heads/sub-01/anat/sub-01_T1w.nii.gz",
    "trauma": "mouse-lesion/sub-01/anat/sub-01_T2w.nii.gz",
    "rat infarct": "rat-heads/sub-02/anat/sub-02_T2w.nii.gz",
    "rat glioma": "hard/rat-glioma/sub-01/anat/sub-01_T2w.nii.gz",
    "MD": "dti-maps/md.nii.gz",
}
DRAWN = {
    "trauma": "mouse-lesion/sub-01/anat/sub-01_label-lesion_roi.nii.gz",
    "MD": "dti-maps/stroke_mask.nii.gz",
}
Case = tuple[str, Callable[..., InjuredHead], dict[str, Any]]
INFARCTS: tuple[tuple[str, dict[str, Any]], ...] = (
    ("wt3", {"share": 0.35, "contrast": 1.8, "swelling": 0.37, "side": "right"}),
    ("wt3", {"share": 0.1, "contrast": 1.3, "side": "both", "structure": 0.5}),
    ("wt3", {"share": 0.01, "contrast": 1.5, "territory": "striatum"}),
    ("rat", {"share": 0.25, "contrast": 1.5, "swelling": 0.37, "mechanics": "sideways"}),
    ("coarse", {"share": 0.2, "contrast": 1.4, "swelling": 0.2, "side": "right"}),
    ("coarse", {"share": 0.35, "contrast": 1.3, "swelling": 0.37}),
    ("coarse", {"share": 0.12, "contrast": 1.6, "territory": "cortex"}),
    ("coarse", {"share": 0.04, "contrast": 1.5, "territory": "striatum", "side": "right"}),
)
HELD_OUT: tuple[Case, ...] = (
    ("wt5", add_bleed, {"share": 0.03}),
    ("tau3", add_bleed, {"share": 0.06, "rim": 0.4, "side": "right"}),
    ("wt4", add_infarct, {"share": 0.25, "swelling": 0.3, "blood": 0.15}),
    ("wt5", add_tumour, {"share": 0.14, "contrast": 1.05, "side": "right"}),
    ("wt4", add_infarct, {"share": 0.07, "territory": "cortex", "thickness_mm": 1.2}),
)
LOW_ADC: tuple[dict[str, Any], ...] = (
    {"share": 0.3, "contrast": 0.7},
    {"share": 0.3, "contrast": 0.7, "side": "right"},
    {"share": 0.15, "contrast": 0.6, "side": "both"},
    {"share": 0.04, "contrast": 0.5, "side": "right", "territory": "striatum"},
)


@dataclass(frozen=True)
class Found:
    """What the pipeline wrote for one scan."""

    qc: dict[str, Any]
    lesion: np.ndarray


def _model(name: str) -> BrainModel:
    return BrainModel.of(sigma_template() if name.startswith("rat") else bundled_template())


def _scan(name: str) -> Volume:
    return read_volume(real_data() / HEADS[name])


@cache
def _fit(name: str) -> TemplateFit:
    """Of the scan as it is, to place injuries in it."""
    if name == "MD":
        return fit_template(_scan(name), _model(name), epi=True)
    return fit_template(_scan(name), _model(name), bias_method="regional", fluid_is_bright=True)


def _head(name: str) -> HealthyHead:
    fit = _fit(name)
    return HealthyHead.placed(fit.evened, fit.brain, fit.warp.to_model, _model(name))


@contextlib.contextmanager
def _processed(images: dict[str, Volume], *options: str) -> Iterator[Path]:
    """The output folder of a dataset that has these files."""
    with tempfile.TemporaryDirectory() as scratch:
        bids, out = Path(scratch, "bids"), Path(scratch, "out")
        write_json(bids / "dataset_description.json", {"Name": "Lesions", "BIDSVersion": "1.10.0"})
        for name, image in images.items():
            (bids / name).parent.mkdir(parents=True, exist_ok=True)
            write_volume(bids / f"{name}.nii.gz", image)
        with contextlib.redirect_stdout(io.StringIO()):
            if main([str(bids), str(out), "participant", "--nprocs", str(THREADS), *options]):
                raise SystemExit(f"The pipeline failed on {', '.join(images)}.")
        yield out


def _search(scans: Sequence[tuple[str, Volume]], segment: bool = True) -> list[Found]:
    """Process images, each with the name of the head that it was made from."""
    found = {}
    for species in ("mouse", "rat"):
        images, stems = {}, {}
        for k, (name, image) in enumerate(scans):
            if name.startswith("rat") != (species == "rat"):
                continue
            stems[k] = f"sub-{k}/{'dwi' if name == 'MD' else 'anat'}/sub-{k}"
            images[f"{stems[k]}_{name if name in ('T1w', 'MD') else 'T2w'}"] = image
            if name == "MD":
                # A map needs an anatomical scan. As in the first hours, this one shows no lesion.
                images[f"sub-{k}/anat/sub-{k}_PDw"] = _without_stroke().image
        if not images:
            continue
        with _processed(images, "--species", species, *["--segment-lesion"] * segment) as out:
            for k, stem in stems.items():
                path, shape = out / f"{stem}_label-lesion_mask.nii.gz", scans[k][1].shape
                mask = read_volume(path).data > 0 if path.exists() else np.zeros(shape, bool)
                found[k] = Found(read_json(out / f"{stem}_qc.json"), mask)
    return [found[k] for k in range(len(scans))]


def _outline(heads: Callable[[str], HealthyHead], cases: Sequence[Case], seed: int = 0) -> None:
    injured = [add(heads(name), seed=seed + k, **how) for k, (name, add, how) in enumerate(cases)]
    results = _search([(case[0], one.image) for case, one in zip(cases, injured, strict=True)])
    for (name, add, how), truth, found in zip(cases, injured, results, strict=True):
        score = dice(found.lesion, truth.lesion)
        figure = f"{score:.3f}"
        if (dark_mm3 := found.qc.get("LesionDarkMm3")) is not None:
            blood_mm3 = truth.core.sum() * truth.image.voxel_mm3 * (add is not add_tumour)
            figure += f"; dark {dark_mm3:.1f} mm³ for {blood_mm3:.1f}"
        about = ", ".join(f"{key} {value}" for key, value in how.items())
        report(f"{name}, {add.__name__}: {about}", figure, "Dice ≥ 0.85", score >= 0.85)


def real() -> None:
    scans = [("trauma", _scan("trauma")), ("MD", _fit("MD").evened)]
    for name, found in zip(DRAWN, _search(scans), strict=True):
        score = dice(found.lesion, read_volume(real_data() / DRAWN[name]).data > 0)
        report(f"Against the drawn mask, {name}", f"{score:.3f}", "Dice ≥ 0.80", score >= 0.8)


def unmasked() -> None:
    names = "rat infarct", "rat glioma"
    for name, found in zip(names, _search([(n, _scan(n)) for n in names], False), strict=True):
        flagged = Flag.UNMASKED_INJURY.code in found.qc["FlagCodes"]
        report(f"No mask, {name}", "flagged" if flagged else "not flagged", "flagged", flagged)


def infarcts() -> None:
    _outline(_head, [(name, add_infarct, how) for name, how in INFARCTS])


def held_out() -> None:
    _outline(_head, HELD_OUT, seed=900)


def healthy() -> None:
    scans = [(name, _scan(name)) for name in ("wt3", "rat", "coarse", "T1w")]
    scans.append(("MD", _without_stroke().image))
    for (name, image), found in zip(scans, _search(scans), strict=True):
        flags = {Flag.UNMASKED_INJURY.code, Flag.LESION_NOT_SOUGHT.code} & set(
            found.qc["FlagCodes"]
        )
        figure = f"{found.lesion.sum() * image.voxel_mm3:.1f} mm³, {', '.join(flags) or 'no flag'}"
        report(f"Healthy, {name}", figure, "nothing", not found.lesion.any() and not flags)


@cache
def _without_stroke() -> HealthyHead:
    """The MD map has a stroke on the left, so that side is replaced by the right one's image."""
    fit = _fit("MD")
    across = fit.warp.to_scan.preceded_by(np.diag([-1.0, 1, 1, 1]))
    left = _head("MD").left & fit.brain
    points_mm = across(fit.warp.to_model(apply_affine(fit.evened.affine, np.argwhere(left))))
    places = apply_affine(np.linalg.inv(fit.evened.affine), points_mm).T
    values = fit.evened.data.copy()
    values[left] = ndimage.map_coordinates(fit.evened.data, places, order=0, mode="nearest")
    image = fit.evened.with_data(values)
    return HealthyHead.placed(image, fit.brain, fit.warp.to_model, _model("MD"))


def adc() -> None:
    """In a real MD map."""
    _outline(lambda _: _without_stroke(), [("MD", add_infarct, how) for how in LOW_ADC])


def sessions() -> None:
    """A head before a stroke, and after it in another pose and with other noise."""
    head = _head("wt3")
    stroke = add_infarct(head, 0.2, swelling=0.37, structure=0.3)
    turn = Rotation.from_rotvec([4, -3, 5], degrees=True).as_matrix()
    centre_mm = head.image.centre_mm
    pose = Transform(from_matvec(turn, centre_mm - turn @ centre_mm + 0.2))
    values, lesion = (
        resample(head.image.with_data(data), head.image, pose).data
        for data in (stroke.image.data, stroke.lesion)
    )
    values = values * np.random.default_rng(0).normal(1, 0.04, values.shape).astype(np.float32)
    before, after = (f"sub-01/ses-{name}/anat/sub-01_ses-{name}" for name in ("pre", "24h"))
    images = {f"{before}_T2w": head.image, f"{after}_T2w": head.image.with_data(values)}
    with _processed(
        images | {f"{after}_label-lesion_roi": head.image.with_data(lesion >= 0.5)}
    ) as out:
        carried = read_volume(out / f"{before}_label-acuteLesion_mask.nii.gz").data > 0
    score, ratio = dice(carried, stroke.territory), carried.sum() / stroke.territory.sum()
    measure = "Infarct swollen by 37%, carried to the day before"
    report(measure, f"Dice {score:.3f}, {ratio:.2f} of its volume", "≥ 0.85", score >= 0.85)


if __name__ == "__main__":
    steps = (real, unmasked, infarcts, held_out, healthy, adc, sessions)
    run({step.__name__: step for step in steps})
