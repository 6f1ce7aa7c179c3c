"""`streamgchmm simulate`: an epidemic whose truth is known."""

import math
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from streamgchmm.cli import flags
from streamgchmm.cli.inputs import reads_files
from streamgchmm.cli.terminal import report_rejected, say
from streamgchmm.errors import SettingsError
from streamgchmm.model.disease import listed_diseases
from streamgchmm.service.settings import Settings
from streamgchmm.stream.wire import limits
from streamgchmm.tables.options import InputOptions

_MOST_DAYS, _MOST_HOMES = 10_000, 10_000


def _share(help: str) -> Any:
    def checked(value: float | None) -> float | None:
        if value is not None and math.isnan(value):
            raise typer.BadParameter("give a number from 0 to 1")
        return value

    return typer.Option(min=0, max=1, metavar="SHARE", help=help, callback=checked)


@flags.configured(
    "seed", "model", "link", "contact_rate", "contact_model", "min_minutes", "reference_minutes", "timezone"
)
@reads_files
def simulate(
    settings: Settings,
    input_options: InputOptions,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the events or tables, and truth.csv.")],
    home: Annotated[
        bool, typer.Option("--home", help="Write a care home's roster, rota, sheet of the ill and tests.")
    ] = False,
    homes: Annotated[
        int | None, typer.Option(min=1, max=_MOST_HOMES, metavar="N", help="As --home, for several homes.")
    ] = None,
    outbreaks: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="How many of the homes have an outbreak. Default: all."),
    ] = None,
    people: Annotated[
        int | None,
        typer.Option(min=1, max=limits.PEOPLE, metavar="N", help="How many. Default: 300, or 100 a home."),
    ] = None,
    days: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=_MOST_DAYS,
            metavar="N",
            help="How many. Default: 60, 56 for a home, or as --contacts has.",
        ),
    ] = None,
    contacts: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="INPUT", help="Real contacts to use; their days repeat if they run out. Repeatable."
        ),
    ] = None,
    disease: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="simple, the model's own; staged, with latency, immunity and a lingering cough; or, for a "
            "home, winter or a list of presets and TOML files, which come a week apart. "
            "Default: simple, or influenza.",
        ),
    ] = None,
    missing: Annotated[
        float | None, _share("The share of diaries that are missing. Default: 0.5, and 0.2 for residents.")
    ] = None,
    tested: Annotated[float, _share("The share of people tested each day, at random.")] = 0.0,
    outbreak_day: Annotated[
        int | None,
        typer.Option(
            min=0, metavar="N", help="Days before the first infection. Default: 0, or 21 for a home."
        ),
    ] = None,
    result_days: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=30,
            metavar="N",
            help="Days that a home's PCR results take. Default: 0, or 1 with several diseases.",
        ),
    ] = None,
) -> None:
    """Simulate an epidemic, and write what was observed beside the truth.

    People meet in households and at random, unless --contacts gives a real network or --home a care home.

    Examples:

      streamgchmm simulate --out home --home
      streamgchmm simulate --out home --home --disease influenza,norovirus
      streamgchmm simulate --out sim --people 1000 --days 90
      streamgchmm simulate --out sim --disease staged --tested 0.02
      streamgchmm simulate --out sim --contacts badges.dat --format tij --start 2015-01-05
    """
    from msgspec.structs import replace

    from streamgchmm.model.simulate import home as care
    from streamgchmm.model.simulate.epidemic import STAGED, Departures, Scenario
    from streamgchmm.study import simulate_files
    from streamgchmm.study.simulate_home import TABLES, write_homes
    from streamgchmm.transport.files.reading import read_deliveries

    community = input_options.community or "simulated"
    if home or homes:
        if contacts or settings.defaults.model or disease in ("simple", "staged"):
            flag = (
                "--contacts" if contacts else "--model" if settings.defaults.model else f"--disease {disease}"
            )
            raise SettingsError(f"a home has its own places and takes a preset's course; leave out {flag}")
        given = _given(people=people, days=days, disease=disease, outbreak_day=outbreak_day)
        plan = care.HomeScenario(tested=tested, **given, **_given(missed=missing, missed_staff=missing))
        if result_days is None:
            result_days = 1 if len(listed_diseases(plan.disease)) > 1 else 0
        plan = replace(
            plan, start=_start(input_options.start, plan.start, plan.days), result_days=result_days
        )
        made = list(care.homes(plan, homes or 1, outbreaks, settings.defaults.seed))
        if not homes:
            made = [care.Home(made[0].scenario, community, made[0].seed)]
        _report(out, *write_homes(out, made))
        tables = " ".join(str(out / name) for name in TABLES)
        return say(f"try: streamgchmm replay {tables} --disease {plan.disease} --out results")
    if result_days is not None:
        raise SettingsError("--result-days needs --home")
    if outbreaks is not None or disease not in (None, "simple", "staged"):
        flag = "--outbreaks" if outbreaks is not None else f"--disease {disease}"
        raise SettingsError(f"{flag} needs --home; without it, the diseases are simple and staged")
    scenario = Scenario(tested=tested, **_given(missing=missing, outbreak_day=outbreak_day))
    scenario = replace(scenario, disease=STAGED if disease == "staged" else Departures())
    if contacts:
        if people:
            raise SettingsError("--contacts decides who the people are; leave out --people")
        deliveries = read_deliveries(contacts, input_options, settings.options, tell=say)
        gateways, rejected = simulate_files.on_real_contacts(deliveries, scenario, days, settings.setup())
        report_rejected(rejected)
    else:
        days = days or scenario.days
        start = _start(input_options.start, scenario.start, days)
        scenario = replace(scenario, people=people or scenario.people, days=days, start=start)
        gateways = [simulate_files.on_own_network(scenario, community, settings.setup())]
    _report(out, *simulate_files.write(out, gateways, contacts or ()))


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _start(given: date | None, usual: date, days: int) -> date:
    # A long run starts earlier, since events dated after today would be rejected.
    start = given or usual - timedelta(max(days - 365, 0))
    if (date.max - start).days < days:
        raise SettingsError("the simulation would run past the year 9999; give an earlier --start")
    return start


def _report(out: Path, infectious: int, person_days: int) -> None:
    say(f"wrote {person_days:,} person-days to {out}, {infectious:,} of them infectious")
