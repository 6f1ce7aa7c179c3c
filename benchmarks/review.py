"""How often `streamgchmm review` names the right source, beside a rule of thumb, and how long it takes.

    python -m benchmarks.review homes [--runs 10] [--seed 101]
    python -m benchmarks.review hagelloch DATA
    python -m benchmarks.review speed

The rule of thumb weighs each earlier recorded case by how usual the gap between the two onsets is, times 100
if they shared a room or household, or 10 if they shared a wing or class.
"""

import csv
import gzip
import json
import resource
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import redirect_stderr, redirect_stdout
from datetime import date
from io import StringIO
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import msgspec
import numpy as np
import typer

from benchmarks.speed.figures import HEADER, Figure
from streamgchmm.cli.main import execute
from streamgchmm.model.simulate.home import Home, HomeScenario
from streamgchmm.study.simulate_home import home_events

SERIAL_INTERVALS = {
    "influenza": (3, 1.5),
    "covid": (5, 2.5),
    "measles": (11, 2),
}  # mean and deviation, in days
WEIGHTS = {"room": 100, "household": 100, "wing": 10, "ward": 10, "class": 10}
BANDS = (0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0)

app = typer.Typer(add_completion=False)


class Reviewed(NamedTuple):
    cases: dict[str, dict[str, Any]]  # by person
    lines: list[dict[str, str]]  # of the line list, less those who were ruled out


def reviewed(events: Path, disease: str) -> Reviewed:
    with TemporaryDirectory() as out, redirect_stdout(StringIO()), redirect_stderr(StringIO()) as said:
        assert execute(["review", str(events), "--disease", disease, "--out", out]) == 0, said.getvalue()
        cases = map(json.loads, Path(out, "cases.jsonl").read_text().splitlines())
        lines = csv.DictReader(Path(out, "line-list.csv").read_text(encoding="utf-8-sig").splitlines())
        return Reviewed(
            {case["person"]: case for case in cases},
            [line for line in lines if line["Status"] != "ruled out"],
        )


def by_rule(
    lines: list[dict[str, str]], places: Mapping[str, Mapping[str, str]], disease: str
) -> dict[str, str | None]:
    """Each recorded case's likeliest source. With nobody ill in the weeks before, it is outside."""
    mean, deviation = SERIAL_INTERVALS[disease]
    # Of someone's illnesses, the confirmed one counts, and else the first.
    ranked = sorted(lines, key=lambda line: line["Status"] != "confirmed")[::-1]
    onsets = {line["ID"]: date.fromisoformat(line["Onset"] or line["First positive swab"]) for line in ranked}

    def weight(case: str, source: str) -> float:
        shared = (WEIGHTS.get(kind, 1) for kind, _ in places[case].items() & places[source].items())
        gap = (onsets[case] - onsets[source]).days
        return max(shared, default=1) * np.exp(-(((gap - mean) / deviation) ** 2) / 2)

    return {
        case: max(
            (source for source in onsets if 0 < (onset - onsets[source]).days <= mean + 4 * deviation),
            key=lambda source: weight(case, source),
            default=None,
        )
        for case, onset in onsets.items()
    }


class WatchedHome(Home):
    """A simulated home that also draws the source of each infection, in proportion to the hazards."""

    def write(self, path: Path) -> dict[str, tuple[str | None, date | None]]:
        """Write its events, and return each infection's source and day. The first cases have neither."""
        truth: dict[str, tuple[str | None, date | None]] = {}
        rng, yesterday = np.random.default_rng(self.seed), None
        with path.open("wb") as file:
            for day in self:
                file.write(msgspec.json.Encoder().encode_lines(list(home_events(self, day))))
                begun = bool(truth)
                for row in np.flatnonzero(self.course.infected[day.stage]):
                    if self.people[row] not in truth:
                        truth[self.people[row]] = (
                            (self._source(row, rng), yesterday) if begun else (None, None)
                        )
                yesterday = day.date
        return truth

    def _hazard(self, disease: Any, shedding: np.ndarray, wing: np.ndarray) -> np.ndarray:
        self._last_night = shedding, wing
        return super()._hazard(disease, shedding, wing)

    def _source(self, row: int, rng: np.random.Generator) -> str:
        shedding, wing = self._last_night
        hazards = np.array([Home._hazard(self, self.disease, one, wing)[row] for one in np.diag(shedding)])
        return self.people[rng.choice(len(hazards), p=hazards / hazards.sum())]

    def places(self) -> dict[str, dict[str, str]]:
        return {
            person: {"wing": str(self.usual_wing[row])}
            | ({} if self.is_staff[row] else {"room": self.room(row)})
            for row, person in enumerate(self.people)
        }


