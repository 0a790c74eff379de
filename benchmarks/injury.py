"""Known injuries and sizes, put into real heads and run through the default command.

The fit of the swelling was tuned with `INFARCTS` and `COARSE_INFARCTS` in view, beside others in
`mouse-tau` wt1, wt2 and wt4. Those of `random_infarcts` are kept for measuring it.
"""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nibabel.affines import apply_affine
from scipy import ndimage

from aidamri_bids.atlas.sigma import sigma_template
from aidamri_bids.atlas.template import bundled_template
from aidamri_bids.cli.app import main
from aidamri_bids.files.tables import read_table
from aidamri_bids.files.text import read_json, write_json
from aidamri_bids.imaging.nifti import read_volume, write_volume
from aidamri_bids.imaging.volume import Volume
from aidamri_bids.phantom.anat import simulate_t2w
from aidamri_bids.phantom.injuries import (
    HealthyHead,
    InjuredHead,
    add_cavity,
    add_infarct,
    widen_ventricles,
)
from aidamri_bids.phantom.spec import Animal
from aidamri_bids.registration.model import BrainModel
from aidamri_bids.segmentation.overlap import dice
from benchmarks.harness import real_data, report, run

HEADS = {
    "wt3": "mouse-tau/sub-wt3/anat/sub-wt3_T2w.nii.gz",
    "wt5": "mouse-tau/sub-wt5/anat/sub-wt5_T2w.nii.gz",
    "T1w": "mouse-heads/sub-01/anat/sub-01_T1w.nii.gz",
    "coarse": "mouse-heads/sub-03/anat/sub-03_T2w.nii.gz",
    "rat": "rat-heads/sub-01/anat/sub-01_T2w.nii.gz",
}
INFARCTS: tuple[tuple[str, dict[str, Any]], ...] = (
    ("wt3", {"share": 0.35, "swelling": 0.5, "mechanics": "sideways", "side": "right"}),
    ("wt3", {"share": 0.15, "swelling": 0.0, "structure": 0.3}),
    ("wt3", {"share": 0.03, "swelling": 0.3, "territory": "striatum", "mechanics": "radial"}),
    ("T1w", {"share": 0.25, "swelling": 0.37, "contrast": 0.75}),
    ("coarse", {"share": 0.25, "swelling": 0.37, "mechanics": "radial", "side": "right"}),
    ("rat", {"share": 0.25, "swelling": 0.37, "mechanics": "sideways", "structure": 0.5}),
    ("rat", {"share": 0.12, "swelling": 0.2, "territory": "cortex", "side": "right"}),
    ("wt3", {"share": 0.12, "swelling": 0.3, "side": "both"}),
)
# More for the head that the methods find hardest.
COARSE_INFARCTS: tuple[dict[str, Any], ...] = (
    {"share": 0.35, "swelling": 0.5, "mechanics": "sideways"},
    {"share": 0.15, "swelling": 0.2, "territory": "cortex", "side": "right"},
    {"share": 0.1, "swelling": 0.0},
    {"share": 0.04, "swelling": 0.3, "territory": "striatum", "side": "right"},
)
# Thickness in mm, and swelling.
THIN_INFARCTS = ((1.0, 0.35), (1.2, 0.0), (1.4, 0.35))
# The same and the share of a hemisphere, for heads that had no part in developing the fit.
UNSEEN_THIN_INFARCTS = (
    (0.8, 0.3, 0.05),
    (1.0, 0.5, 0.08),
    (1.1, 0.0, 0.06),
    (1.3, 0.2, 0.09),
    (1.0, -0.25, 0.07),
    (1.6, 0.4, 0.08),
    (0.9, 0.0, 0.04),
    (1.2, 0.35, 0.04),
)


@dataclass(frozen=True)
class Outcome:
    """What the pipeline wrote for one scan."""

    qc: dict[str, Any]
    brain: np.ndarray
    bias: np.ndarray
    # The name of each voxel's region; empty where it has none.
    regions: np.ndarray


def _pipeline(bids: Path, out: Path, level: str, *options: str) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        if main([str(bids), str(out), level, "--nprocs", "1", *options]):
            raise SystemExit(f"The pipeline failed on {bids}.")


def _dataset(bids: Path, images: dict[str, Volume]) -> None:
    write_json(bids / "dataset_description.json", {"Name": "Injuries", "BIDSVersion": "1.10.0"})
    for name, image in images.items():
        (folder := bids / name.split("_")[0] / "anat").mkdir(parents=True, exist_ok=True)
        write_volume(folder / f"{name}.nii.gz", image)


