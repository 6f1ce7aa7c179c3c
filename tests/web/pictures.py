"""Takes the manual's pictures of the page, from a real site with an invented home.

python -m tests.web.pictures
"""

import tempfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from tests.support.tools import require
from tests.web.records import FIRST_NAMES
from tests.web.server import path_of
from tests.web.sites import Site, ago

DOCS = Path(__file__).parents[2] / "docs"
_LAST_NAMES = "Abbott", "Brennan", "Doyle", "Hughes", "Okafor", "Price", "Silva"
_WINGS = "Ash", "Birch", "Cedar"
_PHONE = {"width": 390, "height": 844}


def _table(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [header.split(","), *rows])


def _home():
    """Twelve residents and three carers on each wing. B01 has influenza, and B05 is awaiting a result."""
    people = [
        (f"{wing[0]}{n:02}", "Resident", wing, f"{wing[0]}{n}") for wing in _WINGS for n in range(1, 13)
    ]
    people += [(f"S{n:02}", "Carer", "", "") for n in range(1, 10)]
    named = [(*row, f"{FIRST_NAMES[n % 10]} {_LAST_NAMES[n % 7]}") for n, row in enumerate(people)]
    shifts = [
        (ago(day), f"S{n:02}", _WINGS[n % 3]) for day in range(1, 22) for n in range(1, 10) if (day + n) % 4
    ]
    ill = [(21, "C04", "", "x"), (12, "A07", "", "x"), (3, "B01", "x", "x"), (2, "B01", "x", "x")]
    ill += [(1, "B01", "", "x"), (1, "B05", "x", ""), (1, "S04", "x", "x")]
    tests = [(ago(2), "B01", "PCR", "Influenza", "Positive"), (ago(1), "B05", "PCR", "", "Pending")]
    return {
        "roster.csv": _table("ID,Role,Wing,Room,Name", named),
        "rota.csv": _table("Date,ID,Wing", shifts),
        "sheet.csv": _table("Date,ID,Fever,Cough", [(ago(day), *rest) for day, *rest in ill]),
        "tests.csv": _table("Swab date,ID,Test,Disease,Result", tests),
    }


def _picture(page, name, first, last=None):
    """From the top of one part of the page to the bottom of another."""
    page.evaluate("scrollTo(0, 0)")
    top, end = (page.locator(part).first.bounding_box() for part in (first, last or first))
    start = max(top["y"] - 5, 0)
    area = {
        "x": 0,
        "y": start,
        "width": page.viewport_size["width"],
        "height": end["y"] + end["height"] + 5 - start,
    }
    page.screenshot(path=DOCS / name, clip=area, full_page=True)


def main():
    expect.set_options(timeout=600_000)  # the model may have to compile first
    with (
        tempfile.TemporaryDirectory() as folder,
        Site(Path(folder, "oaks"), "--disease", "winter", "--timezone", "UTC") as site,
        sync_playwright() as playwright,
    ):
        site.ready().upload(_home(), "The Oaks", by="Jo")
        page = playwright.chromium.launch(executable_path=require("chromium")).new_page(viewport=_PHONE)
        page.goto(site.link)
        expect(page.locator(".awaited li")).to_have_count(1)
        site.until(lambda: site.ask(path_of("The Oaks", "plan")).json.get("day") == ago(1))
        page.wait_for_timeout(2000)  # for the live plan that follows that close
        _picture(page, "nurse/morning.png", "header", ".isolate")

        page.locator(".awaited").get_by_role("button", name="Result").click()
        form = page.locator("dialog")
        for label in ("Positive", "Influenza"):
            form.get_by_label(label).check()
        form.get_by_label("Your name").fill("Jo")
        form.screenshot(path=DOCS / "nurse/result.png")
        form.get_by_role("button", name="Save").click()
        expect(page.locator(".actions")).to_be_visible()
        page.reload()
        _picture(page, "nurse/outbreak.png", ".title", ".changes li")

        page.set_viewport_size({"width": 1100, "height": 900})
        _picture(page, "report.png", "header", ".separate li:nth-child(4)")
        page.set_viewport_size(_PHONE)
        page.locator(".changes a").first.click()
        _picture(page, "nurse/person.png", ".title", ".recorded")

        page.set_viewport_size({"width": 760, "height": 900})
        page.get_by_role("link", name="Outbreak report").click()
        expect(page.locator("article")).to_be_visible()
        _picture(page, "nurse/report.png", "article h1", "article .card")


if __name__ == "__main__":
    main()
