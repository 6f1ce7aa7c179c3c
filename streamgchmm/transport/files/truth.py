"""Tables of who really was infectious, for scoring."""

import re
from collections.abc import Callable, Iterator
from datetime import date
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from streamgchmm.errors import InputError
from streamgchmm.model.options import Options
from streamgchmm.tables.doubts import answer_with
from streamgchmm.tables.open.source import check_readable, file_source
from streamgchmm.tables.options import InputOptions
from streamgchmm.tables.read.events import take_person
from streamgchmm.tables.read.timing import Timing
from streamgchmm.tables.reader import Reader
from streamgchmm.tables.recognise.kinds import ask_for_day
from streamgchmm.tables.values.cells import CellError, answer, is_answer

_INFECTIOUS = [
    "infectious",
    "infected",
    "truth",
    "state",
    "label",
]
_LIKE_A_FORMULA = re.compile(r"'*\s*[=+\-@]")


class Truth(NamedTuple):
    community: str
    person: str
    day: date
    infectious: bool


def as_cell(name: str) -> str:
    """With an apostrophe before what a spreadsheet would run as a formula. `read_truth` takes it off."""
    return "'" + name if _LIKE_A_FORMULA.match(name) else name


def _as_name(cell: str) -> str:
    return cell.removeprefix("'") if _LIKE_A_FORMULA.match(cell) else cell


def read_truth(path: Path, given: InputOptions, options: Callable[[str], Options]) -> Iterator[Truth]:
    """The rows that have an answer. One that cannot be read raises InputError: it would bend a score."""
    check_readable(path)
    reader = Reader(given, options)
    for table in reader.tables(file_source(path)):
        timing, person = Timing(table, reader.zone), take_person(table)
        if timing.column is None:
            raise ask_for_day(table)
        if (column := table.look(_INFECTIOUS) or table.best("positive")) is None:
            answered = (c for c in table.columns if table.mostly(c, is_answer))
            answers = (
                answer_with(f"if it is `{c.title}`", "--column", f"infectious={c.title}") for c in answered
            )
            raise table.ask("no column says who was infectious", *islice(answers, 3))
        table.claim(column, "truth")
        table.note_flags_used()
        for line, cells, refused in table.rows():
            try:
                if refused:
                    raise CellError(refused[1])
                if (infectious := column.read(cells, answer)) is not None:
                    fields = timing.fields(cells)
                    community, name = _as_name(fields["community"]), _as_name(person(cells))
                    yield Truth(community, name, timing.day(fields), infectious)
            except CellError as error:
                raise InputError(f"{table.name}, line {line}: {error}") from None
    reader.check_flags_were_used()
