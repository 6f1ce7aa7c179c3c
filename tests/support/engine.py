"""Runs the engine in the test's own thread, with a dict for its checkpoint."""

import json
from datetime import UTC, date, datetime, timedelta
from typing import get_args

import msgspec

from streamgchmm.model.options import Options
from streamgchmm.model.record import Setup
from streamgchmm.model.simulate.epidemic import Scenario, Simulation
from streamgchmm.stream.engine import Engine
from streamgchmm.stream.wire.delivery import Batch, Delivery, PlainRecord
from streamgchmm.stream.wire.outputs import Origin, OutputName
from streamgchmm.study.simulate import Gateway

START = date(2025, 1, 6)
FILE = Origin(file="events")
NOW = datetime(2026, 1, 1, tzinfo=UTC).timestamp()


def day(number):
    return (START + timedelta(number)).isoformat()


def moment(number, hours=0.0):
    """The epoch time some hours into a day."""
    return datetime(2025, 1, 6, tzinfo=UTC).timestamp() + number * 86400 + hours * 3600


def event(kind, number, person=None, /, **fields):
    return {"type": kind, "day": day(number), **({} if person is None else {"person": person}), **fields}


def contact(number, a, b, **fields):
    return event("contact", number, a=a, b=b, **fields)


def report(number, person, ill=False, **fields):
    return event("symptoms", number, person, symptoms={"fever": ill, "cough": ill}, **fields)


def household(days, people=("ann", "bob"), **fields):
    """Everyone reports being well, and the first meets the others, every day."""
    events = []
    for number in days:
        events += [report(number, person, **fields) for person in people]
        events += [contact(number, people[0], other, **fields) for other in people[1:]]
    return events


def simulated(seed=0, **scenario):
    simulation = Simulation(Scenario(**scenario), Options(seed=seed, contact_model="threshold"))
    return [msgspec.json.decode(msgspec.json.encode(each)) for each in Gateway(simulation, "default")]


class Worker:
    def __init__(self, store=None, owns=lambda community: True, **options):
        self.store = {} if store is None else store
        self.outputs = {name: [] for name in get_args(OutputName)}
        self.charts = {}  # by key; empty once it has been removed
        self.keys, self.forwards, self.written = [], [], 0
        self._owns = owns
        self.restart(**options)

    def restart(self, now=NOW, **options):
        """Lose all that is in memory."""
        if options or not hasattr(self, "options"):
            self.options, self._stated = Options(**options), set(options)
        setup = Setup(lambda _: self.options, lambda _: self._stated)
        self.engine = Engine(setup, self._owns, "json", durable=True)
        self.engine.restore(dict(self.store), now)
        return self

    def send(self, events, origin=FILE, now=NOW, until=None, stamp=None, key=b"default", work=True):
        values = [each if isinstance(each, bytes | None) else json.dumps(each).encode() for each in events]
        records = [PlainRecord(value, line, stamp, key) for line, value in enumerate(values, 1)]
        self.engine.router.take(Delivery([Batch(origin, records)], complete_until=until or {}), now)
        self.engine.router.tick()
        return self.commit(work)

    def end(self):
        self.engine.router.take(Delivery(ended=True, close_at_end=True), NOW)
        return self.commit()

    def assess(self, now=NOW):
        """Bring the live plans up to date. Returns the provisional records, by person."""
        before = len(self.outputs["risk"])
        for community in self.engine.communities.values():
            if community.refit is not None:
                community.refit.result()
        while self.engine.owes_live:
            if work := self.engine.live_round(now):
                self.engine.publish(work())
        return {record["person"]: record for record in self.commit().outputs["risk"][before:]}

    def commit(self, work=True):
        self.engine.collect()
        while work and (job := self.engine.next_work()):
            self.engine.finish(job, job.run())
        commit = self.engine.commit()
        for output in commit.outputs:
            self.outputs[output.name] += map(json.loads, filter(None, output.values))
            if output.name == "chart":
                self.charts |= zip(output.keys, output.values, strict=True)
            self.keys += output.keys if output.name == "risk" else []
        self.forwards += commit.forwards
        self.written = sum(len(piece or b"") for piece in commit.state.values())
        for key, piece in commit.state.items():
            if piece is None:
                del self.store[key]
            else:
                self.store[key] = piece
        return self

    @property
    def live(self):
        return self.outputs["live"][-1]

    @property
    def finals(self):
        return [record for record in self.outputs["risk"] if record["final"]]

    @property
    def closed(self):
        return [(date.fromisoformat(summary["day"]) - START).days for summary in self.outputs["summary"]]

    @property
    def reasons(self):
        return [record["reason"] for record in self.outputs["rejected"]]

    def on(self, number):
        return {record["person"]: record for record in self.finals if record["day"] == day(number)}


def replay(events, **options):
    return Worker(**options).send(events).end()
