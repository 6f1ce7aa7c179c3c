"""What the page, the spreadsheet and the terminal say of live plans and charts."""

import csv
import io
import json
import re
from datetime import UTC, datetime, timedelta

import pytest

from streamgchmm.model.options import Options
from streamgchmm.stream.wire.chart import (
    Chart,
    ChartedAbsence,
    ChartedNote,
    ChartedOrder,
    ChartedSymptoms,
    ChartedTest,
)
from streamgchmm.stream.wire.live import ForgottenPeople, Recorded, Rejection, salted_hash
from streamgchmm.stream.wire.outputs import DiseaseSummary
from streamgchmm.stream.wire.plan import Absence, DiaryDay, Held, Outbreak, Release, SharedRoom, Swab
from streamgchmm.web.page import freshness
from streamgchmm.web.page.roster import Badge, Roster
from streamgchmm.web.page.views import CommunityView, find, worst_first
from streamgchmm.web.results.finished import read_folder
from tests.support.cli import cli
from tests.web.following import Following
from tests.web.reading import items, report_of, section, spreadsheet, words
from tests.web.records import YESTERDAY, as_published, close, entry, joined, live, on, plan, write

WELL = dict.fromkeys(["ann", "bo", "cy", "di"], 0.01)
BIRCH = Outbreak(
    "covid", "wing", "Birch", on(-2), 3, on(14), ["Tell the health department."], 2, "2 in 14 days"
)


def results(folder, morning=None, charts=(), model=None, **now):
    """One closed day of four people, and a live plan for the morning after it."""
    final = plan(0, guidance="general", **morning or {})
    outputs = close(0, WELL, **model or {"outbreak": 0.02}) | {"plan": [final]}
    return write(folder, **outputs, live=[live(final, **now)], chart=charts)


def views_of(folder, options=None, roster=None):
    board = read_folder(folder, None)
    return [CommunityView(board, each, roster or Roster(), options) for each in board.communities()]


def winter(**chances):
    figures = dict.fromkeys(["influenza", "covid", "rsv", "norovirus"], 0.01) | chances
    return {"diseases": {name: DiseaseSummary(3 * p, p, p > 0.9) for name, p in figures.items()}}


def test_an_outbreak_by_definition_has_its_dates_and_actions_beside_the_models_view(tmp_path):
    folder = results(tmp_path, outbreaks=[BIRCH], model=winter(influenza=0.95))
    page = report_of(folder)
    said = (
        "Outbreak of COVID-19 in Birch 3 cases, 2 confirmed. The guidance's definition (2 in 14 days) was "
        "met on Sat 3 Jan. It can be over on Mon 19 Jan at the earliest. The model puts the chance that "
        "COVID-19 is spreading at 1%, with fewer than 1 of 4 people infectious."
    )
    assert said in words(page) and said in " ".join(cli("plan", folder).out.split())
    assert [verdict.headline or verdict.details for verdict in views_of(folder)[0].verdicts] == [
        "Outbreak of COVID-19 in Birch",
        "Possible outbreak of influenza",
        ["The model sees no sign that RSV or norovirus is spreading."],
    ]
    assert items(section(page, "actions")) == ["Tell the health department."]
    assert "your site must check against its local rules" in words(page)


@pytest.mark.parametrize(
    ("now", "headline"),
    [
        ({}, "No sign of an outbreak"),
        ({"isolate": [entry("ann", disease="rsv")]}, "1 confirmed case of RSV, isolated"),
        ({"also_held": [Held("isolate", ["ann", "bo"], "5 days")]}, "2 confirmed cases, isolated"),
        (
            {"absent": [Absence("bo", "away", on(0), "", disease="covid")]},
            "1 confirmed case of COVID-19, away",
        ),
        ({"outbreaks": [BIRCH]}, "Outbreak of COVID-19 in Birch"),
    ],
)
def test_recorded_cases_set_the_verdict_however_calm_the_model_is(tmp_path, now, headline):
    (view,) = views_of(results(tmp_path, **now))
    assert [verdict.headline for verdict in view.verdicts if verdict.headline] == [headline]


def test_the_models_alarm_alone_is_not_called_an_outbreak_by_definition(tmp_path):
    verdict = views_of(results(tmp_path, model=winter(rsv=0.95)))[0].verdicts[0]
    assert (verdict.level, verdict.headline) == ("alarm", "Likely outbreak of RSV")
    assert "No outbreak of RSV meets the guidance's definition." in verdict.details[0]


