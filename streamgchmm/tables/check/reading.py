"""How a file was read, as data: for `check` to print, and for a page to show."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from streamgchmm.model.disease_names import disease_title
from streamgchmm.tables.check.census import Census

_SHOWN = 8


class ColumnReading(NamedTuple):
    title: str
    role: str  # a key of `roles.CHOICES`; or "" for a symptom's own column, or one that was left out
    note: str  # in words, such as "place (wing)" or "left out: identifying, by its title"


class Reading(NamedTuple):
    name: str
    kind: str
    header_line: int  # 0 if it has none
    columns: list[ColumnReading]
    facts: list[tuple[str, str]]  # such as ("people", "66")


def reading_of(census: Census) -> Reading:
    facts = [(label, text) for label, text in _facts(census) if text]
    if not (table := census.table):
        return Reading(census.name, census.kind, 0, [], facts)
    notes = {title: f"left out: {why}" for title, why in table.left_out.items()} | table.roles
    titles = (title for title in dict.fromkeys([*table.header.cells, *notes]) if title in notes)
    columns = [ColumnReading(title, table.chosen.get(title, ""), notes[title]) for title in titles]
    return Reading(census.name, census.kind, table.header.line, columns, facts)


def _facts(census: Census) -> Iterator[tuple[str, str]]:
    yield "dates", census.dates()
    yield "people", f"{census.headcount:,}"
    if set(census.people) - {"default"}:
        yield "communities", _commonest({name: len(people) for name, people in census.people.items()})
    yield "events", _commonest(census.events) or "none"
    for kind, disease in dict.fromkeys((kind, disease) for kind, disease, _ in census.results):
        positive, negative, awaited = (census.results[kind, disease, said] for said in (True, False, None))
        counts = f"{positive:,} positive, {negative:,} negative" + f", {awaited:,} awaited" * bool(awaited)
        read_as = f", as {usual}" if (usual := census.counts_as(kind)) not in (None, kind) else ""
        yield " ".join(filter(None, (disease_title(disease)[:40], kind[:40], "tests"))), counts + read_as
    counting, pair_days = census.pair_days()
    yield "pair-days", f"{counting:,} of {pair_days:,} count" * bool(pair_days)
    yield "symptoms", _commonest(census.present)
    yield "places", _commonest(Counter(kind for _, kind, _ in census.places))
    for why, rows in census.table.skipped.items() if census.table else ():
        yield "skipped", f"{rows:,} ({why})" * bool(rows)
    for cause, rows in census.rejected.most_common(_SHOWN):
        yield "rejected", f"{rows:,}, first on line {census.first_lines[cause]}: {cause}"


def _commonest(counts: Mapping[str, int]) -> str:
    ranked = sorted(counts, key=lambda name: (-counts[name], name))
    shown = ", ".join(f"{name[:40]} {counts[name]:,}" for name in ranked[:_SHOWN])
    return shown + (f" and {len(ranked) - _SHOWN:,} more" if len(ranked) > _SHOWN else "")
