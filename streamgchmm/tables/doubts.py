"""How the reader says that it is unsure: a warning when it goes on, and a question when it cannot."""

import logging
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from streamgchmm.errors import InputError

log = logging.getLogger("streamgchmm.tables")

_collecting: ContextVar[list[str] | None] = ContextVar("collecting", default=None)
_MOST_TITLES = 30


def warn(text: str) -> None:
    if (warnings := _collecting.get()) is None:
        log.warning("%s", text)
    else:
        warnings.append(text)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Gathers this thread's warnings in a list, and keeps them out of the log."""
    warnings: list[str] = []
    token = _collecting.set(warnings)
    try:
        yield warnings
    finally:
        _collecting.reset(token)


class Answer(NamedTuple):
    """One way to go on, such as Answer("if it is a Ct", ("--column", "positive=Ct<35"))."""

    when: str
    flags: tuple[str, ...]


def answer_with(when: str, *flags: str) -> Answer:
    return Answer(when, flags)


class Question(InputError):
    """A file could be read in more than one way. The first of the `answers` is the likeliest."""

    def __init__(
        self,
        file: str,
        cause: str,
        answers: Sequence[Answer],
        columns: Sequence[tuple[str, str]] = (),
        line: int | None = None,
    ) -> None:
        super().__init__(file, cause, answers, columns, line)
        self.file, self.cause, self.answers, self.line = file, cause, list(answers), line
        self.columns = list(columns)  # each title, with its likeliest role or ""
        self.later: list[Question] = []  # what would be asked next, after each first answer
        self.command = ["streamgchmm", "check", file]  # the one that was run

    @property
    def flags(self) -> list[str]:
        """The first answer to this question, and to those that would follow it."""
        return [flag for question in (self, *self.later) for flag in question.answers[0].flags]

    def __str__(self) -> str:
        where = self.file + (f", line {self.line}" if self.line else "")
        sentences = [f"{where}: {self._asked()}", *(f"Also, {later._asked()}" for later in self.later)]
        if self.columns:
            shown = [f"`{title[:40]}`" + f" ({role})" * bool(role) for title, role in self.columns]
            more = ", ..." * (len(shown) > _MOST_TITLES)
            sentences.append(f"Its columns are {', '.join(shown[:_MOST_TITLES])}{more}")
        return ". ".join([*sentences, f"Try: {shlex.join([*self.command, *self.flags])}"])

    def _asked(self) -> str:
        advice = (f"{when}, give {shlex.join(flags)}".removeprefix(", ") for when, flags in self.answers)
        return "; ".join([self.cause, *advice])
