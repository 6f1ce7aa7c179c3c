"""`streamgchmm site`, over HTTP."""

import json
import resource
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from urllib.parse import urlencode

import pytest
from jsonschema import Draft202012Validator
from starlette.exceptions import HTTPException

from streamgchmm.service.settings import load_settings
from streamgchmm.transport.journal.database import Database
from streamgchmm.web import site as whole_site
from streamgchmm.web.recording import limits
from tests.support.cli import cli
from tests.web.server import TOKEN, path_of
from tests.web.sites import ROSTER, Site, ago, events_in, rows, upload_of

READER, ELMS, SISTER = "only-reads-0123456789", "writes-for-elms-0123456789", "ward-sister-0123456789"
FEVER = {"type": "symptoms", "person": "R1", "symptoms": {"fever": True}}
# What each write route is sent for the community `oaks`, and takes from a token that may write there.
WRITES = {
    "/api/v1/communities/{community}/events": {"type": "checked"},
    "/record": [("what", "checked"), ("community", "oaks")],
    "/undo": [("community", "oaks"), ("events", "1")],
    "/upload": upload_of({"roster.csv": ROSTER}, confirm=True),
    "/setup": [("community", "oaks")],
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    tokens = tmp_path_factory.mktemp("etc") / "tokens"
    lines = f"{TOKEN} write=yes", READER, f"{ELMS} elms write=yes", f'{SISTER} name="Ward sister" write=yes'
    tokens.write_text("\n".join(lines))
    flags = "--token-file", tokens, "--disease", "influenza", "--log-level", "debug"
    with Site(tmp_path_factory.mktemp("site"), *flags) as running:
        running.upload({"roster.csv": ROSTER})
        yield running
    assert [word for word in (TOKEN, SISTER, "R1", "Abbott", "fever", "sister") if word in running.log] == []


def cookie_of(site, token=TOKEN):
    return site.ask(f"/?token={token}", None).headers["set-cookie"].partition(";")[0]


def test_every_write_route_is_among_those_tried():
    app = whole_site.Site(Database(None), load_settings({}, environment={})).app
    ours = [route for route in app.routes if "POST" in route.methods and "review" not in route.path]
    assert {route.path for route in ours} == set(WRITES)


@pytest.mark.parametrize("route", WRITES)
def test_a_write_route_refuses_no_token_a_reader_another_community_and_another_site(site, route):
    path, content, before = route.format(community="oaks"), WRITES[route], events_in(site.folder)
    assert [site.send(path, content, token).status for token in (None, READER, ELMS)] == [401, 403, 403]
    from_elsewhere = [
        {"Sec_Fetch_Site": "cross-site"},
        {"Sec_Fetch_Site": "same-site"},  # as from another port of this host
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null", "Content_Type": "text/plain"},  # a form, in a browser that says nothing more
        {"Content_Type": "application/x-www-form-urlencoded"},
    ]
    for headers in from_elsewhere:
        answer = site.send(path, content, None, Cookie=cookie_of(site), **headers)
        assert answer.status == 403 and "another site" in answer.json["error"]
    assert events_in(site.folder) == before
    own = site.send(path, content, None, Cookie=cookie_of(site), Sec_Fetch_Site="same-origin")
    assert own.status in (200, 202) or "cannot be undone" in own.text


def test_a_file_cannot_write_to_a_community_that_the_token_is_not_for(site):
    sheet = f"Community,Date,ID,Fever\noaks,{ago(0)},R9,yes\n"
    assert site.send("/upload", upload_of({"sheet.csv": sheet}, "elms", confirm=True), ELMS).status == 403
    assert site.post(FEVER | {"community": "oaks"}, "elms", ELMS).status == 400
    wrapped = {"specversion": "1.0", "type": "symptoms", "data": FEVER | {"community": "oaks", "day": ago(0)}}
    assert site.post(wrapped, "elms", ELMS).status == 400


def test_a_reader_sees_the_log_and_no_forms(site):
    site.live()
    page = site.page_of("R4", token=READER)
    assert "On the roster: Cedar, room C1" in page and "&lt;b&gt;Dev" in page and "<b>Dev" not in page
    assert "<dialog" not in page and 'data-form="' not in page and 'data-form="' in site.page_of("R4")
    assert site.ask("/form?what=symptoms&community=oaks&person=R4", READER).status == 403


def test_an_event_with_no_date_is_of_today_and_by_the_tokens_holder(site):
    assert site.post([FEVER, FEVER | {"by": "Lab", "day": ago(1)}], "dated", SISTER).status == 202
    stored = [(event["day"], event["by"]) for event in events_in(site.folder, "dated")]
    assert stored == [(ago(0), "Ward sister"), (ago(1), "Lab")]


def test_a_request_with_faults_gets_each_and_stores_nothing(site):
    before = events_in(site.folder)
    events = [
        FEVER,
        {"type": "test", "person": "R1", "positive": "Postive"},
        FEVER | {"day": ago(-5)},
        FEVER | {"day": ago(40)},
        {"type": "contact", "a": "R1", "b": "R1"},
        "fever",
    ]
    answer = site.post(events)
    faults = [(fault["index"], fault["reason"]) for fault in answer.json["faults"]]
    assert faults == [(1, "invalid"), (2, "future"), (3, "too_late"), (4, "invalid"), (5, "invalid")]
    assert answer.status == 400 and "give true, false" in answer.json["faults"][0]["detail"]
    for body in ("", "[]", "{", '"\\ud800"', b"\xff", "[" * 100_000):
        assert site.ask(path_of("oaks", "events"), method="POST", body=body).status == 400
    assert events_in(site.folder) == before

    schema = site.ask("/api/v1/openapi.json").json
    described = schema["paths"]["/api/v1/communities/{community}/events"]["post"]["responses"]["400"]
    body = described["content"]["application/json"]["schema"]
    Draft202012Validator(body | {"components": schema["components"]}).validate(answer.json)


def test_a_repeated_key_stores_nothing_twice_even_at_the_same_moment(site):
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: site.post(FEVER, "keyed", Idempotency_Key="1"), range(8)))
    assert {(answer.status, answer.text) for answer in answers} == {(202, answers[0].text)}
    assert site.post(FEVER | {"person": "R2"}, "keyed", Idempotency_Key="1").status == 409
    assert site.post(FEVER | {"person": "R3"}, "keyed", SISTER, Idempotency_Key="1").status == 202
    assert [event["person"] for event in events_in(site.folder, "keyed")] == ["R1", "R3"]