def _process(name: str, image: Volume, lesion: np.ndarray | None = None) -> Outcome:
    suffix = "T1w" if name == "T1w" else "T2w"
    images = {f"sub-01_{suffix}": image}
    if lesion is not None:
        images["sub-01_label-lesion_roi"] = image.with_data(lesion)
    template = sigma_template() if name == "rat" else bundled_template()
    split = next(
        s for s in template.segmentations if template.table(s)["name"][0][:2] in ("L_", "R_")
    )
    with tempfile.TemporaryDirectory() as scratch:
        bids, out = Path(scratch, "bids"), Path(scratch, "out")
        _dataset(bids, images)
        _pipeline(bids, out, "participant", "--species", template.species, "--segmentations", split)
        anat = out / "sub-01/anat"
        (labels,) = anat.glob(f"sub-01_atlas-*_seg-{split}_dseg.nii.gz")
        names = np.array(["", *template.table(split)["name"]], object)
        corrected = read_volume(anat / f"sub-01_desc-preproc_{suffix}.nii.gz").data
        return Outcome(
            read_json(anat / "sub-01_qc.json"),
            read_volume(anat / "sub-01_desc-brain_mask.nii.gz").data > 0,
            np.divide(image.data, corrected, np.ones_like(corrected), where=corrected != 0),
            names[read_volume(labels, np.int16).data],
        )


@cache
def _head(name: str) -> HealthyHead:
    model = BrainModel.of(sigma_template() if name == "rat" else bundled_template())
    path = HEADS.get(name, f"mouse-tau/sub-{name}/anat/sub-{name}_T2w.nii.gz")
    return HealthyHead.fitted(read_volume(real_data() / path), model)


def _listed(values: list[float], form: str) -> str:
    return ", ".join(format(value, form) for value in values if np.isfinite(value))


def _kept_side(stroke: InjuredHead, found: Outcome) -> float:
    """Of the labelled voxels whose tissue came from the other side of the old midline."""
    head, left = stroke.healthy, stroke.carry(stroke.healthy.left)
    right = stroke.carry(head.brain & ~head.left)
    crossed = head.brain & np.where(head.left, right, left) & (found.regions != "")
    if crossed.sum() < 0.002 * head.brain.sum():
        return np.nan
    return float(np.mean([name[0] == "L" for name in found.regions[crossed]] == left[crossed]))


def _shift_mm(stroke: InjuredHead) -> float:
    """The largest sideways displacement of the midline."""
    head = stroke.healthy
    left = stroke.carry(head.left)
    midline = (
        ndimage.binary_dilation(left) & ~left & ndimage.binary_erosion(head.brain, iterations=2)
    )
    points_mm = apply_affine(head.image.affine, np.argwhere(midline))
    return float(np.percentile(np.abs(stroke.to_healthy(points_mm) - points_mm)[:, 0], 99))


def infarcts() -> None:
    rows = []
    for seed, (name, options) in enumerate(INFARCTS):
        head = _head(name)
        stroke = add_infarct(head, **options, seed=100 + seed)
        found = _process(name, stroke.image, stroke.lesion)
        ratio = found.bias / head.bias
        error = np.abs(ratio / np.median(ratio[head.brain & ~stroke.lesion]) - 1)[stroke.lesion]
        volumes = ("", "Corrected", "Koch", "Gerriets")
        row = {
            kind: (found.qc[f"LesionVolume{kind}Mm3"] or np.nan) / stroke.unswollen_mm3 - 1
            for kind in volumes
        }
        row |= {"side": _kept_side(stroke, found), "bias": np.median(error)}
        row |= {"bias95": np.percentile(error, 95), "flags": len(found.qc["Flags"])}
        true_mm = _shift_mm(stroke)
        rows.append(row | {"true shift": true_mm, "shift": found.qc["MidlineShiftMm"] - true_mm})
    table = pd.DataFrame(rows)

    def row_of(measure: str, column: str, form: str, target: str = "", met: bool = True) -> None:
        report(measure, _listed(table[column].tolist(), form), target, met)

    worst = table.abs().max()
    row_of("Lesion volume, uncorrected", "", "+.0%")
    row_of("Corrected", "Corrected", "+.0%", "within 8%", worst["Corrected"] <= 0.08)
    row_of("After Koch", "Koch", "+.0%")
    row_of("After Gerriets", "Gerriets", "+.0%")
    row_of(
        "Crossed tissue that keeps its side", "side", ".0%", "≥ 85%", table["side"].min() >= 0.85
    )
    row_of("True midline shift, mm", "true shift", ".2f")
    row_of("Error of the midline shift, mm", "shift", "+.2f")
    row_of("Bias field in the lesion, median error", "bias", ".0%", "≤ 10%", worst["bias"] <= 0.1)
    row_of("Its 95th percentile", "bias95", ".0%", "≤ 10%", worst["bias95"] <= 0.1)
    row_of("Flags", "flags", "d", "none", worst["flags"] == 0)


