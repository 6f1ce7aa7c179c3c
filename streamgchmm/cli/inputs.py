"""The flags that say how to read input files, for every command that takes some."""

import functools
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer
from msgspec import ValidationError, convert
from msgspec.structs import replace

from streamgchmm.cli.signatures import Command, with_flags
from streamgchmm.service.site_settings import with_those_of_a_site
from streamgchmm.tables.options import (
    LONGEST_TICK,
    DateOrder,
    DecimalMark,
    Format,
    InputOptions,
    TableKind,
    checked_charset,
)

Inputs = Annotated[
    list[Path],
    typer.Argument(
        metavar="INPUT...",
        readable=False,
        help="JSON, MessagePack, CSV, TSV, xlsx, HL7 or FHIR files, gzipped or not, or a site's folder; "
        "- is standard input.",
    ),
]


def parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date; write it as 2026-01-05") from None


def _charset(name: str) -> str:
    try:
        return checked_charset(name)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _tick(text: str) -> float:
    try:
        return convert({"tick": text}, InputOptions, strict=False).tick or 0
    except ValidationError:
        raise typer.BadParameter(f"give seconds above 0 and up to {LONGEST_TICK}") from None


def _flag(kind: Any, help: str, *spelled: str, **more: Any) -> Any:
    return Annotated[kind | None, typer.Option(*spelled, help=help, rich_help_panel="Input files", **more)]


FLAGS = {
    "format": _flag(Format, "tij reads badge logs of `seconds person person`; other kinds are detected."),
    "start": _flag(
        date, "The date that numbered days and badge seconds count from.", parser=parse_day, metavar="DATE"
    ),
    "community": _flag(str, "The community of events that name none.", metavar="NAME"),
    "table": _flag(TableKind, "What a table holds, if its columns fit both."),
    "column": _flag(
        list[str],
        "Maps a column (person=Badge), joins several ('person={house}-{member}') "
        "or sets a threshold ('fever=temp>=37.8'). Repeatable.",
        metavar="NAME=COLUMN",
    ),
    "ignore": _flag(list[str], "A column to leave out. Repeatable.", metavar="COLUMN"),
    "only": _flag(
        list[str], "Keeps the rows that pass ('rssi>=-75', 'site==north'). Repeatable.", metavar="TEST"
    ),
    "missing_code": _flag(
        list[str], "An answer that means no answer, such as 9. Repeatable.", metavar="CODE"
    ),
    "tick": _flag(
        float, "The seconds that a row of a proximity log stands for.", parser=_tick, metavar="SECONDS"
    ),
    "add_up": _flag(bool, "Each contact row without a time is one meeting, not the day's total.", "--add-up"),
    "merge_ids": _flag(
        bool, "Ids that differ only by case, punctuation or leading zeros are one person.", "--merge-ids"
    ),
    "sheet": _flag(str, "The one sheet of a workbook to read.", metavar="NAME"),
    "date_order": _flag(DateOrder, "How to read a date such as 03/04/2026."),
    "decimal": _flag(DecimalMark, "The decimal mark in a number such as 1,234."),
    "charset": _flag(
        str, "The encoding of text that is not Unicode, such as cp1252.", parser=_charset, metavar="NAME"
    ),
}


def reads_files(command: Command) -> Command:
    """Replace a command's `input_options` parameter with the flags that make it, and its settings' files."""

    def make(**given: Any) -> InputOptions:
        repeated: dict[str, Any] = {
            name: tuple(value) for name, value in given.items() if isinstance(value, list)
        }
        return InputOptions(**given | repeated)

    @functools.wraps(command)
    def with_files(input_options: InputOptions, **arguments: Any) -> None:
        arguments["settings"] = with_those_of_a_site(arguments["settings"], arguments.get("inputs") or ())
        command(input_options=replace(input_options, files=arguments["settings"].files), **arguments)

    return with_flags(with_files, "input_options", FLAGS, make)
