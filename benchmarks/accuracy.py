"""Every figure of docs/accuracy.md, as Markdown tables.

    python -m benchmarks.accuracy DATA [PART]...

DATA is the folder of reference data sets. Each run is the command a user would give, with default
settings unless its row says otherwise.
"""

import gzip
import json
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from msgspec.structs import replace
from scipy.special import logit

from benchmarks.onsets import onset_scores
from streamgchmm.cli.main import execute
from streamgchmm.inference.messages.sweeps import smooth
from streamgchmm.model.course import ILL, RECOVERING, Builder, Stage
from streamgchmm.model.options import Options
from streamgchmm.model.record import Setup, from_record
from streamgchmm.model.simulate.epidemic import STAGED, Scenario, Simulation
from streamgchmm.model.simulate.home import HomeScenario, homes
from streamgchmm.stream.wire.outputs import Risk
from streamgchmm.study import simulate_files
from streamgchmm.study.scores import Scores, baseline, score
from streamgchmm.study.simulate import Gateway
from streamgchmm.study.simulate_home import TABLES, write_homes
from streamgchmm.tables.options import InputOptions
from streamgchmm.transport.files.reading import read_deliveries
from streamgchmm.transport.files.results import read_records
from streamgchmm.transport.files.truth import read_truth

Truth = dict[tuple[str, date], bool]
Row = Sequence[object]

FROM_DAY = 28
FOLDS = 5
BADGE_LOGS = {"workplace": "workplace_InVS15_tij.dat.gz", "conference": "SFHH_tij.dat.gz"}
CONTACT_MODELS = ("threshold", "duration")


def run(command: str, inputs: Iterable[Path], truth: Truth, *flags: str) -> list[float]:
    """The command's risk for each of the truth's person-days."""
    with tempfile.TemporaryDirectory() as out:
        if execute([command, *map(str, inputs), "--out", out, *flags]):
            raise typer.Exit(1)
        risks = {(r.person, r.day): r.risk for r in read_records(Path(out, "risk.jsonl"), Risk)}
    return [risks[key] for key in truth]


def scored(command: str, inputs: Iterable[Path], truth: Truth, *flags: str) -> Scores:
    return score(list(truth.values()), run(command, inputs, truth, *flags))


def truth_in(path: Path, from_day: int = 0) -> Truth:
    rows = list(read_truth(path, InputOptions(), lambda _: Options()))
    first = min(row.day for row in rows)
    return {(row.person, row.day): row.infectious for row in rows if (row.day - first).days >= from_day}


def events_in(path: Path) -> list[dict]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as lines:
        return [json.loads(line) for line in lines]


def saved(events: Iterable[dict], path: Path) -> Path:
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    return path


def without_contacts(source: Path, scratch: Path) -> Path:
    return saved(
        (e for e in events_in(source) if not e["type"].startswith("contact")), scratch / "alone.jsonl"
    )


def online(data: Path, scratch: Path, seeds: int) -> Iterator[Row]:
    yield "Data", "Run", "Accuracy", "AP", "Log loss", "Brier"
    for name in ("dorm84", "roommates"):
        events, truth = data / name / "events.jsonl.gz", truth_in(data / name / "truth.csv.gz", FROM_DAY)
        for label, found in (
            ("`replay`", scored("replay", [events], truth)),
            ("without contacts", scored("replay", [without_contacts(events, scratch)], truth)),
            ("base rate", baseline(list(truth.values()))),
        ):
            yield name, label, found.accuracy, found.average_precision, found.log_loss, found.brier


def hongkong(data: Path, scratch: Path, seeds: int) -> Iterator[Row]:
    events, lab = data / "hongkong/events.jsonl.gz", data / "hongkong/lab.jsonl.gz"
    truth = truth_in(data / "hongkong/truth.csv.gz")
    shares = {
        (e["person"], date.fromisoformat(e["day"])): sum(map(bool, e["symptoms"].values())) / 7
        for e in events_in(events)
        if e["type"] == "symptoms"
    }
    rows = {
        "base rate": baseline(list(truth.values())),
        "share of the seven symptoms": score(list(truth.values()), [shares.get(key, 0) for key in truth]),
    }
    for command in ("replay", "fit"):
        rows[f"`{command}`, no swabs, `--convalescence off`"] = scored(
            command, [events], truth, "--convalescence=off"
        )
        rows[f"`{command}`, no swabs"] = scored(command, [events], truth)
        rows[f"`{command}` with the swabs"] = scored(command, [events, lab], truth)
    yield "Risk", "AUC", "AP", "Brier"
    yield from ((label, found.auc, found.average_precision, found.brier) for label, found in rows.items())