@pytest.mark.parametrize("path", [path_of("oaks", "events"), "/record", "/upload"])
def test_a_body_that_is_too_large_is_refused_before_it_is_sent(site, path):
    answer = site.ask(path, method="POST", Content_Length=str(10**9), Accept="application/json")
    assert answer.status == 413 and answer.json["error"]


def test_a_runaway_token_is_refused_and_others_go_on():
    limit = limits.RateLimit(burst=3, per_second=0.001)
    for token in (b"a", b"a", b"a", b"b"):
        limit.admit(token)
    with pytest.raises(HTTPException, match="429"):
        limit.admit(b"a")


@pytest.mark.parametrize(
    ("what", "fields", "words"),
    [
        ("symptoms", {}, "Tick the symptoms"),
        ("symptoms", {"symptom": "fever", "day": ago(-1)}, "has not come yet"),
        ("symptoms", {"symptom": "fever", "day": ago(40)}, "too long ago"),
        ("symptoms", {"symptom": "fever", "day": "Monday"}, "not a date"),
        ("result", {}, "Positive or Negative"),
        ("clear", {"reason": "  "}, "Give the reason"),
        ("clear", {"reason": "x" * 300}, "Shorten"),
        ("isolate", {"until": ago(2)}, "before the first"),
        ("move", {}, "new room"),
        ("move", {"room": "c1", "wing": "Birch"}, "Room C1 is in Cedar"),
        ("admit", {"id": "R2"}, "id is taken"),
    ],
)
def test_a_form_says_what_to_put_right(site, what, fields, words):
    answer = site.record(what, "" if what == "admit" else "R1", **fields)
    assert answer.status == 400 and words in answer.json["error"]


def test_metrics_need_a_token_for_every_community(site):
    assert [site.ask("/metrics", token).status for token in (None, ELMS, READER)] == [401, 403, 200]
    assert "streamgchmm_events_total" in site.ask("/metrics").text


def test_a_second_process_is_kept_out_and_the_files_are_private(site):
    second = cli("site", site.folder, "--listen", "127.0.0.1:0")
    assert second.status == 1 and "locked by another run" in second.err
    assert {stat.S_IMODE(path.stat().st_mode) for path in (site.folder, *site.folder.iterdir())} == {
        0o700,
        0o600,
    }


def test_the_invented_home_is_kept_apart(site):
    before = rows(site.folder, "SELECT name FROM communities")
    home = urlencode({"community": "Invented Home"})
    page = site.until(lambda: (answer := site.ask(f"/trial/?{home}", ELMS)).status == 200 and answer.text)
    assert "An invented home" in page and "Abbott" not in page
    assert site.send("/trial" + path_of("Invented Home", "events"), FEVER).status == 202
    assert site.send("/trial" + path_of("Invented Home", "events"), FEVER, READER).status == 403
    assert rows(site.folder, "SELECT name FROM communities") == before
    assert "Invented" not in site.ask("/").text + site.ask("/metrics").text


def traces(site, *words):
    content = b""
    for path in site.folder.iterdir():
        with suppress(FileNotFoundError):  # SQLite's rollback file comes and goes
            content += path.read_bytes()
    return [word for word in words if word in content]


def test_forget_needs_no_close_on_a_communitys_first_day(site):
    site.post([FEVER | {"person": "YV528"}, FEVER], "new")
    assert site.lists_of("YV528", "new") and traces(site, b"YV528")
    site.post({"type": "forget", "person": "YV528"}, "new")
    site.until(lambda: not traces(site, b"YV528"))


