"""`streamgchmm send`: files to the events topic."""

import asyncio
from typing import Annotated

import typer

from streamgchmm.cli import flags
from streamgchmm.cli.inputs import Inputs, reads_files
from streamgchmm.cli.terminal import report_rejected, say
from streamgchmm.errors import InputError
from streamgchmm.service.settings import Settings
from streamgchmm.tables.options import InputOptions


@flags.configured(flags.CONNECTION, "topics", "partitions", "replicas", "disease", "timezone", "window")
@reads_files
def send(
    settings: Settings,
    input_options: InputOptions,
    inputs: Inputs,
    close: Annotated[bool, typer.Option("--close", help="End each community's last day.")] = False,
) -> None:
    """Send files or standard input to the events topic.

    Files go in day order, and - as it comes. With several --topics, the first is used.

    Examples:

      streamgchmm send events.jsonl --close
      streamgchmm send contacts.csv diaries.xlsx --brokers 127.0.0.1:9092
    """
    from streamgchmm.tables.reader import Reader
    from streamgchmm.transport.files.reading import checked_inputs, start_reading
    from streamgchmm.transport.kafka.sending import send_feed

    readings: list[str] = []  # said last, so that a broker's refusal stands alone
    feed = start_reading(checked_inputs(inputs), Reader(input_options, settings.options, readings.append))
    try:
        sent = asyncio.run(send_feed(feed, settings.kafka, settings.options, close))
    finally:
        feed.stop()
    for line in readings:
        say(line)
    causes = [f"{example.file}, line {example.line}: {example.detail}" for example in sent.examples]
    if not sent.events:
        report_rejected(sent.rejected)
        raise InputError(f"nothing usable in the input: {causes[0] if causes else 'it holds no events'}")
    for cause in causes:
        say(f"not sent: {cause}")
    report_rejected(sent.rejected)
    say(f"sent {sent.events:,} event{'s' * (sent.events != 1)} to {settings.kafka.inputs[0]}")
