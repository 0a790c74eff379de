"""Decisions that hold, that can be taken back, and that are made blinded."""

import os
import re
import shutil

import nibabel as nib
import numpy as np
import pytest

from aidamri_bids import api
from aidamri_bids.app.workspace.blinding import HIDDEN_FLAGS
from aidamri_bids.app.workspace.drawing import to_runs
from aidamri_bids.catalogue.flags import Flag
from aidamri_bids.derivatives.corrections.masks import read_saves
from aidamri_bids.derivatives.corrections.tables import read_reviews
from aidamri_bids.derivatives.exclusions import read_decisions
from aidamri_bids.derivatives.renaming import Renaming, follow_renaming
from aidamri_bids.derivatives.reviews import accepted_scans, results_digest
from aidamri_bids.derivatives.scan import find_results
from aidamri_bids.files.text import read_json, write_json
from aidamri_bids.phantom.spec import SMALL, Animal
from aidamri_bids.phantom.study import simulate_study
from tests.support.drawing import mask_of
from tests.support.gui import (
    CANVAS,
    LAPTOP,
    MARKS,
    PATCH,
    choose_scan,
    drag,
    go,
    press,
    save,
    screenshot,
    serving,
    write_toy,
)
from tests.support.pipeline import run_pipeline

SECRETS = ("M1", "M2", "M3", "sham", "stroke", "seizures")


@pytest.fixture
def out(tmp_path):
    """Three animals, of which only the second has a lesion, and says so."""
    write_toy(tmp_path, "M1")
    write_toy(tmp_path, "M2", flags=["The stroke is large."], proposal=mask_of(PATCH))
    (tmp_path / "bids/participants.tsv").write_text(
        "participant_id\tgroup\nsub-M1\tsham\nsub-M2\tstroke\nsub-M3\tsham\n"
    )
    return write_toy(tmp_path, "M3")


def decided(out):
    return {name: (one.decision, one.reason) for name, one in read_reviews(out).items()}


def excluded(out):
    decisions = read_decisions(out, find_results(out))
    return {name: one.reason for name, one in decisions.items() if one.excluded}


def add_session(out, subject, session):
    path = out / f"sub-{subject}/ses-{session}/anat/sub-{subject}_ses-{session}_qc.json"
    write_json(path, {"Status": "fine", "Suffix": "T2w"})


def key_and_wait(page, key, toast):
    page.keyboard.press(key)
    page.wait_for_selector(f"#toast:has-text('{toast}')")
    page.wait_for_selector(CANVAS)


def test_a_asks_about_an_excluded_scan_and_u_undoes_the_last_decision(tab, tmp_path, out):
    page = tab(tmp_path, "review")
    # As another tab would.
    api.open_study(tmp_path).decide("sub-M2_T2w", "exclude", "seizures")
    page.wait_for_selector(".rows .exclude")
    before = decided(out)
    choose_scan(page, "sub-M2")
    page.keyboard.press("a")
    assert "Excluded: seizures" in page.inner_text("dialog") and decided(out) == before
    screenshot(page, "review-question")
    press(page, "Cancel")
    page.wait_for_selector("dialog", state="detached")
    page.keyboard.press("a")
    press(page, "Accept it instead")
    page.wait_for_selector(f".work:has(h1:has-text('sub-M1')) {CANVAS}")
    page.wait_for_selector("dialog", state="detached")
    key_and_wait(page, "a", "Accepted sub-M1")
    assert page.inner_text("h1") == "sub-M3 T2w"
    key_and_wait(page, "u", "Undid the decision on sub-M1")
    assert decided(out) == {"sub-m2_t2w": ("accept", "")}
    page.reload()
    page.wait_for_selector(CANVAS)
    key_and_wait(page, "u", "Undid the decision on sub-M2")
    assert decided(out) == before and page.inner_text("h1") == "sub-M2 T2w"
    key_and_wait(page, "u", "no decision to undo")


def test_undoing_spares_a_later_decision_of_another_tab(tmp_path, out):
    opened = api.open_study(tmp_path)
    undo = opened.decide("sub-M1_T2w", "accept")
    opened.decide("sub-M1_T2w", "exclude", "moved", seen=undo["seen"])
    with pytest.raises(api.ConflictError):
        opened.undo_decision(**undo)
    assert excluded(out) == {"sub-M1_T2w": "moved"}


def test_one_action_excludes_a_whole_animal(tab, tmp_path, out):
    write_toy(tmp_path, "M10")
    add_session(out, "M1", "2")
    api.open_study(tmp_path).decide("sub-M1_ses-2_T2w", "exclude", "moved")
    page = tab(tmp_path, "review")
    choose_scan(page, "sub-M1 T2w")
    press(page, "Exclude animal")
    press(page, "Surgery failed")
    screenshot(page, "review-exclude-animal")
    key_and_wait(page, "Enter", "Excluded the whole animal")
    add_session(out, "M1", "3")
    scans = ("sub-M1_T2w", "sub-M1_ses-2_T2w", "sub-M1_ses-3_T2w")
    assert excluded(out) == dict.fromkeys(scans, "Surgery failed")
    choose_scan(page, "sub-M1 T2w")
    page.keyboard.press("a")
    press(page, "Take it back in")
    page.wait_for_selector("dialog", state="detached")
    assert excluded(out) == {"sub-M1_ses-2_T2w": "moved"}


