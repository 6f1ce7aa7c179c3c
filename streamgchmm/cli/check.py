"""`streamgchmm check`: how each file is read, without running anything."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from streamgchmm.cli import flags
from streamgchmm.cli.inputs import Inputs, reads_files
from streamgchmm.cli.terminal import printable, say
from streamgchmm.errors import InputError
from streamgchmm.service.settings import Settings
from streamgchmm.stream.wire.decoding import Undecodable, decode
from streamgchmm.tables.options import InputOptions

if TYPE_CHECKING:
    from streamgchmm.tables.check.reading import Reading


@flags.configured("disease", "timezone", "window", "contact_model", "min_minutes")
@reads_files
def check(
    settings: Settings,
    input_options: InputOptions,
    inputs: Inputs,
    events: Annotated[
        bool, typer.Option("--events", help="Print the events as JSON Lines, in the order they would run.")
    ] = False,
) -> None:
    """Say how each file is read, and run nothing.

    It gives each column's role, the dates and the counts, and warns of what makes no sense.

    Examples:

      streamgchmm check roster.csv rota.csv sheet.csv tests.csv
      streamgchmm check lab.xlsx --column 'positive=Ct<35' --events
    """
    from streamgchmm.tables.check.reading import reading_of
    from streamgchmm.tables.reader import Reader
    from streamgchmm.transport.files.ordering import Sorter
    from streamgchmm.transport.files.reading import checked_inputs, whole_source

    reader = Reader(input_options, settings.options, say if events else None, checking=True)
    with Sorter(reader) as sorter:
        try:
            sorter.read(map(whole_source, checked_inputs(inputs)))
        finally:  # a file that is refused does not hide how the others were read
            for census in () if events else sorter.censuses:
                print(*map(printable, _lines(reading_of(census))), "", sep="\n", flush=True)
        sorter.check_flags_were_used()
        for parcel in sorter.parcels() if events else ():
            for origin, records in parcel.delivery.batches:
                for record in records:
                    _print_events(record.value, f"{origin.file}, line {record.offset}")
            for rejected in parcel.delivery.rejected:
                say(f"rejected: {rejected.file}, line {rejected.line}: {rejected.detail}")
    if not any(census.events for census in sorter.censuses):
        raise InputError("nothing usable in the input")


def _print_events(value: bytes | None, where: str) -> None:
    for event in decode(value):
        if isinstance(event, Undecodable):
            say(f"rejected: {where}: {event.refusal.detail}")
        else:
            text = msgspec.json.encode(event).decode()
            print(text if text.isprintable() and text.isascii() else json.dumps(json.loads(text)))


def _lines(reading: "Reading") -> Iterator[str]:
    yield f"{reading.name}: {reading.kind}"
    facts = [("header", f"line {reading.header_line}")] * bool(reading.header_line)
    facts += [(f"`{column.title[:40]}`", column.note) for column in reading.columns] + reading.facts
    width = max(len(label) for label, _ in facts)
    yield from (f"  {label:{width}}  {text}" for label, text in facts)
