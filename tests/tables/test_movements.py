"""Where people were: moves, stays, absences, deaths and grids of shifts."""

from datetime import date

import pytest

from tests.support.files import briefly, january

SHEET = january("id,date,fever | z,@5,0 | z,@20,0")


def whereabouts(tables, rows, name="roster"):
    found = tables({name: january(rows), "sheet": SHEET})
    assert not found.rejected
    return briefly(found.events, "person", "stay", "away", "leave", "isolate")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        pytest.param(
            ["a,Elm,@5,@8", "a,Oak,@8,@12"],
            "leave a @12, person a @5 Elm, person a @8 Oak, stay a @8 Elm ward, stay a @8 Oak ward",
            id="a transfer",
        ),
        pytest.param(
            ["a,Elm,@5,@8", "a,Ash,@8,@8", "a,Oak,@8,"],
            "person a @5 Elm, person a @8 Oak, stay a @8 Ash ward, stay a @8 Elm ward, stay a @8 Oak ward",
            id="two in a day",
        ),
        pytest.param(["a,Elm,@5,@7", "a,Oak,@8,"], "person a @5 Elm, person a @8 Oak", id="overnight"),
        pytest.param(["a,Elm,,", "a,Oak,@8,"], "person a @5 Elm, person a @8 Oak", id="with no end"),
        pytest.param(["a,Elm,2025-03-01,", "a,Oak,2025-06-01,"], "person a @5 Oak", id="long ago"),
        pytest.param(
            ["a,Elm,@5,@12", "a,Oak,@8,@8"],
            "leave a @12, person a @5 Elm, person a @8 Oak, person a @9 Elm, stay a @8 Elm ward, stay a "
            "@8 Oak ward",
            id="one inside another",
        ),
        pytest.param(
            ["a,Elm,2025-03-01,@8", "a,Elm,@12,"],
            "away a @9 @11, person a @12 Elm, person a @5 Elm",
            id="a readmission",
        ),
        pytest.param(
            ["a,Elm,@5,@8", "a,Hospital,@8,"], "away a @8 hospital, person a @5 Elm", id="in hospital"
        ),
    ],
)
def test_several_rows_of_one_person_lose_nobody(tables, rows, expected, order):
    found = whereabouts(tables, " | ".join(["patient_id,ward,admitted,discharged", *rows[::order]]))
    assert found == expected.split(", ")


@pytest.mark.parametrize(
    "rows",
    [
        "patient_id,ward,start_date,end_date | a,Elm,@5,@6 | a,Oak,@6,@7 | b,Elm,@6,@6",
        "Patient,Ward,From,To | a,Elm,@5 00:00:00,@6 00:00:00 | a,Oak,@6,@7 | b,Elm,@6,@6",
        "id,Ward_0,StartDate_0,EndDate_0,Ward_1,StartDate_1,EndDate_1 | a,Elm,@5,@6,Oak,@6,@7 | "
        "b,Elm,@6,@6,,,",
        "id,Ward,In,Out,Ward,In,Out | a,Elm,@5,@6,Oak,@6,@7 | b,Elm,@6,@6,NA,NA,NA",
        "id,Ward,Placement start,Placement end | a,Elm,@5,@6 | a,Oak,@6, | b,Elm,@6,@6 | c,,@7,@7",
    ],
)
def test_stays_in_dates_long_or_wide(table, rows):
    expected = ["a @5 Elm", "a @6 Elm", "a @6 Oak", "a @7 Oak", "b @6 Elm"]
    assert briefly(table(january(rows)).events) == [f"stay {line} ward" for line in expected]


def test_stays_in_times_are_split_at_midnight(table):
    rows = "patient_id,ward,start,end | a,Elm,@5 10:00,@7 14:00 | a,Oak,@7 14:00,@8 09:00"
    assert [(e["place"], e["day"][-1], e["minutes"]) for e in table(january(rows)).events] == [
        ("Elm", "5", 840),
        ("Elm", "6", 1440),
        ("Elm", "7", 840),
        ("Oak", "7", 600),
        ("Oak", "8", 540),
    ]


def test_the_day_that_the_clocks_change_has_its_real_minutes(table):
    rows = "id,ward,start,end | a,Elm,2025-10-25 12:00,2025-10-27 06:00"
    assert [event["minutes"] for event in table(rows, timezone="Europe/Paris").events] == [720, 1500, 360]


def test_night_shifts_with_full_dates_are_still_of_the_day_that_they_began(table):
    rows = "id,ward,start,end | s,Elm,@5 20:00,@6 08:00 | t,Elm,@5 08:00,@5 20:00"
    assert briefly(table(january(rows)).events) == ["stay s @5 Elm ward 720.0", "stay t @5 Elm ward 720.0"]


