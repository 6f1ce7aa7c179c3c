"""The journal's file, its clock, and what an undo states again."""

import sqlite3
import stat
from contextlib import closing
from datetime import UTC, date, datetime, timedelta

import pytest

from streamgchmm.errors import StateError
from streamgchmm.model.options import Options
from streamgchmm.stream.wire.events import ContactBatch, Forget, Person, Result, Symptoms
from streamgchmm.transport.journal.clock import close_due_days
from streamgchmm.transport.journal.database import Database, StorageError, journal_in
from streamgchmm.transport.journal.entries import Entry, Journal, KeyReused, Line, Name
from streamgchmm.transport.journal.reading import records_after
from streamgchmm.transport.journal.undoing import undoing

DAY = date(2026, 1, 10)


@pytest.fixture
def journal(tmp_path):
    with closing(Database(tmp_path / "journal.sqlite")) as database:
        yield Journal(database)


def add(journal, *events, way="form", at=None, **more):
    return journal.add(Entry(way, "Jo", [Line(event.day, event) for event in events], **more), at)


def fever(person="ann", day=DAY, name="fever"):
    return Symptoms(day=day, person=person, symptoms={name: True})


def moment(days, hour):
    return (datetime(DAY.year, DAY.month, DAY.day, tzinfo=UTC) + timedelta(days, hours=hour)).timestamp()


def closes(journal, now, **options):
    """The days that the clock has closed by then, counted from DAY."""
    close_due_days(journal, lambda _: Options(**options), now)
    return [(each.day - DAY).days for each in journal.stored("type = 'close'")]


def test_the_file_is_private_and_is_told_from_other_files(journal, tmp_path):
    file = journal.database.path
    (table := tmp_path / "sheet.csv").write_text("id,day\n")
    with closing(sqlite3.connect(foreign := tmp_path / "other.sqlite")) as other:
        other.execute("CREATE TABLE events (x)")
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert [journal_in(each) for each in (tmp_path, file, table, foreign)] == [file, file, None, None]
    with pytest.raises(StateError, match="not a site's journal"):
        Database(foreign)


def test_a_later_format_or_a_damaged_file_is_refused_and_left_alone(journal):
    file = journal.database.path
    journal.database.rows("PRAGMA user_version = 99")
    for content, words in ((file.read_bytes(), "version 99.*upgrade"), (b"x" * 5000, "damaged.*backup")):
        file.write_bytes(content)
        with pytest.raises(StateError, match=words):
            Database(file)
        assert file.read_bytes() == content


def test_an_entry_that_does_not_fit_leaves_nothing_and_fits_later(journal):
    database, told = journal.database, []
    journal.listeners.append(told.append)
    many = [fever(f"p{n}") for n in range(500)]
    database.rows(f"PRAGMA max_page_count = {database.one('PRAGMA page_count') + 2}")
    with pytest.raises(StorageError, match="is full"):
        add(journal, *many, key=b"k", request=b"r")
    assert (records_after(database, 0), journal.calendars(), told) == (
        [],
        {},
        [],
    ) and "full" in database.trouble
    database.rows("PRAGMA max_page_count = 100000")
    number = add(journal, *many, key=b"k", request=b"r")
    assert add(journal, *many, key=b"k", request=b"r") == number
    assert (len(records_after(database, 0)), len(told), database.trouble) == (500, 1, "")
    with pytest.raises(KeyReused):
        add(journal, fever(), key=b"k", request=b"other")


def test_the_clock_closes_each_day_after_its_grace_even_with_no_entry(journal):
    add(journal, fever(), at=moment(0, 9))
    assert closes(journal, moment(1, 1.9)) == []
    assert closes(journal, moment(1, 2.1)) == closes(journal, moment(1, 23)) == [0]
    assert closes(journal, moment(2, 2.1)) == [0, 1]
    assert closes(journal, moment(3, 2.1), timezone="America/New_York") == [0, 1]
    assert closes(journal, moment(9, 3)) == [0, 1, 7, 8]  # after a week's stop, two that bear each other out


def test_the_clock_waits_for_a_gateway_and_leaves_an_old_season_as_it_ended(journal):
    add(journal, fever(), way="api", at=moment(100, 9))
    assert closes(journal, moment(100, 9.9)) == []
    assert closes(journal, moment(100, 10.1)) == closes(journal, moment(200, 9)) == [0]


def test_an_undo_states_again_all_that_its_retract_would_take_with_it(journal):
    swab, positive = (Result(day=DAY, person="ann", positive=answer) for answer in (None, True))
    kept = [fever(name="cough"), swab, fever("bo"), fever(day=DAY - timedelta(1))]
    add(journal, *kept)
    wrong = journal.stored("entry = ?", add(journal, fever(), positive))
    entry = undoing(journal, wrong, "Sam")
    assert [getattr(line.event, "what", line.event) for line in entry.lines] == [
        "symptoms",
        kept[0],
        "test",
        swab,
    ]
    journal.add(entry)
    facts = journal.stored("type != 'retract'")
    assert [each.event for each in facts if each.stands] == kept
    assert {each.withdrawn_author for each in facts if not each.stands} == {"Sam"}


def test_the_forgotten_are_dropped_on_arrival_until_a_later_enrolment(journal):
    later = DAY + timedelta(1)
    batch = ContactBatch(day=DAY, a=["ann", "bo"], b=["bo", "cy"], minutes=[10, 20])
    add(journal, fever(), batch, names=[Name("default", "ann", "Ann Lee", "")])
    add(journal, Forget(day=DAY - timedelta(5), person="ann"))
    add(journal, fever(), batch, Person(day=DAY, person="ann"), names=[Name("default", "ann", "Ann Lee", "")])
    trimmed = ContactBatch(day=DAY, a=["bo"], b=["cy"], minutes=[20])
    assert [each.event for each in journal.stored("1")] == [trimmed, Forget(day=DAY, person="ann"), trimmed]
    assert journal.names() == []
    add(journal, Person(day=later, person="ann"), fever(day=later), fever())
    assert [each.day for each in journal.about("default", "ann", "symptoms")] == [later]
