"""A table's rows as events. A row that cannot be read is rejected whole, and costs no other."""

import logging
from collections.abc import Iterator

import msgspec

from streamgchmm.stream.wire.events import Event, Symptoms
from streamgchmm.tables.context import Context
from streamgchmm.tables.open.records import Item
from streamgchmm.tables.read.contacts import contacts
from streamgchmm.tables.read.diaries import Reports, long_reports, wide_reports
from streamgchmm.tables.read.labs import Tests
from streamgchmm.tables.read.line_lists import illnesses, isolations
from streamgchmm.tables.read.people import enrolments
from streamgchmm.tables.read.places import place_columns
from streamgchmm.tables.read.rotas import stays
from streamgchmm.tables.read.timing import Placing
from streamgchmm.tables.recognise import kinds, names
from streamgchmm.tables.recognise.surveys import is_forms_own
from streamgchmm.tables.recognise.table import Column, IdReader, RowReader, Table
from streamgchmm.tables.values.cells import CellError, Skipped, is_answer

log = logging.getLogger(__name__)

_encode = msgspec.json.Encoder(enc_hook=str).encode  # a spreadsheet's number can be an id or a category
_ISOLATION = ("isolated", "released")
_MILESTONES = {
    "people": ("admitted", "discharged", "died", *_ISOLATION),
    "line list": ("onset", "recovered", *_ISOLATION),
    "rota": (),
}


def table_items(table: Table, kind: kinds.Kind, context: Context) -> Iterator[Item]:
    """The columns are settled at once, and the rows read later. Raises InputError if they are ambiguous."""
    table.kind = kind
    readers = _row_readers(table, kind, context)
    for column in list(table.columns):
        if column.title in table.left_out:
            table.columns.remove(column)
        elif not table.header.line:
            table.leave(column, "a badge log's further column")
        elif is_forms_own(column):
            table.leave(column, "the form's own")
        elif names.PERSONAL.fullmatch(column.key):
            table.leave(column, "names, notes and the like")
        elif kind in ("line list", "diary", "tests") and column.key in names.PLACES:
            table.leave(column, "places come from a table of people or a rota")
        else:
            table.leave(column, "no role is known for it", warn=True)
    if table.doubted:
        without = ", ".join(title[:40] for title in table.doubted[:20])
        log.warning("%s was read as %s, without %s; see --column", table.name, table.kind, without)
    return _items(table, readers)


def _items(table: Table, readers: list[RowReader]) -> Iterator[Item]:
    for line, cells, refused in table.rows(coming=True):
        events: list[Event] = []
        why = "no answer"
        for read in () if refused else readers:
            try:
                events += read(cells)
            except Skipped as skipped:
                why = str(skipped)
            except CellError as error:
                events, refused = [], ("invalid", str(error))
                table.lost.update(
                    a for tests in readers if isinstance(tests, Tests) for a in tests.answers(cells)
                )
                break
        row = table.delimiter.join(cells)
        if refused:
            yield Item(line, row.encode(errors="replace"), refused)
        elif not events:
            table.skipped[why] += 1
        for event in events:
            yield Item(line, _encode(event), undated=event.day is None and event.time is None, row=row)


def _row_readers(table: Table, kind: kinds.Kind, context: Context) -> list[RowReader]:
    if kind == "contacts" and (pair := kinds.pair(table)):
        return [contacts(table, pair, context)]
    placing = Placing(table, context.zone, kind == "rota", _MILESTONES.get(kind, _ISOLATION))
    person = take_person(table)
    readers = [isolations(placing, person)] if placing.milestones else []
    if kind == "people":
        return [enrolments(table, placing, person, context), *readers]
    if kind == "rota":
        if not place_columns(table) and (where := table.look(names.ROTA_PLACES)):
            table.columns[table.columns.index(where)] = where._replace(key=names.ANY_PLACE)
        return [stays(table, placing, person, context)]
    if kind == "isolations":
        return readers
    table.decode_answers()
    tests = Tests(table, placing, person, context)
    reports = _reports(table, tests.columns, needed=kind != "line list" and not tests.columns)
    if tests.columns and (placing.column is None or names.AFTER_SWAB.search(placing.column.key)):
        by = f"`{placing.column.title}`" if placing.column else "the onset"
        if not placing.dates_swabs and not (placing.column and placing.column.mapped):
            log.warning("%s: results are dated by %s, as no column has the swab's date", table.name, by)
    if kind == "line list":
        return [illnesses(table, placing, person, reports, context), tests, *readers]
    if reports and tests.columns:
        table.kind = "diary and tests"
    return [*([_diary(placing, person, reports)] if reports else []), tests, *readers]


def take_person(table: Table) -> IdReader:
    column = table.person()
    if column is None:
        raise table.missing("person", "names the person")
    kinds.check_ids_are_whole(table, column)
    if not column.mapped and column.key.endswith("name") and column.key != "name":
        log.warning(
            "%s: results will hold `%s`; for ids, give --column person=COLUMN", table.name, column.title
        )
    table.person_column = table.claim(column, "person")
    return table.identity(column)


def _reports(table: Table, results: list[Column], needed: bool) -> Reports | None:
    listed = table.look(names.ROLES["symptom"])
    if listed and listed.key == "symptoms" and (table.names_symptoms() or table.all_answers(listed)):
        others = [c.key for c in table.columns if names.SYMPTOM.search(c.key) and "fever" not in c.key]
        if others or table.share(listed, is_answer) > 0.5:
            return wide_reports(table)  # "any symptoms?" is a column like any other
        table.claim(listed, "symptoms")  # in words, beside a column for the temperature
        measured, written = wide_reports(table), long_reports(table, listed, beside_others=True)

        def both(cells: list[str]) -> dict[str, bool | None]:
            found = written(cells)
            return found | {
                name: found.get(name) or had for name, had in measured(cells).items() if had is not None
            }

        return both
    if listed:
        a_row_each = listed.key == "symptom" and not table.look(names.ROLES["value"])
        if a_row_each and any(
            not column.mapped and column.key in ("positive", "result") for column in results
        ):
            raise table.error(
                f"`{results[0].title}` may speak of the symptom or of a test; "
                "name it with --column value=COLUMN or --column positive=COLUMN"
            )
        return long_reports(table, table.claim(listed, "symptoms"))
    if needed or table.names_symptoms() or table.given.table == "diary":
        return wide_reports(table)
    return None


def _diary(placing: Placing, person: IdReader, reports: Reports) -> RowReader:
    def read(cells: list[str]) -> Iterator[Event]:
        if symptoms := {name: value for name, value in reports(cells).items() if value is not None}:
            yield Symptoms(person=person(cells), symptoms=dict(symptoms), **placing.fields(cells))

    return read
