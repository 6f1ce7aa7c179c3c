"""The command line: its commands, and how a failure becomes one line and an exit status."""

import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from streamgchmm.cli.check import check
from streamgchmm.cli.demo import demo
from streamgchmm.cli.evaluate import evaluate
from streamgchmm.cli.fit import fit
from streamgchmm.cli.plan import plan
from streamgchmm.cli.replay import replay
from streamgchmm.cli.report import report
from streamgchmm.cli.review import review
from streamgchmm.cli.run import run
from streamgchmm.cli.send import send
from streamgchmm.cli.serve import serve
from streamgchmm.cli.simulate import simulate
from streamgchmm.cli.site import site
from streamgchmm.cli.tail import tail
from streamgchmm.cli.terminal import say
from streamgchmm.errors import SettingsError, StreamGCHMMError
from streamgchmm.service import heap
from streamgchmm.tables.doubts import Question

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
for command in (
    demo,
    site,
    check,
    run,
    replay,
    plan,
    serve,
    send,
    tail,
    fit,
    simulate,
    evaluate,
    report,
    review,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print("streamgchmm", version("streamgchmm"))
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _overview(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Each person's infection risk from streams of contacts and symptoms.

    Examples:

      streamgchmm demo
      streamgchmm site oaks
      streamgchmm replay contacts.csv diaries.csv --out results
      streamgchmm run --brokers 127.0.0.1:9092
    """


def execute(arguments: Sequence[str]) -> int:
    """Run a command line. The status is 0 when done, 1 when failed, 2 for bad usage, 130 on Ctrl-C."""
    try:
        status = app(list(arguments) or ["--help"], prog_name="streamgchmm", standalone_mode=False)
        sys.stdout.flush()
    except (Exception, KeyboardInterrupt) as error:
        message, status = _explain(error, arguments)
        if message:
            say(f"error: {message}")
    return status or 0


def _explain(error: BaseException, arguments: Sequence[str]) -> tuple[str, int]:
    """The line and exit status of a failure that the user can cure. Any other is raised again."""
    match error:
        case BaseExceptionGroup():
            return _explain(error.exceptions[0], arguments)
        case KeyboardInterrupt():
            return "", 130
        case BrokenPipeError():
            # The reader has gone. Python flushes once more as it exits, and would complain then.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return "", 1
        case Question():
            error.command = ["streamgchmm", *arguments]
            return str(error), 1
        case StreamGCHMMError():
            return str(error), 2 if isinstance(error, SettingsError) else 1
        case typer.TyperException():
            usage = getattr(getattr(error, "ctx", None), "command_path", "streamgchmm")
            problem = " ".join(error.format_message().split()).rstrip(".")
            return f"{problem}; see `{usage} --help`", error.exit_code
        case OSError(strerror=str(problem)):
            where = f"{error.filename}: " if error.filename else ""
            return f"{where}{problem}; check the path, its permissions and the free space", 1
        case MemoryError():
            return "out of memory; give the process more, or use a shorter --window", 1
    raise error


def main() -> None:
    heap.collect_seldom()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name need not fit the terminal's encoding
    sys.exit(execute(sys.argv[1:]))
