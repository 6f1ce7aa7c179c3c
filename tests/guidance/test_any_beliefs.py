"""Whatever the model believes, and whatever the settings, the lists hold all that `general` demands."""

import random

import numpy as np
import pytest

from streamgchmm.stream.publish import record_size
from streamgchmm.stream.publish.planner import Planner
from tests.support.engine import day, event
from tests.support.ward import RESIDENTS, SHEET, STAFF, apart, ill, on, plans_of, swab

DAYS = 16


def random_records(rng):
    """By person: their symptoms and results by day, and the first and last day of any order."""
    records = {}
    for who in rng.sample(RESIDENTS[:-1] + STAFF, 14):
        onset = rng.randrange(DAYS)
        days = [n for n in range(onset, min(onset + rng.randrange(9), DAYS)) if rng.random() < 0.8]
        symptoms = {n: rng.sample(SHEET, rng.choice([1, 1, 2, 3])) for n in days}
        results = {
            n: (
                rng.choice([True, False, False]),
                rng.choice(["pcr", "rapid"]),
                rng.choice(["flu", "covid", "hmpv"]),
            )
            for n in rng.sample(range(DAYS), rng.randrange(3))
        }
        start = rng.randrange(DAYS)
        records[who] = symptoms, results, (start, start + rng.randrange(8)) if rng.random() < 0.2 else None
    return records


def demanded(record, today):
    """The least that `general` asks for the next morning, worked out without the product's state machine."""
    symptoms = {n: had for n, had in record[0].items() if n <= today}
    results = {n: result for n, result in record[1].items() if n <= today}
    order, morning = record[2], today + 1
    held = bool(order and order[0] <= today < order[1])
    for n, had in symptoms.items():
        held |= "fever" in had and n + 1 >= morning
        held |= bool({"vomiting", "diarrhoea"} & set(had)) and n + 2 >= morning
    confirmed, first_positive = False, {}
    for n, (positive, _, disease) in sorted(results.items()):
        if positive:
            onset = n
            while earlier := [m for m in symptoms if onset - 3 <= m < onset]:
                onset = min(earlier)
            confirmed |= n == today or first_positive.setdefault(disease, onset) + 5 >= morning
    suspected = not results and len(symptoms.get(today, ())) >= 2
    return held or confirmed or suspected, confirmed, suspected


def adversarial(kind, rng):
    """A `Planner.plan` that first overwrites the beliefs."""
    real = Planner.plan

    def plan(planner, window, situations, risk, *rest):
        for now in situations:
            stages = rng.dirichlet(np.full(len(now.today), 0.05), now.people).T
            if kind != "random":
                stages[:] = 0
                stages[np.flatnonzero(now.course.among(kind))[0]] = 1
            now.today = now.tomorrow = stages
            now.risk, now.susceptible = (
                now.course.infectious @ stages,
                now.course.among("susceptible") @ stages,
            )
            now.risks[:], now.caught[:] = now.risk, 0
        return real(planner, window, situations, situations[0].risk, *rest)

    return plan


@pytest.mark.parametrize("beliefs", ["susceptible", "immune", "ill", "random"])
@pytest.mark.parametrize("seed", range(5))
def test_the_lists_hold_all_that_the_rules_demand(monkeypatch, beliefs, seed):
    rng = random.Random(f"{beliefs} {seed}")
    monkeypatch.setattr(Planner, "plan", adversarial(beliefs, np.random.default_rng(seed)))
    monkeypatch.setattr(record_size, "MOST_BYTES", rng.choice([900_000, 900_000, 6000, 3500]))
    records, events = random_records(rng), []
    for who, (symptoms, results, order) in records.items():
        events += [each for n, had in symptoms.items() for each in ill(who, [n], had)]
        events += [
            each for n, (*result, name) in results.items() for each in swab(who, n, *result, disease=name)
        ]
        events += [event("isolate", order[0], who, until=day(order[1]))] if order else []
    settings = {
        "window": rng.choice([2, 28]),
        "caution": rng.choice(["low", "high"]),
        "separate_up_to": rng.choice([None, 0, 2]),
        "tests_per_day": rng.choice([None, 1]),
        "unlisted": rng.choice(["well", "unknown"]),
    }
    demands = 0
    for today, plan in enumerate(plans_of(events, DAYS, **settings)):
        by_id = {
            name: {who for group in plan["also_held"] if group["on"] == name for who in group["people"]}
            for name in ("isolate", "separate", "test")
        }
        for who, record in records.items():
            held, confirmed, suspected = demanded(record, today)
            demands += held
            assert not held or who in {*apart(plan), *by_id["isolate"], *by_id["separate"]}
            assert not held or who not in on(plan, "release")
            assert not confirmed or who in {*on(plan, "isolate"), *by_id["isolate"]}
            assert (
                not suspected
                or plan["left_off"]["untested"]
                or who in {*on(plan, "test"), *on(plan, "untested"), *by_id["test"]}
            )
    assert demands > 15
