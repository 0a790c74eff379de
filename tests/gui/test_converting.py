"""The conversion plan in a browser, on a lab's NIfTI files."""

import os
import shutil

import pytest
from playwright.sync_api import expect

from aidamri_bids import api
from aidamri_bids.derivatives.corrections.tables import read_reviews
from aidamri_bids.derivatives.scan import find_results
from tests.support.aidamri_project import write_project
from tests.support.gui import (
    CANVAS,
    confirm,
    cut_off,
    drag,
    go,
    paste,
    press,
    screenshot,
    serving,
    type_in,
    write_results,
)
from tests.support.lab_files import write_files
from tests.support.raw_scans import images

pytestmark = pytest.mark.slow


def convert(page):
    """Returns the notice of what was done."""
    press(page, "Convert")
    return outcome(page)


def outcome(page):
    page.wait_for_selector(".job[data-state=running]", state="attached")
    page.wait_for_selector(".job[data-state=done]", state="attached")
    return page.wait_for_selector(".plan > div > .notice:has-text(' scan')")


def opened(tab, raw):
    """A tab on a study whose plan is read already, which spares the test a process."""
    api.open_study(raw).read_plan(lambda event: None)
    return tab(raw)


def test_gaps_are_answered_and_the_notice_tells_what_happened(tab, tmp_path):
    files = ["M1_T2.nii", "M1_T1.nii", "M1_d3_RARE.nii", "M1_d3_RARE_mask.nii!", "M2_d3.nii"]
    page = tab(write_files(tmp_path / "lab", files))
    page.get_by_label("type of M2_d3.nii").select_option("FLAIR")
    page.get_by_label("session of M1_T2.nii").click()
    page.keyboard.type("day 0")
    page.wait_for_selector("input[aria-invalid]:focus")
    press(page, "Convert")
    page.wait_for_selector("text=Correct the cells that are marked")
    screenshot(page, "study-plan-fault")
    assert not cut_off(page)
    page.get_by_label("session of M1_T2.nii").fill("pre")
    page.get_by_label("label of M1_d3_RARE_mask.nii").fill("lesion")
    write_files(tmp_path / "lab", ["M2_d7_T2.nii"])

    notice = convert(page)
    assert "failed" in notice.get_attribute("class")
    assert "4 scans converted, 1 scan not yet in the plan, 1 scan could not" in notice.inner_text()
    said = page.inner_text(".job")
    assert "M1_T1.nii: not converted until the plan's ? is answered" in said
    assert "after the plan was made: M2_d7_T2.nii" in said
    screenshot(page, "study-gaps")
    assert images(tmp_path / "lab_study/bids") == [
        "sub-M1_ses-d3_run-1_T2w",
        "sub-M1_ses-d3_run-1_T2w_label-lesion_mask",
        "sub-M1_ses-pre_run-1_T2w",
        "sub-M2_ses-d3_run-1_FLAIR",
    ]
    page.get_by_label("session of M1_T1.nii").fill("pre")
    assert "good" in convert(page).get_attribute("class")
    assert "sub-M2_ses-d7_run-1_T2w" in images(tmp_path / "lab_study/bids")