def test_a_forget_that_must_wait_for_an_earlier_day_erases_that_days_records_too(site):
    ill = [FEVER | {"person": person, "day": ago(1)} for person in ("WX903", "R7")]
    site.post(ill, "waiting")
    assert "separate" in site.lists_of("WX903", "waiting")
    site.post({"type": "forget", "person": "WX903"}, "waiting")
    assert site.lists_of("WX903", "waiting") == set()
    site.post({"type": "close", "day": ago(1)}, "waiting")
    site.until(lambda: not traces(site, b"WX903"))
    plan = site.until(lambda: site.ask(path_of("waiting", "plan")).json.get("separate"))
    assert [entry["person"] for entry in plan] == ["R7"] and not traces(site, b"WX903")


def test_forget_leaves_no_trace_in_any_file_and_an_old_export_does_not_bring_them_back(site):
    files = {
        "roster.csv": "ID,Name,Wing,Room\nZQ417,Xanthe Quill,Ash,A1\nR7,Tom Reed,Ash,A1\n",
        "sheet.csv": "Date,ID,Fever\n"
        + "".join(f"{ago(n)},ZQ417,yes\n{ago(n)},R7,no\n" for n in (3, 2, 1, 0)),
    }
    site.upload(files, "ash")
    site.post({"type": "contacts", "a": ["ZQ417"], "b": ["R7"]}, "ash")
    site.record("clear", "ZQ417", community="ash", reason="seen by Dr Zygmunt")
    site.live("ash")
    assert "Xanthe" in site.page_of("ZQ417", "ash")

    private = b"ZQ417", b"Xanthe", b"Zygmunt"
    assert len(traces(site, *private)) == 3
    assert (
        site.post([{"type": "close", "day": ago(1)}, {"type": "forget", "person": "ZQ417"}], "ash").status
        == 202
    )
    site.until(lambda: not traces(site, *private))
    site.upload(files, "ash")
    assert site.post(FEVER | {"person": "ZQ417"}, "ash").status == 202
    site.live("ash")
    assert traces(site, *private) == [] and site.ask(path_of("ash", "people", "ZQ417")).status == 404
    assert "0 people found" in site.ask("/?community=ash&find=xanthe").text
    assert "missing" not in site.ask("/?community=ash").text and "Tom Reed" in site.page_of("R7", "ash")


def test_a_full_disk_gets_a_clear_error_and_loses_nothing(site):
    """The process is forbidden to write files beyond their first bytes, which fails as a full disk does."""
    site.live()
    before, unlimited = events_in(site.folder), resource.RLIM_INFINITY
    resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (100, unlimited))
    try:
        answers = [site.post(FEVER, Idempotency_Key="full"), site.record("swab", "R1")]
        page = site.ask("/?community=oaks")
    finally:
        resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    assert [(answer.status, "disk is full" in answer.json["error"]) for answer in answers] == [
        (507, True)
    ] * 2
    assert page.status == 200 and "Nothing new can be saved" in page.text
    assert events_in(site.folder) == before
    assert site.post(FEVER, Idempotency_Key="full").status == 202
    site.live()
    assert "Nothing new can be saved" not in site.ask("/?community=oaks").text


def test_a_backup_of_a_running_site_restores_it_with_its_names_and_settings(site, tmp_path):
    site.record("result", "R5", token=SISTER, result="positive", disease="covid")
    (restored := tmp_path / "restored").mkdir()
    assert cli("site", site.folder, "--backup", restored / "journal.sqlite").status == 0
    assert stat.S_IMODE((restored / "journal.sqlite").stat().st_mode) == 0o600
    with Site(restored) as again:
        assert "isolate" in again.lists_of("R5") and events_in(restored)[:-1] == events_in(site.folder)
        page = again.page_of("R5")
        assert "Edith Clarke" in page and "Positive for COVID-19" in page and "by Ward sister" in page
    assert json.loads(rows(restored, "SELECT value FROM kept WHERE name = 'settings'")[0][0])["general"] == {
        "disease": "influenza"
    }
    assert "outside" in cli("site", site.folder, "--backup", site.folder / "journal.sqlite").err


def test_other_commands_read_a_running_site(site, tmp_path):
    site.upload({"sheet.csv": f"Date,ID,Fever\n{ago(3)},R2,yes\n{ago(2)},R2,yes\n"})
    site.record("result", "R2", result="positive")
    site.live()
    assert "Harold Hughes" in cli("plan", site.folder).out
    assert "symptoms" in cli("check", site.folder).out
    replay = "replay", site.folder, "--out", tmp_path / "out", "--state", tmp_path / "state"
    assert cli(*replay).status == 0
    risks = (tmp_path / "out/risk.jsonl").read_text()
    assert '"incubating"' in risks  # which only the site's own disease has
    # The site's clock may close a day in between, so a second run may add lines but never repeat one.
    assert cli(*replay).status == 0
    again = (tmp_path / "out/risk.jsonl").read_text()
    assert again.startswith(risks) and len(set(again.splitlines())) == len(again.splitlines())
    assert cli("report", site.folder).status == 0 and "Hughes" in (site.folder / "report.html").read_text()
    (site.folder / "report.html").unlink()
