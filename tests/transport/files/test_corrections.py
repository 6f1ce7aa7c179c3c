"""What a new edition of a cumulative export takes back."""

import random
from datetime import date, timedelta

import pytest

from streamgchmm.transport.files import corrections
from tests.support.files import briefly, january, json_lines, read, report, write
from tests.transport.files.test_transport import contents, run

HEADER = "person,date,fever,cough"
ROWS = [f"p{person},2026-01-{day:02},no,yes" for day in range(5, 11) for person in range(5)]
TONIGHT = ["p0,2026-01-11,no,no", "p3,2026-01-11,no,no"]
ORDERS = {"by day": lambda rows: rows, "newest first": lambda rows: rows[::-1], "by person": sorted}


def text(rows, header=HEADER):
    return "\n".join([header, *rows, ""])


class Nightly:
    """Keeps what a community would, of the events that it is sent."""

    def __init__(self, folder):
        self.folder, self.held, self.nights = folder, [], 0

    def __call__(self, *exports):
        """The days that were taken back. The files have new names each night."""
        self.nights += 1
        self.paths = [write(self.folder / f"{self.nights}-{n}", export) for n, export in enumerate(exports)]
        self.seen = run(self.folder, *self.paths).seen
        for event in self.seen:
            if event["type"] == "retract":
                self.held = [held for held in self.held if not self._falls(held, event)]
            else:
                self.held.append(event)
        return [(event["person"], int(event["day"][-2:])) for event in self.seen if "what" in event]

    @staticmethod
    def _falls(held, retract):
        people = [held.get(name) for name in ("person", "a", "b")]
        return (
            retract["what"].startswith(held["type"])
            and held["day"] == retract["day"]
            and retract["person"] in people
        )

    def is_as_fresh(self):
        fresh = read(*self.paths).events
        return all(event in fresh for event in self.held) and all(event in self.held for event in fresh)