def test_a_renamed_animal_keeps_its_cells_drawing_decision_and_results(tab, tmp_path):
    raw = write_files(tmp_path / "lab", ["M1_d3_T2.nii", "M2_d3_T2.nii"])
    page, study = opened(tab, raw), api.open_study(raw)
    type_in(page, "group of M1_d3_T2.nii", "NA")
    convert(page)
    assert page.get_by_label("group of sub-M1").input_value() == "NA"
    type_in(page, "group of sub-M2", "sham")
    expect(page.get_by_label("group of M2_d3_T2.nii")).to_have_value("sham", timeout=60_000)
    type_in(page, "group of M2_d3_T2.nii", "stroke")
    page.wait_for_selector(".chip:text-is('stroke: 1')")
    study.edit_animals([["sub-M2", "sex", "", "f"], ["sub-M2", "score", "", "3"]], ["sex", "score"])
    for path in study.bids_dir.glob("sub-*/*/anat/*.nii.gz"):
        write_results(study.bids_dir, study.output_dir, path)
    (study.bids_dir / "sub-M2/sub-M2_sessions.tsv").write_text("session_id\tweight\nses-d3\t25\n")
    scan = "sub-M2_ses-d3_run-1_T2w"
    study.decide(scan, "exclude", "ghosts")
    runs = study.mask(scan, "lesion")["runs"]
    study.save_mask(scan, "lesion", [5, 7, sum(runs) - 12], "")
    untouched = next(study.bids_dir.glob("sub-M1/*/anat/*.nii.gz")).stat().st_mtime_ns

    type_in(page, "subject of M2_d3_T2.nii", "M20")
    assert page.get_by_label("group of M2_d3_T2.nii").input_value() == "stroke"
    press(page, "Convert")
    page.wait_for_selector("dialog")
    screenshot(page, "study-rename")
    press(page, "Replace them")
    assert "good" in outcome(page).get_attribute("class")
    assert page.get_by_label("score of sub-M20").input_value() == "3"
    assert study.animals()["rows"] == [["sub-M1", "NA", "", ""], ["sub-M20", "stroke", "f", "3"]]
    assert study.design_columns()["weight"] == ["25"]
    scan = scan.replace("M2", "M20")
    assert list(read_reviews(study.output_dir)) == [scan.lower()]
    assert study.mask(scan, "lesion")["runs"][:2] == [5, 7]
    assert [(s.subject, s.status) for s in find_results(study.output_dir)] == [
        ("M1", "fine"),
        ("M20", "fine"),
    ]
    assert not [*tmp_path.glob("lab_study/**/sub-M2"), *tmp_path.glob("lab_study/**/sub-M2[_.]*")]
    assert next(study.bids_dir.glob("sub-M1/*/anat/*.nii.gz")).stat().st_mtime_ns == untouched
    go(page, "Review")
    assert page.locator(".rows button").count() == 2 and "M20" in page.inner_text(".rows .exclude")


def test_groups_are_pasted_into_the_plan_by_animal_and_undone(tab, tmp_path):
    files = ["mcao/R2_d1_T2.nii", "mcao/R2_d1_T2_lesion.nii!", "mcao/R2_d1_dwi.nii*8"]
    raw = write_files(tmp_path / "lab", [*files, "mcao/R2_d1_rest.nii*40", "sham/R1_d1_T2.nii"])
    page = opened(tab, raw)

    def column(name):
        return [cell.input_value() for cell in page.locator(f"[data-name={name}]").all()]

    assert not cut_off(page) and "Repetition time (s): give" in page.inner_text(".grid")
    paste(page.get_by_label(f"group of {files[0]}"), "Animal\tGroup\nR1\tnaive\nR2\tstroke\n")
    confirm(page, "Use these cells")
    assert column("subject") == ["sub-R2"] * 4 + ["sub-R1"]
    assert column("group") == ["stroke"] * 4 + ["naive"]
    press(page, "Undo")
    expect(page.get_by_role("button", name="Undo")).to_be_disabled()
    assert column("group") == ["mcao"] * 4 + ["sham"]


def test_an_aidamri_project_is_converted_under_another_name(tab, tmp_path):
    write_project(tmp_path / "old")
    page = opened(tab, tmp_path / "old")
    page.locator("[data-name=subject]").first.fill("R7")
    page.locator("input.gap").fill("10 20 ...")
    press(page, "Convert")
    page.wait_for_selector("[data-name=group]:disabled")
    assert "4 scans converted." in outcome(page).inner_text()
    assert {name.split("_")[0] for name in images(tmp_path / "old_study/bids")} == {"sub-R7"}
    assert page.locator(".plan tbody th b").all_inner_texts() == ["✓"] * 4


