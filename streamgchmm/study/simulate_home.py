"""A simulated home's records: as the four tables that it keeps, or as a gateway would send them."""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from typing import IO

import numpy as np

from streamgchmm.model.disease_names import disease_title
from streamgchmm.model.simulate.home import NOWHERE, Home, HomeDay, Swab
from streamgchmm.stream.wire.events import Event, Person, Result, Stay, Symptoms
from streamgchmm.transport.files.disk import lock_folder, replacing_whole
from streamgchmm.transport.files.truth import as_cell

TABLES = ("roster.csv", "rota.csv", "sheet.csv", "tests.csv")


def write_homes(folder: Path, homes: Sequence[Home]) -> tuple[int, int]:
    """Replace the four tables and truth.csv. Returns how many person-days were infectious, and of how many.

    The homes share one sheet, so they must have the same diseases. With several, each test is a row of a
    panel, and truth.csv has a column for each.
    """
    titles = [as_cell(name.replace("_", " ").capitalize()) for name in homes[0].symptoms]
    panel = [disease.name for disease in homes[0].diseases] if len(homes[0].diseases) > 1 else []
    infectious, person_days = 0, 0
    with ExitStack() as stack:
        stack.callback(os.close, lock_folder(folder, "--out"))
        paths = [folder / name for name in (*TABLES, "truth.csv")]
        roster, rota, sheet, tests, truth = stack.enter_context(replacing_whole(paths))
        _append(roster, ["Community"], [("ID", "Role", "Wing", "Room")])
        _append(rota, ["Community"], [("Date", "ID", "Wing")])
        _append(sheet, ["Community"], [("Date", "ID", *titles)])
        _append(tests, ["Community"], [("Swab date", "ID", "Test", *["Disease"] * bool(panel), "Result")])
        _append(truth, ["community"], [("person", "day", "infectious", *map(as_cell, panel))])
        for home in homes:
            community = as_cell(home.community)
            _append(roster, [community], _roster(home))
            for day in home:
                lead, today = [community, day.date.isoformat()], day.date.isoformat()
                _append(rota, lead, _shifts(home, day))
                ticks = ((who, *("x" * has for has in row)) for who, row in _entries(home, day))
                _append(sheet, lead, ticks)
                days_left = (home.scenario.start - day.date).days + home.scenario.days - 1
                _append(tests, lead, (_test_row(home, swab, days_left) for swab in day.swabs))
                states = np.vstack([day.infectious, day.each_infectious[: len(panel)]]).astype(int).T.tolist()
                rows = zip(home.people, states, strict=True)
                _append(truth, [community], ((who, today, *state) for who, state in rows))
                infectious, person_days = (
                    infectious + int(day.infectious.sum()),
                    person_days + len(home.people),
                )
    return infectious, person_days


def home_events(home: Home, day: HomeDay) -> Iterator[Event]:
    """One day's events, with no `close`. The first day's begin with everyone's enrolment."""
    community, today = home.community, day.date
    if today == home.scenario.start:
        for who, role, wing, room in _roster(home):
            yield Person(
                community=community,
                day=today,
                person=who,
                covariates={"role": role},
                places={"wing": wing, "room": room} if wing else None,
                lasting=True,
            )
    for who, wing in _shifts(home, day):
        yield Stay(community=community, day=today, person=who, place=wing, kind="wing")
    for who, ticks in _entries(home, day):
        symptoms: dict[str, bool | None] = dict(zip(home.symptoms, ticks, strict=True))
        yield Symptoms(community=community, day=today, person=who, symptoms=symptoms)
    taken = [(swab, today, None if swab.days else swab.positive) for swab in day.swabs]
    for swab, when, positive in [*taken, *((s, today - timedelta(s.days), s.positive) for s in day.late)]:
        who, kind = home.people[swab.person], _kind(swab.rapid)
        yield Result(
            community=community, day=when, person=who, positive=positive, kind=kind, disease=swab.disease
        )


def _test_row(home: Home, swab: Swab, days_left: int) -> list[str]:
    result = "Pending" if swab.days > days_left else "Positive" if swab.positive else "Negative"
    disease = [as_cell(disease_title(swab.disease))] if swab.disease else []
    return [home.people[swab.person], _kind(swab.rapid), *disease, result]


def _roster(home: Home) -> Iterator[tuple[str, str, str, str]]:
    for row, who in enumerate(home.people):
        if home.is_staff[row]:
            yield who, "Staff", "", ""
        else:
            yield who, "Resident", home.wings[home.usual_wing[row]], home.room(row)


def _shifts(home: Home, day: HomeDay) -> Iterator[tuple[str, str]]:
    for row in np.flatnonzero(home.is_staff & (day.wing != NOWHERE)):
        yield home.people[row], home.wings[day.wing[row]]


def _entries(home: Home, day: HomeDay) -> Iterator[tuple[str, list[bool]]]:
    for row in np.flatnonzero(day.sheet.any(axis=1)):
        yield home.people[row], day.sheet[row].tolist()


def _kind(rapid: bool) -> str:
    return "LFD" if rapid else "PCR"


def _append(file: IO[bytes], lead: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows((*lead, *row) for row in rows)
    file.write(text.getvalue().encode())
