"""`streamgchmm check`: how each file is read, without running anything."""

import json
from collections import defaultdict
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
    from streamgchmm.tables.check.census import Census

_SHOWN = 8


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
    from streamgchmm.tables.reader import Reader
    from streamgchmm.transport.files.ordering import Sorter
    from streamgchmm.transport.files.reading import checked_inputs, whole_source

    reader = Reader(input_options, settings.options, say if events else None, checking=True)
    with Sorter(reader) as sorter:
        try:
            sorter.read(map(whole_source, checked_inputs(inputs)))
        finally:  # a file that is refused does not hide how the others were read
            for census in () if events else sorter.censuses:
                print(*map(printable, _reading(census)), "", sep="\n", flush=True)
        reader.warn_of_unused_flags()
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


def _reading(census: "Census") -> Iterator[str]:
    yield f"{census.name}: {census.kind}"
    facts = [*_columns(census), *_counts(census)]
    width = max(len(label) for label, _ in facts)
    yield from (f"  {label:{width}}  {text}" for label, text in facts if text)


def _columns(census: "Census") -> Iterator[tuple[str, str]]:
    if not (table := census.table):
        return
    yield "header", f"line {table.header.line}" * bool(table.header.line)
    fates = {title: f"left out: {why}" for title, why in table.left_out.items()}
    fates |= table.roles
    for title in dict.fromkeys([*table.header.cells, *fates]):
        if title in fates:
            yield f"`{title[:40]}`", fates[title]


def _counts(census: "Census") -> Iterator[tuple[str, str]]:
    yield "dates", census.dates()
    yield "people", f"{census.headcount:,}"
    if set(census.people) - {"default"}:
        yield "communities", _commonest({name: len(people) for name, people in census.people.items()})
    yield "events", _commonest(census.events) or "none"
    for kind in dict.fromkeys(kind for kind, _ in census.results):
        positive, negative = (census.results[kind, answer] for answer in (True, False))
        read_as = f", as {usual}" if (usual := census.counts_as(kind)) not in (None, kind) else ""
        yield f"{kind[:40]} tests".strip(), f"{positive:,} positive, {negative:,} negative{read_as}"
    counting, pair_days = census.pair_days()
    yield "pair-days", f"{counting:,} of {pair_days:,} count" * bool(pair_days)
    yield "symptoms", _commonest(census.present)
    places: defaultdict[str, int] = defaultdict(int)
    for _, kind, _ in census.places:
        places[kind] += 1
    yield "places", _commonest(places)
    for why, rows in census.table.skipped.items() if census.table else ():
        yield "skipped", f"{rows:,} ({why})" * bool(rows)
    for cause, rows in census.rejected.most_common(_SHOWN):
        yield "rejected", f"{rows:,}, first on line {census.first_lines[cause]}: {cause}"


def _commonest(counts: dict[str, int]) -> str:
    ranked = sorted(counts, key=lambda name: (-counts[name], name))
    shown = ", ".join(f"{name[:40]} {counts[name]:,}" for name in ranked[:_SHOWN])
    return shown + (f" and {len(ranked) - _SHOWN:,} more" if len(ranked) > _SHOWN else "")
