"""Infections, days apart and swabs in simulated care homes that act on the plan, beside plain guidance.

    python -m benchmarks.home_trial [--runs 100] [--seed 1] [--caution low --caution normal --caution high]

Each evening the home sends the day's records, and the next day it swabs and keeps apart whom the plan names.
A result comes the evening after its swab. "Guidance alone" obeys only those entries that a rule holds, so the
difference between the rows is what the model adds.
"""

from collections.abc import Callable, Iterator
from typing import Annotated, Any

import msgspec
import numpy as np
import typer

from streamgchmm import Community, Options
from streamgchmm.model.simulate.home import Home, HomeScenario, Measures
from streamgchmm.study.simulate_home import home_events

DISEASES = ("influenza", "covid", "norovirus")
Choice = Callable[[Community, str], list[str]]  # the people to act on, from one of the plan's lists


def whole_list(community: Community, name: str) -> list[str]:
    return [entry["person"] for entry in community.plan[name]]


def by_rule_alone(community: Community, name: str) -> list[str]:
    return [entry["person"] for entry in community.plan[name] if "rule" in entry]


def trial(disease: str, seed: int, caution: str, choose: Choice) -> tuple[int, int, int]:
    """One home's infections, person-days apart and swabs in eight weeks. The disease comes on day 14."""
    scenario = HomeScenario(disease=disease, outbreak_day=14, tested_if_ill=0, rapid=0)
    home, measures = Home(scenario, "home", seed), Measures()
    # The rules read no probability, so the guidance alone needs no refits.
    options = Options(disease=disease, caution=caution, refit_every=0 if choose is by_rule_alone else 7)
    community, infected, days_apart, swabs = Community("home", options), np.zeros(scenario.people, bool), 0, 0
    results: list[dict[str, Any]] = []
    for day in home.days(measures):
        events = msgspec.to_builtins(list(home_events(home, day)))
        taken = [event for event in events if event["type"] == "test"]
        kept = [{"type": "isolate", "person": home.people[row], "until": day.date} for row in measures.apart]
        others = [event for event in events if event["type"] != "test"]
        community.step(day.date, [*others, *kept, *results, *(swab | {"positive": None} for swab in taken)])
        results = taken
        infected |= day.infectious
        days_apart, swabs = days_apart + len(measures.apart), swabs + len(measures.swabbed)
        measures.apart = [
            home.people.index(who) for on in ("isolate", "separate") for who in choose(community, on)
        ]
        measures.swabbed = [home.people.index(who) for who in choose(community, "test")]
    return int(infected.sum()), days_apart, swabs


def rows(seeds: range, cautions: list[str]) -> Iterator[str]:
    policies = [("Guidance alone", "low", by_rule_alone)]
    policies += [(f"The plan, `{caution}`", caution, whole_list) for caution in cautions]
    for name, caution, choose in policies:
        runs = np.array([[trial(disease, seed, caution, choose) for disease in DISEASES] for seed in seeds])
        each, (_, days_apart, swabs) = runs.mean(axis=0)[:, 0], runs.mean(axis=(0, 1))
        error = runs[:, :, 0].mean(axis=1).std(ddof=1) / np.sqrt(len(seeds))
        cells = [
            *(f"{value:.1f}" for value in (*each, each.mean(), error)),
            f"{days_apart:.0f}",
            f"{swabs:.0f}",
        ]
        yield f"| {name} | {' | '.join(cells)} |"


def main(runs: int = 100, seed: int = 1, caution: Annotated[list[str] | None, typer.Option()] = None) -> None:
    """Print the means for one home as a Markdown table."""
    titles = [f"Infections: {disease}" for disease in DISEASES]
    titles += ["Mean infections", "Its standard error", "Days apart", "Swabs"]
    print(f"| | {' | '.join(titles)} |\n{'|---' * (len(titles) + 1)}|")
    for row in rows(range(seed, seed + runs), caution or ["normal"]):
        print(row, flush=True)


if __name__ == "__main__":
    typer.run(main)