def _error(name: str, stroke: InjuredHead) -> float:
    """Of the corrected volume, as a share of the true one; NaN if there is none."""
    found = _process(name, stroke.image, stroke.lesion).qc["LesionVolumeCorrectedMm3"]
    return np.nan if found is None else found / stroke.unswollen_mm3 - 1


def _percentages(errors: list[float]) -> str:
    return ", ".join("n/a" if np.isnan(error) else f"{error:+.0%}" for error in errors)


def random_infarcts() -> Iterator[tuple[str, InjuredHead]]:
    """Twenty infarcts of any size, place and kind. A quarter do not swell."""
    random = np.random.default_rng(0)
    for k, name in enumerate(list(HEADS) * 4):
        options: dict[str, Any] = {
            "swelling": random.uniform(0.1, 0.5) * (k % 4 > 0),
            "side": random.choice(["left", "right"]),
            "territory": random.choice(["mca", "mca", "cortex", "striatum"]),
            "mechanics": random.choice(["flow", "sideways", "radial"]),
            "structure": random.uniform(0.3, 1),
            "contrast": 0.75 if name == "T1w" else 1.5,
        }
        yield name, add_infarct(_head(name), random.uniform(0.08, 0.35), **options, seed=400 + k)


def at_random() -> None:
    """A few chosen infarcts say little about a fit whose errors scatter."""
    errors = [_error(name, stroke) for name, stroke in random_infarcts()]
    report("Corrected volume of twenty random infarcts", _percentages(errors), "", True)
    typical = np.sqrt(np.nanmean(np.square(errors)))
    report("Their root mean square", f"{typical:.1%}", "within 8%", typical <= 0.08)


def noise() -> None:
    """The largest infarct again and again, with noise too faint to see."""
    name, options = INFARCTS[0]
    stroke, errors = add_infarct(_head(name), **options, seed=100), []
    for seed in range(5):
        factors = np.random.default_rng(seed).normal(1, 0.005, stroke.image.shape)
        noisy = stroke.image.with_data(stroke.image.data * factors)
        errors.append(_error(name, replace(stroke, image=noisy)))
    measure, met = "The first corrected volume, with 0.5% of noise", max(map(abs, errors)) <= 0.08
    report(measure, _listed(errors, "+.0%"), "within 8%", met)


def coarse() -> None:
    """Further infarcts in the 0.3 mm head."""
    errors = []
    for seed, options in enumerate(COARSE_INFARCTS):
        stroke = add_infarct(_head("coarse"), **options, seed=200 + seed)
        errors.append(_error("coarse", stroke))
    met = all(abs(error) <= 0.08 for error in errors)
    report("Corrected volume, four more in the 0.3 mm head", _percentages(errors), "within 8%", met)


def thin() -> None:
    """Photothrombotic infarcts, 1.0 to 1.4 mm thick. One in each head does not swell."""
    for name in HEADS:
        errors = []
        for seed, (thickness_mm, swelling) in enumerate(THIN_INFARCTS):
            stroke = add_infarct(
                _head(name),
                0.07,
                territory="cortex",
                thickness_mm=thickness_mm,
                swelling=swelling,
                seed=300 + seed,
            )
            errors.append(_error(name, stroke))
        _report_thin(name, errors)


def unseen_thin() -> None:
    """Thin infarcts of more kinds, in two other mice."""
    for mouse in (2, 4):
        name, errors = f"wt{mouse}", []
        for k, (thickness_mm, swelling, share) in enumerate(UNSEEN_THIN_INFARCTS):
            stroke = add_infarct(
                _head(name),
                share,
                territory="cortex",
                thickness_mm=thickness_mm,
                swelling=swelling,
                side=("left", "right")[k % 2],
                seed=700 + 10 * mouse + k,
            )
            errors.append(_error(name, stroke))
        _report_thin(name, errors)


def _report_thin(name: str, errors: list[float]) -> None:
    figure, met = _percentages(errors), not any(abs(error) > 0.12 for error in errors)
    report(f"Corrected volume of thin infarcts, {name}", figure, "within 12%, or n/a", met)