def scored(
    disease: str, seeds: range
) -> Iterator[tuple[dict[str, Any], str | None, date | None, bool | None]]:
    """Each true case that the review lists, its true source and day, and whether the rule was right."""
    for seed in seeds:
        home = WatchedHome(HomeScenario(disease=disease, outbreak_day=14, tested_if_ill=0.4), "home", seed)
        with TemporaryDirectory() as folder:
            truth = home.write(events := Path(folder, "events.jsonl"))
            found = reviewed(events, disease)
        rule = by_rule(found.lines, home.places(), disease)
        for person, (source, day) in truth.items():
            if found.cases.get(person, {}).get("sources"):
                yield found.cases[person], source, day, rule[person] == source if person in rule else None


@app.command()
def homes(runs: int = 10, seed: int = 101) -> None:
    """Simulated care homes, in which the true source is known."""
    stated: list[tuple[float, bool]] = []
    print(_header("Disease", "Recorded cases", "Model right", "Rule right", "Day within its 90% range"))
    for disease in ("influenza", "covid"):
        cases = list(scored(disease, range(seed, seed + runs)))
        right = [
            (case["sources"][0]["person"] == source, rule)
            for case, source, _, rule in cases
            if rule is not None
        ]
        covered = [
            case["caught"]["low"] <= str(day) <= case["caught"]["high"] for case, _, day, _ in cases if day
        ]
        model, rule = np.mean(right, axis=0)
        print(f"| {disease} | {len(right)} | {model:.0%} | {rule:.0%} | {np.mean(covered):.0%} |", flush=True)
        stated += [
            (each["probability"], each["person"] == source)
            for case, source, *_ in cases
            for each in case["sources"]
        ]
    chance, came_true = np.array(stated).T
    print("\n" + _header("Stated", "Links", "Mean stated", "Came true"))
    for low, high in pairwise(BANDS):
        band = (low < chance) & (chance <= high)
        print(
            f"| {low} to {high} | {band.sum()} | {chance[band].mean():.2f} | {came_true[band].mean():.2f} |"
        )


@app.command()
def hagelloch(data: Path) -> None:
    """Measles in 1861, against the sources that its investigators chose. DATA holds the reference data."""
    folder = data / "hagelloch"
    rows = csv.DictReader((folder / "infectors.csv").read_text().splitlines())
    chosen = {row["person"]: row["infector"] for row in rows if row["infector"]}
    with gzip.open(folder / "events.jsonl.gz") as file:
        places = {event["person"]: event["places"] for event in map(json.loads, file) if "places" in event}
    found = reviewed(folder / "events.jsonl.gz", str(folder / "measles.toml"))
    rule = by_rule(found.lines, places, "measles")

    def shared(person: str) -> str:
        same = {kind for kind, _ in places[person].items() & places[chosen[person]].items()}
        return next(kind for kind in ("household", "class", "village") if kind in same)

    print(_header("Their source shared the", "Cases", "Model's first", "Model's first three", "Rule's"))
    for kind in ("household", "class", "village", None):
        cases = [person for person in chosen if kind in (None, shared(person))]
        named = {person: [each["person"] for each in found.cases[person]["sources"]] for person in cases}
        first, three = (sum(chosen[person] in named[person][:most] for person in cases) for most in (1, 3))
        ruled = sum(rule.get(person) == chosen[person] for person in cases)
        print(f"| {kind or 'All'} | {len(cases)} | {first} | {three} | {ruled} |")


@app.command()
def speed(rounds: int = 3) -> None:
    """Whole commands on one home's winter, in processor time. The first round compiles, and so loses."""
    print(HEADER)
    for disease in ("winter", "influenza"):
        with TemporaryDirectory() as folder:
            home, events = (
                Home(HomeScenario(disease=disease, days=120, days_between=20)),
                Path(folder, "events.jsonl"),
            )
            encode = msgspec.json.Encoder().encode_lines
            events.write_bytes(b"".join(encode(list(home_events(home, day))) for day in home))
            arguments = str(events), "--disease", disease, "--out", str(Path(folder, "out"))
            times = [[_seconds(name, *arguments) for name in ("review", "replay")] for _ in range(rounds)]
        review, replay = np.min(times, axis=0)
        print(
            Figure(
                f"`review`, 100 people for 120 days, `{disease}`", review, "s", replay, "`replay`", 3
            ).row()
        )


def _header(*titles: str) -> str:
    return f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|"


def _seconds(*arguments: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", "streamgchmm", *arguments], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


if __name__ == "__main__":
    app()
