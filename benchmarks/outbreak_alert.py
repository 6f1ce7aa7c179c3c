"""The alarm on simulated seasons, beside rules on raw symptom counts.

    python -m benchmarks.outbreak_alert

Every season goes through the daemon from a cold start, with default settings but for `--disease`.
Each raw rule gets the lowest threshold that makes no more false alarms than the alarm does in these
same years of imported cases, which favours the raw rule.
"""

import asyncio
from collections.abc import Callable, Iterator
from datetime import date
from itertools import chain, islice, product
from typing import NamedTuple

import msgspec
import numpy as np
import typer
from msgspec.structs import replace

from streamgchmm.model.options import Options
from streamgchmm.model.record import Setup
from streamgchmm.model.simulate.epidemic import STAGED, Departures, Scenario, SimulatedDay, Simulation
from streamgchmm.service.daemon import serve
from streamgchmm.stream.wire.outputs import Output, Summary
from streamgchmm.study.simulate import Gateway
from streamgchmm.transport.memory import MemoryTransport

WARM_UP, ONSET, OUTBREAK_DAYS, YEAR = 28, 60, 42, 365
NEW_ALARM_AFTER = 7  # quiet days
NO_SPREAD = Departures(spread=0)
QUIET = ("no infection", "imported cases", "imported cases and hay fever")
OUTBREAKS = {"as modelled": Departures(spread=1.8), "latent period and immunity": STAGED}
RAW_RULES = {
    "fever with cough or sore throat": lambda has: has["fever"] & (has["cough"] | has["sore_throat"]),
    "three or more symptoms": lambda has: sum(has.values()) >= 3,
}


class Season(NamedTuple):
    """Each is a value per day."""

    alert: np.ndarray
    shares: dict[str, np.ndarray]  # of the diaries that meet each raw rule
    prevalence: np.ndarray


def simulation(people: int, seed: int, **scenario) -> Simulation:
    """1% are infectious at the start, which is near the level that imported cases keep up."""
    model = replace(Simulation(Scenario(people=2)).model, initial=0.01)
    usual = Scenario(people=people, start=date(2023, 1, 2), **scenario)
    return Simulation(usual, Options(seed=seed, contact_model="threshold"), model=model)


def quiet_year(kind: str, people: int, seed: int, options: Options) -> Season:
    length = WARM_UP + YEAR
    first_case = length if kind == "no infection" else 0
    year = simulation(people, seed, days=length, outbreak_day=first_case, disease=NO_SPREAD)
    return watch(year, with_hay_fever(year) if "hay fever" in kind else iter(year), options)


def with_hay_fever(year: Simulation) -> Iterator[SimulatedDay]:
    """For six weeks a fifth of the people often have a runny nose, and some a cough or a headache."""
    rng, sufferers = np.random.default_rng(year.options.seed), year.scenario.people // 5
    for number, day in enumerate(year):
        if 120 <= number < 162:
            for name, chance in (("runny_nose", 0.6), ("cough", 0.15), ("headache", 0.15)):
                answers = day.observed.reports[:sufferers, year.symptoms.index(name)]
                answers[(answers == 0) & (rng.random(sufferers) < chance)] = 1
        yield day


def outbreak(disease: Departures, people: int, seed: int, options: Options) -> Season:
    """Imported cases that infect nobody, until on one day they begin to."""
    before = simulation(people, seed, days=ONSET, disease=NO_SPREAD)
    after = simulation(people, seed, days=ONSET + OUTBREAK_DAYS, outbreak_day=ONSET, disease=disease)
    return watch(before, chain(before, islice(after, ONSET, None)), options)


def watch(source: Simulation, simulated: Iterator[SimulatedDay], options: Options) -> Season:
    days, gateway = list(simulated), Gateway(source)
    summaries: list[Summary] = []

    def keep(output: Output) -> None:
        if output.name == "summary":
            summaries.extend(msgspec.json.decode(value, type=Summary) for value in output.values)

    records = (msgspec.msgpack.encode(list(gateway.events(day))) for day in days)
    asyncio.run(serve(MemoryTransport(records, keep), Setup(lambda _: options), provisional=False))
    alert = np.array([day.alarm for day in summaries])

    reports = np.array([day.observed.reports for day in days])
    has = {name: reports[:, :, column] == 1 for column, name in enumerate(source.symptoms)}
    diaries = np.maximum((reports >= 0).any(axis=2).sum(axis=1), 1)
    raw = {name: rule(has).sum(axis=1) / diaries for name, rule in RAW_RULES.items()}
    return Season(alert, raw, np.array([day.infectious.mean() for day in days]))


def false_alarms(fires: Callable[[Season], np.ndarray], years: list[Season]) -> float:
    """Per year. Firing again within a week is the same alarm."""
    firing_days = [np.flatnonzero(fires(year)[WARM_UP:]) for year in years]
    return np.mean([(np.diff(days, prepend=-YEAR) > NEW_ALARM_AFTER).sum() for days in firing_days])


def detection(fires: Callable[[Season], np.ndarray], seasons: list[Season]) -> str:
    delays = [next(iter(np.flatnonzero(fires(season)[ONSET:])), np.inf) for season in seasons]
    low, median, high = np.quantile(delays, [0.25, 0.5, 0.75], method="nearest")
    return f"{median:g} ({low:g}-{high:g}), {np.isinf(delays).sum()} missed"


def matched_rule(name: str, span: int, years: list[Season], allowed: float):
    """A share's mean over `span` days, at its lowest threshold within the allowed false alarms."""

    def at(threshold: float) -> Callable[[Season], np.ndarray]:
        return lambda season: (
            np.convolve(season.shares[name], np.ones(span) / span)[: len(season.alert)] >= threshold
        )

    threshold = 0.5
    while threshold > 0.001 and false_alarms(at(threshold - 0.0005), years) <= allowed:
        threshold -= 0.0005
    return f"{name}, {span}-day mean over {threshold:.1%}", at(threshold)


def main(
    people: int = 500, years: int = 10, outbreaks: int = 20, seed: int = 0, disease: str = "influenza"
) -> None:
    """Print false alarms per quiet year, and days to detection as median (quartiles)."""
    options = Options(disease=disease)
    quiet = {kind: [quiet_year(kind, people, seed + run, options) for run in range(years)] for kind in QUIET}
    waves = {
        kind: [outbreak(course, people, seed + years + run, options) for run in range(outbreaks)]
        for kind, course in OUTBREAKS.items()
    }
    rules = {"the alarm": lambda season: season.alert}
    allowed = false_alarms(rules["the alarm"], quiet["imported cases"])
    for name, span in product(RAW_RULES, (1, 3)):
        rules.update([matched_rule(name, span, quiet["imported cases"], allowed)])

    print(
        "| Rule |",
        " | ".join([*(f"Alarms: {kind}" for kind in quiet), *(f"Days: {kind}" for kind in waves)]),
        "|",
    )
    print("|---" * (1 + len(quiet) + len(waves)) + "|")
    for name, fires in rules.items():
        alarms = [f"{false_alarms(fires, seasons):.1f}" for seasons in quiet.values()]
        print(
            "|", " | ".join([name, *alarms, *(detection(fires, seasons) for seasons in waves.values())]), "|"
        )
    for kind, seasons in waves.items():
        peak = np.median([season.prevalence[ONSET:].max() for season in seasons])
        print(f"\nOutbreak {kind}: a median of {peak:.0%} infectious at the peak.")


if __name__ == "__main__":
    typer.run(main)
