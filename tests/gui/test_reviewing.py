"""The Study, Run, Review and Results pages in a browser, on made-up results."""

import shlex

import pytest

from aidamri_bids import api
from aidamri_bids.app import demo
from aidamri_bids.derivatives.corrections.tables import read_reviews
from aidamri_bids.files.text import write_json
from aidamri_bids.settings import all_options, sections
from tests.support.gui import CANVAS, go, press, screenshot, write_toy
from tests.support.pipeline import parsed_settings

pytestmark = pytest.mark.slow
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def out(tmp_path):
    """Three animals, of which the second is doubtful."""
    write_toy(tmp_path, "M1")
    write_toy(tmp_path, "M2", flags=[f"sub-M2_T2w.nii.gz is odd {MARKUP}."])
    (tmp_path / "bids/participants.tsv").write_text(
        f"participant_id\tgroup\nsub-M1\tsham\nsub-M2\tstroke\nsub-M3\t{MARKUP}\n"
    )
    return write_toy(tmp_path, "M3")


def wait_for_scan(page, title):
    page.wait_for_selector(f".work:has(h1:text-is('{title}')) {CANVAS}")


def test_a_folder_is_chosen_and_a_wrong_one_is_explained(tab, tmp_path):
    (tmp_path / "holiday").mkdir()
    page = tab(step="open")
    screenshot(page, "open")
    page.get_by_label("Folder", exact=True).fill(str(tmp_path / "absent"))
    press(page, "Open this folder")
    page.wait_for_selector("text=absent: no such folder")
    screenshot(page, "open-error")
    page.get_by_label("Folder", exact=True).fill(str(tmp_path))
    page.keyboard.press("Enter")
    press(page, "holiday")
    page.wait_for_selector("text=no folder inside")
    press(page, "Open this folder")
    page.wait_for_selector("text=holds no ParaVision scan or DICOM image")
    screenshot(page, "study-error")
    for step in ("Run", "Review", "Correct", "Results"):
        go(page, step)
        assert page.locator(".empty a").count() == 1
        screenshot(page, f"{step.lower()}-nothing")
    assert [path.name for path in tmp_path.iterdir()] == ["holiday"]


def test_the_demo_opens_with_its_quick_options(tab, tmp_path, out):
    page = tab(step="open")
    page.get_by_label("Put them in").fill(str(tmp_path))
    press(page, "Try the demo")
    page.wait_for_selector("text=is not an empty folder or an earlier demo")
    # An earlier demo is not simulated again; the demo command's tests cover simulating.
    write_json(
        tmp_path / demo.MARK, {"Animals": demo.ANIMALS, "FullSize": False, "FollowAll": True}
    )
    press(page, "Try the demo")
    page.wait_for_selector(".page.study[data-ready]")
    go(page, "Run")
    assert "--streamlines 100000" in page.inner_text(".command code")


def test_what_is_done_with_each_file_is_listed(tab, tmp_path, out):
    (tmp_path / "bids/sub-M3/anat/notes.txt").touch()
    rows = tab(tmp_path).locator(".listing tr")
    assert "left out" in rows.first.inner_text() and "notes.txt" in rows.first.inner_text()
    assert rows.count() == 4


def test_the_form_has_every_option_and_the_equal_command(tab, tmp_path, out):
    page = tab(tmp_path, "run")
    screenshot(page, "run-ready")
    of_groups = len(sections()["group"].__dataclass_fields__)
    assert page.locator(".field").count() == len(all_options()) - of_groups
    page.get_by_label("Species").select_option("rat")
    page.get_by_label("Animals").first.select_option("some")
    press(page, "Start")
    page.wait_for_selector("text=Tick at least one animal")
    page.get_by_label("M2").check()
    page.get_by_label("Propose lesion outlines").check()
    page.click("text=Advanced")
    page.click("summary:text-is('Anatomical scans')")
    faults = {"wide": "“Rim width (mm)” cannot be", "-1": "must be at least 0"}
    for text, shown in (*faults.items(), ("0,5", "--rim-width-mm 0.5")):
        page.get_by_label("Rim width (mm)").fill(text)
        page.keyboard.press("Enter")
        page.wait_for_selector(f"text={shown}")
        screenshot(page, f"run-advanced{text}")
    program, *words = shlex.split(page.inner_text(".command code"))
    settings = parsed_settings(words)
    assert (program, settings.output_dir, settings.atlas.species) == ("aidamri-bids", out, "rat")
    assert settings.selection.participant_label == ("M2",)
    assert settings.anat.segment_lesion and settings.anat.rim_width_mm == 0.5


def test_the_options_follow_another_tab_and_name_no_animal_that_is_gone(tab, tmp_path, out):
    api.open_study(tmp_path).save_form("participant", {"participant_label": ["M1", "renamed"]})
    page, other = tab(tmp_path, "run"), tab(step="run")
    other.get_by_label("Propose lesion outlines").check()
    page.wait_for_selector(".command:has-text('--participant-label M1 --segment-lesion')")
    assert page.get_by_label("Propose lesion outlines").is_checked()


def test_scans_are_reviewed_by_keyboard_the_doubtful_first(tab, tmp_path, out):
    page = tab(tmp_path, "review")
    wait_for_scan(page, "sub-M2 T2w")
    assert MARKUP in page.inner_text(".messages") and MARKUP in page.inner_text(".rows")
    assert page.locator(".planes canvas").count() == 2
    pictures = set()
    for key in ("0", "ArrowRight", "p", "+", ".", "o"):
        page.keyboard.press(key)
        pictures.add(page.locator(CANVAS).evaluate("canvas => canvas.toDataURL()"))
    assert len(pictures) == 6

    page.keyboard.press("x")
    page.get_by_label("Why?").fill(f"=ghosts {MARKUP}")
    screenshot(page, "review-exclude")
    page.keyboard.press("Enter")
    wait_for_scan(page, "sub-M1 T2w")
    page.keyboard.press("a")
    wait_for_scan(page, "sub-M3 T2w")
    decided = {name: (one.decision, one.reason) for name, one in read_reviews(out).items()}
    assert decided == {"sub-m1_t2w": ("accept", ""), "sub-m2_t2w": ("exclude", f"=ghosts {MARKUP}")}
    page.keyboard.press("ArrowUp")
    wait_for_scan(page, "sub-M1 T2w")
    page.keyboard.press("u")
    page.wait_for_selector("text=1 of 3 scans reviewed")
    assert list(read_reviews(out)) == ["sub-m2_t2w"]


def test_advice_names_the_control_instead_of_the_option(tab, tmp_path):
    write_toy(tmp_path, "M1", flags=["It looks injured. Draw its mask, or give --segment-lesion."])
    page = tab(tmp_path, "review")
    wait_for_scan(page, "sub-M1 T2w")
    screenshot(page, "review-advice")
    assert "--segment-lesion" not in page.inner_text(".messages")
    page.get_by_role("link", name="Propose lesion outlines").click()
    assert not page.get_by_label("Propose lesion outlines").is_checked()


def test_a_faulty_table_is_named_on_the_page(tab, tmp_path, out):
    (out / "sourcedata/corrections").mkdir(parents=True)
    (out / "sourcedata/corrections/review.tsv").write_text("scan,decision\nsub-M1_T2w,perhaps\n")
    page = tab(tmp_path, "review")
    assert "review.tsv: line 2 has 'perhaps'" in page.inner_text(".empty")
    screenshot(page, "review-error")
