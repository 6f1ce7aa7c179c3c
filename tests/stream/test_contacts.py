from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.engine import contact, event, moment, replay

PEOPLE = ["ann", "bob", "eve"]


def meeting(start, minutes, a="ann", b="bob"):
    return {"type": "contact", "a": a, "b": b, "time": start, "minutes": minutes}


def doses(worker):
    """By day, each pair's dose."""
    community = worker.engine.communities["default"]
    names = community.window.roster.names
    return [
        {
            (names[a], names[b]): dose
            for a, b, dose in zip(c.a, c.b, c.dose if len(c.dose) else [1] * len(c.a), strict=True)
        }
        for c in (day.contacts for day in community.history().days)
    ]


@given(
    st.lists(
        st.tuples(st.permutations(PEOPLE), st.none() | st.integers(0, 100), st.none() | st.integers(0, 40)),
        min_size=1,
    ),
    st.booleans(),
)
def test_a_pairs_day_is_the_union_of_its_intervals_or_its_largest_total(rows, batched):
    minutes, totals, untimed, events = {}, {}, set(), []
    for (a, b, _), start, length in rows:
        pair = (min(a, b), max(a, b))
        if length is None:
            untimed.add(pair)
        elif start is None:
            totals[pair] = max(length, totals.get(pair, 0))
        else:
            minutes.setdefault(pair, set()).update(range(start, start + length))
        fields = {"a": a, "b": b, "minutes": length} | (
            {} if start is None else {"time": moment(0, start / 60)}
        )
        events.append(
            event("contacts", 0, **{name: [value] for name, value in fields.items()})
            if batched
            else event("contact", 0, **fields)
        )
    length = {p: max(totals.get(p, 0), len(minutes.get(p, ()))) for p in {*minutes, *totals, *untimed}}

    counted = {pair: 1 for pair in length if length[pair] >= 10 or pair in untimed}
    assert doses(replay(events, contact_model="threshold", refit_every=0)) == [counted]
    dosed = {pair: dose for pair in length if (dose := max(length[pair] / 30, float(pair in untimed)))}
    found = doses(replay(events, contact_model="duration", reference_minutes=30, refit_every=0))
    assert found == [pytest.approx(dosed)]


def test_thirty_badge_readings_of_twenty_seconds_make_ten_minutes():
    readings = [meeting(moment(0) + 20 * n, 1 / 3) for n in range(30)]
    assert replay(readings, contact_model="threshold").outputs["summary"][0]["contacts"] == 1
    assert replay(readings[1:], contact_model="threshold").outputs["summary"][0]["contacts"] == 0


@pytest.mark.parametrize("night", ["2025-01-06", "2025-03-30", "2025-10-26"])
def test_an_interval_is_split_at_local_midnight_also_when_the_clocks_change(night):
    start = datetime.fromisoformat(f"{night}T23:45").replace(tzinfo=ZoneInfo("Europe/Paris")).timestamp()
    worker = replay([meeting(start, 60)], timezone="Europe/Paris", contact_model="duration")
    assert worker.outputs["summary"][0]["day"] == night
    assert doses(worker) == [{("ann", "bob"): 0.25}, {("ann", "bob"): 0.75}]


def test_a_late_interval_can_lift_a_pair_over_the_threshold():
    early = [meeting(moment(0), 6), *(contact(n, "eve", "joe") for n in range(4))]
    worker = replay([*early, meeting(moment(0, 1), 6)], contact_model="threshold")
    assert worker.outputs["summary"][0]["contacts"] == 1
    assert ("ann", "bob") in doses(worker)[0]
