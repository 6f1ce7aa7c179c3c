"""All that has arrived for a community and that no close has taken in, as the live plan needs it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from streamgchmm.stream.intake.inbox import Inbox
from streamgchmm.stream.wire.live import ForgottenPeople


class Unclosed(NamedTuple):
    """The inboxes are the intake's own, so this is good only until the next delivery."""

    inboxes: list[Inbox]  # oldest first, without the people in `erased`
    erased: list[str]  # people whose `forget` waits for an earlier day to close
    forgotten: ForgottenPeople | None  # those people, and the ones who have been erased already
    today: int  # the day that the live plan is for
    complete_through: int  # the last day on which having no diary entry can be taken as evidence

    def observed(self) -> list[Inbox]:
        """The inboxes that the model should take in. Shifts that are only planned tell it nothing yet."""
        today = self.today
        return [
            each for each in self.inboxes if each.day < today or (each.day == today and not is_rota(each))
        ]


def is_rota(inbox: Inbox) -> bool:
    """Whether it holds stays, which may have been planned ahead, and nothing that was observed that day."""
    return bool(inbox.stays) and not (has_evidence(inbox) or inbox.pairs or inbox.timed or inbox.checked)


def has_evidence(inbox: Inbox) -> bool:
    """Whether it gives or takes back a diary entry or a test."""
    taken_back = any(retraction.what in ("symptoms", "test") for retraction in inbox.retracts)
    return bool(inbox.reports or inbox.tests or inbox.awaited or taken_back)


def next_day(closed: int, open_days: Iterable[int], window: int) -> int | None:
    """The next day to close. Empty days count, unless there is more than a window of them in a row."""
    first = min((day for day in open_days if day > closed), default=None)
    if not closed:
        return first
    return first if first is not None and first - closed - 1 > window else closed + 1


def closes(closed: int, inboxes: list[Inbox], window: int) -> Iterator[tuple[int, list[Inbox]]]:
    """The days that would have to close for all these inboxes to be taken in, each with its share of them."""
    while inboxes and (day := next_day(closed, (inbox.day for inbox in inboxes), window)) is not None:
        yield day, [inbox for inbox in inboxes if inbox.day <= day]
        closed, inboxes = day, [inbox for inbox in inboxes if inbox.day > day]


def without_the_forgotten(inboxes: list[Inbox], asked: dict[str, int]) -> tuple[list[Inbox], set[str]]:
    """Copies without those who asked, on these days, to be forgotten; and who was enrolled again later."""
    kept, returned = [], set[str]()
    for inbox in inboxes:
        enrolled = (inbox.names[person] for person, _ in inbox.enrolled)
        returned.update(name for name in enrolled if asked.get(name, inbox.day) < inbox.day)
        kept.append(inbox.without(asked.keys() - returned))
    return kept, returned
