"""The live page and the report, in real Chromium."""

import re
from contextlib import ExitStack
from datetime import timedelta

import pytest
from playwright.sync_api import expect

from streamgchmm.stream.live import publisher, schedule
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
    entries = [
        entry(person, (f"{person}: " + "fever and cough. " * 20)[:letters], until=YESTERDAY) for person in ids
    ]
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


@pytest.mark.parametrize("way", ["serve", "report"])
def test_search_finds_what_a_nurse_types_and_says_when_it_stops_short(page, tmp_path, way):
    named = {"1": ("Harold Hughes", 12), "R7": ("Zoë O'Brien", 1), "R70": ("Ann O\u2019Brien", "B1")}
    others = {f"NHS-{4800 + n}": ("Pat Lee", 30) for n in range(201)}
    rows = "".join(f"{person},{name},{room}\n" for person, (name, room) in (named | others).items())
    (roster := tmp_path / "roster.csv").write_text(f"ID,Name,Room\n{rows}", encoding="utf-8")
    write(tmp_path, **close(YESTERDAY, dict.fromkeys(named | others, 0.1)))
    with ExitStack() as running:
        if way == "serve":
            page.goto(running.enter_context(Server(tmp_path, "--people", roster)).ready().link)
        else:
            report_of(tmp_path, "--people", roster)
            page.goto((tmp_path / "report.html").as_uri())

        def search(typed):
            page.get_by_role("searchbox").fill(typed)
            if way == "report":
                return page.locator("#found").inner_text()
            with page.expect_navigation():
                page.keyboard.press("Enter")
            return page.locator("main").inner_text()

        wanted = {
            "o\u2019brien": ["Zoë", "Ann"],
            "zoe OBrien": ["Zoë"],
            "Hughes, Harold": ["Harold"],
            "room 1": ["Zoë", "Ann"],
            "room 12": ["Harold"],
            "r7": ["Zoë"],
            "999": ["Pat"],  # part of an id
        }
        assert {typed: re.findall("Harold|Zoë|Ann|Pat", search(typed)) for typed in wanted} == wanted
        assert "Type more to narrow it down" in search("lee")


def test_results_sent_to_a_real_broker_change_the_lists_without_a_reload(page, site, monkeypatch):
    monkeypatch.setattr(schedule, "REPEAT_SECONDS", 1)
    monkeypatch.setattr(publisher, "_LASTS", timedelta(seconds=6))

    def event(kind, /, day=YESTERDAY + timedelta(1), **fields):
        return {"type": kind, "community": "hall", "day": str(day), **fields}

    def listed(action):
        return page.locator(f".{action} li")

    home = [event("person", YESTERDAY, person=f"p{n}", places={"wing": f"W{n % 2}"}) for n in range(24)]
    fever = event("symptoms", YESTERDAY, person="p4", symptoms={"fever": True, "cough": True})
    site.send([*home, fever, event("close", YESTERDAY)])
    worker = site.thread({"disease": "influenza"})
    site.await_days(1)
    with Server(*site.connection) as server:
        page.goto(server.ready().link)
        expect(listed("separate").filter(has_text="p4")).to_have_count(1)
        page.evaluate("window.neverReloaded = true")
        page.get_by_text("The model and its data").click()

        site.send([event("test", person="p3", positive=True, kind="pcr", disease="SARS-CoV-2")])
        expect(listed("isolate")).to_have_text([re.compile("p3.*COVID-19", re.S)])
        expect(listed("changes").first).to_contain_text("Now under Isolate (COVID-19)")
        site.send([event("test", person="p4", positive=True, kind="pcr", disease="Flu A")])
        expect(listed("isolate").filter(has_text="p4")).to_contain_text("Influenza")
        site.send(
            [event("retract", person="p3", what="test"), event("test", person="p5", positive="Postive")]
        )
        expect(listed("isolate")).to_have_text([re.compile("p4.*Influenza", re.S)])
        expect(page.locator(".rejected")).to_contain_text(
            re.compile("1 entry could not be used.*about p5", re.S)
        )
        site.send([event("forget", person="p4")])
        expect(page.locator("main")).not_to_contain_text("p4")

        assert page.evaluate("window.neverReloaded")
        expect(page.get_by_text("The model and its data")).to_be_focused()
        expect(page.locator(".model details")).to_have_attribute("open", "")
        expect(page.locator(".loud:visible")).to_have_count(0)
        worker.stop()
        expect(page.locator(".loud:visible")).to_contain_text("Not updating: the program that makes these")
        expect(page.locator(".verdict.calm")).to_have_count(0)
    expect(page.locator("#offline")).to_contain_text("Not updating: no answer from the server")
