"""How well the diseases are told apart in simulated care homes, by one run of `winter` and by a run for each.

    python -m benchmarks.several_diseases [--homes 20] [--seed 1]

Each disease comes to a home with a chance of 0.6, in a random order and ten days apart.
Every swab is a panel, and a PCR takes a day.
"""

from typing import Annotated

import msgspec
import numpy as np
import typer

from streamgchmm import Community, Options
from streamgchmm.model.disease import PRESETS, WINTER
from streamgchmm.model.simulate.home import Home, HomeScenario
from streamgchmm.study.scores import score
from streamgchmm.study.simulate_home import home_events

_DAYS, _COMES = 70, 0.6


def season(seed: int, settings: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray, bool]:
    """[day, disease, person] The truth and the risks, and whether an alarm came before its disease."""
    rng = np.random.default_rng(seed)
    order, coming = rng.permutation(PRESETS).tolist(), int(rng.binomial(len(PRESETS), _COMES))
    scenario = HomeScenario(
        days=_DAYS,
        disease=",".join(order),
        outbreak_day=14,
        days_between=10,
        tested_if_ill=0.3,
        result_days=1,
        arrivals=coming,
    )
    home, false_alarm = Home(scenario, "home", seed), False
    runs = [Community("home", Options(disease=setting)) for setting in settings]
    truth, risks = np.zeros((2, _DAYS, len(PRESETS), scenario.people))
    for t, day in enumerate(home):
        truth[t] = day.each_infectious[[order.index(name) for name in PRESETS]]
        events = msgspec.to_builtins(list(home_events(home, day)))
        for setting, run in zip(settings, runs, strict=True):
            for record in run.step(day.date, events):
                for name, risk in (record.diseases or {setting: record.risk}).items():
                    risks[t, PRESETS.index(name), home.people.index(record.person)] = risk
            assert run.summary is not None
            for name, verdict in (run.summary.diseases or {setting: run.summary}).items():
                false_alarm |= verdict.alarm and not truth[: t + 1, PRESETS.index(name)].any()
    return truth, risks, false_alarm


def main(homes: Annotated[int, typer.Option(min=1)] = 20, seed: int = 1) -> None:
    print(
        f"| Run | AP | Brier | {' | '.join(f'AP, {name}' for name in PRESETS)} | Homes with a false alarm |"
    )
    print("|---" * (len(PRESETS) + 4) + "|")
    for title, settings in (("`winter`", (WINTER,)), ("A run for each", PRESETS)):
        seasons = [season(number, settings) for number in range(seed, seed + homes)]
        truth, risks, false_alarms = map(np.array, zip(*seasons, strict=True))
        whole = score(truth, risks)
        each = (score(truth[:, :, k], risks[:, :, k]).average_precision for k in range(len(PRESETS)))
        cells = [
            f"{whole.average_precision:.2f}",
            f"{whole.brier:.4f}",
            *(f"{ap:.2f}" if ap else "" for ap in each),
        ]
        print(f"| {title} | {' | '.join(cells)} | {false_alarms.sum()} of {homes} |", flush=True)


if __name__ == "__main__":
    typer.run(main)
