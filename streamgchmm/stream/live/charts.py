"""Which `chart` records to publish, and which to remove."""

from collections.abc import Iterable, Iterator, Sequence

from streamgchmm.chart.charts import Charts
from streamgchmm.guidance.rules import Rules
from streamgchmm.stream.intake.inbox import Inbox
from streamgchmm.stream.intake.unclosed import Unclosed
from streamgchmm.stream.publish.chart_records import chart_record
from streamgchmm.stream.wire.outputs import ENCODERS, Encoding, Output, record_key

_RECORDS_PER_OUTPUT = 1000


class PublishedCharts:
    """Remembers the charts as they were last published. After a restart, all are published again."""

    def __init__(self) -> None:
        self._last: Charts | None = None
        self._removed: set[str] = set()

    def note_removed(self, people: Iterable[str]) -> None:
        """A job has removed these records, although a day that is still open may have more for them."""
        if self._last is not None:
            self._removed.update(people)

    def changed(self, charts: Charts, unclosed: Unclosed) -> list[str]:
        """The people whose record is now to be published or removed."""
        if self._last is None:  # a chart that was published before a restart may have been emptied since
            changed = charts.people() | {*unclosed.erased, *_retracting(unclosed.inboxes)}
        else:
            changed = charts.changed_since(self._last) | set(filter(charts.of, self._removed))
        self._last, self._removed = charts, set()
        return sorted(changed)


def emptied(before: Charts, after: Charts, inboxes: Sequence[Inbox]) -> list[str]:
    """Those who may have had a record, and whom a close of these inboxes has left with no chart."""
    candidates = set(_retracting(inboxes))
    for day, old in before.pages.items():
        if (new := after.page(day)) is not old:
            candidates.update(old.symptoms.keys() - new.symptoms.keys(), old.notes.keys() - new.notes.keys())
    for page in after.pages.values():
        candidates = candidates.difference(page.symptoms).difference(page.notes)
    return sorted(candidates)


def chart_outputs(
    community: str, people: list[str], charts: Charts, rules: Rules, encoding: Encoding
) -> Iterator[Output]:
    """The records of these people. That of someone who has no chart is removed."""
    encode = ENCODERS[encoding]
    gone = []
    for start in range(0, len(people), _RECORDS_PER_OUTPUT):
        found = {person: charts.of(person) for person in people[start : start + _RECORDS_PER_OUTPUT]}
        gone += [person for person, chart in found.items() if not chart]
        records = [chart_record(community, person, chart, rules) for person, chart in found.items() if chart]
        yield Output(
            "chart", [record_key(community, each.person) for each in records], list(map(encode, records))
        )
    if gone:
        yield removals(community, gone)


def removals(community: str, people: list[str]) -> Output:
    return Output("chart", [record_key(community, person) for person in people], [b""] * len(people))


def _retracting(inboxes: Iterable[Inbox]) -> Iterator[str]:
    return (inbox.names[retraction.person] for inbox in inboxes for retraction in inbox.retracts)