def test_a_positive_that_names_no_disease_does_not_confirm_the_likeliest(tmp_path):
    case = entry("ann", "Positive.", disease="rsv", tests=[Swab(on(0), "pcr", True)])
    page = report_of(results(tmp_path, isolate=[case], model=winter()))
    assert "1 confirmed case, isolated" in page and "Possibly RSV" in section(page, "isolate")


def test_the_risk_of_one_disease_is_not_shown_beside_the_name_of_another(tmp_path):
    folder = results(tmp_path, isolate=[entry("ann", "Positive.", disease="covid")], diseases=["influenza"])
    assert items(section(report_of(folder), "isolate")) == ["ann New COVID-19 Positive."]


def test_the_models_reason_for_a_whole_wing_is_given_once_but_always_in_the_spreadsheet(tmp_path):
    wing = [entry(person, "Shares Birch; 20% by the model.") for person in ("ann", "bo")]
    page = report_of(results(tmp_path, separate=wing, test=wing[1:]))
    assert items(section(page, "separate")) == ["ann New Shares Birch; 20% by the model.", "bo New As above."]
    assert items(section(page, "test")) == ["bo The reason is under Keep apart."]
    assert spreadsheet(page).count("Shares Birch") == 3
    page = report_of(results(tmp_path, separate=wing))
    assert items(section(page, "changes")) == [
        "ann, bo Now under Keep apart. Shares Birch; 20% by the model."
    ]


def test_a_model_of_no_particular_disease_does_not_deny_an_open_outbreak(tmp_path):
    page = report_of(results(tmp_path, outbreaks=[BIRCH], model={"outbreak": 0.95, "alarm": True}))
    assert "No outbreak" not in page and "an infection is spreading at 95%" in page


@pytest.fixture
def busy(tmp_path):
    return results(
        tmp_path,
        isolate=[
            entry("ann", "Positive.", until=on(4), disease="covid", rule="5 days after onset", staff=True)
        ],
        separate=[entry("bo", "Fever.", 0.3, on(1), disease="influenza", open_ended=True)],
        awaited=[entry("bo", "Swabbed.", 0.3)],
        untested=[entry("cy", "Cough.", 0.2)],
        released=[Release("di", on(-1), "Well again.")],
        absent=[Absence("ed", "died", on(-1), "Died on 4 Jan.", disease="covid")],
    )


def test_each_list_says_the_disease_the_rule_and_what_to_do(busy):
    page = report_of(busy)
    lists = "isolate", "separate", "awaited", "untested", "released", "absent"
    assert [item for name in lists for item in items(section(page, name))] == [
        "ann Staff New COVID-19, off work until end of Fri 9 Jan Positive. Rule: 5 days after onset. "
        "Chance still infectious 90%.",
        "bo New Possibly influenza, until at least the end of Tue 6 Jan Fever. Risk 30%.",
        "bo Swabbed. Risk 30%.",
        "cy Cough. Risk 20%.",
        "di Released on Sun 4 Jan Well again.",
        "ed COVID-19, died Died on 4 Jan.",
    ]


def test_the_spreadsheet_and_the_terminal_say_the_same(busy):
    rows = list(csv.DictReader(io.StringIO(spreadsheet(report_of(busy)))))
    assert [rows[0][title] for title in ("Role", "Disease", "Rule", "Instruction")] == [
        "Staff",
        "COVID-19",
        "5 days after onset",
        "Off work until end of Fri 9 Jan",
    ]
    assert [row["ID"] for row in rows] == ["ann", "cy", "bo", "bo", "di", "ed"]
    printed = " ".join(cli("plan", busy).out.split())
    assert (
        "ann (Staff): new, COVID-19, chance still infectious 90%, off work until end of Fri 9 Jan" in printed
    )
    assert "di: released on Sun 4 Jan" in printed


def test_the_plan_knows_a_new_room_and_the_wing_of_a_shift_better_than_the_roster(tmp_path):
    places = {"ann": {"room": "C2", "wing": "Cedar"}, "bo": {"wing": "Ash"}, "cy": {"wing": "Birch"}}
    listed = [entry(person, places=own, staff=person == "bo") for person, own in places.items()]
    badges = {"ann": Badge(where="Birch, room B1"), "bo": Badge(role="Cook"), "cy": Badge(where="room 4")}
    roster = Roster.of_enrolled({("hall", person): badge for person, badge in badges.items()})
    (view,) = views_of(results(tmp_path, separate=listed), roster=roster)
    assert [view.badge(person).where for person in places] == ["Cedar, room C2", "Ash", "room 4"]


