"""The live page and the report, in real Chromium."""

import re
from datetime import timedelta

import pytest
from playwright.sync_api import expect

from tests.web import records
from tests.web.reading import report_of
from tests.web.records import AWKWARD, YESTERDAY, close, entry, joined, model, plan, risk, write
from tests.web.server import Server

LONG = "x" * 256


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    odd = close(YESTERDAY, dict.fromkeys([*AWKWARD, LONG], 0.9), AWKWARD[0])
    effects = dict.fromkeys([*AWKWARD, LONG], 0.5)
    odd["model"] = [model(effects, effects, effects, community=AWKWARD[0])]
    folder = write(tmp_path_factory.mktemp("results"), **joined(records.outbreak(), odd))
    report_of(folder, "--people", records.roster(folder / "roster.csv"))
    return folder


@pytest.fixture(scope="module")
def server(results):
    """As the Compose file runs it: with a Secure cookie, but no TLS."""
    with Server(results, "--people", results / "roster.csv", "--behind-proxy") as running:
        yield running.ready()


@pytest.fixture(params=["serve", "report"])
def overview(request, page, results):
    is_live = request.param == "serve"
    page.goto(request.getfixturevalue("server").link if is_live else (results / "report.html").as_uri())
    return page


def follow(page, text):
    page.get_by_role("link", name=text, exact=True).first.click()


def title(page):
    return page.locator("h1:visible")


def assert_fits(page):
    page.evaluate("document.querySelectorAll('details').forEach((details) => (details.open = true))")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def sheets(page, paper):
    return len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper)))


def test_by_keyboard_alone_she_signs_in_reads_the_list_finds_a_person_and_signs_out(page, server):
    def enter(text):
        page.keyboard.insert_text(text)
        page.keyboard.press("Enter")

    def tab_to(selector):
        page.wait_for_load_state()
        for _ in range(10):
            page.keyboard.press("Tab")
            if page.locator(f"{selector}:focus").count():
                return
        pytest.fail(f"Tab never reaches {selector}")

    page.goto(server.url)
    expect(page.get_by_label("Access token")).to_be_focused()
    enter("guess")
    expect(page.get_by_role("alert")).to_contain_text("That token is not right")
    expect(page.get_by_label("Access token")).to_be_focused()
    enter(server.token)
    expect(title(page)).to_have_text("2 communities, 1 with an outbreak")
    assert page.evaluate("document.cookie") == ""
    tab_to(".communities a")
    page.keyboard.press("Enter")
    expect(page.locator(".verdict h2")).to_have_text("Outbreak in Birch")
    expect(page.locator(".separate li")).to_contain_text(["Clara Doyle Birch, room B7"])
    tab_to("#find")
    enter("ada whitaker")
    expect(title(page)).to_have_text("Ada Castellanos-Whitaker")
    expect(page.locator(".events")).to_contain_text("Positive rapid test")
    tab_to("[action=sign-out] button")
    page.keyboard.press("Enter")
    expect(title(page)).to_have_text("Sign in")


def test_at_390_px_the_verdict_and_first_reason_are_on_the_first_screen_and_nothing_is_aside(overview):
    assert_fits(overview)
    follow(overview, "oaks")
    expect(overview.locator(".isolate .why:visible").first).to_be_in_viewport(ratio=1)
    assert_fits(overview)
    follow(overview, "Clara Doyle")
    expect(title(overview)).to_have_text("Clara Doyle")
    assert_fits(overview)


def test_any_id_stays_text_and_has_a_page(overview):
    follow(overview, AWKWARD[0])
    expect(overview.locator(".isolate:visible .who")).to_have_text([*AWKWARD, LONG])
    assert_fits(overview)
    assert overview.locator("main img, main script, a[href=x]").count() == 0
    for person in [*AWKWARD[3:7], LONG]:
        follow(overview, person)
        expect(title(overview)).to_have_text(person)
        assert_fits(overview)
        overview.go_back()


