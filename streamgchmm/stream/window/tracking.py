"""Keeps a window's beliefs in step with its days, so that each close starts from the last one's messages."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import numpy as np
from msgspec import Struct, structs

from streamgchmm.inference.messages.beliefs import Beliefs
from streamgchmm.inference.messages.sweeps import CONVERGED, Smoothed, smooth
from streamgchmm.inference.pairs import pair_keys
from streamgchmm.model.history import Contacts, Day, Floats, History, Rates
from streamgchmm.stream.state.checkpoint import Changes, pack, unpack

_SWEEPS = 30
_SMALL = 2000  # people, below which sweeping to the precision of the records costs next to nothing
_PRECISE = 2e-7
_NO_MESSAGES = np.ones((2, 0), np.float32)


class SavedBeliefs(Struct):
    forward: np.ndarray
    spread: np.ndarray
    pressure: np.ndarray
    risk: np.ndarray
    caught: np.ndarray
    messages: np.ndarray


class Tracker:
    def __init__(self, stages: int) -> None:
        self.beliefs: dict[int, Beliefs] = {}  # by date, oldest first
        self._stages = stages
        self._contacts: dict[int, Contacts] = {}  # that each day's messages are along
        self._unsaved: set[int] = set()

    def follow(self, days: Sequence[Day]) -> None:
        """Match the window: add days and rows, and keep the messages of the pairs that remain."""
        known, self.beliefs = self.beliefs, {}
        for day in days:
            beliefs = known.pop(day.date, None)
            if beliefs is None:
                beliefs = Beliefs.blank(self._stages, 0, 0)
            elif self._contacts[day.date] is not day.contacts:
                beliefs = _rewired(beliefs, self._contacts[day.date], day.contacts)
                self._unsaved.add(day.date)
            self.beliefs[day.date] = _widened(beliefs, len(day.present))
        self._contacts = {day.date: day.contacts for day in days}
        self._unsaved.update(known)

    def drop_before(self, first: int) -> None:
        for date in [date for date in self.beliefs if date < first]:
            del self.beliefs[date], self._contacts[date]
            self._unsaved.add(date)

    def sweep(self, newest: History, rates: Rates, from_start: bool, helpers: Executor | None) -> Smoothed:
        """Settle the newest days. `from_start`: no day came before them."""
        for day in newest.days:
            beliefs = self.beliefs[day.date]
            if not beliefs.messages.size:
                blank = np.ones((2, len(day.contacts.a)), np.float32)
                spread = beliefs.spread if len(day.places.member) else np.ones_like(beliefs.spread)
                self.beliefs[day.date] = beliefs._replace(messages=blank, spread=spread)
            self._unsaved.add(day.date)
        start = [self.beliefs[day.date] for day in newest.days]
        history = newest._replace(prior=None if from_start else start[0].forward)
        tolerance = _PRECISE if history.people < _SMALL else CONVERGED
        return smooth(history, rates, start, sweeps=_SWEEPS, tolerance=tolerance, helpers=helpers)

    def rest_before(self, first: int) -> None:
        """Let go of older days' messages, the bulk of the memory. Sweeping them again starts cold."""
        for date, beliefs in self.beliefs.items():
            if date < first and beliefs.messages.size:
                self.beliefs[date] = beliefs._replace(messages=_NO_MESSAGES)
                self._unsaved.add(date)

    def recast(self, stages: int, convert: Callable[[Floats], Floats]) -> None:
        """For another course. The days must then be swept again, from the first."""
        self._stages = stages
        self.beliefs = {
            date: day._replace(forward=convert(day.forward)) for date, day in self.beliefs.items()
        }
        self._unsaved.update(self.beliefs)

    def erase(self, row: int) -> None:
        blank = Beliefs.blank(self._stages, 1, 0)
        for beliefs in self.beliefs.values():
            for by_person, nothing in zip(beliefs[:-1], blank, strict=False):
                by_person[..., row] = nothing[..., 0]
        self._unsaved.update(self.beliefs)

    def unsave(self) -> None:
        """Have every day stored again."""
        self._unsaved.update(self.beliefs)

    def changes(self) -> Changes:
        dates, self._unsaved = self._unsaved, set()
        return {
            f"beliefs/{date}": pack(SavedBeliefs(*self.beliefs[date])) if date in self.beliefs else None
            for date in dates
        }

    def restore(self, pieces: dict[str, bytes], days: Sequence[Day], same_contacts: bool) -> None:
        for day in days:
            beliefs = Beliefs(*structs.astuple(unpack(pieces.pop(f"beliefs/{day.date}"), SavedBeliefs)))
            if not same_contacts:
                beliefs = beliefs._replace(messages=_NO_MESSAGES)
                self._unsaved.add(day.date)
            self.beliefs[day.date], self._contacts[day.date] = (
                _widened(beliefs, len(day.present)),
                day.contacts,
            )


def _widened(beliefs: Beliefs, people: int) -> Beliefs:
    extra = people - len(beliefs.risk)
    if not extra:
        return beliefs
    blank = Beliefs.blank(len(beliefs.forward), extra, 0)
    return Beliefs._make(np.concatenate(both, axis=-1) for both in zip(beliefs, blank, strict=True))


def _rewired(beliefs: Beliefs, before: Contacts, contacts: Contacts) -> Beliefs:
    messages = _NO_MESSAGES
    if beliefs.messages.size:
        old, new = pair_keys(before.a, before.b), pair_keys(contacts.a, contacts.b)
        messages = np.ones((2, len(new)), np.float32)
        place = np.searchsorted(old, new).clip(max=len(old) - 1)
        kept = old[place] == new
        messages[:, kept] = beliefs.messages[:, place[kept]]
    return beliefs._replace(messages=messages)
