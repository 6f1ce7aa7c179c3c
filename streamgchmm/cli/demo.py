"""`streamgchmm demo`: a simulated care home, from its tables to the morning list."""

import shlex
import shutil
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec.structs import replace
from rich.console import Console
from rich.text import Text

from streamgchmm.cli import flags, plan
from streamgchmm.cli.terminal import cell
from streamgchmm.model.disease import WINTER
from streamgchmm.model.disease_names import disease_title
from streamgchmm.service.settings import Settings

if TYPE_CHECKING:
    from streamgchmm.study.demo import Closed, Demo

_SECONDS_PER_DAY = 0.15  # on a terminal, slow enough to watch
_BAR_WIDTH = 16


@flags.configured(flags.MODEL)
def demo(settings: Settings) -> None:
    """Follow a simulated care home into an outbreak, and end on this morning's list.

    It needs no broker. The tables, the results and the page are left in a temporary folder.

    Examples:

      streamgchmm demo
      streamgchmm demo --seed 7 --disease norovirus
    """
    from streamgchmm.study.demo import Demo

    if not settings.stated & {"disease", "model"}:
        settings = replace(settings, defaults=replace(settings.defaults, disease=WINTER))
    folder, console = Path(tempfile.mkdtemp(prefix="streamgchmm-demo-")), Console(highlight=False)
    try:
        outbreak = Demo(folder, settings.setup())
        _follow(console, outbreak)
        _this_morning(console, outbreak, settings)
    except BaseException:
        shutil.rmtree(folder)
        raise


def _follow(console: Console, outbreak: "Demo") -> None:
    home = outbreak.home
    console.print(
        f"A simulated care home of {home.residents} residents and {home.is_staff.sum()} staff. "
        "The daemon reads\nonly its roster, rota, sheet of the ill and swab results. "
        "Colds come and go,\nand it is not told when anything worse arrives.\n"
        "[dim]On a first run it compiles its kernels, which takes a few moments.[/]\n"
    )
    days = outbreak.run()
    peak = max(1.0, *(closed.summary.expected_infectious for closed in days))
    console.print(f"Day     On sheet  Positive  {'Infectious':<{_BAR_WIDTH}} Estimate  Truth", style="bold")
    alarms: set[str] = set()
    for closed in days:
        before, alarms = alarms, _alarms(closed)
        notes = [f"{disease_title(name)} arrives" for name in closed.arrived]
        notes += [f"ALARM {name}".strip() for name in sorted(alarms - before)]
        line = _day_line(closed, peak, console.options.ascii_only)
        console.print(line + Text(f"\n{' ' * len(line)}".join(notes), "bold"), no_wrap=True)
        if console.is_terminal:
            time.sleep(_SECONDS_PER_DAY)
    ours, ticks = outbreak.scores()
    console.print(
        f"\nAverage precision against the truth: {ours.average_precision:.2f}; "
        f"by counting the sheet's ticks, {ticks.average_precision:.2f}.\n"
    )


def _alarms(closed: "Closed") -> set[str]:
    """The diseases whose alarm is on. Under `generic` it has no name."""
    summary = closed.summary
    each = {name: own.alarm for name, own in summary.diseases.items()} or {
        "".join(summary.followed): summary.alarm
    }
    return {disease_title(name) for name, alarm in each.items() if alarm}


def _day_line(closed: "Closed", peak: float, ascii_only: bool) -> Text:
    summary = closed.summary
    bar = ("#" if ascii_only else "█") * round(_BAR_WIDTH * summary.expected_infectious / peak)
    return Text.assemble(
        f"{summary.day:%d %b}  {summary.reports:8}  {closed.positives:8}  ",
        (bar.ljust(_BAR_WIDTH), "red"),
        f" {summary.expected_infectious:8.1f}  {closed.infectious:5}  ",
    )


def _this_morning(console: Console, outbreak: "Demo", settings: Settings) -> None:
    from streamgchmm.cli.plan_text import show
    from streamgchmm.web.page.roster import Roster
    from streamgchmm.web.report import write_report
    from streamgchmm.web.results.folder import open_folder

    results, people = outbreak.results, outbreak.tables[0]
    roster = Roster(people)
    report = write_report(results, roster=roster)
    show(console, plan.latest(partial(open_folder, results), roster, settings))
    program = ["streamgchmm"] if shutil.which("streamgchmm") else [sys.executable, "-m", "streamgchmm"]
    command = shlex.join([*program, "serve", str(results), "--people", str(people)])
    next_steps = {
        "Open the page:": report.as_uri(),
        "Or serve it live:": command,
        "To run your own home from a browser:": shlex.join([*program, "site", "my-home"]),
    }
    for title, line in next_steps.items():
        console.print(f"\n{title}", style="bold")
        console.print(cell(f"  {line}"), soft_wrap=True)
