"""One community's review in words, for the page and the spreadsheet alike."""

from collections.abc import Callable, Iterable
from datetime import date
from itertools import filterfalse, groupby

from streamgchmm.guidance.outbreaks import WHOLE_COMMUNITY, DefinedOutbreak
from streamgchmm.model.disease import PRESETS
from streamgchmm.model.disease_names import disease_title
from streamgchmm.model.spellings import usual_test
from streamgchmm.review.cases import Case
from streamgchmm.review.line_list import Line, Span
from streamgchmm.review.preparing import ELSEWHERE
from streamgchmm.review.reconstruction import Reconstruction, is_probable
from streamgchmm.review.report import AttackRate, Section
from streamgchmm.review.review import Review
from streamgchmm.stream.wire.chart import ChartedTest
from streamgchmm.web.page.roster import Badge
from streamgchmm.web.page.wording import capitalised, joined, place_name, spaced
from streamgchmm.web.review import drawing, sentences

Dating = Callable[[date], str]

_RESULTS = {True: "positive", False: "negative", None: "awaited"}


def short(day: date) -> str:
    return f"{day.day}\N{NO-BREAK SPACE}{day:%b}"


def between(first: date, last: date) -> str:
    """As in "2 to 8 Dec"."""
    if first.replace(day=1) == last.replace(day=1):
        return f"{first.day}\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}{short(last)}"
    return f"{short(first)} to {short(last)}"


