"""What `simulate` reads and writes: real contacts and a model in; events, truth and the true model out."""

import csv
import io
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import date
from itertools import compress, repeat
from pathlib import Path
from typing import BinaryIO

import msgspec
import numpy as np
from msgspec.structs import replace

from streamgchmm.errors import InputError, SettingsError
from streamgchmm.model.history import Contacts, Indices
from streamgchmm.model.options import Options
from streamgchmm.model.parameters import Model
from streamgchmm.model.records import model_for, read_models
from streamgchmm.model.simulate import Scenario, Simulation
from streamgchmm.model.simulate_network import Meetings
from streamgchmm.stream.delivery import Delivery
from streamgchmm.stream.outputs import Reason
from streamgchmm.study.load import load
from streamgchmm.study.simulate import Gateway
from streamgchmm.transport.files.disk import create_private, lock_folder

_FILES = ("events.jsonl", "truth.csv", "model.jsonl")


def on_own_network(scenario: Scenario, community: str, options: Options) -> Gateway:
    model, options = _given_model(community, options)
    return Gateway(Simulation(scenario, options, model=model), community)


def on_real_contacts(
    deliveries: Iterable[Delivery], scenario: Scenario, days: int | None, options: Callable[[str], Options]
) -> tuple[list[Gateway], Counter[Reason]]:
    """A simulation for each community that has contacts, and the count of rejected events."""

    def keeping_minutes(community: str) -> Options:
        return replace(options(community), contact_model="duration", missing_contacts="none", model=None)

    loaded, gateways = load(deliveries, keeping_minutes), []
    for community, study in loaded.studies.items():
        history, reference_minutes = study.history, options(community).reference_minutes
        kept = np.array([name != "" for name in study.people], np.bool_)  # the others were forgotten
        people, rows = list(compress(study.people, kept)), np.cumsum(kept, dtype=np.int32) - 1
        covariates = history.covariates._replace(values=history.covariates.values[kept])
        network = [_meetings(day.contacts, rows, reference_minutes) for day in history.days]
        if any(len(meetings.a) for meetings in network):
            start = date.fromordinal(history.days[0].date)
            sized = replace(scenario, people=len(people), days=days or len(network), start=start)
            model, own = _given_model(community, options(community))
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
    with _drafts(folder) as (events, truth, models):
        truth.write(b"community,person,day,infectious\n")
        for gateway in gateways:
            models.write(encoder.encode(gateway.simulation.record(gateway.community)) + b"\n")
            for day in gateway.simulation:
                events.writelines(encoder.encode(event) + b"\n" for event in gateway.events(day))
                today, text = date.fromordinal(day.observed.date).isoformat(), io.StringIO()
                states = day.infectious.astype(np.int8).tolist()
                rows = zip(repeat(gateway.community), gateway.people, repeat(today), states)
                csv.writer(text, lineterminator="\n").writerows(rows)
                truth.write(text.getvalue().encode())
                infectious, person_days = infectious + sum(states), person_days + len(states)
    return infectious, person_days


def _given_model(community: str, options: Options) -> tuple[Model | None, Options]:
    if options.model is None:
        return None, options
    model = model_for(read_models(options.model), community)
    if model is None:
        raise SettingsError(
            f"--model {options.model} has no model of {community!r}; name one with --community"
        )
    return model, model.restore(options)


def _meetings(contacts: Contacts, rows: Indices, reference_minutes: float) -> Meetings:
    minutes = (contacts.dose.astype(np.float64) * reference_minutes).round(3)
    return Meetings(rows[contacts.a], rows[contacts.b], minutes.astype(np.float32))


@contextmanager
def _drafts(folder: Path) -> Iterator[list[BinaryIO]]:
    """Private files that take the earlier ones' place only when all are whole."""
    drafts = {folder / f".{name}.draft": folder / name for name in _FILES}
    with ExitStack() as cleanup:
        cleanup.callback(os.close, lock_folder(folder, "--out"))
        for draft in drafts:
            cleanup.callback(draft.unlink, missing_ok=True)
        with ExitStack() as files:
            yield [files.enter_context(create_private(draft)) for draft in drafts]
        for draft, path in drafts.items():
            draft.replace(path)
