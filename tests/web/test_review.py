"""The review on the live page: who may see it, how it waits, and what `forget` does to it."""

import csv
import io
import threading

import pytest
from playwright.sync_api import expect

from streamgchmm.errors import InputError
from streamgchmm.web.review.background import Jobs
from tests.review.reading import reviewed
from tests.web.reading import words
from tests.web.server import TOKEN, Server, path_of
from tests.web.sites import ROSTER, Site, ago

READER, ELMS = "only-reads-0123456789", "reviews-elms-0123456789"
REVIEW = "/review?community=oaks"


def outbreak(community):
    """R1, R2 and R3 fall ill on Birch, two days apart."""
    events = [
        {"type": "person", "person": f"R{n}", "places": {"wing": "Birch"}, "day": ago(12)}
        for n in range(1, 9)
    ]
    for number, onset in enumerate((9, 7, 5), 1):
        who = {"person": f"R{number}", "day": ago(onset)}
        events += [
            {"type": "symptoms", "symptoms": {"fever": True, "cough": True}, **who},
            {"type": "test", "positive": True, "disease": "influenza", **who},
        ]
    return [each | {"community": community} for each in events]


def finished(server, path=REVIEW):
    answer = server.until(lambda: (answer := server.ask(path)).status not in (202, 404, 503) and answer)
    assert answer.status == 200, answer.text
    return words(answer.text.partition("<main")[2])


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    tokens = tmp_path_factory.mktemp("etc") / "tokens"
    tokens.write_text(f"{TOKEN} write=yes review=yes\n{READER} write=yes\n{ELMS} elms review=yes\n")
    flags = "--token-file", tokens, "--disease", "influenza", "--log-level", "debug"
    with Site(tmp_path_factory.mktemp("site"), *flags) as running:
        assert running.post(outbreak("oaks")).status == 202
        running.upload({"roster.csv": ROSTER})
        running.live()
        yield running
    assert [word for word in ("R1", "Abbott", "sources") if word in running.log] == []


def test_it_needs_the_right_to_review_that_community(home):
    for method, path in ("GET", REVIEW), ("POST", REVIEW), ("GET", "/line-list.csv?community=oaks"):
        assert [home.ask(path, token, method).status for token in (None, READER, ELMS)] == [401, 403, 403]
    assert "review=yes" in home.ask(REVIEW, READER).text
    assert ["Outbreak report" in home.ask("/?community=oaks", token).text for token in (TOKEN, READER)] == [
        True,
        False,
    ]
    assert home.ask(f"{REVIEW}&from=soon").status == 400


def test_the_command_reads_a_running_sites_folder_with_its_settings_and_names(home, tmp_path):
    written = reviewed(tmp_path, home.folder, "--community", "oaks")
    assert written.row("R1")["Name"] == "Ada Abbott" and written.case("R2")["disease"] == "influenza"
    assert written.case("R2")["sources"][0]["person"] == "R1"


def test_a_finished_review_loses_someone_who_is_forgotten_and_gains_a_case_on_request(home):
    assert home.post(outbreak("ash"), "ash").status == 202
    path = "/review?community=ash"
    assert home.ask(path).status in (202, 404) and "from R1" in finished(home, path)
    assert home.post({"type": "forget", "person": "R1"}, "ash").status == 202
    assert "R1" not in finished(home, path)
    assert home.post({"type": "test", "person": "R7", "positive": True}, "ash").status == 202
    assert home.ask(path, method="POST").status == 303
    assert "Confirmed3" in finished(home, path)


def test_reviews_run_one_at_a_time_and_one_that_is_dropped_stops():
    jobs, began, go_on, steps = Jobs(), threading.Event(), threading.Event(), []

    def slow(progress):
        progress("tracing", 1, 2)
        began.set()
        go_on.wait(60)
        progress("tracing", 2, 2)
        steps.append("ran on")

    def failing(_):
        raise InputError("nothing is kept")

    first = jobs.job("oaks", "era", "all dates", slow)
    assert began.wait(60) and jobs.job("oaks", "era", "all dates", failing) is first
    second = jobs.job("elms", "era", "all dates", failing)
    assert (first.stage, first.done, second.finished) == ("tracing", 1, False)
    jobs.job("oaks", "the next era", "all dates", lambda _: None)
    go_on.set()
    for thread in [each for each in threading.enumerate() if each.name == "review"]:
        thread.join(60)
    assert steps == [] and first.review is None and "nothing is kept" in second.problem


def test_it_reads_what_kafka_retains_and_says_when_that_is_not_all(site, tmp_path):
    """The events are spread over two partitions, and the page is not told the workers' disease."""
    today = {"community": "oaks", "day": ago(0)}
    site.send([*outbreak("oaks"), *outbreak("elms")], keyed=False)
    site.send([{"type": "checked", **today}])
    written = reviewed(tmp_path / "whole", *site.connection, "--disease", "influenza", "--community", "oaks")
    assert [row["ID"] for row in written.rows] == ["R1", "R2", "R3"] and "deleted" not in written.text
    assert written.rates()[0][("Everyone", "Birch")] == (3, 0, 8)

    site.thread({"disease": "influenza"})
    (tmp_path / "tokens").write_text(f"{TOKEN} review=yes")
    with Server(*site.connection, "--token-file", tmp_path / "tokens") as server:
        assert "Influenza the model's reconstruction" in finished(server.ready())
        site.send([{"type": "forget", "person": "R1", **today}])
        server.until(lambda: server.ask(path_of("oaks", "people", "R1")).status == 404)
        assert "R1" not in finished(server)

    site.workers[0].stop()
    site.delete_records("events")
    site.send(outbreak("oaks")[-2:])
    written = reviewed(tmp_path / "trimmed", *site.connection, "--facts-only")
    assert f"the records begin on {ago(5)}; Kafka has deleted earlier ones" in written.err
    assert "Kafka has deleted records from before these" in written.text


# Last, since the browser leaves an event loop running in this thread.
def test_a_phone_waits_for_it_and_then_hides_names_and_downloads_the_line_list(home, page):
    page.goto(f"{home.url}?token={TOKEN}")
    page.goto(f"{home.url}?community=oaks")
    page.get_by_role("link", name="Outbreak report").click()
    expect(page.get_by_role("heading", name="Outbreak of influenza")).to_be_visible()
    expect(page.locator(".timeline")).to_contain_text("from Ada Abbott")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.get_by_role("link", name="Hide names").click()
    expect(page.locator(".timeline")).to_contain_text("from R1")
    assert "Abbott" not in page.content()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the line list").click()
    rows = csv.DictReader(io.StringIO(download.value.path().read_text(encoding="utf-8-sig")))
    assert [(row["ID"], row["Name"], row["Onset"]) for row in rows] == [
        (f"R{number}", "", ago(onset)) for number, onset in enumerate((9, 7, 5), 1)
    ]
