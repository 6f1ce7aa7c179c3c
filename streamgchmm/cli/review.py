"""`streamgchmm review`: the report of each outbreak, and how it probably spread."""

import os
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from datetime import date
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from streamgchmm.cli import flags
from streamgchmm.cli.inputs import parse_day, reads_files
from streamgchmm.cli.results import People, RosterFile
from streamgchmm.cli.terminal import printable, report_rejected, say
from streamgchmm.errors import InputError, SettingsError
from streamgchmm.model.options import Options
from streamgchmm.service.settings import Settings
from streamgchmm.stream.wire.delivery import Delivery
from streamgchmm.tables.options import InputOptions
from streamgchmm.transport.journal.database import journal_in

_FILES = ("review.html", "line-list.csv", "cases.jsonl")


def _date_flag(name: str, help: str) -> object:
    return typer.Option(name, metavar="DATE", parser=parse_day, help=help)


@flags.configured(flags.MODEL, flags.CONNECTION, "topics")
@reads_files
def review(
    context: typer.Context,
    settings: Settings,
    input_options: InputOptions,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for review.html and the other outputs.")],
    inputs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[INPUT...]",
            readable=False,
            help="Files as `replay` takes them, or a site's folder; or give --brokers.",
        ),
    ] = None,
    first: Annotated[date | None, _date_flag("--from", "Report on onsets from this date.")] = None,
    last: Annotated[date | None, _date_flag("--to", "Report on onsets through this date.")] = None,
    people: People = None,
    ids: Annotated[bool, typer.Option("--ids", help="Give ids alone, even where names are known.")] = False,
    facts_only: Annotated[
        bool, typer.Option("--facts-only", help="Leave out the model's reconstruction.")
    ] = False,
) -> None:
    """Write the report of each outbreak, and show how it probably spread.

    review.html has both. line-list.csv has the recorded cases, and cases.jsonl when and from whom each
    probably caught it. With --community, only that community is reviewed.

    Examples:

      streamgchmm review roster.csv rota.csv sheet.csv tests.csv --disease winter --out review
      streamgchmm review my-site --out review --ids --facts-only --from 2026-01-01 --to 2026-01-31
      streamgchmm review --brokers 127.0.0.1:9092 --community oaks --people roster.csv --out review
    """
    from streamgchmm.review.records import Enrolments, read_records
    from streamgchmm.review.review import Wanted, review
    from streamgchmm.study.fit_progress import progress_bar
    from streamgchmm.transport.files.disk import lock_folder, replacing_whole
    from streamgchmm.web.page.roster import Roster
    from streamgchmm.web.review import files
    from streamgchmm.web.review.view import ReviewView

    if first and last and first > last:
        raise SettingsError("--from is after --to; swap them")
    setup, paths = settings.setup(), [out / name for name in _FILES]

    def options(community: str) -> Options:
        return setup(community)[0]

    deliveries = _deliveries(inputs or [], paths, settings, input_options, context, options)
    names = RosterFile(people, InputOptions(charset=input_options.charset))
    roster = Roster() if ids else names.or_of(next(filter(journal_in, inputs or ()), None)).read()
    with ExitStack() as stack:
        stack.callback(os.close, lock_folder(out, "--out"))
        bar = stack.enter_context(progress_bar())
        found, rejected = read_records(deliveries, options, input_options.community)
        if not found:
            causes = (f"{each.file or each.topic}: {each.detail}" for each in rejected)
            whom = f"anyone in {input_options.community}" if input_options.community else "anyone"
            raise InputError(
                f"nothing usable in the input: {next(causes, f'it holds no events about {whom}')}"
            )
        views, trimmed = [], getattr(deliveries, "trimmed", False)
        for records in found:
            name = records.community

            def progress(stage: str, done: int, most: int, shown: str = printable(name)) -> None:
                bar(f"{shown}: {stage}", done, most)

            made = review(records, Wanted(first, last, facts_only), setup(name)[1], progress, trimmed)
            views.append(ReviewView(made, partial(roster.badge, Enrolments(found), name)))
        page = files.page("review_file.html", views=views, rejected=len(rejected))
        with replacing_whole(paths) as written:
            for file, content in zip(
                written, (page.encode(), files.as_csv(views), files.as_json_lines(views)), strict=True
            ):
                file.write(content)

    report_rejected(Counter(each.reason for each in rejected))
    say(
        f"the records begin on {min(each.begins for each in found)}"
        + "; Kafka has deleted earlier ones" * trimmed
    )
    print(printable(str(paths[0])))


def _deliveries(
    inputs: list[Path],
    outputs: list[Path],
    settings: Settings,
    input_options: InputOptions,
    context: typer.Context,
    options: Callable[[str], Options],
) -> Iterable[Delivery]:
    """Files beat brokers that come from a variable or a file."""
    if not inputs:
        from streamgchmm.transport.kafka.retained import Retained

        if not settings.stated & {"brokers", "prefix", "topics"}:
            raise SettingsError("there is nothing to review; give input files, a site's folder, or --brokers")
        return Retained(settings.kafka)

    from streamgchmm.transport.files.reading import checked_inputs, read_deliveries

    if context.params["brokers"] or context.params["prefix"]:
        raise SettingsError("both files and Kafka are given; give INPUT..., or --brokers and --prefix")
    read = {path.resolve() for path in checked_inputs(inputs)}
    for path in outputs:
        if path.resolve() in read:
            raise SettingsError(f"{path} is an input, and the review would replace it; give another --out")
    return read_deliveries(inputs, input_options, options, say)
