"""A table's rows as events. Each thing that a table holds has a reader, and every reader gets every row."""

from collections.abc import Iterator

import msgspec

from streamgchmm.stream.wire.events import Event, Symptoms
from streamgchmm.tables.context import Context
from streamgchmm.tables.doubts import warn
from streamgchmm.tables.open.records import Item
from streamgchmm.tables.read import statuses
from streamgchmm.tables.read.contacts import contacts
from streamgchmm.tables.read.diaries import Reports, symptom_reports
from streamgchmm.tables.read.labs import Tests
from streamgchmm.tables.read.line_lists import diary_onsets, illnesses
from streamgchmm.tables.read.movements import are_shifts, movements
from streamgchmm.tables.read.people import Enrolments
from streamgchmm.tables.read.rotas import stays
from streamgchmm.tables.read.timing import Timing
from streamgchmm.tables.recognise import kinds, names
from streamgchmm.tables.recognise.inference import pair
from streamgchmm.tables.recognise.surveys import dated_symptoms, is_forms_own
from streamgchmm.tables.recognise.table import Column, IdReader, RowReader, Table
from streamgchmm.tables.values.cells import CellError, Skipped

_encode = msgspec.json.Encoder(enc_hook=str).encode  # a spreadsheet's number can be an id or a category


def table_items(table: Table, kind: kinds.Kind, context: Context) -> Iterator[Item]:
    """The columns are settled at once, and the rows read later. Raises InputError if they are ambiguous."""
    table.kind = kind
    readers = _row_readers(table, kind, context)
    for column in list(table.columns):
        table.leave(column, *_why_left_out(table, column))
    table.note_flags_used()
    if table.doubted:
        without = ", ".join(title[:40] for title in table.doubted[:20])
        warn(f"{table.name} was read as {table.kind}, without {without}; `streamgchmm check` says why")
    return _items(table, readers)


def _why_left_out(table: Table, column: Column) -> tuple[str, bool]:
    """The reason, and whether it deserves a warning."""
    roles = table.fitting(column)
    if column.title in table.left_out and not column.mapped:
        return table.left_out[column.title], False
    if not table.header.line:
        return "a badge log's further column", False
    if is_forms_own(column):
        return "the form's own", False
    if names.PERSONAL.fullmatch(column.key):
        return "names, notes and the like", False
    if "place" in roles and table.kind != "contacts" and "rota" not in table.kind:
        return "places come from a roster, line list, rota or table of movements", False
    if taken := [role for role in roles if role in table.chosen.values()]:
        return f"another column is the {taken[0]}", taken[0] not in ("swab", "day", "person")
    return (
        f"a table of this kind has no use for the {next(iter(roles))}"
        if roles
        else "no role is known for it",
        True,
    )


def _items(table: Table, readers: list[RowReader]) -> Iterator[Item]:
    """A cell that cannot be read costs only what its reader would have made of the row."""
    for line, cells, refused in table.rows(coming=True):
        events: list[Event] = []
        table.passed_over = "no date of onset" if table.kind == "line list" else "no answer"
        for read in () if refused else readers:
            before = len(events)
            try:
                events += read(cells)
            except Skipped as skipped:
                table.passed_over = str(skipped)
            except CellError as error:
                del events[before:]
                refused = refused or ("invalid", str(error))
                table.lost.update(read.answers(cells) if isinstance(read, Tests) else ())
        row = table.delimiter.join(cells)
        if refused:
            yield Item(line, row.encode(errors="replace"), refused)
        elif not events:
            table.skipped[table.passed_over] += 1
        for event in events:
            yield Item(line, _encode(event), undated=event.day is None and event.time is None, row=row)


def _row_readers(table: Table, kind: kinds.Kind, context: Context) -> list[RowReader]:
    if kind == "contacts" and (both := pair(table)):
        return [contacts(table, both, context)]
    if kind in ("rota", "movements"):
        if not table.best("place") and (where := table.best("location") or table.likely("place")):
            table.assign(where, "place", name=names.ANY_PLACE if "location" in where.words else "")
        timing, person = Timing(table, context.zone, intervals=True), take_person(table)
        table.kind = "rota" if kind == "rota" or are_shifts(table, timing) else kind
        return [(stays if table.kind == "rota" else movements)(table, timing, person, context)]
    if kind == "line list":
        return _line_list(table, context)
    milestones = {"people": ("admitted", "discharged"), "diary": ("onset",)}.get(kind, ())
    timing = Timing(
        table, context.zone, milestones=(*milestones, *statuses.MILESTONES), swabs=kind != "people"
    )
    person = take_person(table)
    status = statuses.Statuses(table, timing, person, context)
    readers: list[RowReader] = [status] * status.is_used
    if kind == "people":
        enrolments = Enrolments(table, timing, person, status, context)
        enrolments.take_covariates(only_usual=False)
        return [enrolments, *readers]
    if kind in ("isolations", "statuses"):
        return readers
    table.decode_answers()
    statuses.leave_undated_hospital_stays(table)
    if (tests := Tests(table, timing, person, context)).columns:
        readers.insert(0, tests)
    if reports := symptom_reports(table, tests.columns, needed=not tests.columns):
        readers.insert(0, _diary(timing, person, reports))
        table.kind = "diary and tests" if tests.columns else "diary"
    return readers + ([diary_onsets(table, timing, person)] if "onset" in timing.milestones else [])


def _line_list(table: Table, context: Context) -> list[RowReader]:
    dated = {name: table.claim(c, "", f"first day of {name}") for name, c in dated_symptoms(table).items()}
    is_roster = table.given.table == "people" or table.is_named_as_people()
    enrols = is_roster or table.best("place", "admitted", "discharged") or table.look(["role"])
    milestones = ("onset", "recovered", "admitted", "discharged", *statuses.MILESTONES)
    timing, person = Timing(table, context.zone, milestones=milestones), take_person(table)
    for column in dated.values():
        timing.include(column)
    status = statuses.Statuses(table, timing, person, context)
    enrolments = Enrolments(table, timing, person, status, context) if enrols else None
    table.decode_answers()
    statuses.leave_undated_hospital_stays(table)
    tests = Tests(table, timing, person, context)
    reports = symptom_reports(table, tests.columns, needed=False) if "onset" in timing.milestones else None
    if enrolments:
        enrolments.take_covariates(only_usual=not is_roster)
    readers = [illnesses(table, timing, person, reports, dated, context)]
    if enrolments:
        readers.append(enrolments)
    return readers + [tests] * bool(tests.columns) + [status] * status.is_used


def take_person(table: Table) -> IdReader:
    column = table.person()
    if column is None:
        raise kinds.ask_for_person(table)
    kinds.check_ids_are_whole(table, column)
    if not column.mapped and "name" in column.words and len(column.words) > 1:
        warn(f"{table.name}: results will hold `{column.title}`; for ids, give --column person=COLUMN")
    table.person_column = table.claim(column, "person")
    return table.identity(column)


def _diary(timing: Timing, person: IdReader, reports: Reports) -> RowReader:
    def read(cells: list[str]) -> Iterator[Event]:
        if symptoms := {name: value for name, value in reports(cells).items() if value is not None}:
            yield Symptoms(person=person(cells), symptoms=dict(symptoms), **timing.fields(cells))

    return read