class ReviewView:
    """`badge` gives someone's name and role for display. With ids in place of names, it gives neither."""

    def __init__(self, review: Review, badge: Callable[[str], Badge]) -> None:
        self.review, self.records, self.report, self.badge = review, review.records, review.report, badge

    # The report

    def title(self, section: Section) -> str:
        if section.disease is None:
            return "Recorded cases"
        return f"Outbreak of {disease_title(section.disease) or 'an unnamed disease'}"

    def place(self, outbreak: DefinedOutbreak) -> str:
        return "The whole community" if outbreak.place == WHOLE_COMMUNITY else place_name(*outbreak.place)

    def definition(self, outbreak: DefinedOutbreak) -> str:
        return outbreak.definition.in_words(any(each.case.confirmed for each in outbreak.cases))

    def whom(self, staff: bool | None) -> str:
        """Such as "Residents", "Pupils" or "Staff"."""
        if staff is not False:
            return "Staff" if staff else "Everyone"
        role = self.records.usual_role
        if role:
            return capitalised({"child": "children"}.get(role, role if role.endswith("s") else f"{role}s"))
        return "Residents" if self.records.window.roster.staff.any() else "Everyone"

    def group(self, name: str) -> str:
        kind = self.records.group_kind
        return capitalised(place_name(kind, name)) if name else f"No {spaced(kind)}" if kind else ""

    def rate_label(self, rate: AttackRate) -> str:
        return self.whom(rate.staff) if rate.group is None else self.group(rate.group)

    def curve(self, section: Section) -> drawing.Curve:
        roles = sorted({rate.staff for rate in section.rates if rate.staff is not None})
        return drawing.curve(section.lines, roles, self.records)

    def role(self, line: Line) -> str:
        person = line.person
        return person.role or self.badge(person.id).role or ("staff" if person.staff else "")

    def where(self, line: Line) -> str:
        kinds = dict.fromkeys((self.records.group_kind, *sorted(line.places)))
        return ", ".join(place_name(kind, line.places[kind]) for kind in kinds if kind in line.places)

    def illness(self, line: Line) -> str:
        return disease_title(line.case.disease) or "disease not named"

    def symptoms(self, line: Line) -> str:
        names = dict.fromkeys(name for entry in line.symptoms for name in entry.symptoms)
        return ", ".join(map(spaced, names))

    def swabs(self, line: Line, dating: Dating = short) -> list[str]:
        """A panel is one swab, such as "21 Dec PCR: positive influenza, negative COVID-19 and RSV"."""

        def swab(test: ChartedTest) -> tuple[date, str]:
            return test.day, {"pcr": "PCR", "rapid": "rapid test"}.get(usual_test(test.kind) or "", "test")

        def result(test: ChartedTest) -> tuple[bool, bool, str]:
            return test.withdrawn, not test.positive, "withdrawn " * test.withdrawn + _RESULTS[test.positive]

        swabs = []
        for (day, kind), tests in groupby(sorted(line.tests, key=swab), swab):
            results = [
                f"{word} {joined(_diseases(same))}".strip()
                for (*_, word), same in groupby(sorted(tests, key=result), result)
            ]
            swabs.append(f"{dating(day)} {kind}: {', '.join(results)}")
        return swabs

    def spans(self, spans: Iterable[Span], dating: Dating = short) -> list[str]:
        return [f"{span.where} {_days(span, dating)}".lstrip() for span in spans]

    def outcome(self, line: Line) -> list[str]:
        """A table may say only that someone has died, and that is dated by when it first said so."""
        told = self.spans(span._replace(where=span.where or "away") for span in line.away)
        if left := line.person.departure:
            reason = f" ({left.reason})" if left.reason and not left.died else ""
            told.append(f"{'died' if left.died else 'left'} by {short(date.fromordinal(left.day))}{reason}")
        return told

    def vaccination(self, line: Line) -> str:
        answers = {name: _answer(value) for name, value in line.vaccination.items() if value is not None}
        if list(answers) in (["vaccinated"], ["vaccination"]):
            return "".join(answers.values())
        return "; ".join(f"{spaced(name)}: {answer}" for name, answer in answers.items())

    # The reconstruction

    def timeline(self, found: Reconstruction) -> drawing.Timeline:
        return drawing.Timeline(found, self.records)

    def summing_up(self, found: Reconstruction) -> list[str]:
        return sentences.summing_up(found)

    def by_likelihood(self, found: Reconstruction) -> tuple[list[Case], list[Case]]:
        """The probable cases, and the merely possible."""
        return list(filter(is_probable, found.cases)), list(filterfalse(is_probable, found.cases))

    def named(self, person: str) -> str:
        name = self.badge(person).name
        return f"{name} ({person})" if name else person

    def route(self, kind: str | None, place: str | None) -> str:
        if kind is None or place is None:
            return "a recorded contact"
        return "no recorded place" if kind == ELSEWHERE else place_name(kind, place)

    def likeliest_route(self, case: Case) -> tuple[str, float]:
        routes = [(self.route(where.kind, where.place), where.probability) for where in case.places]
        outside = sum(source.probability for source in case.sources if source.person is None)
        contacts = 1 - outside - sum(probability for _, probability in routes)
        return max(
            [*routes, ("outside", outside), (self.route(None, None), contacts)], key=lambda route: route[1]
        )

    def standing(self, case: Case, found: Reconstruction) -> str:
        line = found.lines.get(case.person)
        if case.confirmed:
            return "confirmed"
        if line is None:
            return "unnoticed"
        return (
            "tested negative" if line.case.ruled_out else "positive" if line.case.confirmed else "suspected"
        )

    def without_cases(self) -> list[str]:
        """The followed diseases that nobody probably had."""
        found = {each.disease for each in self.review.reconstructions}
        return [sentences.illness(disease) for disease in self.review.traced if disease not in found]

    def better_followed(self) -> list[str]:
        """The presets that were confirmed here, and that the model was not told to follow."""
        confirmed = {line.case.disease for line in self.report.lines if line.case.confirmed}
        return [name for name in PRESETS if name in confirmed and name not in self.review.traced]

    def untraced(self) -> list[str]:
        return sorted({disease_title(case.disease) for case in self.review.cases if case.infected is None})


def _diseases(tests: Iterable[ChartedTest]) -> list[str]:
    return sorted({disease_title(test.disease) for test in tests if test.disease}, key=str.lower)


def _days(span: Span, dating: Dating) -> str:
    if span.last is None:
        return f"from {dating(span.first)}"
    if span.first == span.last:
        return dating(span.first)
    return (
        between(span.first, span.last) if dating is short else f"{dating(span.first)} to {dating(span.last)}"
    )


def _answer(value: bool | float | str) -> str:
    if isinstance(value, str):
        return value
    return "yes" if value == 1 else "no" if value == 0 else f"{value:g}"
