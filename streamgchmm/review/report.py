"""The report that a site owes its health department: who was ill in each outbreak, and out of how many."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from streamgchmm.guidance.outbreaks import DefinedOutbreak, outbreaks_among
from streamgchmm.guidance.rules import RESPIRATORY_ILLNESS, STOMACH_ILLNESS
from streamgchmm.model.disease_names import is_stomach_disease
from streamgchmm.review.line_list import Line, every_line
from streamgchmm.review.records import Records


class AttackRate(NamedTuple):
    """Each person counts once, and as confirmed if any of their illnesses was."""

    staff: bool | None  # None for everyone
    group: str | None  # None for all wings together, and "" for those with none
    people: int
    confirmed: int
    suspected: int

    @property
    def rate(self) -> float:
        return (self.confirmed + self.suspected) / self.people


class Section(NamedTuple):
    """One outbreak, with every place in which it met the definition. Without any, the cases of some dates."""

    outbreaks: list[DefinedOutbreak]  # of one disease, the first to be met first
    lines: list[Line]  # by onset; none was ruled out
    rates: list[AttackRate]
    exposed: tuple[date, date]  # the days on which the people in `rates` were counted

    @property
    def disease(self) -> str | None:
        return self.outbreaks[0].disease if self.outbreaks else None

    @property
    def over_on(self) -> date:
        """The first day on which an outbreak is over everywhere, if no more cases come."""
        return date.fromordinal(max(outbreak.earliest_end for outbreak in self.outbreaks))


class Report(NamedTuple):
    first: date
    last: date
    lines: list[Line]  # all with their onset between those dates, the ruled out too
    outbreak_sections: list[Section]  # of each outbreak that was open between them, whole
    sections: list[Section]  # those to show
    others: list[Line]  # those that are in no section


def report_on(records: Records, first: date | None, last: date | None) -> Report:
    """With dates, one section holds their cases. With none, each outbreak has its own."""
    every = every_line(records)
    outbreaks = _joined(outbreaks_among(records.rulings.cases, records.rules))
    dated = bool(first or last)
    first, last = max(first or date.min, records.begins), min(last or date.max, records.ends)
    lines = [line for line in every if first <= line.day <= last]

    met = []
    for places in outbreaks:
        cases = _cases_during(places, [line for line in every if not line.case.ruled_out])
        exposed = cases[0].day, cases[-1].day
        section = Section(places, cases, _rates(records, cases, *exposed), exposed)
        if cases[0].day <= last and section.over_on > first:
            met.append(section)
    sections = met
    if dated or not met:
        cases = [line for line in lines if not line.case.ruled_out]
        sections = [Section([], cases, _rates(records, cases, first, last), (first, last))] if cases else []
    shown = {line.case for section in sections for line in section.lines}
    return Report(first, last, lines, met, sections, [line for line in lines if line.case not in shown])


def _joined(outbreaks: list[DefinedOutbreak]) -> list[list[DefinedOutbreak]]:
    """Outbreaks of one disease that were open at the same time are one outbreak in several places."""
    joined: list[list[DefinedOutbreak]] = []
    latest: dict[str, list[DefinedOutbreak]] = {}
    for outbreak in sorted(outbreaks, key=_first_onset):
        before = latest.get(outbreak.disease)
        if before and _first_onset(outbreak) < max(each.earliest_end for each in before):
            before.append(outbreak)
        else:
            latest[outbreak.disease] = [outbreak]
            joined.append(latest[outbreak.disease])
    return [sorted(places, key=lambda outbreak: (outbreak.since, outbreak.place)) for places in joined]


def _first_onset(outbreak: DefinedOutbreak) -> int:
    return outbreak.cases[0].case.onset


def _cases_during(places: list[DefinedOutbreak], lines: list[Line]) -> list[Line]:
    """Anywhere in the community, since a wing's attack rate must count a lone case too."""
    disease = places[0].disease
    stomach = disease == STOMACH_ILLNESS or is_stomach_disease(disease)
    counted = disease, STOMACH_ILLNESS if stomach else RESPIRATORY_ILLNESS
    days = range(min(map(_first_onset, places)), max(outbreak.earliest_end for outbreak in places))
    return [line for line in lines if line.case.disease in counted and line.case.onset in days]


def _rates(records: Records, lines: Sequence[Line], first: date, last: date) -> list[AttackRate]:
    """A case counts on the wing where they fell ill, and anyone else where they spent most of those days."""
    counted = {person: (staff, group, "well") for person, staff, group in records.here_between(first, last)}
    # The last to be entered stands: a confirmed illness, and of several the first.
    for line in sorted(lines, key=lambda line: (line.case.confirmed, -line.case.onset)):
        counted[line.person.id] = line.person.staff, line.group, line.status
    tally = Counter(counted.values())

    def rate(staff: bool | None, group: str | None) -> AttackRate:
        by_status: Counter[str] = Counter()
        for (own_staff, own_group, status), people in tally.items():
            if staff in (None, own_staff) and group in (None, own_group):
                by_status[status] += people
        return AttackRate(staff, group, by_status.total(), by_status["confirmed"], by_status["suspected"])

    rates, roles = [], sorted({staff for staff, _, _ in tally})
    for staff in roles:
        groups = sorted({group for own, group, _ in tally if own == staff}, key=lambda name: (not name, name))
        rates += [rate(staff, None), *(rate(staff, group) for group in groups if any(groups))]
    return rates + [rate(None, None)] * (len(roles) > 1)