def outbreaks(data: Path, scratch: Path, seeds: int) -> Iterator[Row]:
    yield (
        "Data",
        "Disease",
        "AUC",
        "AUC by counting",
        "Alarms before any case",
        "Alarms that ended early",
        "Forecast error",
        "Coverage",
    )
    for name, disease, counted_kind in (
        ("schools", "influenza", "class"),
        ("schools", "generic", "class"),
        ("bc-homes", "covid", "home"),
        ("hagelloch", str(data / "hagelloch/measles.toml"), "class"),
    ):
        events, out = data / name / "events.jsonl.gz", scratch / f"{name}-{Path(disease).stem}"
        if execute(["replay", str(events), "--out", str(out), "--disease", disease]):
            raise typer.Exit(1)
        yield name, Path(disease).stem, *onset_scores(events_in(events), out, counted_kind)


def cross_validation(data: Path, scratch: Path, seeds: int) -> Iterator[Row]:
    """Within the input swabs, by household. As in the truth, index cases (member 0) are not scored."""
    events, swabs = data / "hongkong/events.jsonl.gz", events_in(data / "hongkong/lab.jsonl.gz")
    homes = sorted({swab["person"].split("-")[0] for swab in swabs})
    fold_of = dict(zip(homes, np.random.default_rng(0).permutation(len(homes)) % FOLDS, strict=True))
    folds = [fold_of[swab["person"].split("-")[0]] for swab in swabs]
    yield "Command", "Default sensitivity", "AUC", "AP", "Brier"
    for command in ("replay", "fit"):
        for sensitivity in (0.9, 0.98):
            (config := scratch / "config.toml").write_text(f"[tests.default]\nsensitivity = {sensitivity}\n")
            results, risks = [], []
            for held in range(FOLDS):
                given = saved(
                    (s for s, fold in zip(swabs, folds, strict=True) if fold != held), scratch / "lab.jsonl"
                )
                truth = {
                    (s["person"], date.fromisoformat(s["day"])): s["positive"]
                    for s, fold in zip(swabs, folds, strict=True)
                    if fold == held and not s["person"].endswith("-0")
                }
                results += truth.values()
                risks += run(command, [events, given], truth, f"--config={config}")
            found = score(results, risks)
            yield f"`{command}`", str(sensitivity), found.auc, found.average_precision, found.brier


def simulated(simulation: Simulation, scratch: Path) -> tuple[Path, Truth]:
    simulate_files.write(scratch, [Gateway(simulation)])
    return scratch / "events.jsonl", truth_in(scratch / "truth.csv", FROM_DAY)


def compared_titles(first: str, second: str) -> Row:
    return f"AP, {first}", f"AP, {second}", f"Wins, {first}", f"Brier, {first}", f"Brier, {second}"


def compared(pairs: list[tuple[Scores, Scores]]) -> Row:
    """Mean AP of each, how often the first is higher, and mean Brier of each."""
    precision = np.array([[found.average_precision for found in pair] for pair in pairs])
    brier = np.mean([[found.brier for found in pair] for pair in pairs], axis=0)
    return *precision.mean(axis=0), f"{(precision[:, 0] > precision[:, 1]).sum()} of {len(pairs)}", *brier


def staged(data: Path, scratch: Path, seeds: int) -> Iterator[Row]:
    runs = {
        "`--convalescence off`": ["--convalescence=off"],
        "`generic`": [],
        "`--disease influenza --refit-every 0`": ["--disease=influenza", "--refit-every=0"],
        "`--disease influenza`": ["--disease=influenza"],
    }
    found: dict[str, list[Scores]] = {name: [] for name in (*runs, "the true parameters")}
    for seed in range(seeds):
        simulation = Simulation(Scenario(people=1000, days=84, disease=STAGED), Options(seed=seed))
        events, truth = simulated(simulation, scratch)
        for name, flags in runs.items():
            found[name].append(scored("replay", [events], truth, *flags))
        found["the true parameters"].append(knowing_all(simulation))
    yield "Run", "AP", "Brier"
    for name, each in found.items():
        yield name, *np.mean([(one.average_precision, one.brier) for one in each], axis=0)


