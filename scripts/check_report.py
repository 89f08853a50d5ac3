"""Load reports in headless Chromium, and fail on a network request, on sideways overflow or on 3 MB or more.

Needs the `browser` extra, and Chromium or Chrome on the PATH.
"""

import argparse
import shutil
import sys
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

MOST_BYTES = 3_000_000
SCREENS = {"desktop": (1280, 900), "phone": (360, 740)}
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")

# Elements are measured one by one, since a clipped or scrolling box would hide its overflow from the page.
OVERFLOWING = """width => [...document.querySelectorAll("html, body, body *")]
    .filter(each => each.getBoundingClientRect().right > width + 1 || each.scrollWidth > each.clientWidth + 1)
    .map(each => each.tagName.toLowerCase())"""
BROKEN_IMAGES = "[...document.images].filter(each => !each.naturalWidth).length"


def faults_on(browser: Browser, report: Path, screen: str, stem: Path | None) -> list[str]:
    width, height = SCREENS[screen]
    address, requests = report.resolve().as_uri(), []
    # The page's own content policy is lifted, so that it cannot hide a request. Being offline, none leaves.
    page = browser.new_page(viewport={"width": width, "height": height}, bypass_csp=True, offline=True)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)
    faults = [f"requests {url}" for url in requests if url != address and not url.startswith("data:")]
    if tags := page.evaluate(OVERFLOWING, width):
        faults.append(f"overflows sideways ({', '.join(dict.fromkeys(tags))})")
    if broken := page.evaluate(BROKEN_IMAGES):
        faults.append(f"has {broken} broken image(s)")
    if stem:
        page.screenshot(path=f"{stem}-{screen}.png", full_page=True)
        if screen == "desktop":
            page.pdf(path=f"{stem}.pdf", format="A4", print_background=True)
    page.close()
    return [f"on a {screen} it {fault}" for fault in faults]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reports", nargs="+", type=Path, metavar="REPORT", help="a report.html, or its folder")
    parser.add_argument("--save", type=Path, metavar="DIR", help="save screenshots and a PDF of each here")
    arguments = parser.parse_args()
    reports = [each / "report.html" if each.is_dir() else each for each in arguments.reports]
    if missing := [str(each) for each in reports if not each.is_file()]:
        parser.error(f"there is no such report: {', '.join(missing)}")
    if not (program := next(filter(None, map(shutil.which, BROWSERS)), None)):
        parser.error("Chromium is not on the PATH. Install it with your system's package manager.")
    if arguments.save:
        arguments.save.mkdir(parents=True, exist_ok=True)

    failed = False
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        for number, report in enumerate(reports, 1):
            stem = arguments.save and arguments.save / f"{number}-{report.resolve().parent.name}"
            size = report.stat().st_size
            faults = ["it is 3 MB or more"] if size >= MOST_BYTES else []
            faults += [fault for screen in SCREENS for fault in faults_on(browser, report, screen, stem)]
            print(f"{report}: {size / 1e6:.2f} MB, " + ("FAILED: " + "; ".join(faults) if faults else "passed"))
            failed |= bool(faults)
        browser.close()
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
