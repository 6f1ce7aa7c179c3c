"""`streamgchmm replay`: the daemon on files."""

import asyncio
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamgchmm.cli import flags
from streamgchmm.cli.inputs import Inputs, reads_files
from streamgchmm.cli.terminal import report_rejected, say
from streamgchmm.errors import InputError, StreamGCHMMError
from streamgchmm.service.settings import Settings
from streamgchmm.tables.options import InputOptions

if TYPE_CHECKING:
    from streamgchmm.service.shard_loop import Tally
    from streamgchmm.transport.files.transport import FileTransport


@flags.configured(flags.MODEL, flags.LIVE, flags.WORKER)
@reads_files
def replay(
    settings: Settings,
    input_options: InputOptions,
    inputs: Inputs,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for risk.jsonl and the other outputs.")],
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Folder for the checkpoint: resume from it, and append to the outputs."
        ),
    ] = None,
    close: Annotated[bool, typer.Option("--close", help="With --state, close the last days too.")] = False,
    follow: Annotated[
        bool, typer.Option("--follow", help="Keep reading as the files grow, with live plans.")
    ] = False,
) -> None:
    """Run the daemon on files or standard input.

    Files are read in day order, and each day's risks use nothing later than that day. The run ends with
    today's live plan, which has everything that was read.

    Examples:

      streamgchmm replay contacts.csv diaries.xlsx --out results
      streamgchmm replay tonight.jsonl --out results --state state
      streamgchmm replay badges.dat --format tij --start 2015-01-05 --out results
    """
    from streamgchmm.service.daemon import serve
    from streamgchmm.transport.files.transport import FileTransport

    with FileTransport(
        inputs, input_options, settings.options, out, state=state, close=close, follow=follow, tell=say
    ) as files:
        threads = settings.service.threads
        tally = asyncio.run(serve(files, settings.setup(), threads=threads, provisional=follow))
        _finish(files, tally)


def _finish(files: "FileTransport", tally: "Tally") -> None:
    """Publish the outputs, unless the run failed and they would replace earlier results."""
    failure = _failure(files, tally)
    if not tally.stopped and not (failure and files.outputs.holds_results):
        files.outputs.publish()
    report_rejected(tally.rejected, files.outputs.path("rejected") if files.outputs.published else None)
    if failure:
        raise failure
    if sheets := sum(meaning == "well" for meaning in tally.unlisted.values()):
        where = f"in {sheets:,} of {len(tally.unlisted):,} communities, " * (len(tally.unlisted) > 1)
        say(f"{where}people with no diary entry were taken to be well; if not, give --unlisted unknown")
    if tally.unclosed and not tally.stopped:
        day = date.fromordinal(tally.unclosed)
        say(
            f"{day} has no results yet but for the live plan, "
            "as it may be half exported; if it is complete, give --close"
        )
    if tally.closed_early:
        cure = "leave out --close" if files.durable else "give --state"
        say(
            f"warning: {date.fromordinal(tally.closed_early)} was closed before it ended, so its final "
            f"results lack whatever else is recorded that day; to keep it open, {cure}"
        )


def _failure(files: "FileTransport", tally: "Tally") -> StreamGCHMMError | None:
    if tally.stopped and not files.streaming:
        cure = "run it again to go on" if files.durable else "the earlier outputs stand"
        return StreamGCHMMError(f"stopped before the end of the input; {cure}")
    if tally.failed:
        return StreamGCHMMError(f"community {tally.failed[0]} failed; the log above has the cause")
    if not (tally.stopped or tally.events or tally.days or files.repeats):
        first = files.first_rejected
        cause = f"{first.file}, line {first.line}: {first.detail}" if first else "it holds no events"
        return InputError(f"nothing usable in the input: {cause}")
    return None