def test_hospital_leave_among_stays_is_away(table):
    rows = "id,ward,from,to | a,Elm,@5,@5 | a,Hospital,@5,@9 | a,Elm,@9,@9"
    assert briefly(table(january(rows)).events) == [
        "away a @6 @8 hospital",
        "stay a @5 Elm ward",
        "stay a @9 Elm ward",
    ]


@pytest.mark.parametrize(
    "rows",
    [
        "pid,unit,entry_date,exit_date | a,Elm,@6,@9",
        "patient,location,admitted,until | a,Elm,@6,@9",
        "id,role,wing,start date,end date | a,Carer,Elm,@6,@9",
        "id,ward,admission_date,discharge_date,test_date,test_result | a,Elm,@6,@9,@7,pos",
    ],
)
def test_admissions_under_other_titles(tables, rows):
    assert whereabouts(tables, rows, "list") == ["leave a @9", "person a @6 Elm"]


@pytest.mark.parametrize("rows", ["id,In hospital | a,Yes | b,No", "id,Status | a,Hospital | b,Funded"])
def test_being_in_hospital_now_is_away(tables, rows):
    assert whereabouts(tables, rows) == ["away a @20 hospital", "person a @5", "person b @5"]


def test_a_log_of_moves(tables):
    found = whereabouts(tables, "id,Date,From ward,To ward | a,@8,Elm,Oak | a,@10,Oak,Ash", "moves")
    assert found == ["person a @10 Ash", "person a @5 Elm", "person a @8 Oak"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (",,In", []),
        ("9999-12-31,1900-01-01,In", []),
        (",@9,Died", ["leave a @9 died"]),
        ("@9,,Deceased", ["leave a @9 died"]),
        (",,Died in hospital", ["leave a @20 died"]),
        (",,In hospital", ["away a @20 hospital"]),
        ("@9,,In hospital", ["away a @10 hospital"]),
        (",,On leave", ["away a @20 leave"]),
        (",,Back from hospital", []),
        (",,Discharged", ["leave a @20"]),
        (",,Isolating", ["isolate a @20"]),
    ],
)
def test_a_rosters_status(tables, cells, expected):
    assert whereabouts(tables, f"id,Discharged,Date of death,Status | a,{cells}") == [
        *expected,
        "person a @5",
    ]


def test_a_sheets_status_lasts_until_the_next_row_says_otherwise(table):
    rows = (
        "Date,ID,Fever,Status,Isolated | @5,a,x,,Y | @6,a,x,,Y | @7,a,x,Hospital, | @8,a,,Hospital, | "
        "@11,a,,Back, | @7,b,x,Died, | @8,b,,Died,"
    )
    assert briefly(table(january(rows)).events, "away", "isolate", "leave") == [
        "away a @7 @10 hospital",
        "isolate a @5 @6",
        "leave b @7 died",
    ]


def test_absences_can_have_a_table_of_their_own(table):
    found = table(january("id,Away from,Away until | a,@5,@9 | b,@6,"))
    assert briefly(found.events) == ["away a @5 @9", "away b @6"]


@pytest.mark.parametrize(
    ("cells", "given"),
    [
        ("Y,N,N,Y", {}),
        ("1,0,,1", {}),
        ("P,A,Absent,Present", {}),
        ("LD,DO,A/L,N", {}),
        ("07:00-15:00,-,0,7.5", {}),
        ("Früh,frei,Urlaub,Nacht", {}),
        ("W,Z,Z,W", {"column": ("present=cell==W",)}),
    ],
)
def test_a_grid_of_shifts_or_attendance(table, cells, given):
    found = table(january(f"staff_study_id,ward_group,@5,@6,@7,@8 | s,Elm,{cells}"), **given)
    assert briefly(found.events) == ["stay s @5 Elm ward", "stay s @8 Elm ward"]


def test_a_grid_without_years_takes_them_from_the_start(table):
    found = table("id,wing,Wed 31 Dec,Thu 1 Jan | s,Elm,E,L", start=date(2025, 12, 29))
    assert [event["day"] for event in found.events] == ["2025-12-31", "2026-01-01"]


def test_a_grid_of_symptoms(table):
    found = table(january('id,room,@5,@6 | a,1,fever,"fever, cough" | b,2,,none'))
    assert briefly(found.events) == ["symptoms a @5 fever", "symptoms a @6 fever cough", "symptoms b @6"]


def test_an_absence_in_a_long_register_is_no_stay(table):
    found = table(january("date,student_id,class,status | @5,s,4B,P | @6,s,4B,A"))
    assert briefly(found.events) == ["stay s @5 4B class"]