@pytest.mark.parametrize("contacts", [0, 5])
def test_there_is_no_forecast_without_places_or_contacts(tmp_path, contacts):
    assert ("Each case infects" in report_of(results(tmp_path, model={"contacts": contacts}))) == bool(
        contacts
    )


def test_json_is_the_final_plan_unless_the_live_one_is_asked_for(busy):
    assert json.loads(cli("plan", busy, "--json").out)["isolate"] == []
    assert json.loads(cli("plan", busy, "--json", "--live").out) == json.loads(
        (busy / "live.jsonl").read_text()
    )
    (busy / "live.jsonl").unlink()
    assert "leave out --live" in cli("plan", busy, "--json", "--live").err


def test_it_says_what_has_changed_since_the_morning_and_why(tmp_path):
    fever = [DiaryDay(on(0), ["fever"])]
    morning = {
        "isolate": [entry("ann", tests=[Swab(on(0), "pcr", True, "covid")])],
        "separate": [entry(person, until=on(1), symptoms=fever) for person in ("bo", "cy", "di", "ed")],
    }
    ill = [ChartedSymptoms(on(0), ["fever"])]
    charts = [
        Chart("hall", "ann", tests=[ChartedTest(on(0), "pcr", True, "covid", withdrawn=True)]),
        Chart("hall", "cy", ill, cleared=[ChartedNote(on(1), "a urine infection")]),
    ]
    now = {
        "isolate": [entry("bo", "Positive today; had fever.", disease="influenza")],
        "separate": [
            entry("ed", until=on(3), symptoms=fever),
            entry("di", "Fever again today.", until=on(2), symptoms=[*fever, DiaryDay(on(1), ["fever"])]),
        ],
    }
    assert items(section(report_of(results(tmp_path, morning, charts, **now)), "changes")) == [
        "bo Now under Isolate (influenza). Positive today.",
        "di The last day apart is now Wed 7 Jan, not Tue 6 Jan. Fever again today.",
        "ann No longer under Isolate. The positive COVID-19 PCR test of Mon 5 Jan was withdrawn.",
        "cy No longer under Keep apart. Cleared by a clinician: a urine infection.",
        "ed The last day apart is now Thu 8 Jan, not Tue 6 Jan. Nothing new is recorded of them, but the "
        "model's estimate has moved.",
    ]


def test_someone_who_was_never_listed_has_all_their_facts(tmp_path):
    chart = Chart(
        "hall",
        "ann",
        [ChartedSymptoms(on(1), ["sore_throat"], "Sister Jo")],
        [ChartedTest(on(0), "pcr", False, "rsv"), ChartedTest(on(-1), "rapid", None)],
        [ChartedOrder(on(-5), on(-3))],
        [ChartedAbsence(on(-9), on(-7), "hospital"), ChartedAbsence(on(-8), on(-9))],
    )
    events = re.search(
        '<table class="events">(.*?)</table>', report_of(results(tmp_path, charts=[chart])), re.S
    )
    assert [words(row.replace("<td", " <td")) for row in events[1].strip().splitlines()] == [
        "Tue 6 Jan S Symptoms: sore throat (recorded by Sister Jo)",
        "Mon 5 Jan \N{MINUS SIGN} Negative RSV PCR test",
        "Sun 4 Jan ? Rapid test: swabbed, result awaited",
        "Wed 31 Dec 2025 Ordered to keep apart until end of Fri 2 Jan",
        "Sun 28 Dec 2025 Back",
        "Sat 27 Dec 2025 Away (hospital) until end of Mon 29 Dec",
    ]


def test_it_warns_of_roommates_unknown_ids_and_what_to_correct(tmp_path):
    typo = Rejection(reason="invalid", detail="'Postive'?", at=datetime.now(UTC), file="in/tests.csv", line=4)
    rooms = [SharedRoom("B1", ["ann", "bo"], ["covid", "influenza"])]
    folder = results(tmp_path, shared_rooms=rooms, unenrolled=["B5"], rejected=[typo], rejected_count=1)
    for text in (words(report_of(folder)), " ".join(cli("plan", folder).out.split())):
        assert "ann and bo share room B1, but have different diseases (COVID-19 and influenza)." in text
        assert "Not on the roster: B5." in text
        assert (
            "1 entry could not be used, so the lists may be missing something. tests.csv, line 4: 'Po" in text
        )


def test_a_new_community_shows_before_its_first_close(tmp_path):
    first = live(plan(0, isolate=[entry("ann", disease="covid")]))
    folder = write(tmp_path, risk=[], live=[first])
    assert "1 confirmed case of COVID-19" in report_of(folder)
    assert "Isolate (1)" in cli("plan", folder).out and "add --live" in cli("plan", folder, "--json").err
    views = views_of(folder, roster=Roster.of_enrolled({("hall", "bo"): Badge("Bo Hart")}))
    assert [person for _, person in find(views, "hart")] == ["bo"]