def test_an_acceptance_holds_while_the_masks_and_labels_do(tab, tmp_path):
    bids, out = tmp_path / "bids", tmp_path / "derivatives"
    visits = [Animal("01", session, lesion_radius_mm=1.2) for session in ("1", "2")]
    simulate_study(bids, visits, SMALL, ("T2w",))
    shutil.move(bids / "sub-01/ses-2", tmp_path / "later")
    options = ("--segmentations", "parentalSplit")
    assert run_pipeline(bids, out, *options) == 0
    page = tab(tmp_path, "review")
    key_and_wait(page, "a", "Accepted sub-01")
    before = results_digest(find_results(out)[0])
    shutil.move(tmp_path / "later", bids / "sub-01/ses-2")
    assert run_pipeline(bids, out, *options) == 0
    assert results_digest(find_results(out)[0]) != before, "the new session changes its metrics"
    page.reload()
    page.wait_for_selector("text=You accepted this scan")

    (path,) = out.glob("sub-01/ses-1/anat/*seg-parentalSplit_dseg.nii.gz")
    labels = nib.load(path)
    nib.save(nib.Nifti1Image(np.roll(labels.dataobj, 1, 0), labels.affine, labels.header), path)
    page.reload()
    page.wait_for_selector("text=have changed since you accepted it")
    assert "changed since accepted" in page.inner_text(".rows")
    screenshot(page, "review-lapsed")


def test_results_that_were_not_seen_cannot_be_accepted(tmp_path, out):
    opened, qc = api.open_study(tmp_path), out / "sub-M2/anat/sub-M2_qc.json"
    row = opened.scans()[0]
    write_json(qc, read_json(qc) | {"BrainVolumeMm3": 1})
    with pytest.raises(api.ConflictError, match="processed again"):
        opened.decide(row["id"], "accept", results=row["results"])


def test_a_corrections_folder_of_the_last_release_opens_whole(tmp_path, out):
    folder = out / "sourcedata/corrections"
    write_json(folder / "corrections.json", {"FormatVersion": 1})
    digest = results_digest(find_results(out, "M1")[0])
    (folder / "review.tsv").write_text(
        "scan\tdecision\treason\tresults\n"
        f"sub-M1_T2w\taccept\tn/a\t{digest}\nsub-M2_T2w\texclude\tmoved\tn/a\n"
    )
    name = "sub-M1_label-lesion_mask.nii.gz"
    affine = nib.load(tmp_path / "bids/sub-M1/anat/sub-M1_T2w.nii.gz").affine
    places = (f"sub-M1/{name}", f"history/20260101T101010.000000Z_{name}")
    for place, mark in zip(places, MARKS, strict=False):
        (folder / place).parent.mkdir()
        nib.save(nib.Nifti1Image(mask_of(mark).astype(np.uint8), affine), folder / place)
    opened = api.open_study(tmp_path)
    opened.decide("sub-M3_T2w", "accept")
    rows = [(row["decision"], row["reason"], row["lesion_checked"]) for row in opened.scans()]
    assert rows == [("exclude", "moved", False), ("accept", "", True), ("accept", "", False)]
    assert [one.blinded for one in read_reviews(out).values()] == ["", "", "no"]
    versions = opened.mask("sub-M1_T2w", "lesion")["versions"]
    found = [opened.mask_version("sub-M1_T2w", "lesion", one["id"]) for one in versions]
    assert found == [to_runs(mask_of(mark)) for mark in MARKS[:2]]


def test_drafts_versions_and_decisions_follow_a_renamed_animal(tmp_path, out):
    opened, scan = api.open_study(tmp_path), "sub-M2_T2w"
    opened.decide(scan, "accept", results=opened.scans()[0]["results"])
    opened.decide(scan, "exclude", "died", animal=True)
    version = opened.save_mask(scan, "lesion", to_runs(mask_of(MARKS[0])), "")
    version = opened.save_mask(scan, "lesion", to_runs(mask_of(MARKS[1])), version)
    opened.keep_draft(scan, "lesion", to_runs(mask_of(MARKS[2])), version)
    before = opened.mask(scan, "lesion")
    old, new = (f"sub-{label}/anat/sub-{label}_T2w.nii.gz" for label in ("M2", "M20"))
    os.renames(tmp_path / "bids" / old, tmp_path / "bids" / new)
    follow_renaming(out, Renaming({old: new}))
    assert opened.mask("sub-M20_T2w", "lesion") == before and len(before["versions"]) == 3
    assert excluded(out) == {"sub-M20_T2w": "died"}
    assert accepted_scans(out, find_results(out)) == {"sub-M20_T2w"}


