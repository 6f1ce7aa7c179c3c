"""`streamgchmm tail`: an output topic, for people and for pipes."""

import asyncio
import sys
from collections.abc import Callable
from contextlib import aclosing
from typing import Annotated, Any

import msgspec
import typer
from rich.console import Console
from rich.text import Text

from streamgchmm.cli import flags
from streamgchmm.cli.terminal import cell, say
from streamgchmm.service.printable import printable
from streamgchmm.service.settings import Settings
from streamgchmm.stream.wire.outputs import KEYED, OutputName, Risk

_HEADINGS = ("day", "community", "person", "risk", "tomorrow", "source", "record")
_WIDTHS = (10, 14, 14, 5, 8, 8)


@flags.configured(flags.CONNECTION)
def tail(
    settings: Settings,
    output: Annotated[OutputName, typer.Argument(help="The output to show.")] = "risk",
    from_start: Annotated[bool, typer.Option("--from-start", help="Begin with the oldest record.")] = False,
    exit_at_end: Annotated[
        bool, typer.Option("--exit-at-end", help="Stop at the topic's present end.")
    ] = False,
) -> None:
    """Show an output topic as JSON Lines, or risks on a terminal as a table.

    Examples:

      streamgchmm tail
      streamgchmm tail --from-start --exit-at-end > risk.jsonl
      streamgchmm tail live
    """
    show = _table() if output == "risk" and sys.stdout.isatty() else _json_lines
    asyncio.run(_tail(settings, output, from_start, exit_at_end, show))


async def _tail(
    settings: Settings, output: OutputName, from_start: bool, to_end: bool, show: Callable[[list[Any]], None]
) -> None:
    from streamgchmm.transport.kafka.tailing import follow

    kind = Risk if output == "risk" else dict[str, Any]
    async with aclosing(follow(settings.kafka, output, from_start=from_start, to_end=to_end)) as arrivals:
        async for values in arrivals:
            if output in KEYED:
                values = list(filter(None, values))  # an empty one only removes an earlier record
            records = [record for value in values if (record := _decode(value, kind))]
            if skipped := len(values) - len(records):
                say(f"skipped {skipped:,} of the topic's records, which are not {output} records")
            if records:
                show(records)


def _decode(value: bytes, kind: Any) -> Any:
    try:
        return (msgspec.json if value.startswith(b"{") else msgspec.msgpack).decode(value, type=kind)
    except (msgspec.DecodeError, ValueError, RecursionError, TypeError):
        return None


def _json_lines(records: list[Any]) -> None:
    lines = msgspec.json.Encoder().encode_lines(records)
    if sys.stdout.isatty():  # JSON leaves some characters that a terminal would obey
        lines = b"".join(printable(line.decode()).encode() + b"\n" for line in lines.splitlines())
    sys.stdout.buffer.write(lines)
    sys.stdout.buffer.flush()


def _table() -> Callable[[list[Risk]], None]:
    """Rows are printed as they come, so the columns have fixed widths. A longer name is not cut."""
    console = Console(soft_wrap=True)
    headings = [_row(_HEADINGS, "bold")]

    def show(risks: list[Risk]) -> None:
        console.print(Text("\n").join([*headings, *map(_risk_row, risks)]))
        headings.clear()

    return show


def _risk_row(risk: Risk) -> Text:
    shares = msgspec.structs.asdict(risk.source)
    cells = (
        str(risk.day),
        risk.community,
        risk.person,
        f"{risk.risk:.3f}",
        f"{risk.tomorrow:.3f}",
        max(shares, key=shares.__getitem__),
        "final" if risk.final else "provisional",
    )
    return _row(cells, "red" if risk.risk >= 0.5 else "yellow" if risk.risk >= 0.1 else "")


def _row(texts: tuple[str, ...], style: str) -> Text:
    cells = [cell(text) for text in texts]
    for text, width in zip(cells[:-1], _WIDTHS, strict=True):
        text.pad_right(max(0, width - text.cell_len))
    return Text(" ", style=style).join(cells)
