"""`streamgchmm plan`: this morning's list, for people and for pipes."""

import asyncio
import sys
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer
from rich.console import Console
from rich.padding import Padding
from rich.text import Text

from streamgchmm.cli import flags, results
from streamgchmm.cli.terminal import cell, say
from streamgchmm.errors import InputError
from streamgchmm.service.printable import printable
from streamgchmm.service.settings import Settings

if TYPE_CHECKING:
    from streamgchmm.web.page.morning import Line
    from streamgchmm.web.page.roster import Roster
    from streamgchmm.web.page.views import CommunityView
    from streamgchmm.web.results.source import Opener

_STYLES = {"alarm": "bold red", "watch": "bold yellow", "calm": "bold green", "unknown": "bold"}
_MOST_PLACES = 4  # of a kind


@flags.configured(flags.CONNECTION, "timezone", "grace")
@results.names_people
def plan(
    context: typer.Context,
    settings: Settings,
    roster: results.RosterFile,
    folder: results.Folder = None,
    community: Annotated[str | None, typer.Option(metavar="NAME", help="This community's alone.")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="The plan records, one community on each line.")
    ] = False,
) -> None:
    """Print the latest plan: whom to isolate, test, keep apart and release.

    Examples:

      streamgchmm plan results --people roster.csv
      streamgchmm plan --brokers 127.0.0.1:9092 --community oaks --json
    """
    views = latest(results.opener(folder, settings, context), roster.read(), settings, community)
    if as_json:
        sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines([view.plan for view in views]))
    else:
        show(Console(highlight=False), views)


def latest(
    opener: "Opener", roster: "Roster", settings: Settings, only: str | None = None
) -> list["CommunityView"]:
    """The communities that have a plan, the worst first."""
    from streamgchmm.web.page.views import CommunityView
    from streamgchmm.web.results.follower import read_latest

    board = asyncio.run(read_latest(opener, with_people=bool(roster)))
    if board.unreadable:
        say(f"skipped {board.unreadable:,} records that cannot be read; what follows may not be the latest")
    planned = [community for community in board.communities() if community.plan]
    if not planned:
        raise InputError(
            "there is no plan, or no summary beside it; both come from `run` and `replay` (not `fit`) "
            "once a day has closed"
        )
    chosen = [community for community in planned if only in (None, community.name)]
    if not chosen:
        raise InputError(f"--community {only!r} has no plan; {planned[0].name!r} has, for one")
    return [CommunityView(board, each, roster, settings.options(each.name)) for each in chosen]


def show(console: Console, views: list["CommunityView"]) -> None:
    from streamgchmm.web.page import morning
    from streamgchmm.web.page.wording import day

    for view in views:
        assert view.plan
        console.print(
            cell(f"{view.name}: morning list for {day(view.plan.for_day, year=True)}"), style="bold"
        )
        for warning in filter(None, [view.overdue, *view.stopped]):
            console.print(cell(f"! {warning}"), style="bold yellow")
        console.print(cell(view.verdict.headline), style=_STYLES[view.verdict.level])
        console.print(cell(view.verdict.detail))
        for sentence in view.contradictions:
            console.print(cell(f"! {sentence}"), style="yellow")
        for task in view.tasks:
            meaning = f" ({task.total:,}): {task.meaning.lower()}" if task.total else ": nobody"
            console.print(Text.assemble("\n", (task.title, "bold"), meaning))
            for line in task.lines:
                console.print(Padding.indent(_who(line), 2), Padding.indent(cell(line.entry.why.text), 4))
            if task.left_off:
                console.print(f"  {task.left_off:,} more did not fit in the plan.")
        console.print()
        for kind, places in morning.places_by_kind(view.plan):
            worst = [p for p in places if p.expected_infectious >= 0.5][:_MOST_PLACES]
            if worst:
                counts = ", ".join(f"{p.name} ({p.expected_infectious:.0f} of {p.people:,})" for p in worst)
                console.print(cell(f"Likely infectious, by {kind}: {counts}."))
        console.print(cell(morning.outlook(view.plan)), end="\n\n")
    console.print(morning.ADVICE)


def _who(line: "Line") -> Text:
    from streamgchmm.web.page.morning import apart_until
    from streamgchmm.web.page.wording import percent

    entry, badge = line.entry, line.badge
    about = ", ".join(filter(None, [badge.name and entry.person, badge.where, badge.role]))
    notes = ", ".join(filter(None, ["new" * line.new, f"risk {percent(entry.risk)}", apart_until(entry)]))
    name = printable(badge.name or entry.person)
    return Text.assemble((name, "bold"), printable(f" ({about})" if about else ""), f": {notes}")