def test_a_tab_cannot_draw_on_a_scan_that_has_gone_to_another_animal(tab, tmp_path):
    files = ["M1_d3_T2.nii", "M2_d3_T2.nii"]
    page = opened(tab, raw := write_files(tmp_path / "lab", files))
    study = api.open_study(raw)
    study.convert(lambda event: None)
    for path in study.bids_dir.glob("sub-*/*/anat/*.nii.gz"):
        write_results(study.bids_dir, study.output_dir, path)
    drawing = tab(step="correct")
    drawing.wait_for_selector(CANVAS)
    drawing.route("**/call/state", lambda route: route.fulfill(status=409, body="Not now."))
    type_in(page, f"subject of {files[0]}", "sub-M2")
    type_in(page, f"subject of {files[1]}", "sub-M1")
    page.wait_for_selector("text=sub-M1 gets scans of sub-M2")
    screenshot(page, "study-exchange")
    study.convert(lambda event: None, replace_changed=True)
    drag(drawing, (0.5, 0.5))
    drawing.wait_for_selector("text=scans were renamed")
    assert not any(scan["drafts"] for scan in study.scans())


def test_the_plan_and_the_folders_are_kept_with_the_study(tab, application, tmp_path):
    raw = write_files(tmp_path / "lab", ["M1_d3_T2.nii", "M2_d3_T2.nii"])
    page = opened(tab, raw)
    page.get_by_label("group of M1_d3_T2.nii").press_sequentially("sham")
    page.close(run_before_unload=True)
    page = tab()
    expect(page.get_by_label("group of M1_d3_T2.nii")).to_have_value("sham", timeout=60_000)
    page.get_by_label("session of M2_d3_T2.nii").fill("day3")
    press(page, "Change where to save")
    page.get_by_label("Converted scans").fill(str(tmp_path / "disk/scans"))
    page.get_by_label("Results", exact=True).fill(str(tmp_path / "disk/out"))
    screenshot(page, "study-folders")
    confirm(page, "Use these folders")
    page.wait_for_selector(".plan .job[data-state=done]", state="attached")
    assert page.get_by_label("session of M2_d3_T2.nii").input_value() == "day3"
    convert(page)
    assert page.get_by_label("group of sub-M1").input_value() == "sham"

    folders = [str(tmp_path / name) for name in ("lab", "disk/scans", "disk/out")]
    for folder in folders:
        application.open(folder)
        study = application.call("state").json()["study"]
        assert [study["raw"], study["bids_dir"], study["output_dir"]] == folders
    assert folders[0] in tab(step="open").inner_text(".recent")
    # Another user, who has no list of studies, finds them from the results.
    assert api.open_study(folders[2]).raw == raw


def test_a_read_only_folder_is_noticed_on_opening(browser, tmp_path):
    raw = write_files(tmp_path / "scanner/lab", ["M1_d3_T2.nii"])
    raw.parent.chmod(0o555)
    # Root may write anywhere, unless it gives up that right.
    unprivileged = ["setpriv", "--bounding-set", "-dac_override"] * (os.geteuid() == 0)
    if unprivileged and not shutil.which("setpriv"):
        pytest.skip("needs setpriv, or another user than root")
    with serving(raw, "--no-browser", under=unprivileged) as application:
        page = browser.new_page()
        page.goto(application.address)
        page.wait_for_selector(".page.study[data-ready]")
        assert "lab_study/derivatives cannot be written to" in page.inner_text(".heading")
        screenshot(page, "study-read-only")
        press(page, "Change where to save")
        page.get_by_label("Converted scans").fill(str(tmp_path / "bids"))
        press(page, "Use these folders")
        page.wait_for_selector("dialog >> text=derivatives: cannot be written to")
        page.get_by_label("Results", exact=True).fill(str(tmp_path / "out"))
        confirm(page, "Use these folders")
        assert page.get_by_label("subject of M1_d3_T2.nii").input_value() == "sub-M1"
        assert not page.locator(".notice.failed").count()
        page.close()
    raw.parent.chmod(0o755)
