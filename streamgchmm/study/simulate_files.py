"""What `simulate` reads and writes: real contacts and a model in; events, truth and the true model out."""

import csv
import io
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from datetime import date
from itertools import compress, repeat
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from streamgchmm.errors import InputError, SettingsError
from streamgchmm.model.history import Contacts, Indices
from streamgchmm.model.options import Options
from streamgchmm.model.parameters import Model
from streamgchmm.model.record import Setup
from streamgchmm.model.simulate.epidemic import Scenario, Simulation
from streamgchmm.model.simulate.network import Meetings
from streamgchmm.stream.wire.delivery import Delivery
from streamgchmm.stream.wire.outputs import Reason
from streamgchmm.study.load import load
from streamgchmm.study.simulate import Gateway
from streamgchmm.transport.files.disk import lock_folder, replacing_whole
from streamgchmm.transport.files.truth import as_cell

_FILES = ("events.jsonl", "truth.csv", "model.jsonl")


def on_own_network(scenario: Scenario, community: str, setup: Setup) -> Gateway:
    options, model = _with_given_model(community, setup)
    return Gateway(Simulation(scenario, options, model=model), community)


def on_real_contacts(
    deliveries: Iterable[Delivery], scenario: Scenario, days: int | None, setup: Setup
) -> tuple[list[Gateway], Counter[Reason]]:
    """A simulation for each community that has contacts, and the count of rejected events."""

    def keeping_minutes(community: str) -> Options:
        return replace(setup(community)[0], contact_model="duration", missing_contacts="none", model=None)

    loaded, gateways = load(deliveries, keeping_minutes), []
    for community, study in loaded.studies.items():
        history, reference_minutes = study.history, setup(community)[0].reference_minutes
        kept = np.array([name != "" for name in study.people], np.bool_)  # the others were forgotten
        people, rows = list(compress(study.people, kept)), np.cumsum(kept, dtype=np.int32) - 1
        covariates = history.covariates._replace(values=history.covariates.values[kept])
        network = [_meetings(day.contacts, rows, reference_minutes) for day in history.days]
        if any(len(meetings.a) for meetings in network):
            start = date.fromordinal(history.days[0].date)
            sized = replace(scenario, people=len(people), days=days or len(network), start=start)
            own, model = _with_given_model(community, setup)
            gateways.append(Gateway(Simulation(sized, own, network, model, covariates), community, people))
    if not gateways:
        cause = (
            f"line {loaded.rejected[0].line}: {loaded.rejected[0].detail}"
            if loaded.rejected
            else "give contacts"
        )
        raise InputError(f"--contacts holds no usable contact; {cause}")
    return gateways, Counter(rejected.reason for rejected in loaded.rejected)


def write(folder: Path, gateways: Sequence[Gateway], inputs: Iterable[Path] = ()) -> tuple[int, int]:
    """Replace the three files. Returns how many person-days were infectious, and of how many."""
    for source in inputs:
        if source.resolve() in [(folder / name).resolve() for name in _FILES]:
            raise SettingsError(f"{source} is an input and would be overwritten; give another --out")
    encoder, infectious, person_days = msgspec.json.Encoder(), 0, 0
    with ExitStack() as stack:
        stack.callback(os.close, lock_folder(folder, "--out"))
        events, truth, models = stack.enter_context(replacing_whole([folder / name for name in _FILES]))
        truth.write(b"community,person,day,infectious\n")
        for gateway in gateways:
            models.write(encoder.encode(gateway.simulation.record(gateway.community)) + b"\n")
            community, people = as_cell(gateway.community), list(map(as_cell, gateway.people))
            for day in gateway.simulation:
                events.writelines(encoder.encode(event) + b"\n" for event in gateway.events(day))
                today, text = date.fromordinal(day.observed.date).isoformat(), io.StringIO()
                states = day.infectious.astype(np.int8).tolist()
                rows = zip(repeat(community), people, repeat(today), states)
                csv.writer(text, lineterminator="\n").writerows(rows)
                truth.write(text.getvalue().encode())
                infectious, person_days = infectious + sum(states), person_days + len(states)
    return infectious, person_days


def _with_given_model(community: str, setup: Setup) -> tuple[Options, Model | None]:
    options, models = setup(community)
    if options.model and not models:
        raise SettingsError(
            f"--model {options.model} has no model of {community!r}; name one with --community"
        )
    return options, models[0] if models else None


def _meetings(contacts: Contacts, rows: Indices, reference_minutes: float) -> Meetings:
    minutes = (contacts.dose.astype(np.float64) * reference_minutes).round(3)
    return Meetings(rows[contacts.a], rows[contacts.b], minutes.astype(np.float32))
