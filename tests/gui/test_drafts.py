"""Unsaved drawings stay with the study, whatever becomes of tabs and of the application."""

import json

import nibabel as nib
import numpy as np
import pytest

from aidamri_bids import api
from aidamri_bids.app.workspace.drawing import to_runs
from aidamri_bids.derivatives.corrections.folder import current_files
from tests.support.drawing import KEPT, finest_brush, mask_of, saved
from tests.support.gui import (
    CANVAS,
    LAPTOP,
    MARKS,
    drag,
    press,
    save,
    screenshot,
    serving,
    voxel_count,
    white_spots,
    write_toy,
)

SCAN, RUNS = "sub-01_T2w", to_runs(mask_of(*MARKS))


def drafts_in(out):
    return sorted(out.glob("sourcedata/corrections/drafts/*.json"))


def test_a_click_in_another_tab_loses_no_drawing(tab, tmp_path):
    out = write_toy(tmp_path, "01")
    one, other = tab(tmp_path, "correct"), tab(step="correct")
    for page, spots in ((one, slice(2)), (other, slice(2, 3))):
        finest_brush(page)
        for spot in white_spots(page)[spots]:
            drag(page, spot)
        page.wait_for_selector(KEPT)
        page.close()
    page = tab(step="correct")
    assert voxel_count(page) == 1 and "1 other unsaved drawing" in page.inner_text(".finish")
    page.get_by_label("Versions").select_option(index=1)
    screenshot(page, "correct-two-drafts")
    press(page, "Open")
    page.wait_for_selector(".volume:has-text('2 voxels')")
    save(page)
    assert np.array_equal(saved(out), mask_of(*MARKS[:2])) and len(drafts_in(out)) == 1

    # The draft that the save overtook is offered, and does not pass for the mask.
    page.reload()
    page.get_by_label("Versions").select_option(index=1)
    assert voxel_count(page) == 2
    press(page, "Open")
    press(page, "Discard my changes")
    press(page, "Discard")
    page.wait_for_selector("text=This is your saved drawing")
    assert not drafts_in(out) and "unsaved" not in page.inner_text(".rows")


def test_a_tab_that_opens_on_anothers_drawing_leaves_it_until_it_saves(tab, tmp_path):
    out = write_toy(tmp_path, "01")
    one = tab(tmp_path, "correct")
    finest_brush(one)
    spots = white_spots(one)
    drag(one, spots[0])
    one.wait_for_selector(KEPT)
    other = tab(step="correct")
    finest_brush(other)
    with other.expect_response("**/keep_draft"):
        other.keyboard.press("Delete")
    one.reload()
    one.wait_for_selector(".volume:has-text('1 voxel')")
    drag(other, spots[1])
    save(other)
    other.wait_for_selector(".rows:not(:has-text('unsaved'))")
    assert np.array_equal(saved(out), mask_of(MARKS[1])) and not drafts_in(out)


def test_a_drawing_outlives_a_restart_on_another_port(tab, browser, tmp_path):
    write_toy(tmp_path, "01")
    with serving(tmp_path, "--no-browser") as first, browser.new_context(viewport=LAPTOP) as other:
        page = other.new_page()
        page.goto(f"{first.address}#correct")
        drag(page, white_spots(page)[0])
        page.wait_for_selector(KEPT)
        drawn = voxel_count(page)
        first.process.terminate()
        first.process.wait()
        drag(page, (0.5, 0.5))
        page.wait_for_selector("text=Your last changes are not kept")
        screenshot(page, "correct-offline")
    assert voxel_count(tab(tmp_path, "correct")) == drawn > 0


def test_a_draft_that_an_earlier_release_left_in_the_browser_is_taken_over(tab, tmp_path):
    out, opened = write_toy(tmp_path, "01"), api.open_study(tmp_path)
    page = tab(tmp_path, "run")
    page.evaluate(
        "([key, draft]) => localStorage.setItem(key, draft)",
        [
            f"draft/{opened.key}/{opened.scans()[0]['id']}/lesion",
            json.dumps({"runs": RUNS, "version": "", "slice": 4}),
        ],
    )
    page = tab(step="correct")
    page.wait_for_selector(CANVAS)
    assert voxel_count(page) == 3 and len(drafts_in(out)) == 1
    assert not page.evaluate("Object.keys(localStorage).some(key => key.startsWith('draft/'))")


def test_a_draft_is_no_correction(tmp_path):
    out, opened = write_toy(tmp_path, "01"), api.open_study(tmp_path)
    opened.keep_draft(SCAN, "lesion", RUNS)
    assert [path.name for path in current_files(out)] == ["corrections.json"]
    (row,) = opened.scans()
    assert (row["drafts"], row["awaits_run"], row["lesion_checked"]) == (["lesion"], False, False)


@pytest.mark.parametrize("fault", ["Upgrade aidamri-bids", "is damaged", "does not fit"])
def test_a_draft_that_cannot_be_used_is_named_and_stays(tmp_path, fault):
    out, opened = write_toy(tmp_path, "01"), api.open_study(tmp_path)
    opened.keep_draft(SCAN, "lesion", RUNS)
    (path,) = drafts_in(out)
    if fault == "does not fit":
        source = tmp_path / "bids/sub-01/anat/sub-01_T2w.nii.gz"
        image = nib.load(source)
        nib.save(nib.Nifti1Image(image.get_fdata(), image.affine * [-1, 1, 1, 1]), source)
    else:
        path.write_text(json.dumps({"FormatVersion": 1 if fault == "is damaged" else 2}))
    found = opened.mask(SCAN, "lesion")
    (problem,) = found["problems"]
    assert path.name in problem and fault in problem and not found["drafts"] and path.exists()
