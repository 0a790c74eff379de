"""The main path in Firefox: from a lab's file to a drawn lesion, the report and a figure."""

import os
import shutil
from pathlib import Path

import pytest
from marionette_driver import By, Wait, errors
from marionette_driver.keys import Keys
from marionette_driver.marionette import Marionette

from aidamri_bids import api
from aidamri_bids.imaging.nifti import write_volume
from aidamri_bids.phantom.anat import simulate_t2w
from aidamri_bids.phantom.spec import SMALL, Animal
from tests.support.gui import CANVAS, LAPTOP, saved_mask

pytestmark = pytest.mark.slow
PATIENCE_S = 600
# Without names to look up, Firefox reaches nothing but the application.
OFFLINE = {"network.dns.disabled": True, "network.proxy.type": 0}


class Firefox(Marionette):
    """Each method waits for its element."""

    def find(self, selector, text=""):
        script = """const [selector, text] = arguments;
            return [...document.querySelectorAll(selector)].find(node => node.checkVisibility()
                && !node.matches(":disabled") && node.textContent.includes(text)) ?? null;"""
        wait = Wait(self, PATIENCE_S, ignored_exceptions=errors.JavascriptException)
        return wait.until(lambda _: self.execute_script(script, [selector, text]), message=selector)

    def press(self, text):
        self.find("button", text).click()

    def go(self, step):
        self.find("nav a", step).click()
        self.find(f".page.{step.lower()}[data-ready]")

    def finish_job(self):
        job = self.find(".job:is([data-state=done], [data-state=failed])")
        assert job.get_attribute("data-state") == "done", job.text

    def shoot(self, name):
        if folder := os.environ.get("AIDAMRI_SCREENSHOTS"):
            picture = self.screenshot(format="binary", full=False)
            Path(folder, f"firefox-{name}.png").write_bytes(picture)


@pytest.fixture
def firefox(tmp_path):
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    if program is None:
        pytest.skip("needs Firefox on PATH")
    log = str(tmp_path / "firefox.log")
    browser = Firefox(bin=program, port=0, headless=True, prefs=OFFLINE, gecko_log=log)
    browser.start_session()
    browser.set_window_rect(width=LAPTOP["width"], height=LAPTOP["height"] + 90)
    yield browser
    browser.cleanup()


def convert(page, raw):
    folder = page.find("[aria-label=Folder]")
    page.find(".folders > *")
    folder.clear()
    folder.send_keys(str(raw))
    page.press("Open this folder")
    page.find("[aria-label^='subject of']")
    page.press("Convert")
    # A real copy and paste, of which no script gets to make up the event.
    page.find(".listing")
    page.execute_script(
        """const area = document.body.appendChild(document.createElement("textarea"));
        area.value = "Mouse\\tGroup\\nM1\\tstroke";
        area.select();"""
    )
    page.find("textarea").send_keys(Keys.CONTROL, "a", "c")
    page.execute_script("document.querySelector('textarea').remove()")
    page.find("[aria-label='group of sub-M1']").send_keys(Keys.CONTROL, "v")
    page.find("dialog")
    page.shoot("paste")
    page.press("Use these cells")
    page.find(".chip", "stroke: 1")
    page.find("[aria-label='group of sub-M1']").send_keys(Keys.END, "s")
    page.refresh()
    page.find(".chip", "strokes: 1")
    page.shoot("study")


def draw(page):
    """Returns the voxels that the page counted."""
    page.go("Correct")
    # Until then, the canvas may still be the review's.
    page.find(".panel .primary", "Save")
    pointer = page.actions.sequence("pointer", "mouse", {"pointerType": "mouse"})
    pointer.pointer_move(-60, -40, origin=page.find(CANVAS)).pointer_down()
    pointer.pointer_move(30, 0, origin="pointer").pointer_up().perform()
    page.find(".panel .primary", "Save").click()
    page.find(".panel", "Withdraw this correction")
    page.shoot("correct")
    # In one step, because each redrawing replaces the element.
    counted = page.execute_script("return document.querySelector('.volume .hint').textContent")
    return int(counted.split()[0].replace(",", ""))


def test_the_main_path(firefox, application, tmp_path):
    page, raw = firefox, tmp_path / "lab"
    write_volume(raw / "M1_d1_T2.nii.gz", simulate_t2w(Animal(), SMALL).image)
    study = api.open_study(raw)
    page.navigate(f"{application.address}#open")
    convert(page, raw)
    study.save_form("participant", {"segmentations": ["parentalSplit"], "nprocs": 1})
    page.go("Run")
    page.press("Start")
    page.finish_job()
    page.shoot("run")

    page.go("Review")
    page.find(CANVAS)
    page.shoot("review")
    page.find_element(By.TAG_NAME, "body").send_keys("a")
    page.find(".rows .accept")
    assert 0 < draw(page) == saved_mask(study.output_dir, "M1", "lesion").get_fdata().sum()

    page.go("Results")
    page.press("Make the report")
    page.switch_to_frame(page.find("iframe"))
    assert "sub-M1" in page.find("body[data-ready]").get_property("textContent")
    page.switch_to_frame()
    page.shoot("results")
    assert set(api.Results(study.output_dir).group_table("scans")["group"]) == {"strokes"}
    page.press("Figures")
    page.press("Preview")
    page.find(".figure img")
    page.shoot("figure")
