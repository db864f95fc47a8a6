"""The README's picture: the top of the page of `dynsr study island`. It needs Chromium and playwright."""

import shutil
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import dynsr
from studies.places import ROOT


def main() -> None:
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium or not find_spec("playwright"):
        print("It is passed over: install Chromium and playwright.", file=sys.stderr)
        return
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        dynsr.study(dynsr.load("island")).save(folder)
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1056, "height": 1000}, device_scale_factor=1.5)
        page.goto((Path(folder) / "report.html").as_uri())
        height = page.evaluate("document.getElementById('facts').getBoundingClientRect().bottom") + 5
        page.screenshot(
            path=ROOT / "figures" / "report.png", clip={"x": 0, "y": 0, "width": 1056, "height": height}
        )


if __name__ == "__main__":
    main()