@pytest.mark.parametrize(
    ("expires", "now", "said"),
    [
        ("06T10:01:30", "06T10:01", ""),
        (
            "06T10:01:30",
            "06T10:02",
            "Not updating: the program that makes these lists was last heard from at 10:00",
        ),
        (None, "06T23:59", ""),
        (None, "07T00:01", "Out of date: these lists were for Tue 6 Jan, 1 day ago."),
    ],
)
def test_a_stopped_worker_and_yesterdays_replay_are_told_apart(tmp_path, expires, now, said):
    def at(time):
        return time and datetime.fromisoformat(f"2026-01-{time}Z")

    (view,) = views_of(results(tmp_path, as_of=at("06T10:00"), expires=at(expires)))
    sentence = freshness.overdue(view.community, Options(), at(now))
    assert sentence.startswith(said) and bool(sentence) == bool(said)


def test_an_out_of_date_home_is_not_green_and_comes_next_after_the_outbreaks(tmp_path):
    outputs = joined(
        close(YESTERDAY, WELL, "calm", outbreak=0.1),
        close(YESTERDAY, WELL, "unsure", outbreak=0.4),
        close(YESTERDAY, WELL, "worst", outbreak=0.9, alarm=True),
        close(YESTERDAY - timedelta(5), WELL, "silent"),
    )
    views = worst_first(views_of(write(tmp_path, **outputs), Options()))
    assert [(view.name, view.verdicts[0].level) for view in views] == [
        ("worst", "alarm"),
        ("silent", "unknown"),
        ("unsure", "watch"),
        ("calm", "calm"),
    ]


DIARIES, SHEET = [{"reports": 40}] * 9, [{"reports": 1, "stays": 9}] * 9


@pytest.mark.parametrize(
    ("days", "late", "warned"),
    [
        (SHEET + [{"stays": 9}] * 14, None, False),
        (SHEET + [{"checked": True}] * 14, None, False),
        (SHEET + [{}] * 3, None, True),
        (SHEET + [{}] * 3, (0, 0, True), False),  # a round today
        ([*DIARIES, {"stays": 9}], None, True),  # a rota is no sign of the diaries
        ([*DIARIES, {"checked": True}], None, False),
        ([*DIARIES, {"reports": 2}], (1, 3, False), True),
        ([*DIARIES, {"reports": 2}], (1, 38, False), False),  # yesterday's came late
        (DIARIES, (0, 1, False), False),  # today has only begun
    ],
)
def test_data_has_stopped_only_if_nothing_shows_otherwise(tmp_path, days, late, warned):
    people = {f"p{n}": 0.01 for n in range(40)}
    outputs = joined(*(close(day, people, **counts) for day, counts in enumerate(days)))
    recorded = [Recorded(on(len(days) - late[0]), late[1], 0, 0, late[2])] if late else []
    (view,) = views_of(write(tmp_path, **outputs, live=[live(outputs["plan"][-1], recorded=recorded)]))
    assert bool(view.stopped) == warned


def test_someone_forgotten_goes_at_once_and_does_not_return_when_an_earlier_day_closes(tmp_path):
    first, second = (close(day, {"ann": 0.1, "gone": 0.9}) for day in (0, 1))
    chart = Chart("hall", "gone", [ChartedSymptoms(on(0), ["fever"])])
    write(tmp_path, **first, live=[live(first["plan"][0])], chart=[chart])
    with Following(tmp_path) as page:
        assert as_published(page.hall.charts["gone"]) == as_published(chart)
        forgotten = ForgottenPeople(b"salt".hex(), {salted_hash("gone", b"salt").hex()})
        write(tmp_path, "ab", live=[live(plan(1), forgotten=forgotten)])
        page.shows(0, {"ann": 0.1})
        assert "gone" not in repr(vars(page.hall))
        write(tmp_path, "ab", **second)
        page.shows(1, {"ann": 0.1})
        with Following(tmp_path) as restarted:
            assert "gone" not in repr([vars(page.hall), vars(restarted.hall)])
            assert not restarted.hall.missing_risks


def test_missing_risk_records_are_said_to_be_missing(tmp_path):
    outputs = close(0, WELL)
    page = report_of(write(tmp_path, **outputs | {"risk": outputs["risk"][:1]}))
    assert "The risks of 3 people have not reached this page" in page