def leaked(page, secrets):
    shown = page.inner_html("body") + page.url + page.title()
    return [word for word in secrets if word in shown]


def test_blinding_leaks_nothing_and_reaches_every_tab(tab, tmp_path, out):
    opened = api.open_study(tmp_path)
    opened.decide("sub-M2_T2w", "exclude", "seizures")
    opened.save_mask("sub-M2_T2w", "graft", to_runs(mask_of(MARKS[0])), "")
    opened.save_mask("sub-M2_T2w", "lesion", to_runs(mask_of(PATCH)), "")
    codes = [half for row in opened.scans() for half in (row["id"][:8], row["id"][8:])]
    page, other = tab(tmp_path, "review"), tab(step="study")
    page.get_by_label("Hide names and groups").click()
    other.wait_for_selector("text=Names and groups are hidden")
    screenshot(other, "study-blinded")

    for step, parts in (("Review", ".legend, .title .badge"), ("Correct", ".legend, .tabs")):
        go(page, step)
        looks = set()
        for number in (1, 2, 3):
            choose_scan(page, f"Scan {number}")
            looks.add(str(page.locator(parts).all_inner_texts()))
            assert not leaked(page, (*SECRETS, *codes, "lesion checked", "corrected"))
        assert len(looks) == 1 and len(set(page.locator(".rows i").all_inner_texts())) == 1
        screenshot(page, f"{step.lower()}-blinded")
    go(page, "Review")
    page.click(".rows .exclude")
    page.wait_for_selector(CANVAS)
    page.keyboard.press("x")
    assert not page.get_by_label("Why?").input_value()
    press(page, "Cancel")
    for step in ("Study", "Run", "Results"):
        go(other, step)
        assert not leaked(other, SECRETS)
    press(other, "Show names and groups")
    press(other, "Show them")
    page.wait_for_selector(".rows :text('sub-M1')")


def test_switching_does_not_stay_on_the_chosen_scan(tab, tmp_path, out):
    opened, ids = api.open_study(tmp_path), set()
    page = tab(tmp_path, "review")
    for title in ("sub-M1", "sub-M2", "sub-M3"):
        choose_scan(page, title)
        page.get_by_label("Hide names and groups").click()
        page.wait_for_selector(f".work:has(h1:has-text('Scan')) {CANVAS}")
        assert page.inner_text("h1") == "Scan 1 (T2w)"
        ids |= {row["id"] for row in opened.scans()}
        page.get_by_label("Hide names and groups").click()
        press(page, "Show them")
        page.wait_for_selector(f".work:has(h1:has-text('sub-M2')) {CANVAS}")
    assert len(ids) == 9, "each time has codes of its own"


def test_blinding_starts_before_any_name_lasts_and_is_recorded(tab, browser, tmp_path, out):
    page = tab(step="open")
    page.get_by_label("Folder", exact=True).fill(str(tmp_path))
    page.get_by_label("Hide names and groups").check()
    press(page, "Open this folder")
    page.wait_for_selector("text=Names and groups are hidden")
    with serving(tmp_path, "--no-browser") as again, browser.new_context(viewport=LAPTOP) as other:
        page = other.new_page()
        page.goto(f"{again.address}#review")
        page.wait_for_selector(CANVAS)
        key_and_wait(page, "a", "Accepted Scan 1")
        go(page, "Correct")
        drag(page, (0.5, 0.5))
        save(page)
        page.wait_for_selector(".rows :text('lesion checked')")
    assert [one.blinded for one in read_reviews(out).values()] == ["yes"]
    saves = [one for n in "123" for one in read_saves(out, f"sub-M{n}", "lesion")]
    assert [one["Blinded"] for one in saves] == [True]


def test_the_command_can_blind_a_study(tmp_path, out):
    with serving(tmp_path, "--no-browser", "--blind") as application:
        assert application.call("state").json()["study"]["blinded"]


def test_what_was_begun_with_names_shown_is_not_recorded_as_blinded(tmp_path):
    out, opened = write_toy(tmp_path, "01"), api.open_study(tmp_path)
    named, runs = opened.scans()[0]["id"], to_runs(mask_of(*MARKS))
    draft = opened.keep_draft(named, "lesion", to_runs(mask_of(MARKS[0])))
    opened.set_blinding(True)
    hidden = opened.scans()[0]["id"]
    draft = opened.keep_draft(hidden, "lesion", runs, replaces=draft)
    opened.save_mask(hidden, "lesion", runs, "", draft)
    # From a tab that still shows the names.
    opened.decide(named, "accept")
    assert not read_saves(out, "sub-01", "lesion")[0]["Blinded"]
    assert read_reviews(out)["sub-01_t2w"].blinded == "no"


def test_no_flag_about_an_injury_is_shown_blinded():
    telling = {flag for flag in Flag if re.search("lesion|injur|infarct|tumour", flag.meaning)}
    assert telling <= HIDDEN_FLAGS and Flag.REGISTRATION_FAILED not in HIDDEN_FLAGS
