"""The group level: real atrophy, planted effects, and large studies.

    python -m benchmarks.group [tau] [phantom] [planted] [scale] [maps_scale] [animal_report]
                               [--results FOLDER]

--results spares one benchmark its processing. `tau` takes the derivatives of mouse-tau, `phantom`
the folder of `aidamri-tools demo --animals 10`, and `animal_report` derivatives with a sub-01; the
others keep their made-up study there. benchmarks/group_statistics.py has the error rates.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

from aidamri_bids.api import Results
from aidamri_bids.atlas.template import bundled_template
from aidamri_bids.cli import app, tools
from aidamri_bids.derivatives.scan import find_results
from aidamri_bids.files.text import write_json
from aidamri_bids.group.design import Design
from aidamri_bids.group.effects import estimate
from aidamri_bids.group.model import Model
from aidamri_bids.group.networks import on_tested_scale, repeating_edges, shared_edges
from aidamri_bids.group.permutation import Permutations
from aidamri_bids.group.voxels import Blocks
from aidamri_bids.imaging.nifti import read_series, write_volume
from aidamri_bids.imaging.resample import resample
from aidamri_bids.phantom.bold import NETWORKS
from aidamri_bids.phantom.dwi import BUNDLES
from aidamri_bids.phantom.scanner import Simulated
from aidamri_bids.phantom.spec import Animal, cohort
from aidamri_bids.phantom.study import simulate_study
from benchmarks.harness import THREADS, real_data, report, run
from tests.support.cohorts import atlas, describe, write_cohort

given: list[Path] = []
# What the reference calls hippocampus: the hippocampal region, subiculum and prosubiculum.
_SUBICULUM = ("Subiculum", "Prosubiculum")
_ISOCORTEX_ROWS = 25
_HIPPOCAMPUS, _STRIATUM = "R_Hippocampal region", "L_Striatum dorsal region"
_ATROPHY_SIGMA_MM = 1.3
# Every way to part ten animals into two groups of five, as who is in the first animal's group.
_DEALS = np.array([np.isin(range(10), (0, *rest)) for rest in combinations(range(1, 10), 4)])


def _group_level(bids: Path, out: Path, *options: str) -> Results:
    assert app.main([str(bids), str(out), "group", "--group-by", "group", *options]) == 0
    return Results(out, bids)


def tau() -> None:
    bids, reference = real_data() / "mouse-tau", real_data() / "reference" / "mouse-tau"
    with tempfile.TemporaryDirectory() as scratch:
        out = given[0] if given else Path(scratch, "out")
        if not given:
            app.main([str(bids), str(out), "participant", "--nprocs", str(THREADS)])
        results = _group_level(bids, out)
        effects = results.group_table("region_effects")
        coarse, fine = results.regions("parental"), results.regions("detailed")
        _tau_morphometry(results)
    report("Animals processed", f"{coarse['scan'].nunique()}", "10", coarse["scan"].nunique() == 10)
    effects = effects.query("segmentation == 'parental' and measure == 'volume_mm3'")
    smaller = effects.query("q < 0.05 and difference < 0")
    hippocampus = effects[effects["name"] == "Hippocampal region"].iloc[0]
    figure = f"{hippocampus['difference']:.1f} mm³, q = {hippocampus['q']:.1g}"
    report("Hippocampal region", figure, "smaller", hippocampus["name"] in set(smaller["name"]))
    areas = (smaller["index"] <= _ISOCORTEX_ROWS).sum()
    report("Isocortical areas smaller", f"{areas} of {_ISOCORTEX_ROWS}", "most", areas > 12)

    parts = pd.concat(
        [coarse[coarse["name"] == "Hippocampal region"], fine[fine["name"].isin(_SUBICULUM)]]
    )
    for name, rows, labels in (
        ("Hippocampus", parts, (1, 21)),
        ("Cortex", coarse[coarse["index"] <= _ISOCORTEX_ROWS], (14, 34)),
    ):
        ours = rows.groupby(["participant_id", "group"])["volume_mm3"].sum()
        theirs = pd.Series([_volume_mm3(reference, a, labels) for a, _ in ours.index], ours.index)
        found, wanted = (v.groupby("group").mean().diff()["wt"] for v in (ours, theirs))
        r = ours.corr(theirs)
        report(f"{name}: correlation with the reference", f"{r:.3f}", "≥ 0.9", r >= 0.9)
        figure = f"{found:.1f} against {wanted:.1f} mm³"
        report(f"{name}: wt minus tau", figure, "within 25%", abs(found / wanted - 1) <= 0.25)


def _tau_morphometry(results: Results) -> None:
    """The map of the true labels, and those of every other way to part the ten mice."""
    rows = results.group_table("voxelwise_regions").query("measure == 'logjacobian'")
    table, labels = atlas("parental")
    sizes_mm3 = np.bincount(labels.data.ravel())[1:] * labels.voxel_mm3
    lower = rows.groupby(rows["name"].str[2:])["lower_mm3"].sum().reindex(table["name"]).fillna(0)
    cortex, hippocampus = table["index"] <= _ISOCORTEX_ROWS, table["name"] == "Hippocampal region"
    rest = table["name"].isin(("Cerebellar cortex", "Cerebellar nuclei", "Medulla", "Pons"))
    shares = [
        lower[list(part)].sum() / sizes_mm3[part].sum() for part in (cortex, hippocampus, rest)
    ]
    figure = "cortex {:.0%}, hippocampus {:.0%}; hindbrain and cerebellum {:.0%}".format(*shares)
    report("Voxels smaller in rTg4510", figure, "cortex, hippocampus", min(shares[:2]) > shares[2])

    scans, blocks = results.scans(), Blocks(bundled_template().brain_mask(), 0.2)
    maps = (results.image(s, "statmap", space="Allen", stat="logjacobian") for s in scans["scan"])
    values = np.array([blocks.take(one.get_fdata(), 0.5) for one in maps])
    shared, tau, found = np.isfinite(values).all(axis=0), scans["group"] == "tau", []
    values, mask = values[:, shared], blocks.coarse(shared, 0).data > 0
    for chosen in _DEALS:
        if 0 < (chosen & tau).sum() < 5:
            model = Model(1.0 * chosen, np.ones((10, 1)), 1 * chosen)
            found.append(Permutations(model, values, 1000, 0).family_wise_p(mask).min() < 0.05)
    figure = f"{sum(found)} of {len(found)} shuffles"
    report("Shuffled labels with any voxel", figure, "≤ 5%", np.mean(found) <= 0.05)


def _volume_mm3(folder: Path, animal: str, labels: tuple[int, ...]) -> float:
    image = nib.load(folder / f"{animal}_dseg.nii.gz")
    return float(np.isin(image.dataobj, labels).sum() * np.prod(image.header.get_zooms()))


def phantom() -> None:
    """Simulated scans through the whole pipeline."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = given[0] if given else Path(scratch)
        if not given:
            tools.main(["demo", scratch, "--animals", "10", "--nprocs", str(THREADS)])
        results = _group_level(folder / "bids", folder / "derivatives", "--session-label", "day1")
        _planted_effects(results)
        _shuffled_labels(results)


