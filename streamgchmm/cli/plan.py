"""`streamgchmm plan`: this morning's list, for people and for pipes."""

import asyncio
import sys
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer
from rich.console import Console

from streamgchmm.cli import flags, results
from streamgchmm.cli.terminal import say
from streamgchmm.errors import InputError
from streamgchmm.service.settings import Settings
from streamgchmm.service.site_settings import with_those_of_a_site

if TYPE_CHECKING:
    from streamgchmm.stream.wire.plan import Plan
    from streamgchmm.web.page.roster import Roster
    from streamgchmm.web.page.views import CommunityView
    from streamgchmm.web.results.source import Opener


@flags.configured(flags.CONNECTION, "timezone", "grace")
@results.names_people
def plan(
    context: typer.Context,
    settings: Settings,
    roster: results.RosterFile,
    folder: results.Folder = None,
    community: Annotated[str | None, typer.Option(metavar="NAME", help="This community's alone.")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="The last final plan records, one community on each line.")
    ] = False,
    live: Annotated[
        bool, typer.Option("--live", help="With --json, the live plan records. The lists are always live.")
    ] = False,
) -> None:
    """Print the plan as it stands now: whom to isolate, test, keep apart and release.

    Examples:

      streamgchmm plan results --people roster.csv
      streamgchmm plan --brokers 127.0.0.1:9092 --community oaks --json --live
    """
    from streamgchmm.cli.plan_text import show

    settings = with_those_of_a_site(settings, [folder] if folder else [])
    views = latest(
        results.opener(folder, settings, context), roster.or_of(folder).read(), settings, community
    )
    if as_json:
        sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(_records(views, live)))
    else:
        show(Console(highlight=False), views)


def latest(
    opener: "Opener", roster: "Roster", settings: Settings, only: str | None = None
) -> list["CommunityView"]:
    """The communities that have a plan, the worst first."""
    from streamgchmm.web.page.views import CommunityView, worst_first
    from streamgchmm.web.results.follower import read_latest

    board = asyncio.run(read_latest(opener, with_people=bool(roster)))
    if board.unreadable:
        say(f"skipped {board.unreadable:,} records that cannot be read; what follows may not be the latest")
    planned = [community for community in board.communities() if community.current]
    if not planned:
        raise InputError(
            "there is no plan, or no summary beside it; both come from `run` and `replay` (not `fit`) "
            "once a day has closed"
        )
    chosen = [community for community in planned if only in (None, community.name)]
    if not chosen:
        raise InputError(f"--community {only!r} has no plan; {planned[0].name!r} has, for one")
    return worst_first([CommunityView(board, each, roster, settings.options(each.name)) for each in chosen])


def _records(views: list["CommunityView"], live: bool) -> list["Plan"]:
    if found := [plan for view in views if (plan := view.community.live if live else view.community.plan)]:
        return found
    if live:
        raise InputError("there is no live plan, as an earlier release wrote these results; leave out --live")
    raise InputError("there is no final plan, as no day has closed yet; add --live for the plan as it stands")