def knowing_all(simulation: Simulation) -> Scores:
    """Online, under the course and rates that the simulator used."""
    (history, truth), rates, build = simulation.run(), simulation.rates, Builder()
    immune = build.immunity(STAGED.immune_days - STAGED.cough_days, None)
    coughing = build.phase([Stage("recovering", RECOVERING)], STAGED.cough_days + 1, immune)
    lingers = STAGED.cough_days / (STAGED.cough_days + 1)
    after = [coughing[0]._replace(share=lingers), immune[0]._replace(share=1 - lingers)]
    ill = build.phase([Stage("ill", ILL, 1)], np.inf, after, "recovery")
    well, sick = rates.symptoms
    rates = rates._replace(
        course=build.course(build.phase([Stage("latent")], STAGED.latent_days, ill), None),
        symptoms=np.array([well, sick, np.where(sick >= np.sort(sick)[-2], sick, well)]),
        contact=1 - (1 - rates.contact) ** STAGED.spread,
    )
    so_far = (history._replace(days=history.days[: t + 1]) for t in range(FROM_DAY, len(truth)))
    return score(truth[FROM_DAY:], np.array([smooth(each, rates, sweeps=6).days[-1].risk for each in so_far]))


def learning(data: Path, scratch: Path, seeds: int) -> Iterator[Row]:
    yield "Homes", "People", *compared_titles("learned", "preset")
    for people, count in ((100, 4 * seeds), (10_000, 1)):
        pairs = []
        for home in homes(HomeScenario(people=people, days=42, outbreak_day=7, outside=0.0005), count):
            write_homes(scratch, [home])
            tables, truth = [scratch / name for name in TABLES], truth_in(scratch / "truth.csv", 7)
            first, second = (
                scored("replay", tables, truth, "--disease=influenza", f"--refit-every={n}") for n in (7, 0)
            )
            pairs.append((first, second))
        yield count, people, *compared(pairs)


def on_badges(gateway: Gateway, options: Options) -> Simulation:
    """A case infects 0.9 others on average under either contact model, so that they weigh alike."""
    network, people, recovery = gateway.simulation.network or [], len(gateway.people), 0.2
    contacts = [meetings.contacts(options) for meetings in network]
    daily_dose = 2 * np.mean([day.dose.sum() if len(day.dose) else len(day.a) for day in contacts]) / people
    rates = {"recovery": recovery, "outside": 0.004, "contact": -np.expm1(-0.9 * recovery / daily_dose)}
    record = gateway.simulation.record("") | {"covariate_means": {}}
    record["coefficients"] = {name: {"intercept": float(logit(rate))} for name, rate in rates.items()}
    return Simulation(replace(gateway.simulation.scenario, days=112), options, network, from_record(record))


def contact_models(data: Path, scratch: Path, seeds: int) -> Iterator[Row]:
    yield "Badges", "Truth", *compared_titles(*CONTACT_MODELS)
    given = InputOptions(format="tij", start=date(2015, 1, 5))
    for name, file in BADGE_LOGS.items():
        deliveries = read_deliveries([data / "sensors" / file], given, lambda _: Options())
        (gateway,), _ = simulate_files.on_real_contacts(
            deliveries, Scenario(), None, Setup(lambda _: Options())
        )
        for true_model in CONTACT_MODELS:
            pairs = []
            for seed in range(seeds):
                events, truth = simulated(
                    on_badges(gateway, Options(seed=seed, contact_model=true_model)), scratch
                )
                first, second = (
                    scored("replay", [events], truth, f"--contact-model={m}") for m in CONTACT_MODELS
                )
                pairs.append((first, second))
            yield name, true_model, *compared(pairs)


PARTS = {
    part.__name__: part
    for part in (outbreaks, online, hongkong, cross_validation, staged, learning, contact_models)
}
Part = StrEnum("Part", list(PARTS))


def main(data: Path, parts: Annotated[list[Part] | None, typer.Argument()] = None, seeds: int = 5) -> None:
    for part in parts or PARTS:
        print(f"\n## {part}\n")
        with tempfile.TemporaryDirectory() as scratch:
            for number, row in enumerate(PARTS[part](data, Path(scratch), seeds)):
                cells = (f"{cell:.4f}" if isinstance(cell, float) else str(cell) for cell in row)
                print("|", " | ".join(cells), "|", flush=True)
                if number == 0:
                    print("|---" * len(row) + "|")


if __name__ == "__main__":
    typer.run(main)
