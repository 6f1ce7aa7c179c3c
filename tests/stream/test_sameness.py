"""Final records depend on the events alone: not on their order in a day, repeats, batching or restarts."""

import itertools
import random

import pytest

from tests.support.engine import Worker, contact, day, event, moment, replay, report, simulated

DAYS = 24
SETTINGS = [
    {"window": 9},
    {"window": 9, "link": "beta-exp", "contact_rate": "sender", "contact_model": "duration"},
]


@pytest.fixture(scope="module")
def events():
    """A season with every kind of event, and people who come and go."""
    rng, found = random.Random(0), simulated(people=40, days=DAYS, tested=0.1, tested_if_ill=0.5)
    for number in range(DAYS):
        visitor, host = f"visitor{number}", f"p{rng.randrange(40)}"
        found += [
            report(number, visitor, ill=rng.random() < 0.5),
            event("symptoms", number, host, symptoms={f"rare{number // 5}": True}),
            event("person", number, visitor, covariates={"ward": rng.choice("ab")}),
            contact(number, visitor, host, minutes=rng.uniform(1, 90), time=moment(number, 9)),
            event("offline", number, f"p{rng.randrange(40)}"),
            event(rng.choice(["leave", "person", "forget"]), number, f"visitor{max(number - 2, 0)}"),
        ]
    return sorted(found, key=lambda each: each["day"])


@pytest.fixture(scope="module", params=SETTINGS, ids=["sigmoid", "beta-exp"])
def plain(request, events):
    worker = replay(events, **request.param)
    assert (worker.closed, worker.reasons) == (list(range(DAYS)), [])
    return request.param, worker.outputs


@pytest.mark.parametrize("last", [0, 6, 15])
def test_cutting_off_later_days_changes_no_earlier_record(events, plain, last):
    options, outputs = plain
    cut = replay([each for each in events if each["day"] <= day(last)], **options)
    assert cut.finals == [record for record in outputs["risk"] if record["day"] <= day(last)]


def test_shuffling_and_repeating_change_nothing(events, plain):
    options, outputs = plain
    rng, mixed = random.Random(1), []
    for _, group in itertools.groupby(events, lambda each: each["day"]):
        twice = list(group) * 2
        mixed += rng.sample(twice, len(twice))
    assert replay(mixed, **options).outputs == outputs


def test_sending_closed_days_again_changes_nothing(events, plain):
    options, outputs = plain
    sent = [each for each in events if each["day"] <= day(14)]
    worker = replay(sent + sent + events[len(sent) :], **options)
    assert set(worker.reasons) == {"too_late"}
    assert worker.finals == outputs["risk"]


@pytest.mark.parametrize("seed", range(3))
def test_restarts_and_provisional_updates_at_any_point_change_nothing(events, plain, seed, caplog):
    rng, arriving = random.Random(seed), list(events)
    for _ in range(60):  # make some late
        place = rng.randrange(len(arriving))
        arriving.insert(place + rng.randrange(400), arriving.pop(place))
    worker, remaining = Worker(**plain[0]), iter(arriving)
    while batch := list(itertools.islice(remaining, rng.choice([1, 7, 90]))):
        worker.send(batch, work=rng.random() < 0.7)
        if rng.random() < 0.5:
            worker.restart().commit()
        elif worker.engine.idle:
            worker.assess()
    expected = replay(arriving, **plain[0])
    assert worker.end().finals == expected.finals
    assert worker.outputs["model"] == expected.outputs["model"]
    assert len(worker.outputs["risk"]) > len(worker.finals)
    assert "failed" not in caplog.text
