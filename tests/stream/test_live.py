"""The live plan and the charts: what they hold, when they come, and that they agree with the close."""

import random
from datetime import datetime

import msgspec
import pytest

from streamgchmm.model.simulate.home import Home, HomeScenario
from streamgchmm.stream.community import Community
from streamgchmm.stream.live import publisher, schedule
from streamgchmm.stream.wire.live import Live
from streamgchmm.stream.wire.outputs import Origin
from streamgchmm.study.simulate_home import home_events
from tests.support.engine import START, Worker, day, event, moment, report

TOPIC = Origin("events", 0)
RESIDENTS = [f"r{number}" for number in range(24)]


class Ward(Worker):
    """Twelve shared rooms, whose days 0 to 5 are closed. It is 10:00 on day 6."""

    def __init__(self, closed=5, **options):
        super().__init__(**{"disease": "influenza", "refit_every": 0, "unlisted": "well"} | options)
        self.now = moment(6, 10)
        roster = [event("person", 0, name, places={"room": row // 2}) for row, name in enumerate(RESIDENTS)]
        rounds = [event("checked", number) for number in range(6)]
        self.tell(*roster, *rounds, *([] if closed is None else [event("close", closed)]))

    def tell(self, *events):
        self.send(events, TOPIC, self.now, stamp=int(1000 * self.now)).assess(self.now)
        return self

    def wait(self, seconds):
        """Returns the live records that time alone brought."""
        before, self.now = len(self.outputs["live"]), self.now + seconds
        self.engine.repeat_live(self.now)
        self.assess(self.now)
        return self.outputs["live"][before:]

    def on(self, name):
        return {entry["person"]: entry for entry in self.live[name]}

    def chart(self, person):
        return msgspec.json.decode(self.charts.get(f"default/{person}".encode()) or b"null")

    def has_forgotten(self, person):
        return msgspec.convert(self.live, Live).has_forgotten(person)


@pytest.fixture(params=["small", "large"])
def any_size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(publisher, "_SMALL", 0)
        monkeypatch.setattr(schedule, "_REST_AFTER_RULES", 0)


def positive(number, person, **fields):
    return event("test", number, person, positive=True, **fields)


@pytest.mark.parametrize("swabbed", [4, 6], ids=["late", "today"])
def test_a_positive_isolates_at_once_and_its_retraction_takes_that_back(any_size, swabbed):
    ward = Ward()
    finals = len(ward.finals), len(ward.outputs["plan"])
    assert (ward.live["for_day"], ward.live["isolate"]) == (day(6), [])

    ward.tell(positive(swabbed, "r3", disease="SARS-CoV-2"))
    assert [(each["person"], each["disease"]) for each in ward.live["isolate"]] == [("r3", "covid")]
    assert [(test["positive"], test["disease"]) for test in ward.chart("r3")["tests"]] == [(True, "covid")]

    ward.tell(event("retract", swabbed, "r3", what="test"))
    assert (ward.live["for_day"], ward.live["isolate"]) == (day(6), [])
    assert ward.chart("r3")["tests"][0]["withdrawn"]
    assert (len(ward.finals), len(ward.outputs["plan"])) == finals


def test_symptoms_orders_absences_and_moves_show_at_once(any_size):
    ward = Ward().tell(report(6, "r1", ill=True), event("isolate", 6, "r8", until=day(9)), positive(6, "r5"))
    assert "r1" in ward.on("separate") and "r1" in ward.on("test")
    assert (ward.on("isolate") | ward.on("separate"))["r8"]["until"] == day(9)
    ward.tell(event("away", 6, "r5", where="hospital"), event("person", 6, "r1", places={"room": "side"}))
    assert [(each["person"], each["status"]) for each in ward.live["absent"]] == [("r5", "away")]
    assert ward.on("separate")["r1"]["places"] == {"room": "side"}
    ward.tell(event("test", 6, "r20", positive=False))
    assert ward.chart("r20")["tests"][0]["positive"] is False and ward.chart("r21") is None


def test_with_nothing_new_the_live_plan_is_the_mornings(any_size):
    ward = Ward(closed=None).tell(report(5, "r1", ill=True), positive(4, "r6"), event("close", 5))

    def advice(plan):
        lists = [[entry | {"why": None} for entry in plan[name]] for name in ("isolate", "separate", "test")]
        return lists, plan["for_day"], plan["forecast"], plan["places"]

    morning = advice(ward.outputs["plan"][-1])
    assert all(morning[0]) and advice(ward.live) == morning
    ward.restart(ward.now).assess(ward.now)
    assert advice(ward.live) == morning


def test_a_new_community_shows_before_its_first_close(any_size):
    worker = Worker(disease="winter")
    events = [event("person", 0, "ann"), positive(0, "bob", disease="flu A")]
    worker.send(events, TOPIC, moment(0, 9), stamp=int(1000 * moment(0, 9))).assess(moment(0, 9))
    assert not worker.closed and worker.live["for_day"] == day(0)
    assert [(each["person"], each["disease"]) for each in worker.live["isolate"]] == [("bob", "influenza")]


def test_a_lone_result_in_a_quiet_home_does_not_wait_for_its_date_to_be_borne_out():
    ward = Ward()
    ward.now = moment(12, 10)
    ward.tell(positive(9, "r3"))
    assert ward.engine.router.intakes["default"].newest == START.toordinal() + 5
    assert (ward.live["for_day"], list(ward.on("isolate"))) == (day(12), ["r3"])


def test_someone_is_listed_on_their_last_day_apart_and_released_after_midnight(any_size):
    ward = Ward(closed=None).tell(event("isolate", 5, "r8", until=day(6)), event("close", 5), report(6, "r1"))
    assert "r8" in ward.on("isolate") | ward.on("separate")
    ward.tell(event("close", 6))  # a gateway says in the evening that the day is complete
    assert ward.live["for_day"] == day(6) and "r8" in ward.on("isolate") | ward.on("separate")
    assert ward.wait(14 * 3600 + 30)[-1]["for_day"] == day(7)
    assert "r8" in ward.on("release") and "r8" not in ward.on("isolate") | ward.on("separate")


def test_an_open_days_silence_is_no_evidence_until_someone_has_done_the_round():
    def risk(ward):
        return [record for record in ward.outputs["risk"] if record["person"] == "r1"][-1]["risk"]

    ward = Ward(min_change=0).tell(report(5, "r1", ill=True), event("test", 6, "r20", positive=False))
    open_day = risk(ward)
    checked = risk(ward.tell(event("checked", 6)))
    assert checked < 0.7 * open_day and risk(ward.tell(event("close", 6))) == checked


def test_a_running_worker_repeats_the_record_before_it_expires():
    ward = Ward().tell(positive(6, "r3"))
    first = ward.live
    assert ward.wait(29) == []
    (again,) = ward.wait(2)
    as_of, expires, then = (
        datetime.fromisoformat(at) for at in (first["as_of"], first["expires"], again["as_of"])
    )
    assert as_of < then < expires and (expires - as_of).total_seconds() < 120
    assert again | {"as_of": 0, "expires": 0} == first | {"as_of": 0, "expires": 0}


def test_a_community_that_has_failed_gets_no_repeats():
    ward = Ward()
    ward.send([event("close", 6)], TOPIC, ward.now, work=False)
    ward.engine.fail(ward.engine.next_work())
    assert ward.wait(31) == ward.wait(31) == []


@pytest.mark.parametrize("closed", [4, 5], ids=["an earlier day is open", "none is"])
def test_someone_forgotten_leaves_at_once(any_size, closed):
    ward = Ward(closed=None).tell(positive(3, "r13"), report(5, "r13", ill=True), event("close", closed))
    ward.tell(event("test", 6, "r13", positive="maybe"))
    assert "r13" in ward.on("isolate") and ward.chart("r13") and ward.live["rejected"][0]["person"] == "r13"
    said = len(ward.outputs["risk"])
    ward.tell(event("forget", 6, "r13"), positive(6, "r12"))
    for _ in range(2):
        assert "r13" not in str([ward.live, ward.outputs["risk"][said:]]) and ward.chart("r13") is None
        assert ward.has_forgotten("r13") and not ward.has_forgotten("r12")
        ward.restart(ward.now).assess(ward.now)
    ward.tell(event("close", 5))
    assert not [key for key, piece in ward.store.items() if b"r13" in piece]
    ward.now = moment(7, 9)
    assert not ward.tell(event("person", 7, "r13")).has_forgotten("r13")


def test_a_chart_is_published_only_when_it_changes_and_removed_when_it_is_old():
    ward = Ward().tell(report(6, "r1", ill=True))
    ward.tell(report(6, "r2", ill=True), event("close", 6))
    assert [chart["person"] for chart in ward.outputs["chart"]] == ["r1", "r2"]
    ward.now = moment(40, 9)
    ward.send([event("checked", number) for number in range(7, 41)], TOPIC, ward.now)
    ward.restart(ward.now).assess(ward.now)  # between the closes and the next live plan
    assert ward.chart("r1") is None


def test_rejections_are_shown_to_their_own_community_for_three_days():
    ward = Ward()
    elsewhere = event("test", 6, "x", positive="yes", community="other")
    ward.tell(*[event("test", 6, "r3", positive="Postive")] * 25, elsewhere, positive(-40, "r4"))
    for _ in range(2):
        assert ward.live["rejected_count"] == 26 and len(ward.live["rejected"]) == 20
        assert [each["reason"] for each in ward.live["rejected"][:2]] == ["too_late", "invalid"]
        assert "give true, false" in ward.live["rejected"][1]["detail"] and "Postive" not in str(ward.live)
        assert [each["person"] for each in ward.live["rejected"][:2]] == ["r4", "r3"]
        ward.restart(ward.now).assess(ward.now)
    assert ward.wait(3 * 86400 - 60)[-1]["rejected"]
    assert (ward.wait(120)[-1]["rejected"], ward.live["rejected_count"]) == ([], 0)


def test_late_reports_are_counted_on_their_own_day(any_size):
    ward = Ward().tell(*(report(5, name) for name in RESIDENTS), event("stay", 4, "r1", place="hall"))
    counts = {
        each["day"]: (each["reports"], each["stays"], each["checked"]) for each in ward.live["recorded"]
    }
    assert (counts[day(4)], counts[day(5)]) == ((0, 1, True), (24, 0, True))


def test_a_case_stays_as_old_as_it_is_through_a_restart():
    def cases():
        return ward.engine.live_round(ward.now)().cases[-1]

    ward = Ward().tell(positive(6, "r3", disease="covid"))
    ward.now += 600
    ward.restart(ward.now)
    assert cases()[1:] == ({"covid": 1}, {"covid": ward.now - 600}, {})
    ward.send([positive(6, "r2", disease="covid")], TOPIC, ward.now)
    assert cases()[1:] == ({"covid": 2}, {"covid": ward.now}, {"covid": 1})


def test_under_load_the_rules_come_first_and_one_run_of_the_model_serves_many_events(monkeypatch):
    worker, names, now = Worker(disease="influenza", refit_every=0), "abcde", moment(0, 9)
    ran, close = [], Community.close
    monkeypatch.setattr(
        Community, "close", lambda self, *a, **k: ran.append(self.name) or close(self, *a, **k)
    )
    monkeypatch.setattr(schedule, "_RULES_SECONDS", 1000)
    for person in ("ann", "bob", "cy"):
        worker.send(
            [positive(0, person, community=name) for name in names], TOPIC, now, stamp=int(1000 * now)
        )
        with monkeypatch.context() as busy:
            busy.setattr("streamgchmm.stream.engine._RUSH", -1)
            worker.engine.publish(worker.engine.live_round(now)())
    assert not ran and [len(live["isolate"]) for live in worker.commit().outputs["live"][-5:]] == [3] * 5
    worker.assess(now)
    assert ran == list(names)


def apart(plan, from_day):
    return {
        (name, entry["person"], entry["until"])
        for name in ("isolate", "separate")
        for entry in plan[name]
        if entry["until"] >= from_day
    }


@pytest.mark.parametrize(
    ("seed", "disease", "days_open"), [(1, "influenza", 1), (2, "winter", 1), (3, "covid", 2)]
)
def test_a_days_last_live_plan_agrees_with_its_close(seed, disease, days_open):
    """Each day has its round, so silence adds nothing at the close. Some events come a day late."""
    rng, days, compared = random.Random(seed), 9, 0
    scenario = HomeScenario(
        people=30, days=days, start=START, outbreak_day=1, first_cases=3, tested_if_ill=0.6
    )
    home, worker = Home(scenario, "default", seed), Worker(disease=disease, unlisted="well")
    late = []
    for number, today in enumerate(home):
        now, events = (
            moment(number, 20),
            late + msgspec.json.decode(msgspec.json.encode(list(home_events(home, today)))),
        )
        late = [each for each in events if each["type"] in ("test", "symptoms") and rng.random() < 0.2]
        events = [each for each in events if each not in late]
        events += [event("retract", number, rng.choice(home.people), what="test"), event("checked", number)]
        for part in (events[: len(events) // 2], events[len(events) // 2 :]):
            worker.send(part, TOPIC, now, stamp=int(1000 * now)).assess(now)

        closing = Worker(dict(worker.store), disease=disease, unlisted="well")
        final = closing.send([event("close", number)], TOPIC, now).outputs["plan"][-1]
        assert (worker.live["for_day"], final["day"]) == (day(number), day(number))
        assert apart(worker.live, day(number + 1)) == apart(final, day(number + 1))
        assert worker.live["summary"] == closing.outputs["summary"][-1]
        compared += len(apart(final, day(number + 1)))
        if days_open == 1:
            worker.send([event("close", number)], TOPIC, now)
    assert compared > 15
