"""The Results page in a browser: the design, whether the report is current, figures and exports."""

import io
import re
import shutil
import zipfile
from dataclasses import replace

import pytest

from aidamri_bids import api
from aidamri_bids.derivatives.group_folder import read_record
from aidamri_bids.files.tables import read_table
from aidamri_bids.phantom.spec import cohort
from tests.support.cohorts import group_table, write_cohort
from tests.support.gui import confirm, cut_off, go, paste, press, screenshot

pytestmark = pytest.mark.slow
STALE = ".outcome .notice:has-text('out of date')"


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    """Eight animals with a report that was made outside the application."""
    folder = tmp_path_factory.mktemp("reported")
    animals = [replace(animal, session="d1") for animal in cohort(8)]
    write_cohort(folder, animals, ("T2w", "dwi"))
    for animal in animals:
        (folder / "bids" / f"sub-{animal.label}").mkdir()
    design = {"group_by": "group", "reference_group": "stroke", "session_label": ["d1"]}
    api.group(folder / "bids", folder / "out", **design)
    return folder


@pytest.fixture
def study(reported, tmp_path):
    shutil.copytree(reported, tmp_path, dirs_exist_ok=True)
    return api.open_study(tmp_path / "out")


def downloaded(page, role, name):
    with page.expect_download() as started:
        page.get_by_role(role, name=name).click()
    return started.value.path().read_bytes()


def unzipped(page, name):
    return zipfile.ZipFile(io.BytesIO(downloaded(page, "link", name))).namelist()


def test_the_page_says_when_the_report_is_out_of_date(tab, study):
    page = tab(study.output_dir, "results")
    page.wait_for_selector("iframe")
    assert not page.locator(STALE).count()

    tab(step="results").get_by_label("Against").select_option("sham")
    page.wait_for_selector(f"{STALE}:has-text('Against')")
    page.get_by_label("Against").select_option("stroke")
    page.wait_for_selector(STALE, state="detached")

    sessions = study.bids_dir / "sub-01/sub-01_sessions.tsv"
    sessions.write_text("session_id\tweight\nses-d1\t25\n")
    page.wait_for_selector(f"{STALE}:has-text('a sessions file')")
    sessions.unlink()
    page.wait_for_selector(STALE, state="detached")

    study.decide(study.scans()[0]["id"], "exclude", "moved")
    page.wait_for_selector(f"{STALE}:has-text('your decisions')")
    screenshot(page, "results-outdated")


def test_the_design_follows_a_renamed_group_and_column(tab, study):
    rows = study.animals()["rows"]
    study.edit_animals([[row[0], "group", "stroke", "NA"] for row in rows if row[1] == "stroke"])
    page = tab(study.output_dir, "results")
    assert page.get_by_label("Against").input_value() == "NA"
    assert "stroke is called NA now" in page.inner_text(".notice.info")
    with page.expect_response("**/save_form"):
        page.get_by_label("Against").select_option("sham")
    go(page, "Study")
    page.click("th >> text=Group")
    page.get_by_label("Name", exact=True).fill("Surgery")
    confirm(page, "Rename")
    go(page, "Results")
    assert page.get_by_label("Compare by").input_value() == "surgery"
    assert page.get_by_label("Against").input_value() == "sham"


def test_a_region_as_the_primary_outcome_gets_a_measure_that_is_tested(tab, study):
    page = tab(study.output_dir, "results")
    page.get_by_label("Primary outcome").fill("L_Hippocampal region")
    page.wait_for_selector(".command:has-text('L_Hippocampal region:volume_mm3')")
    assert "Volume (mm³) in" not in page.get_by_label("Measure of the outcome").inner_text()


def test_a_named_analysis_reaches_its_own_report_and_downloads(tab, study, tmp_path):
    for row in study.scans():
        if row["subject"] == "01":
            study.decide(row["id"], "exclude", "moved")
    page = tab(study.output_dir)
    rows = "".join(f"{number}\t{'NA' if number % 2 else 'fat'}\n" for number in range(1, 9))
    paste(page.get_by_label("group of sub-01"), f"animal\tdiet\n{rows}")
    page.get_by_label("Match the rows by").select_option("0")
    confirm(page, "Use these cells")
    go(page, "Results")
    page.get_by_label("Analysis").select_option(label="New analysis…")
    page.get_by_label("Name", exact=True).fill("a/b")
    press(page, "Add")
    page.wait_for_selector("text=“Analysis” 'a/b' cannot name a folder")
    page.get_by_label("Name", exact=True).fill("by diet")
    confirm(page, "Add")
    page.wait_for_selector("text=No report yet")
    page.get_by_label("Compare by").select_option("diet")
    page.get_by_label("Against").select_option("NA")
    page.get_by_label("Primary outcome").fill("Brain volume (mm³) in T2w")
    page.get_by_label("Add a QC metric").select_option("RegistrationDetailCorrelation")
    screenshot(page, "results-ready")
    press(page, "Make the report")
    page.wait_for_selector(".job[data-state=running]")
    screenshot(page, "results-busy")
    report = page.frame_locator("iframe").locator("body[data-ready]")
    report.wait_for(timeout=300_000)
    screenshot(page, "results-done")
    assert not page.locator(STALE).count()
    assert not cut_off(page) and not cut_off(page.frames[-1])
    assert not re.findall(" --[a-z-]+", report.inner_text())

    home = study.output_dir / "analyses/by diet"
    assert read_record(home)["Options"]["covariates"] == ["RegistrationDetailCorrelation"]
    primary = read_table(home / "group/primary.tsv")
    assert primary[["name", "kind"]].to_numpy().tolist() == [["BrainVolumeMm3", "T2w"]]
    effects = read_table(home / "group/region_effects.tsv").query("measure == 'volume_mm3'")
    assert set(effects["reference"]) == {"NA"} and set(effects["n_reference"]) == {3}
    assert set(group_table(tmp_path, "region_effects")["reference"]) == {"stroke"}
    assert "primary.tsv" in unzipped(page, "Tables")
    assert "xl/workbook.xml" in unzipped(page, "Excel workbook")
    assert "findings.png" in unzipped(page, "Figures")
    page.get_by_label("Analysis").select_option("")
    page.wait_for_selector(STALE)
    assert page.get_by_label("Compare by").input_value() == "group"


def test_a_figure_is_chosen_previewed_and_downloaded(tab, study, tmp_path):
    page = tab(study.output_dir, "results")
    press(page, "Figures")
    page.get_by_label("Region or measure").fill("hipocampal region")
    press(page, "Preview")
    page.wait_for_selector("text=Did you mean 'Hippocampal region'")
    screenshot(page, "results-figure-error")
    page.get_by_label("Region or measure").fill("Hippocampal region")
    page.locator(".figures").get_by_label("Measure", exact=False).last.select_option("fa")
    page.reload()
    press(page, "Figures")
    press(page, "Preview")
    page.wait_for_selector(".figure img")
    screenshot(page, "results-figure")
    assert not cut_off(page)
    *_, data = api.plot(
        study.output_dir, tmp_path / "a.svg", name="Hippocampal region", measure="fa"
    )
    assert downloaded(page, "button", "Data") == data.read_bytes()
    assert downloaded(page, "button", "PDF").startswith(b"%PDF")

    press(page, "Export")
    press(page, "Export: Archive")
    assert "results/derivatives/group/results.xlsx" in unzipped(page, "Download archive.zip")
    screenshot(page, "results-export")
