"""Which `chart` records to publish, and which to remove."""

from collections.abc import Iterable, Iterator, Sequence

from streamgchmm.chart.charts import Charts
from streamgchmm.guidance.rules import Rules
from streamgchmm.stream.intake.inbox import Inbox
from streamgchmm.stream.intake.unclosed import Unclosed
from streamgchmm.stream.publish.chart_records import chart_record
from streamgchmm.stream.wire.outputs import ENCODERS, Encoding, Output, person_keys

# In one round. A large community's first charts take many rounds, so that they hold up no live plan.
_MOST_RECORDS = 5000


class PublishedCharts:
    """Knows whose published chart is out of date. After a restart, all are published again."""

    def __init__(self, community: str) -> None:
        self._community = community
        self._charts: Charts | None = None
        self._due: dict[str, None] = {}  # the latest to change are last, and are published first
        self._removed: set[str] = set()

    @property
    def due(self) -> bool:
        return bool(self._due)

    def removals(self, people: Sequence[str]) -> Output:
        """Remove these records. If a day that is still open has more for someone, theirs will come again."""
        if self._charts is not None:
            self._removed.update(people)
        for person in people:
            self._due.pop(person, None)
        return Output("chart", person_keys(self._community, people), [b""] * len(people))

    def update(self, charts: Charts, unclosed: Unclosed) -> None:
        """`charts` has the facts of the open days."""
        if self._charts is None:  # a chart that was published before a restart may have been emptied since
            changed = [
                *sorted(charts.people(), reverse=True),
                *unclosed.erased,
                *_retracting(unclosed.inboxes),
            ]
        else:
            changed = sorted(
                charts.changed_since(self._charts).union(filter(charts.of, self._removed)), reverse=True
            )
        for person in changed:
            self._due.pop(person, None)
            self._due[person] = None
        self._charts, self._removed = charts, set()

    def take(self, rules: Rules, encoding: Encoding) -> Output:
        """Some of the records that are due. That of someone who has no chart is removed."""
        assert self._charts is not None
        people, encode = (
            [self._due.popitem()[0] for _ in range(min(len(self._due), _MOST_RECORDS))],
            ENCODERS[encoding],
        )
        values = [
            encode(chart_record(self._community, person, chart, rules)) if chart else b""
            for person, chart in zip(people, map(self._charts.of, people), strict=True)
        ]
        return Output("chart", person_keys(self._community, people), values)


def emptied(before: Charts, after: Charts, inboxes: Sequence[Inbox]) -> list[str]:
    """Those who may have had a record, and whom a close of these inboxes has left with no chart."""
    candidates = set(_retracting(inboxes))
    for day, old in before.pages.items():
        if (new := after.page(day)) is not old:
            candidates.update(old.symptoms.keys() - new.symptoms.keys(), old.notes.keys() - new.notes.keys())
    for page in after.pages.values():
        candidates = candidates.difference(page.symptoms).difference(page.notes)
    return sorted(candidates)


def _retracting(inboxes: Iterable[Inbox]) -> Iterator[str]:
    return (inbox.names[retraction.person] for inbox in inboxes for retraction in inbox.retracts)
