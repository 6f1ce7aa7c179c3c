"""Counts what each file came to, and warns when that makes no sense, whatever its format."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from math import inf

from streamgchmm.model.disease_names import usual_disease
from streamgchmm.model.options import Options
from streamgchmm.model.spellings import usual_test
from streamgchmm.stream.wire.events import (
    Checked,
    Close,
    Contact,
    ContactBatch,
    Event,
    Result,
    Stay,
    Symptoms,
)
from streamgchmm.tables.doubts import warn
from streamgchmm.tables.open.records import Item
from streamgchmm.tables.read.episodes import Episodes
from streamgchmm.tables.reader import Part, Reader

# How many of a file's people and contacts a run looks at. `check` looks at all.
MOST, _MOST_CONTACTS = 200_000, 20_000
_CONTACTS = (Contact, ContactBatch)
Meeting = tuple[bool, float | None, float | None]  # whether the first of the pair is `a`, start and minutes


class Census:
    def __init__(self, part: Part, reader: Reader) -> None:
        self.name, self.table, self._options = str(part.origin.file), part.table, reader.context.options
        self.given, self._checking = part.given, reader.checking
        self.kind = part.table.kind if part.table else part.kind
        self._most = inf if reader.checking else MOST
        self._most_contacts = inf if reader.checking else _MOST_CONTACTS
        self.events: Counter[str] = Counter()
        self.days: set[int] = set()
        self.people: defaultdict[str, dict[str, None]] = defaultdict(
            dict
        )  # by community, in order of arrival
        self.results: Counter[tuple[str, str, bool | None]] = Counter()  # by kind of test and disease
        self.present: Counter[str] = Counter()
        self.places: set[tuple[str, str, str]] = set()
        self.rejected: Counter[str] = Counter()  # by cause
        self.first_lines: dict[str, int] = {}
        self._meetings: dict[tuple[str, int, str, str], list[Meeting]] = {}
        self._contacts = self.headcount = self._well = 0

    def note(self, item: Item, day: int, event: Event | None) -> None:
        if event is None or not (day or item.undated):
            cause = item.refused[1] if item.refused else "it is not a valid event"
            if cause in self.rejected or len(self.rejected) < 100:
                self.first_lines.setdefault(cause, item.line)
            self.rejected[cause if cause in self.first_lines else next(iter(self.first_lines))] += 1
            return
        self.events[event.__struct_config__.tag] += 1  # type: ignore[index]
        self.days.add(day)
        community = str(event.community)
        if self.headcount < self._most:
            people = self.people[community]
            for person in named_in(event):
                if person not in people and str(person) not in people:
                    people[str(person)] = None
                    self.headcount += 1
        if isinstance(event, _CONTACTS):
            for a, b, start, minutes in _contacts(event) if self._contacts < self._most_contacts else ():
                self._contacts += 1
                pair = (community, day, a, b) if a < b else (community, day, b, a)
                self._meetings.setdefault(pair, []).append((a < b, start, minutes))
                if self._contacts >= self._most_contacts:
                    break
        elif isinstance(event, Symptoms):
            if True not in event.symptoms.values():
                self._well += 1
            elif len(self.present) < MOST:
                for name in filter(event.symptoms.get, event.symptoms):
                    self.present[name] += 1
        elif isinstance(event, Result):
            test = (event.kind or "").lower(), usual_disease(event.disease or "")
            self.results[*(test if len(self.results) < 100 else ("", "")), event.positive] += 1
        elif len(self.places) < self._most:
            places = {event.kind: event.place} if isinstance(event, Stay) else getattr(event, "places", None)
            self.places.update((community, k or "place", str(n)) for k, n in (places or {}).items() if n)

    def answers(self, positive: bool) -> int:
        return sum(count for (*_, answer), count in self.results.items() if answer is positive)

    def pair_days(self) -> tuple[int, int]:
        """How many count, and how many there are."""
        counting = sum(_counts(rows, self._options(pair[0])) for pair, rows in self._meetings.items())
        return counting, len(self._meetings)

    def dates(self) -> str:
        if not (days := self.days - {0}):
            return "no dates"
        return " to ".join(str(date.fromordinal(day)) for day in sorted({min(days), max(days)}))

    def line(self) -> str:
        people = f"{'over ' * (self.headcount >= self._most)}{counted(self.headcount, 'person', 'people')}"
        facts = [self.kind, counted(self.events.total(), "event"), people, self.dates()]
        if self.table:
            facts += [f"{counted(n, 'row')} skipped ({why})" for why, n in self.table.skipped.items() if n]
        return f"{self.name}: {', '.join(facts)}"

    def warn(self) -> None:
        for doubt in (*self._of_rejections(), *self._of_contacts(), *self._of_symptoms(), *self._of_people()):
            warn(f"{self.name}: {doubt}")
        unknown = {kind[:40] for kind, *_ in self.results if kind and not self.counts_as(kind)}
        if unknown and self._checking:  # a run says so itself
            kinds = ", ".join(sorted(unknown)[:5])
            warn(f"{self.name}: {kinds} is no known kind of test; give its accuracy in `tests`")

    def counts_as(self, kind: str) -> str | None:
        stated = (name for community in self.people for name in self._options(community).tests)
        return next((name for name in stated if name.lower() == kind), None) or usual_test(kind)

    def _of_rejections(self) -> Iterator[str]:
        rejected, lost = self.rejected.total(), self.table.lost if self.table else Counter()
        shares = {p: lost[p] / max(lost[p] + self.answers(p), 1) for p in (True, False)}
        cause = self.rejected.most_common(1)[0][0] if rejected else ""
        for positive, word in ((True, "positive"), (False, "negative")):
            if shares[positive] >= 0.25 and shares[positive] > 3 * shares[not positive]:
                yield f"{shares[positive]:.0%} of the {word} results were rejected, so risks are off: {cause}"
                return
            if rejected > 1 and self.answers(not positive) and not self.answers(positive) and not lost:
                yield f"no {word} result is left, and they may be the {rejected:,} rejected rows: {cause}"
                return
        unanswered = self.table.skipped["no answer"] if self.table and self.kind == "tests" else 0
        if unanswered >= max(2, self.answers(True)) and self.results and not self.answers(False):
            yield f"no result is negative, and {unanswered:,} have no answer; if those are negative, write so"
        if rejected > 1 and self._well and not self.present:
            yield f"nobody with a symptom is left, and they may be the {rejected:,} rejected rows: {cause}"

    def _of_contacts(self) -> Iterator[str]:
        if not self._meetings:
            return
        short = 0
        for pair, rows in self._meetings.items():
            options = self._options(pair[0])
            if len(rows) > 1 and not _counts(rows, options):
                episodes = Episodes()
                for by_first, start, minutes in rows:
                    episodes.add(by_first, minutes or 0 if start is None else 0)
                short += episodes.total >= options.min_minutes
        lengths = {minutes for rows in self._meetings.values() for *_, minutes in rows}
        repeated = self._contacts >= max(10, 3 * len(self._meetings))
        among = f"among its first {self._contacts:,} contacts, " * (self._contacts >= self._most_contacts)
        if short and self.table and not self.given.add_up:
            yield (
                f"{among}{counted(short, 'pair-day')} would count with the rows added up, but each is "
                "taken as the day's total; if each is one meeting, give --add-up"
            )
        elif not any(_counts(rows, self._options(pair[0])) for pair, rows in self._meetings.items()):
            least = self._options(next(iter(self._meetings))[0]).min_minutes
            yield (
                f"{among}no pair reaches {least:g} minutes in a day, so none counts; "
                "check the unit of its lengths or --tick, or lower --min-minutes"
            )
        elif repeated and len(lengths) == 1 and (length := lengths.pop()) and self.kind == "contacts":
            yield (
                f"every contact lasts {length:g} minutes, like a sensor's tick; "
                "check the unit, as in --column seconds=COLUMN, and for rows without times give --add-up"
            )

    def _of_symptoms(self) -> Iterator[str]:
        """A sheet of only the ill is no sign of this, unless it is the same people day after day."""
        reports = self.events["symptoms"]
        common = [name for name, count in self.present.items() if count > 0.8 * reports]
        daily = self.headcount >= 5 and reports > 0.6 * self.headcount * len(self.days) and len(self.days) > 1
        if common and reports >= 10 and self.kind != "line list" and (daily or self._well):
            yield (
                f"nearly everyone has `{common[0][:40]}`; if it is no symptom, give --ignore COLUMN, "
                "and if its codes or threshold are wrong, --column"
            )

    def _of_people(self) -> Iterator[str]:
        reports = self.events["symptoms"]
        once_each = self._well > reports / 2 and self.headcount == reports == self.events.total()
        strangers = self._contacts == self.events.total() and self.headcount > self._contacts
        if 50 <= self.headcount < self._most and (strangers or (once_each and len(self.days) > 2)):
            yield (
                f"it names {self.headcount:,} people and hardly any twice, as if its ids numbered the rows; "
                "name the right column with --column person=COLUMN (or a=, b=)"
            )


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def named_in(event: Event) -> Iterable[str | int]:
    if isinstance(event, Contact):
        return [event.a, event.b]
    if isinstance(event, ContactBatch):
        return dict.fromkeys(event.a + event.b)
    return [] if isinstance(event, Checked | Close) else [event.person]


def _contacts(event: Contact | ContactBatch) -> Iterator[tuple[str, str, float | None, float | None]]:
    """Of an event that has been split by day, and so has its times in seconds."""
    if isinstance(event, Contact):
        yield str(event.a), str(event.b), event.time if isinstance(event.time, float) else None, event.minutes
        return
    unstated = [None] * len(event.a)
    times = event.time if isinstance(event.time, list) and event.time else unstated
    for a, b, time, minutes in zip(event.a, event.b, times, event.minutes or unstated, strict=True):
        yield str(a), str(b), time if isinstance(time, float) else None, minutes


def _counts(rows: list[Meeting], options: Options) -> bool:
    """The window's rule: the greater of the day's total and its intervals together."""
    if options.contact_model != "threshold" or any(minutes is None for *_, minutes in rows):
        return any(minutes != 0 for *_, minutes in rows)
    covered = reached = 0.0
    for start, length in sorted((start, minutes or 0) for _, start, minutes in rows if start is not None):
        end = start + 60 * length
        covered, reached = covered + max(end - max(start, reached), 0), max(end, reached)
    longest = max(minutes or 0 for *_, minutes in rows)
    return max(longest, covered / 60) >= options.min_minutes - 1e-5
