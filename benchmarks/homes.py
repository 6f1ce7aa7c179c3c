"""The risks and the plan in care homes, each figure beside what the home would do without them.

    python -m benchmarks.homes            # 20 simulated outbreaks, and 40 homes that have only colds
    python -m benchmarks.homes FOLDER     # as `streamgchmm simulate --homes` writes one

Homes in which nobody is ever infectious, or that the truth leaves out, are the quiet ones. The homes
do not act on the plan, so every rule is judged on the same outbreaks.
"""

import csv
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from streamgchmm.cli.main import execute
from streamgchmm.model.options import Options
from streamgchmm.model.simulate.home import HomeScenario, homes
from streamgchmm.stream.wire.outputs import Risk, Summary
from streamgchmm.stream.wire.plan import Plan
from streamgchmm.study.scores import baseline, score
from streamgchmm.study.simulate_home import TABLES, write_homes
from streamgchmm.tables.options import InputOptions
from streamgchmm.transport.files.results import read_records
from streamgchmm.transport.files.truth import read_truth

WARM_UP, WEEK = 7, 7
OUTBREAK_SIZE = 5  # people ever infectious; a smaller chain is neither an outbreak nor a quiet home
UNDER_WAY = 3  # people infectious on the day of a forecast


@dataclass
class Home:
    """Days are ordinals."""

    truth: dict[tuple[str, int], bool] = field(default_factory=dict)
    risk: dict[tuple[str, int], float] = field(default_factory=dict)
    ticks: dict[tuple[str, int], int] = field(default_factory=dict)
    positives: list[tuple[str, int]] = field(default_factory=list)
    summaries: dict[int, Summary] = field(default_factory=dict)
    plans: dict[int, Plan] = field(default_factory=dict)

    def infectious(self) -> dict[int, int]:
        counts: dict[int, int] = defaultdict(int)
        for (_, day), state in self.truth.items():
            counts[day] += state
        return dict(counts)

    def first_case(self) -> int | None:
        return min((day for (_, day), state in self.truth.items() if state), default=None)

    def alarm(self, day: int) -> bool:
        return self.summaries[day].alarm

    def two_positives(self, day: int) -> bool:
        return len({person for person, swabbed in self.positives if 0 <= day - swabbed < 3}) >= 2


def read(folder: Path, out: Path) -> list[Home]:
    found: dict[str, Home] = defaultdict(Home)
    for row in read_truth(next(folder.glob("truth.csv*")), InputOptions(), lambda _: Options()):
        found[row.community].truth[row.person, row.day.toordinal()] = row.infectious
    for community, day, person, *ticks in rows(folder / "sheet.csv"):
        found[community].ticks[person, date.fromisoformat(day).toordinal()] = sum(map(bool, ticks))
    for community, day, person, _, result in rows(folder / "tests.csv"):
        if result == "Positive":
            found[community].positives.append((person, date.fromisoformat(day).toordinal()))
    for risk in read_records(out / "risk.jsonl", Risk):
        found[risk.community].risk[risk.person, risk.day.toordinal()] = risk.risk
    for summary in read_records(out / "summary.jsonl", Summary):
        found[summary.community].summaries[summary.day.toordinal()] = summary
    for plan in read_records(out / "plan.jsonl", Plan):
        found[plan.community].plans[plan.day.toordinal()] = plan
    return list(found.values())


def rows(path: Path) -> list[list[str]]:
    with path.open(newline="") as file:
        return list(csv.reader(file))[1:]


def ranking(struck: list[Home], quiet: list[Home]) -> Iterator[str]:
    days = [(home, key) for home in struck for key in home.truth if key[1] >= min(home.plans) + WARM_UP]
    truth = [home.truth[key] for home, key in days]
    risk, base = score(truth, [home.risk[key] for home, key in days]), baseline(truth)
    ticks = score(truth, [home.ticks.get(key, 0) / 100 for home, key in days])
    yield f"Average precision | {risk.average_precision:.3f} | ticks: {ticks.average_precision:.3f}"
    yield f"Brier score | {risk.brier:.4f} | the base rate: {base.brier:.4f}"
    if quiet:
        seen = [day.expected_infectious for home in quiet for day in list(home.summaries.values())[WARM_UP:]]
        yield f"Expected infectious in quiet homes: mean, worst day | {np.mean(seen):.2f}, {max(seen):.1f} | "


