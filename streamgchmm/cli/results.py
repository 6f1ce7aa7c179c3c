"""The flags of the commands that show results: where those are, and whose names go with them."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from streamgchmm.cli.inputs import FLAGS
from streamgchmm.cli.signatures import Command, with_flags
from streamgchmm.errors import SettingsError
from streamgchmm.service.settings import Settings
from streamgchmm.tables.options import InputOptions
from streamgchmm.transport.journal.database import journal_in

if TYPE_CHECKING:
    from streamgchmm.web.page.roster import Roster
    from streamgchmm.web.results.source import Opener

Folder = Annotated[
    Path | None, typer.Argument(metavar="[DIR]", help="A replay's --out folder or a site; or give --brokers.")
]
People = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="A table of ids with names and rooms, for display only.",
        rich_help_panel="Input files",
    ),
]


class RosterFile(NamedTuple):
    path: Path | None
    given: InputOptions

    def or_of(self, folder: Path | None) -> "RosterFile":
        """Without --people, a site's folder gives its own names."""
        return self if self.path or folder is None else self._replace(path=journal_in(folder))

    def read(self) -> "Roster":
        from streamgchmm.web.page.roster import Roster
        from streamgchmm.web.recording.names import names_in

        if self.path and (file := journal_in(self.path)):
            return names_in(file)
        return Roster(self.path, self.given)


def names_people(command: Command) -> Command:
    """Replace a command's `roster` parameter with --people and the flags that say how to read it."""

    def make(people: Path | None = None, column: tuple[str, ...] = (), **given: Any) -> RosterFile:
        if people is None and (column or given):
            raise SettingsError("--column, --sheet and --charset say how to read a roster; add --people FILE")
        return RosterFile(people, InputOptions(column=tuple(column), **given))

    flags = {"people": People} | {name: FLAGS[name] for name in ("column", "sheet", "charset")}
    return with_flags(command, "roster", flags, make)


def opener(folder: Path | None, settings: Settings, context: typer.Context) -> "Opener":
    """A folder beats brokers that come from a variable or a file."""
    if folder is not None:
        from streamgchmm.web.results.folder import check_folder, open_folder
        from streamgchmm.web.results.journal import open_journal

        if context.params["brokers"] or context.params["prefix"]:
            raise SettingsError("both a folder and Kafka are given; give DIR, or --brokers and --prefix")
        check_folder(folder)
        if file := journal_in(folder):
            return partial(open_journal, file)
        return partial(open_folder, folder)
    if not settings.stated & {"brokers", "prefix"}:
        raise SettingsError("there are no results to read; give the --out folder of a replay, or --brokers")
    from streamgchmm.transport.kafka.connection import addresses, client_options
    from streamgchmm.web.results.topics import open_topics

    addresses(settings.kafka), client_options(settings.kafka)  # a bad setting stops it before it listens
    return partial(open_topics, settings.kafka)
