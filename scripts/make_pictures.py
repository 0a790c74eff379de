"""Follow the tutorial in the web application, and remake its pictures and the contact sheet.

Run `python -m scripts.make_pictures` from the checkout, with Chromium on PATH.
"""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from aidamri_bids import api
from aidamri_bids.phantom.paravision import RawStudy
from aidamri_bids.phantom.paravision.files import Setup
from aidamri_bids.phantom.spec import Animal
from tests.support.gui import (
    CANVAS,
    LAPTOP,
    choose_scan,
    confirm,
    drag,
    go,
    paste,
    press,
    save,
    serving,
)

DOCS = Path(__file__).parents[1] / "docs"
# For each picture of a report: the page whose first section it shows, and its height in pixels.
REPORTS = {"report.png": ("group.html", 900), "images/lesion.png": ("sub-02.html", 1100)}
PATIENCE_MS = 30 * 60_000


@contextmanager
def browser_page() -> Iterator[Page]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--disable-background-networking"],
            chromium_sandbox=os.getuid() != 0,
        )
        yield browser.new_page(viewport=LAPTOP)


def shoot(page: Page, name: str) -> None:
    page.wait_for_timeout(1000)
    page.screenshot(path=DOCS / name)


def follow_tutorial(page: Page, folder: Path) -> None:
    page.get_by_label("Put them in").fill(str(folder))
    press(page, "Try the demo")
    page.wait_for_selector(".page.study[data-ready]", timeout=PATIENCE_MS)
    paste_scores(page)
    go(page, "Run")
    press(page, "Start")
    page.wait_for_selector(".job[data-state=done]", timeout=PATIENCE_MS)
    review_and_draw(page)
    apply_a_correction(page)
    report_and_plot(page)


def paste_scores(page: Page) -> None:
    cells = (DOCS / "tutorial.md").read_text().partition("```text\n")[2].partition("```")[0]
    paste(page.get_by_label("group of sub-01"), cells)
    # The page behind it names this computer's folders.
    page.locator("dialog").screenshot(path=DOCS / "images/paste.png")
    confirm(page, "Use these cells")


def review_and_draw(page: Page) -> None:
    go(page, "Review")
    choose_scan(page, "sub-02 ses-day3")
    shoot(page, "images/review.png")
    page.keyboard.press("c")
    page.wait_for_selector(".page.correct[data-ready]")
    page.wait_for_selector(CANVAS)
    shoot(page, "images/gui.png")


def apply_a_correction(page: Page) -> None:
    drag(page, (0.3, 0.3), (0.4, 0.3))
    save(page)
    press(page, "Apply corrections")
    page.wait_for_selector("text=Applying your corrections")
    go(page, "Run")
    page.wait_for_selector(".job[data-state=done]", timeout=PATIENCE_MS)


def report_and_plot(page: Page) -> None:
    go(page, "Results")
    page.get_by_label("Primary outcome").fill("Brain volume (mm³) in T2w")
    press(page, "Make the report")
    page.frame_locator("iframe").locator("body[data-ready]").wait_for(timeout=PATIENCE_MS)
    press(page, "Figures")
    page.get_by_label("Region or measure").fill("Hippocampal region")
    press(page, "Preview")
    page.wait_for_selector(".figure img", timeout=PATIENCE_MS)
    page.evaluate("scrollTo(0, 0)")
    shoot(page, "images/figure.png")


def show_reports(page: Page, results: Path) -> None:
    for name, (report, height) in REPORTS.items():
        page.set_viewport_size({"width": 1200, "height": height})
        page.goto((results / report).as_uri())
        page.wait_for_selector("body[data-ready]")
        page.evaluate("scrollTo(0, document.querySelector('#section-1').offsetTop - 55)")
        shoot(page, name)


def show_contact_sheet() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        raw, bids = Path(scratch, "raw"), Path(scratch, "bids")
        RawStudy.simulate(Animal(lesion_radius_mm=1.5)).write(raw / "M01", Setup())
        # The T2w scan alone.
        for number in "234":
            shutil.rmtree(raw / "M01" / number)
        api.convert(raw, bids)
        (sheet,) = bids.glob("sourcedata/conversion/*.png")
        shutil.copyfile(sheet, DOCS / "images/contact-sheet.png")


if __name__ == "__main__":
    show_contact_sheet()
    with tempfile.TemporaryDirectory() as scratch, serving() as app, browser_page() as tab:
        tab.goto(app.address)
        follow_tutorial(tab, Path(scratch))
        show_reports(tab, next(Path(scratch).glob("*/group.html")).parent)