def ventricles() -> None:
    shares, errors = [], []
    for name, contrast in (("wt3", 1.9), ("T1w", 0.4), ("rat", 2.2)):
        wide = widen_ventricles(_head(name), 6, contrast=contrast, seed=100)
        found = _process(name, wide.image)
        regions = pd.Series(found.regions[wide.fluid], dtype=str)
        tissue = (regions != "") & ~regions.str.contains("ventric|aqueduct", case=False)
        fluid = wide.fluid | wide.carry(wide.healthy.ventricles)
        shares.append(tissue.mean())
        errors.append(found.qc["VentricleVolumeMm3"] / (fluid.sum() * wide.image.voxel_mm3) - 1)
    figure = _listed(shares, ".0%")
    report("Fluid of sixfold ventricles labelled as tissue", figure, "≤ 10%", max(shares) <= 0.1)
    report("Error of their volume", _listed(errors, "+.0%"), "", True)


def cavities() -> None:
    """One with its mask, and one without."""
    rows = []
    for name, masked in (("wt3", True), ("rat", False)):
        old = add_cavity(_head(name), 0.15, shrinkage=0.3, side="right", seed=100)
        qc = _process(name, old.image, old.lesion if masked else None).qc
        cavity_mm3 = old.fluid.sum() * old.image.voxel_mm3
        rows.append([qc["CavityVolumeMm3"] / cavity_mm3, qc["TissueLossMm3"] / old.unswollen_mm3])
    for measure, ratios in zip(("Cavity volume", "Tissue loss"), np.transpose(rows), strict=True):
        report(f"{measure}, error", _listed(list(ratios - 1), "+.0%"), "", True)


def sizes() -> None:
    """Whole heads with their voxels' size changed, against the authors' mask or the adult's."""
    drawn = read_volume(real_data() / "reference/mouse-heads/sub-01_brain.nii.gz").data > 0
    scores = []
    for name, size in (("T1w", 0.7), ("T1w", 0.6), ("rat", 0.7)):
        found = _process(name, read_volume(real_data() / HEADS[name]).scaled(size))
        score = dice(found.brain, drawn if name == "T1w" else _head(name).brain)
        scores.append(0 if found.qc["Flags"] else score)
    measure = "Brain mask of a mouse at 0.7 and 0.6 of its length, and a rat at 0.7"
    report(measure, _listed(scores, ".3f"), "Dice ≥ 0.93, no flag", min(scores) >= 0.93)


def hippocampus() -> None:
    """Five phantoms against five whose hippocampus is 20% brighter, through the group level."""
    table = bundled_template().table("parental").set_index("abbreviation")
    index, name = table["index"]["HIP"], table["name"]["HIP"]
    images, groups = {}, ["control"] * 5 + ["bright"] * 5
    for n, group in enumerate(groups):
        scan = simulate_t2w(Animal(f"{n:02}"))
        gain = 1 + 0.2 * (group == "bright") * (scan.scene.labels("parental") == index)
        images[f"sub-{n:02}_T2w"] = scan.image.with_data(
            (scan.image.data * gain).astype(np.float32)
        )
    with tempfile.TemporaryDirectory() as scratch:
        bids, out = Path(scratch, "bids"), Path(scratch, "out")
        _dataset(bids, images)
        people = pd.DataFrame({"participant_id": [key[:6] for key in images], "group": groups})
        people.to_csv(bids / "participants.tsv", sep="\t", index=False)
        _pipeline(bids, out, "participant", "--segmentations", "parental")
        _pipeline(bids, out, "group", "--group-by", "group", "--reference-group", "control")
        effects = read_table(out / "group/region_effects.tsv")
    effects = effects[effects["measure"] == "relative_intensity"].set_index("name")
    gain = effects["difference"][name] / effects["mean_reference"][name]
    others = effects.drop(name).query("q < 0.05").index.tolist()
    report("Hippocampus made 20% brighter", f"{gain:.1%}", "17–23%", 0.17 <= gain <= 0.23)
    report("Other regions with q < 0.05", f"{len(others)} {others}", "≤ 2", len(others) <= 2)


def real_hippocampus() -> None:
    """One real head before and after, over the median region."""
    head = _head("wt3")
    before = _process("wt3", head.image)
    names = [f"{side}_Hippocampal region" for side in "LR"]
    inside = np.isin(before.regions, names)
    after = _process("wt3", head.image.with_data(head.image.data * (1 + 0.2 * inside)))
    ratio = (1 + 0.2 * inside) * before.bias / after.bias
    gain = ratio[np.isin(after.regions, names)].mean() / np.median(ratio[before.brain]) - 1
    report("The same in a real head", f"{gain:.1%}", "17–23%", 0.17 <= gain <= 0.23)


if __name__ == "__main__":
    steps = (infarcts, at_random, noise, coarse, thin, unseen_thin, ventricles, cavities, sizes)
    run({step.__name__: step for step in (*steps, hippocampus, real_hippocampus)})