def _planted_effects(results: Results) -> None:
    regions = results.group_table("region_effects").query("segmentation == 'parentalSplit'")
    lesioned = regions.query("measure == 'lesion_fraction' and mean > 0.1")["name"]
    left = lesioned.str.startswith("L_")
    figure = f"{left.sum()} left, {(~left).sum()} right"
    report("Lesioned regions found", figure, "left only", left.any() and left.all())
    fa = regions[(regions["measure"] == "fa") & regions["name"].isin(BUNDLES[0].ends)]
    met = ((fa["q"] < 0.05) & (fa["difference"] < 0)).sum() == 2
    report("FA in both motor areas", f"q ≤ {fa['q'].max():.1g}", "lower", met)

    table = bundled_template().table("parentalSplit")
    weak = [f"L_{name}" for name in NETWORKS["sensorimotor"].split()]
    weak = table["name"][table["abbreviation"].isin(weak)]
    edges = results.group_table("edge_effects").query("measure == 'fisherz' and q < 0.05")
    planted = (edges["name"].isin(weak) | edges["other_name"].isin(weak)).sum()
    figure = f"{planted} of {len(edges)} found"
    report("Edges on the weakened network", figure, "≥ 90%", planted >= max(0.9 * len(edges), 1))


def _shuffled_labels(results: Results) -> None:
    # One animal has later sessions too, which must not be dealt as if they were other animals.
    scans, regions = (
        table.query("session_id == 'ses-day1'")
        for table in (results.scans(), results.regions("parentalSplit"))
    )
    upper = np.triu_indices(98, 1)

    def edges(kind: str, measure: str) -> np.ndarray:
        names = scans["scan"][scans["kind"] == kind]
        return np.array([results.matrix(name, measure).to_numpy()[upper] for name in names])

    counts = edges("dwi", "end")
    chosen = shared_edges(counts, np.arange(len(counts))) & repeating_edges(
        edges("dwi", "enderror")
    )
    logs, _ = on_tested_scale(counts, "end")
    families = {
        "volumes": regions.query("kind == 'T2w'")["volume_mm3"].to_numpy().reshape(-1, 98),
        "FA": regions.query("kind == 'dwi'")["fa"].to_numpy().reshape(-1, 98),
        "the default choice of `end` edges": logs[:, chosen],
        "all `end` edges": logs,
        "functional edges": edges("task-rest_bold", "fisherz"),
    }
    stroke = (scans.query("kind == 'T2w'")["group"] == "stroke").to_numpy()
    # A deal with four or five strokes on one side keeps much of the true difference.
    mixed = np.isin((_DEALS & stroke).sum(axis=1), (2, 3))
    for name, values in families.items():
        found = np.array([_has_discovery(values, deal) for deal in _DEALS])
        figure = f"{found.mean():.1%} of all deals; {found[mixed].mean():.1%} of the well mixed"
        report(f"False discoveries, {name}", figure, "≤ 5%", found.mean() <= 0.05)


