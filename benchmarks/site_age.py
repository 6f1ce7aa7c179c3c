"""`site` with a year of one home in its journal, beside the same home with only its last month.

python -m benchmarks.site_age [--disease winter] [--days 365]
"""

import os
import random
import statistics
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, closing
from datetime import timedelta
from functools import partial
from pathlib import Path

import typer
from msgspec.structs import replace

from benchmarks.speed.figures import HEADER, Figure, seconds
from benchmarks.speed.processes import peak_bytes
from streamgchmm.model.simulate.home import Home, HomeScenario
from streamgchmm.stream.wire.events import Event, Person
from streamgchmm.study.simulate_home import home_events
from streamgchmm.transport.journal.database import FILE_NAME, Database
from streamgchmm.transport.journal.entries import Entry, Journal, Line
from tests.web.server import path_of
from tests.web.sites import TODAY, Site, ago

_MONTH, _STARTS, _ENTRIES = 30, 3, 10


def _fill(folder: Path, events: list[Event], days: int, disease: str) -> None:
    """Store the last days, each event as an entry of its own, and let a site work through them."""
    first = TODAY - timedelta(days - 1)
    folder.mkdir()
    with closing(Database(folder / FILE_NAME)) as database, database.transaction():
        journal = Journal(database)
        for event in events:
            assert event.day
            if event.day >= first or isinstance(event, Person):
                day = max(event.day, first)
                journal.add(Entry("form", "", [Line(day, replace(event, day=day))]))
    with Site(folder, "--disease", disease, "--grace", 0) as site:
        while site.ask(path_of("oaks", "plan")).json.get("day") != ago(1):
            assert site.process.poll() is None, site.log
            time.sleep(1)


def _processor_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _let_rest(site: Site) -> None:
    """As between a nurse's entries, the engine finishes its work, which would else be timed with the next."""
    used = -1.0
    while (now := _processor_seconds(site.process.pid)) > used + 0.015:  # idling takes about one tick
        used = now
        time.sleep(0.5)


def _start(folder: Path, running: ExitStack, sites: dict[Path, Site]) -> None:
    """Until the page is served, and an entry has come through to the live plan."""
    sites[folder] = site = running.enter_context(Site(folder, "--grace", 0))
    site.ready().live()
    assert site.ask("/").status == 200


def _save(site: Site, person: str) -> None:
    assert site.record("symptoms", person, symptom="cough").status == 200


def main(disease: str = "winter", days: int = 365) -> None:
    home = Home(HomeScenario(days=days, start=TODAY - timedelta(days - 1), outbreak_day=days - 20), "oaks", 0)
    events = [event for day in home for event in home_events(home, day)]
    found: defaultdict[tuple[str, Path], list[float]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as root:
        year, month = folders = Path(root, "year"), Path(root, "month")
        _fill(month, events, _MONTH, disease)
        _fill(year, events, days, disease)
        for turn in range(_STARTS):
            with ExitStack() as running:
                sites: dict[Path, Site] = {}
                for folder in folders:
                    found["start", folder].append(seconds(partial(_start, folder, running, sites)))
                    found["processor", folder].append(_processor_seconds(sites[folder].process.pid))
                    _let_rest(sites[folder])
                for person in home.people[turn * _ENTRIES :][:_ENTRIES]:
                    for folder, site in random.sample(list(sites.items()), len(sites)):
                        found["save", folder].append(1000 * seconds(partial(_save, site, person)))
                        _let_rest(site)
                for folder, site in sites.items():
                    found["memory", folder].append(peak_bytes(site.process.pid) / 1e6)
                    found["file", folder].append((folder / FILE_NAME).stat().st_size / 1e6)
    print(f"{len(home.people)} people under {disease}; {len(events):,} events in {days} days\n\n{HEADER}")
    for key, what, unit, summarise, target in (
        ("save", "Saving an entry, median", "ms", statistics.median, 1.5),
        ("save", "Saving an entry, fastest", "ms", min, 1.5),
        ("start", "Starting up, until an entry is on the live plan", "s", min, 1.5),
        ("processor", "Processor time of that start", "s", min, 1.5),
        ("memory", "Peak memory", "MB", max, None),
        ("file", "The journal's file", "MB", max, None),
    ):
        measured, baseline = (summarise(found[key, folder]) for folder in (year, month))
        print(Figure(what, measured, unit, baseline, "A month", target).row())


if __name__ == "__main__":
    typer.run(main)