@pytest.fixture
def nightly(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)
    return Nightly(tmp_path)


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
@pytest.mark.parametrize(
    ("index", "becomes", "tonight"),
    [
        (12, ["p2,2026-01-07,yes,no"], []),
        (12, ["q2,2026-01-07,no,yes"], TONIGHT),
        (12, [], []),
        (12, [], TONIGHT),
        (0, ["p0,2026-01-05,no,no"], []),
        (29, ["p4,2026-01-10,no,no"], []),
    ],
)
def test_an_edited_or_deleted_row_is_taken_back(nightly, caplog, order, index, becomes, tonight):
    caplog.set_level("INFO", "streamgchmm")
    nightly(text(order(ROWS)))
    edition = text(order([*ROWS[:index], *becomes, *ROWS[index + 1 :], *tonight]))
    assert nightly(edition) == [(f"p{index % 5}", 5 + index // 5)]
    assert nightly.is_as_fresh()
    assert "took back 1 edited or deleted row" in caplog.text
    assert (nightly(edition), nightly.seen) == ([], [])


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
def test_an_export_that_begins_later_or_is_cut_short_takes_back_nothing(nightly, order):
    nightly(text(order(ROWS)))
    whole = text(order(ROWS + TONIGHT))
    assert nightly(text(order(ROWS[10:] + TONIGHT))) == []
    assert nightly(text(order(ROWS + TONIGHT)[2:])) == []
    for cut in (1, 4, 8, 11, 21, 44, 50, 130, 300):
        assert nightly(whole[:-cut]) == []
        nightly(whole)
        assert nightly.is_as_fresh()


def test_a_deleted_last_row_stands_until_rows_follow(nightly, caplog):
    nightly(text(ROWS))
    assert (nightly(text(ROWS[:-1])), "lacks 1 row" in caplog.text) == ([], True)
    assert (nightly(text(ROWS[:-1] + TONIGHT)), nightly.is_as_fresh()) == ([("p4", 10)], True)


def test_another_selection_of_rows_is_no_correction(nightly, caplog):
    nightly(text(ROWS))
    assert nightly(text(["p1,2026-01-07,yes,yes", "p1,2026-01-11,no,no"])) == []
    for later in ([], TONIGHT):
        assert nightly(text([row for row in ROWS if row[1] in "024"] + later)) == []
    assert caplog.text.count("too many") == 1


@pytest.mark.parametrize(("rows", "taken"), [(1, 1), (5, 0)])
def test_an_export_with_every_row_edited_is_corrected_only_if_it_is_short(tmp_path, caplog, rows, taken):
    for export in (text(ROWS[:rows]), text(ROWS[:rows]).replace("yes", "no")):
        seen = run(tmp_path, write(tmp_path / "export.csv", export)).seen
    assert (sum("what" in event for event in seen), "both count" in caplog.text) == (taken, not taken)


def test_saving_the_dates_another_way_changes_nothing(nightly):
    nightly(text(ROWS))
    respelled = [f"{row[:3]}{row[11:13]} Jan 2026{row[13:]}" for row in ROWS]
    assert nightly(text(respelled[:7] + respelled[8:])) == [("p2", 6)]


def test_what_else_is_known_of_that_day_is_kept(nightly):
    met = [f"p{n % 3},p{3 + n % 4},2026-01-{5 + n // 6:02},30" for n in range(18)]
    other = json_lines([report("p2", 7, rash=True)])
    nightly(text(ROWS), text(met, "a,b,date,minutes"), other)
    taken = nightly(text(ROWS[:12] + ROWS[13:]), text(met[:7] + met[8:], "a,b,date,minutes"))
    nightly.paths.append(write(nightly.folder / "other", other))
    assert (taken, nightly.is_as_fresh()) == ([("p2", 7), ("p1", 6)], True)


def test_an_earlier_recovery_takes_back_the_days_after_it(nightly):
    cases = "id,onset,recovered\na,2026-01-05,2026-01-07\nb,2026-01-06,2026-01-{}\n"
    nightly(cases.format(12))
    nightly(cases.format("08"))
    assert nightly.is_as_fresh()


def test_any_run_of_edits_and_undoings_ends_as_a_fresh_run(nightly):
    rng = random.Random(0)
    rows = dict(enumerate(ROWS))
    for _ in range(25):
        index = rng.choice((7, 8, 12))
        rows[index] = rng.choice(("", ROWS[index], ROWS[index].replace("no", "yes")))
        nightly(text(filter(None, rows.values())))
        assert nightly.is_as_fresh()


def test_what_cannot_be_taken_back_is_said(nightly, caplog, monkeypatch):
    rows = [f"p,{date(2026, 1, 1) + timedelta(day)},no,yes" for day in range(40)]
    nightly(text(rows))
    assert (nightly(text(rows[:3] + rows[4:])), "cannot be taken back" in caplog.text) == ([], True)
    monkeypatch.setattr(corrections, "MOST_EVENTS", 20)
    assert (nightly(text(rows[:30] + rows[31:])), "too long" in caplog.text) == ([], True)


def test_a_changed_room_is_a_move_from_the_newest_day(nightly, caplog):
    sheet = text(f"a,{date(2026, 1, 1) + timedelta(day)},no,yes" for day in range(40))
    nightly(sheet, "id,room\na,1\nb,1\nc,2\nd,2\n")
    nightly(sheet, "id,room\na,2\nc,2\nd,2\n")
    assert nightly.seen[-1] == {
        "type": "person",
        "person": "a",
        "places": {"room": "2"},
        "lasting": True,
        "day": "2026-02-09",
    }
    assert "no longer lists 1 person" in caplog.text
    nightly(sheet, "id,room\na,1\nb,1\nc,2\nd,2\n")
    assert {(e["day"], e["places"]["room"]) for e in nightly.seen if e["person"] == "a"} == {
        ("2026-02-09", "1")
    }


def test_the_forgotten_stay_out_of_the_ledger(nightly):
    export = text(ROWS).replace("p2", "patient-zero")
    nightly(export)
    nightly(json_lines([{"type": "forget", "person": "patient-zero", "day": "2026-01-10"}]))
    for _ in range(2):
        assert not any(b"patient-zero" in piece for piece in contents(nightly.folder / "state").values())
        nightly(export + TONIGHT[0])


def sheet_through(day):
    return january(text([f"z,@{n},no,no" for n in range(5, day + 1)]))


def test_an_awaited_result_is_settled_and_a_withdrawn_one_taken_back(nightly):
    rows = "id,swab date,result\nc,@4,Negative\na,@5,{}\nb,@5,Pending\n"
    nightly(january(rows.format("Pending")))
    nightly(january(rows.format("Positive")))
    assert briefly(nightly.held) and nightly.is_as_fresh()
    assert (nightly(january(rows.format("Void"))), nightly.is_as_fresh()) == ([("a", 5)], True)


def test_a_status_keeps_the_day_on_which_it_was_first_seen(nightly):
    roster = "id,room,status\na,1,{}\nb,2,{}\nc,3,In\n"
    for day, statuses in [(6, ("In", "In")), (8, ("In hospital", "Died")), (9, ("In hospital", "Died"))]:
        nightly(sheet_through(day), roster.format(*statuses))
    assert briefly(nightly.held, "away", "leave") == ["away a @8 hospital", "leave b @8 died"]
    nightly(sheet_through(12), roster.format("In", "In"))
    assert set(briefly(nightly.held, "away", "leave")) == {"away a @8 @11"}


def test_an_edited_order_is_taken_back_but_a_death_outlasts_its_row(nightly):
    cases = "id,onset,isolated from,date of death\nc,@5,,\na,@5,{},\n{}d,@6,,\n"
    nightly(january(cases.format("@5", "b,@5,,@7\n")))
    nightly(january(cases.format("@6", "")))
    assert set(briefly(nightly.held, "isolate", "leave")) == {"isolate a @6", "leave b @7 died"}


def test_a_readmission_turns_a_discharge_into_an_absence(nightly):
    roster = january("id,room,admitted,discharged\nb,1,,\na,1,,@7\n")
    nightly(sheet_through(8), roster)
    nightly(sheet_through(11), roster + january("a,1,@11,\n"))
    assert briefly(nightly.held, "away", "leave") == ["away a @8 @10"]


def test_a_move_leaves_the_day_of_admission_and_earlier_moves_alone(nightly):
    roster = "id,room,admitted\nb,1,\na,{},@6\nc,{},@6\n"
    for day, rooms in [(7, (1, 5)), (9, (2, 5)), (11, (2, 6))]:
        nightly(sheet_through(day), january(roster.format(*rooms)))
    moves = {line for line in briefly(nightly.held, "person") if " b " not in line}
    assert moves == {"person a @6 1", "person a @9 2", "person c @6 5", "person c @11 6"}


def test_a_changed_roster_does_not_bring_back_whoever_left_before_the_window(nightly):
    sheet = text(f"b,{date(2026, 1, 1) + timedelta(day)},no,yes" for day in range(40))
    roster = january("id,room,date of death\na,1,@3\nb,2,\n")
    nightly(sheet, roster)
    nightly(sheet, roster.replace("b,2", "c,3,\nb,2"))
    assert {event["person"] for event in nightly.seen} == {"b", "c"}


def test_a_move_stands_after_a_discharge_and_a_cleared_room_brings_nobody_back(nightly):
    roster = "id,room,discharged,status\nc,3,,In\na,{},In\nb,{}\n"
    editions = [(6, "1,", "2,,In"), (8, "4,", "2,,Died"), (10, "4,@9", ",,Died")]
    for day, *cells in editions:
        nightly(sheet_through(day), january(roster.format(*cells)))
    assert {line for line in briefly(nightly.held, "person", "leave") if " c " not in line} == {
        *("person a @5 1", "person a @8 4", "leave a @9"),
        *("person b @5 2", "leave b @8 died"),
    }


def test_hospital_in_place_of_a_room_is_an_absence_until_the_room_is_back(nightly):
    for day, room in [(6, 1), (8, "Hospital"), (11, 1)]:
        nightly(sheet_through(day), f"id,room\nb,2\na,{room}\n")
    assert set(briefly(nightly.held, "away")) == {"away a @8 @10"}