def alarms(struck: list[Home], quiet: list[Home]) -> Iterator[str]:
    outbreaks = [
        home for home in struck if len({who for (who, _), it in home.truth.items() if it}) >= OUTBREAK_SIZE
    ]

    def delay(rings: Callable[[Home, int], bool]) -> str:
        """An outbreak that it misses counts until the last day."""
        waits, missed = [], 0
        for home in outbreaks:
            first = home.first_case()
            rang = [day for day in home.summaries if day >= first and rings(home, day)]
            waits.append(min(rang, default=max(home.summaries)) - first)
            missed += not rang
        return f"{np.mean(waits):.1f}, {np.median(waits):g} ({missed} missed)"

    def false(rings: Callable[[Home, int], bool]) -> int:
        return sum(any(rings(home, day) for day in home.summaries) for home in quiet)

    ours, theirs = delay(Home.alarm), f"two positives in three days: {delay(Home.two_positives)}"
    yield f"Days to the alarm in {len(outbreaks)} outbreaks: mean, median | {ours} | {theirs}"
    yield f"Quiet homes with an alarm, of {len(quiet)} | {false(Home.alarm)} | {false(Home.two_positives)}"


def spells(home: Home, lists: tuple[str, ...]) -> Iterator[tuple[str, int, int]]:
    """Each person's first day apart and first day out, for the spells that ended in time to be judged."""
    began: dict[str, int] = {}
    for day, plan in home.plans.items():
        for entry in (entry for name in lists for entry in getattr(plan, name)):
            began.setdefault(entry.person, day + 1)
        for entry in plan.release:
            if (first := began.pop(entry.person, None)) and (entry.person, first + 2 * WEEK) in home.truth:
                yield entry.person, first, day + 1


def onset(home: Home, person: str, listed: int) -> int:
    """The first of the run of entries that led to their listing; without any, the day before it."""
    first = listed - 1
    while earlier := [day for day in range(first - 3, first) if home.ticks.get((person, day))]:
        first = earlier[0]
    return first


def releases(struck: list[Home]) -> Iterator[str]:
    for who, lists in (("confirmed", ("isolate",)), ("all who were listed", ("isolate", "separate"))):
        cases = [(home, *spell) for home in struck for spell in spells(home, lists)]
        plan = [(home.truth.get((person, out), False), out - first) for home, person, first, out in cases]
        fixed = []
        for home, person, first, _ in cases:
            out = max(onset(home, person, first) + 6, first)
            fixed.append((home.truth.get((person, out), False), out - first))
        ours, theirs = ("{}, {}".format(*np.sum(each, axis=0, dtype=int)) for each in (plan, fixed) if each)
        what = f"Released while infectious, and days apart: {who} ({len(cases)})"
        yield f"{what} | {ours} | five days after onset: {theirs}"


def forecasts(struck: list[Home]) -> Iterator[str]:
    cases = []
    for home in struck:
        counts = home.infectious()
        for day, plan in home.plans.items():
            if counts.get(day, 0) >= UNDER_WAY and day + WEEK in counts:
                week, today = plan.forecast[-1].infectious, home.summaries[day].expected_infectious
                cases.append((counts[day + WEEK], week.median, week.low, week.high, today))
    true, median, low, high, today = np.array(cases).T
    yield f"Seven-day forecasts within their 90% interval | {np.mean((low <= true) & (true <= high)):.0%} | "
    yield f"Their mean error | {abs(median - true).mean():.1f} | as today: {abs(today - true).mean():.1f}"


def report(found: list[Home]) -> None:
    struck = [home for home in found if home.first_case()]
    quiet = [home for home in found if not home.first_case()]
    print("| Figure | Measured | Beside |\n|---|---|---|")
    for line in (*ranking(struck, quiet), *alarms(struck, quiet), *releases(struck), *forecasts(struck)):
        print(f"| {line} |")


def main(
    folder: Annotated[Path | None, typer.Argument()] = None,
    disease: str = "influenza",
    outbreaks: int = 20,
    quiet: int = 40,
    seed: int = 0,
) -> None:
    """Print the figures as a Markdown table."""
    with tempfile.TemporaryDirectory() as scratch:
        if folder is None:
            folder = Path(scratch)
            write_homes(
                folder, list(homes(HomeScenario(disease=disease), outbreaks + quiet, outbreaks, seed))
            )
        out = Path(scratch, "out")
        tables = [str(folder / name) for name in TABLES]
        if execute(["replay", *tables, "--out", str(out), "--disease", disease]):
            raise typer.Exit(1)
        report(read(folder, out))


if __name__ == "__main__":
    typer.run(main)