def test_the_list_prints_alone_on_one_sheet_and_downloads(overview):
    follow(overview, "oaks")
    with overview.expect_download() as saved:
        follow(overview, "Download CSV")
    assert saved.value.suggested_filename == f"morning-list-{YESTERDAY + timedelta(1)}.csv"
    assert "Keep apart,R33,Clara Doyle" in saved.value.path().read_text()
    overview.emulate_media(media="print")
    printed = overview.locator("body").inner_text()
    assert "Outbreak in Birch" in printed and "No symptoms for three days." in printed
    assert "By wing" not in printed and "Download" not in printed
    assert sheets(overview, "A4") == 1


@pytest.mark.parametrize(("people", "letters", "most_sheets"), [(8, 200, 1), (20, 90, 1), (45, 120, 2)])
def test_a_long_list_prints_whole_and_in_legible_type(page, tmp_path, people, letters, most_sheets):
    ids = [f"R{n}" for n in range(people)]
    entries = [entry(person, ("Fever and cough. " * 20)[:letters], until=YESTERDAY) for person in ids]
    lists = {name: entries[n::4] for n, name in enumerate(("isolate", "test", "separate", "release"))}
    write(tmp_path, **close(0, dict.fromkeys(ids, 0.9)) | {"plan": [plan(0, **lists)]})
    roster = tmp_path / "roster.csv"
    roster.write_text("ID,Name,Wing,Room\n" + "".join(f"{n},Margaret Brennan,Birch,B12\n" for n in ids))
    report_of(tmp_path, "--people", roster)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.get_by_role("alert")).to_contain_text("Out of date")
    assert max(sheets(page, "A4"), sheets(page, "Letter")) <= most_sheets
    page.emulate_media(media="print")
    expect(page.locator(".lists .why:visible")).to_have_count(people)
    sizes = "(all) => all.map((each) => parseFloat(getComputedStyle(each).fontSize))"
    assert min(page.locator(".lists *:visible").evaluate_all(sizes)) >= 12  # pixels, which is 9 points


def test_a_report_on_many_people_stays_small_and_finds_anyone(page, tmp_path):
    many = [risk(f"p{n}", 0, n / 20_000) for n in range(20_000)]
    report_of(write(tmp_path, risk=[*many, risk("007", 0, 0.02), risk(AWKWARD[0] + "007", 0, 0.9999)]))
    assert (tmp_path / "report.html").stat().st_size < 2_000_000
    page.goto((tmp_path / "report.html").as_uri())
    page.get_by_role("searchbox").fill(" 007")
    expect(page.locator("#found li")).to_contain_text(["007: risk 2%", AWKWARD[0] + "007: risk >99%"])


def test_a_positive_test_sent_to_a_real_broker_appears_without_a_reload(page, site):
    people, today = [f"p{n}" for n in range(8)], YESTERDAY + timedelta(1)
    common = {"community": "hall", "day": str(YESTERDAY)}
    diaries = [common | {"type": "symptoms", "person": p, "symptoms": {"fever": False}} for p in people]
    site.send([*diaries, common | {"type": "close"}])
    site.thread()
    site.await_days(1)
    with Server(*site.connection) as server:
        page.goto(server.ready().link)
        page.evaluate("window.neverReloaded = true")
        page.get_by_text("The model and its data").click()
        site.send([common | {"day": str(today), "type": "test", "person": "p3", "positive": True}])
        expect(page.locator(".changes li")).to_have_text([re.compile(r"p3\s+(Risk up from|Now under)")])
        site.send([common | {"day": str(today), "type": "close"}])
        expect(page.locator(".isolate li")).to_have_text([re.compile(r"p3.*Positive", re.S)])
        expect(page.locator(".changes")).to_have_count(0)
        assert page.evaluate("window.neverReloaded")
        expect(page.get_by_text("The model and its data")).to_be_focused()
        expect(page.locator(".model details")).to_have_attribute("open", "")
    expect(page.locator("#offline")).to_contain_text("Not updating: no answer from the server")
