"""Everyone's charts, held as a page for each day.

Pages are never changed in place. So a copy of the charts costs next to nothing, and a checkpoint
stores only the pages that were replaced. People are known by id and not by row, so that their facts
outlast the window.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import replace

from streamgchmm.chart.facts import NO_NOTES, Chart, ChartDay, Notes

Fact = TypeVar("Fact")


class Page(Struct, frozen=True, omit_defaults=True):
    """One day's facts, by person."""

    symptoms: dict[str, tuple[str, ...]] = {}
    notes: dict[str, Notes] = {}
    checked: bool = False  # whether someone did the round

    def among(self, people: Collection[str]) -> "Page":
        """With only these people's facts. It is the same page if it has no others."""
        symptoms, notes = _among(self.symptoms, people), _among(self.notes, people)
        unchanged = len(symptoms) == len(self.symptoms) and len(notes) == len(self.notes)
        return self if unchanged and not self.checked else Page(symptoms, notes)

    def without(self, person: str) -> "Page":
        if person not in self.symptoms and person not in self.notes:
            return self
        symptoms, notes = dict(self.symptoms), dict(self.notes)
        symptoms.pop(person, None)
        notes.pop(person, None)
        return replace(self, symptoms=symptoms, notes=notes)


EMPTY_PAGE = Page()


class Charts:
    def __init__(self, pages: Mapping[int, Page] | None = None) -> None:
        self.pages = {day: page for day, page in sorted((pages or {}).items()) if page != EMPTY_PAGE}

    def of(self, person: str) -> Chart:
        return [
            ChartDay(day, page.symptoms.get(person, ()), page.notes.get(person, NO_NOTES))
            for day, page in self.pages.items()
            if person in page.symptoms or person in page.notes
        ]

    def page(self, day: int) -> Page:
        return self.pages.get(day, EMPTY_PAGE)

    def people(self) -> set[str]:
        """Everyone who has a chart."""
        return set().union(*(facts for page in self.pages.values() for facts in (page.symptoms, page.notes)))

    def with_page(self, day: int, page: Page) -> "Charts":
        return self if page is self.page(day) else Charts(self.pages | {day: page})

    def without(self, person: str) -> "Charts":
        return Charts({day: page.without(person) for day, page in self.pages.items()})

    def pruned(self, first: int, kept: Collection[str]) -> "Charts":
        """Without what is dated before `first`, except for the people who are `kept`."""
        return Charts({day: page.among(kept) if day < first else page for day, page in self.pages.items()})

    def changed_since(self, earlier: "Charts") -> set[str]:
        """The people whose charts differ from those in `earlier`, or who no longer have one."""
        changed: set[str] = set()
        for day in self.pages.keys() | earlier.pages.keys():
            new, old = self.page(day), earlier.page(day)
            changed.update(_differing(new.symptoms, old.symptoms), _differing(new.notes, old.notes))
        return changed


def _among(facts: Mapping[str, Fact], people: Collection[str]) -> dict[str, Fact]:
    return {person: fact for person, fact in facts.items() if person in people}


def _differing(new: Mapping[str, Fact], old: Mapping[str, Fact]) -> Iterator[str]:
    if new is not old:
        yield from (person for person, _ in new.items() ^ old.items())