def _has_discovery(values: np.ndarray, deal: np.ndarray) -> bool:
    groups = np.where(deal, "a", "b")
    labels = pd.DataFrame({"animal": range(len(deal)), "session": "", "group": groups})
    (contrast,), _ = Design(labels, np.empty((len(deal), 0)), "a").contrasts()
    return bool((estimate(contrast, values)["q"] < 0.05).any())


def _shrink(image: np.ndarray, scan: Simulated, region: str, pull: float) -> np.ndarray:
    """Draw the tissue round a region's middle inwards; there, lengths fall by 1 + `pull`."""
    table, zooms_mm = atlas()[0], scan.image.zooms_mm
    inside = np.argwhere(scan.scene.labels() == table["index"][table["name"] == region].item())
    centre = inside[np.linalg.norm((inside - inside.mean(axis=0)) * zooms_mm, axis=1).argmin()]
    offsets = np.moveaxis(np.indices(image.shape), 0, -1) - centre
    near = np.exp(-((offsets * zooms_mm) ** 2).sum(axis=-1) / (2 * _ATROPHY_SIGMA_MM**2))
    sources = centre + offsets * (1 + pull * near[..., None])
    return ndimage.map_coordinates(image, np.moveaxis(sources, -1, 0), order=3, mode="nearest")


def _simulate_planted(bids: Path) -> None:
    """By day 14 the treated have lost hippocampus and coupling. Striatum goes with the score."""
    animals = [Animal(f"{n:02}", "pre", ("control", "treated")[n % 2]) for n in range(10)]
    later = [
        replace(one, session="day14", coupling=0.25 if one.group == "treated" else 1)
        for one in animals
    ]
    # The last two miss the baseline.
    visits = simulate_study(bids, animals[:8], scans=["T2w"])
    visits += simulate_study(bids, later, scans=["T2w", "bold"])
    pulls = np.random.default_rng(0).permutation(np.linspace(-0.2, 0.3, 10))
    for visit in visits:
        animal, scan = visit.animal, visit.truth("T2w")
        image = _shrink(scan.image.data, scan, _STRIATUM, pulls[int(animal.label)])
        image = _shrink(image, scan, _HIPPOCAMPUS, 0.2 * (animal.coupling < 1))
        write_volume(visit.paths["T2w"], scan.image.with_data(np.maximum(image, 0)))
    describe(bids.parent, rotarod=100 - 200 * pulls + np.random.default_rng(1).normal(0, 2, 10))


