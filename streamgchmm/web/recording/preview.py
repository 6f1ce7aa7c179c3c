"""The form that shows how files were read, and the flags that its answers stand for."""

import re
import shlex
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from msgspec import Struct, ValidationError
from starlette.datastructures import QueryParams

from streamgchmm.errors import SettingsError
from streamgchmm.tables.check.reading import ColumnReading, Reading
from streamgchmm.tables.doubts import Question
from streamgchmm.tables.options import InputOptions, checked_charset
from streamgchmm.tables.recognise.roles import CHOICES
from streamgchmm.transport.journal.importing import Fate
from streamgchmm.web.page.wording import counted, spaced
from streamgchmm.web.recording.files import Upload
from streamgchmm.web.recording.forms import SYMPTOMS
from streamgchmm.web.recording.guard import sentence

ROLES = {
    "ignore": "Leave it out",
    "name": "The person's name, for display only",
    **CHOICES,
    **{name: f"A symptom: {spaced(name)}" for name in SYMPTOMS},
}
_SWITCHES = ("--add-up", "--merge-ids")
_FATES: dict[Fate, tuple[str, str]] = {
    "new": ("new record is added", "new records are added"),
    "known": ("record was uploaded before", "records were uploaded before"),
    "taken back": (
        "earlier record is taken back, as its row was changed or deleted",
        "earlier records are taken back, as their rows were changed or deleted",
    ),
    "too old": ("record is too old to be used", "records are too old to be used"),
    "planned": ("shift is kept until its day", "shifts are kept until their days"),
    "future": (
        "record is dated after today, and is left out until you upload it on or after its day",
        "records are dated after today, and are left out until you upload them on or after their days",
    ),
    "forgotten": (
        "record is left out, as that person's records were erased",
        "records are left out, as those people's records were erased",
    ),
    "left": (
        "changed row is not used, as that person was recorded here as having left",
        "changed rows are not used, as those people were recorded here as having left",
    ),
}
_STARTING_AGAIN = re.compile("replay with an empty --state and --out")


class Choices(Struct, omit_defaults=True):
    """What someone said about one file. They are kept for the next file of its name."""

    roles: dict[str, str] = {}  # by title
    flags: str = ""  # as on a command line

    @classmethod
    def in_form(cls, fields: QueryParams, number: int) -> "Choices":
        lead = f"role:{number}:"
        roles = {name.removeprefix(lead): role for name, role in fields.items() if name.startswith(lead)}
        flags = " ".join(filter(None, map(str.strip, fields.getlist(f"flags:{number}"))))
        return cls({title: role for title, role in roles.items() if role in ROLES}, flags)

    def options(self) -> InputOptions:
        """Raises SettingsError."""
        try:
            flags = [
                part for word in shlex.split(self.flags) for part in [word, *["true"] * (word in _SWITCHES)]
            ]
            for title, role in self.roles.items():
                column = f"{{{title}}}" if re.search("[<=>]", title) else title  # or it would be a threshold
                flags += ["--ignore", title] if role == "ignore" else ["--column", f"{role}={column}"]
            given = InputOptions().plus(flags)
            if given.charset:
                checked_charset(given.charset)
        except (ValueError, ValidationError, AttributeError, TypeError):
            raise SettingsError(
                f"the options {self.flags} are not valid; write them as in --date-order dmy"
            ) from None
        return given


class Card(NamedTuple):
    """One file on the form."""

    name: str
    choices: Choices
    readings: list[Reading]  # one for each sheet
    question: Question | None

    @property
    def answers(self) -> list[tuple[str, str]]:
        """Each as words to show, and the flags that it adds."""
        found = [(when, shlex.join(flags)) for when, flags in self.question.answers] if self.question else []
        return [(f"{when[:1].upper()}{when[1:]}: {flags}" if when else flags, flags) for when, flags in found]

    def tables(self) -> Iterator[tuple[Reading | None, list[ColumnReading]]]:
        """Each column once, with every one whose role was changed, so that the change can be taken back."""
        shown: set[str] = set()
        for reading in self.readings:
            yield reading, [column for column in reading.columns if column.title not in shown]
            shown.update(column.title for column in reading.columns)
        guessed = dict(self.question.columns if self.question else ())
        if rest := [title for title in guessed | self.choices.roles if title not in shown]:
            yield None, [ColumnReading(title, "", guessed.get(title) or "not known") for title in rest]


def cards(names: list[str], choices: list[Choices], upload: Upload) -> list[Card]:
    def owner(table: str) -> str:
        """A sheet is named after its workbook."""
        return max((name for name in names if table.startswith(name)), key=len, default=names[0])

    question = upload.problem if isinstance(upload.problem, Question) else None
    return [
        Card(
            name,
            own,
            [reading for reading in upload.readings if owner(reading.name) == name],
            question if question and owner(question.file) == name else None,
        )
        for name, own in zip(names, choices, strict=True)
    ]


def outcome(upload: Upload, fates: Counter[Fate]) -> list[str]:
    """What confirming would do, a sentence for each thing."""
    found = [counted(fates[fate], *words) for fate, words in _FATES.items() if fates[fate]]
    if upload.unusable:
        found.append(counted(upload.unusable, "row cannot be used", "rows cannot be used"))
    return [f"{each}." for each in found if each]


def warnings(upload: Upload) -> list[str]:
    found = [_STARTING_AGAIN.sub("undo them in each person's log", each) + "." for each in upload.warnings]
    if any(name.name == name.person for name in upload.names):
        found.append(
            "People's names are used as their ids, so they go into the records. Add a column of ids."
        )
    return found


def problem(upload: Upload) -> str:
    """Why it cannot be confirmed, unless that is a question, which is asked beside its file."""
    if isinstance(upload.problem, Question):
        return "Answer the question above, or set the columns' roles."
    if upload.problem:
        return (
            sentence(str(upload.problem)) if str(upload.problem).startswith("the ") else f"{upload.problem}."
        )
    return "" if upload.arrivals else "Nothing in the files can be used."