def planted() -> None:
    """Five against five simulated animals in two sessions, through the whole pipeline."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = given[0] if given else Path(scratch)
        bids, out = folder / "bids", folder / "out"
        if not out.exists():
            _simulate_planted(bids)
            app.main([str(bids), str(out), "participant", "--segmentations", "parentalSplit"])
        results = _group_level(bids, out, "--correlate-with", "rotarod")
        for name, table, wanted in (
            ("Group by time", "change_effects", _HIPPOCAMPUS),
            ("Link with behaviour", "region_correlations", _STRIATUM),
        ):
            rows = results.group_table(table).query(
                "measure == 'volume_mm3' and session_id == 'ses-day14'"
            )
            q = rows.set_index("name")["q"]
            figure = f"q = {q[wanted]:.2g}; {(q < 0.05).sum()} regions pass"
            report(name, figure, wanted, q[wanted] < 0.05)
        _planted_atrophy(results)
        _planted_networks(results, out)


def _planted_atrophy(results: Results) -> None:
    rows = results.group_table("voxelwise_regions").query("measure == 'logjacobian'")
    changed = rows[rows["change_from"].notna()].set_index("name")["lower_mm3"]
    figure = f"{changed.sum():.1f} mm³ shrank, {changed.get(_HIPPOCAMPUS, 0):.1f} in the region"
    maps = results.group_table("voxelwise").query("measure == 'logjacobian'")
    figure += f"; least p {maps['p'][maps['change_from'].notna()].min():.2g}"
    report("Local atrophy", figure, _HIPPOCAMPUS, changed.get(_HIPPOCAMPUS, 0) == changed.max())
    before = results.group_table("voxelwise").query("session_id == 'ses-pre'")["p"].min()
    report("The same maps at baseline", f"least p {before:.2g}", "nothing", before >= 0.05)


def _planted_networks(results: Results, out: Path) -> None:
    table, labels = atlas()
    short = table["abbreviation"]
    weak = table["name"][short.isin([f"L_{name}" for name in NETWORKS["sensorimotor"].split()])]
    edges = results.group_table("subnetwork_edges").query(
        "measure == 'fisherz' and direction == 'lower'"
    )
    inside = (edges["name"].isin(weak) | edges["other_name"].isin(weak)).mean()
    figure = f"p = {edges['p'].min():.2g}; {inside:.0%} of its {len(edges)} edges were planted"
    report("Subnetwork", figure, "≥ 90%", inside >= 0.9)
    components = read_series(next(out.glob("group/*desc-ica_components.nii.gz")))
    seen = components.data[..., 0] != 0
    regions, best = resample(labels, components, None, "nearest").data[seen], {}
    for name, members in NETWORKS.items():
        truth = np.isin(regions, table["index"][short.str[2:].isin(members.split())])
        best[name] = np.corrcoef(truth, components.data[seen].T)[0, 1:].max()
    figure = ", ".join(f"{name} {r:.2f}" for name, r in best.items())
    report("ICA: r of the best component", figure, "≥ 0.5", min(best.values()) >= 0.5)
    verdicts = results.group_table("network_specificity")["networks"]
    specific = (verdicts == "specific").sum()
    report("Runs with specific networks", f"{specific} of 10", "all", specific == 10)


def _in_own_process(code: str) -> tuple[float, float]:
    """Processor seconds, with start-up, and the peak memory in GB. Needs Linux."""
    peak = "open('/proc/self/status').read().split('VmHWM:')[1].split()[0]"
    command = [sys.executable, "-c", f"{code}; import time; print(time.process_time(), {peak})"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    seconds, peak_kib = map(float, done.stdout.split()[-2:])
    return seconds, peak_kib * 1024 / 1e9


def scale() -> None:
    """T2w, DWI and BOLD tables in all four segmentations, and four matrices, for each animal."""
    kinds, segmentations = ("T2w", "dwi", "bold"), bundled_template().segmentations
    seconds = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = given[0] if given else Path(scratch)
        if not (folder / "out").exists():
            write_cohort(folder, cohort(500), kinds, segmentations)
        for count in (125, 500):
            arguments = [str(folder / "bids"), str(folder / "out"), "group", "--group-by", "group"]
            arguments += ["--participant-label", *(animal.label for animal in cohort(count))]
            code = f"from aidamri_bids.cli.app import main; assert main({arguments}) == 0"
            seconds[count], peak_gb = _in_own_process(code)
        size_mb = (folder / "out" / "group.html").stat().st_size / 1e6
    report("Memory, 500 animals", f"{peak_gb:.2f} GB; page {size_mb:.1f} MB", "< 2 GB", peak_gb < 2)
    ratio = seconds[500] / seconds[125]
    figure = f"{ratio:.1f} ({seconds[500]:.0f} s over {seconds[125]:.0f} s)"
    report("Time, 500 over 125 animals", figure, "about 4", ratio < 4.6)


def maps_scale() -> None:
    """Four sessions of T2w tables and log-Jacobian maps. Other maps would follow one by one."""
    seconds, peak_gb = {}, 0.0
    with tempfile.TemporaryDirectory() as scratch:
        folder = given[0] if given else Path(scratch)
        if not (folder / "out").exists():
            sessions = ("pre", "day1", "day7", "day28")
            animals = [
                replace(animal, session=session, lesion_radius_mm=0)
                for animal in cohort(100)
                for session in sessions
            ]
            _add_maps(write_cohort(folder, animals))
        for count in (25, 100):
            arguments = [str(folder / "bids"), str(folder / "out"), "group", "--group-by", "group"]
            # More would take no more memory, and add a time that hardly depends on the count.
            arguments += ["--permutations", "100"]
            arguments += ["--participant-label", *(animal.label for animal in cohort(count))]
            code = f"from aidamri_bids.cli.app import main; assert main({arguments}) == 0"
            seconds[count], peak_gb = _in_own_process(code)
        size_mb = (folder / "out" / "group.html").stat().st_size / 1e6
    figure = f"{peak_gb:.2f} GB; page {size_mb:.1f} MB"
    report("Memory, 100 animals in 4 sessions", figure, "< 4 GB", peak_gb < 4)
    ratio = seconds[100] / seconds[25]
    figure = f"{ratio:.1f} ({seconds[100]:.0f} s over {seconds[25]:.0f} s)"
    report("Time, 100 over 25 animals", figure, "at most about 4", ratio < 4.6)


def _add_maps(folder: Path) -> None:
    """Each scan gets a link to one of fifty maps of noise, which saves writing 400."""
    brain, random = bundled_template().brain_mask(), np.random.default_rng(0)
    pool = [folder / f"noise{number}.nii.gz" for number in range(50)]
    for path in pool:
        noise = random.standard_normal(brain.shape, np.float32)
        write_volume(path, brain.with_data(np.where(brain.data, noise, np.float32(np.nan))))
    for scan in find_results(folder / "out"):
        name = f"{scan.stem}_space-Allen_stat-logjacobian_statmap.nii.gz"
        os.link(pool[random.integers(len(pool))], scan.qc_path.with_name(name))
        write_json(scan.qc_path, scan.qc | {"Files": [*scan.qc["Files"], name]})


def animal_report() -> None:
    """One animal with scans of the size in Table 1 of the AIDAmri paper."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if given:
            shutil.copytree(given[0], folder / "derivatives", copy_function=os.symlink)
        else:
            tools.main(["demo", scratch, "--animals", "1", "--full-size"])
        seconds, _ = _in_own_process(
            "from pathlib import Path; "
            "from aidamri_bids.reports.participant import write_participant_report as write; "
            f"write(Path({str(folder / 'derivatives')!r}), '01')"
        )
        size_mb = (folder / "derivatives" / "sub-01.html").stat().st_size / 1e6
    report("Report of one animal", f"{seconds:.1f} s, {size_mb:.1f} MB", "≤ 4 s", seconds <= 4)


if __name__ == "__main__":
    if "--results" in sys.argv[:-1]:
        at = sys.argv.index("--results")
        given.append(Path(sys.argv.pop(at + 1)).resolve())
        sys.argv.pop(at)
    run({one.__name__: one for one in (tau, phantom, planted, scale, maps_scale, animal_report)})
