"""The records of a care home: its roster, rota, line list and sheet."""

from datetime import date, timedelta

import pytest

START = date(2026, 1, 5)
SHEET = "Date,ID,Fever | 2026-01-05,a,x | 2026-01-20,b,x"
ROSTER = "ID,Wing,Room | a,Elm,1 | b,Oak,1 | c,Oak,2 | s,All,"


def of(kind, found, *fields):
    assert not found.rejected
    return [tuple(event.get(field) for field in fields) for event in found.events if event["type"] == kind]


def days(found, person):
    return [int(day[-2:]) for who, day in of("symptoms", found, "person", "day") if who == person]


def test_a_roster_gives_places_and_roles_but_no_names(table):
    rows = "ID,Resident,Role,Wing,Room no.,Age | a,Ann Lee,Resident,Elm,E1,80 | s,Bo Ng,Carer,,,30"
    assert of("person", table(rows, start=START), "person", "covariates", "places", "lasting") == [
        ("a", {"role": "Resident", "age": 80}, {"wing": "Elm", "room": "E1"}, True),
        ("s", {"role": "Carer", "age": 30}, None, True),
    ]


def test_a_room_number_in_two_wings_is_two_rooms(table):
    found = table(ROSTER + " | d,oak wing,Room 01", start=START)
    assert [places for (places,) in of("person", found, "places")] == [
        {"wing": "Elm", "room": "Elm 1"},
        {"wing": "Oak", "room": "Oak 1"},
        {"wing": "Oak", "room": "2"},
        None,
        {"wing": "Oak", "room": "Oak 1"},
    ]


@pytest.mark.parametrize(
    ("flag", "covariates", "places"),
    [
        ("covariate=Floor", {"floor": "top", "team": "red"}, None),
        ("storey=Floor", {"storey": "top", "team": "red"}, None),
        ("wing=Team", None, {"wing": "red", "floor": "top"}),
        ("place=Team", None, {"team": "red", "floor": "top"}),
    ],
)
def test_a_flag_says_what_is_a_place(table, flag, covariates, places):
    found = table("id,Floor,Team | a,top,red", start=START, column=(flag,))
    assert of("person", found, "covariates", "places") == [(covariates, places)]


def test_a_roster_is_in_force_from_the_first_entry_of_a_sparse_sheet(tables):
    assert set(of("person", tables({"roster": ROSTER, "sheet": SHEET}), "day")) == {("2026-01-05",)}


def test_admission_enrols_and_discharge_removes(tables):
    ahead = date.today() + timedelta(days=9)
    roster = (
        "ID,Room,Admitted,Date of discharge | a,1,2019-06-01, | b,2,2026-01-10,2026-01-15 | "
        f"gone,3,2019-06-01,2025-02-01 | due,4,{ahead}, | d,5,,{ahead}"
    )
    found = tables({"list": roster, "sheet": SHEET})
    assert of("person", found, "person", "day") == [
        ("a", "2026-01-05"),
        ("d", "2026-01-05"),
        ("b", "2026-01-10"),
    ]
    assert of("leave", found, "person", "day") == [("b", "2026-01-15")]


def test_an_admission_does_not_date_the_rest_of_the_roster(table):
    found = table("ID,Admitted | a,2019-06-01 | b,2026-01-10", start=START)
    assert of("person", found, "day") == [("2026-01-05",), ("2026-01-10",)]


@pytest.mark.parametrize(
    ("rota", "stays"),
    [
        ("Date,ID,Wing,Shift | 2026-01-05,s,Elm,N | 2026-01-06,s,Elm,Annual leave", [("wing", "Elm", None)]),
        ("Date,ID,Wing | 2026-01-05,s,ELM | 2026-01-06,s,Off | 2026-01-07,s,", [("wing", "Elm", None)]),
        ("Date,ID,Wing,Hours | 2026-01-05,s,All,8", [("wing", "Elm", 240), ("wing", "Oak", 240)]),
        ("Date,ID,Unit | 2026-01-05,s,Elm & Oak", [("wing", "Elm", None), ("wing", "Oak", None)]),
        ("Date,Staff no,Location,Start,End | 2026-01-05,s,Oak wing,20:00,08:00", [("wing", "Oak", 720)]),
        ("Date,ID,Wing,Room | 2026-01-05,s,Oak,1", [("wing", "Oak", None), ("room", "Oak 1", None)]),
        ("person,day,place,kind,minutes | s,2026-01-05,Hall,Meal,45", [("meal", "Hall", 45)]),
        ("pupil,date,class,attended | s,2026-01-05,4B,y | s,2026-01-06,4B,n", [("class", "4B", None)]),
    ],
)
def test_a_rota_is_stays_in_the_rosters_places(tables, rota, stays):
    found = tables({"week": rota, "roster": ROSTER})
    assert of("stay", found, "kind", "place", "minutes") == stays
    assert set(of("stay", found, "person", "day")) == {("s", "2026-01-05")}


@pytest.mark.parametrize(
    "rota",
    [
        "Staff,13/01/2026,14/01/2026,15/01/2026 | s,Oak,Off, | t,,,Elm",
        "ID,Wing,Tue 13/01/2026,Wed 14/01/2026,Thu 15/01/2026 | s,Oak,E,AL, | t,Elm,,,N",
    ],
)
def test_a_rota_can_have_a_column_for_each_day(tables, rota):
    assert of("stay", tables({"rota": rota, "roster": ROSTER}), "person", "day", "kind", "place") == [
        ("s", "2026-01-13", "wing", "Oak"),
        ("t", "2026-01-15", "wing", "Elm"),
    ]


def test_a_line_list_has_symptoms_only_on_the_days_that_it_states(tables):
    cases = (
        "ID,Room,Onset date,Symptoms,Recovered | p,1,2026-01-06,fever and cough,2026-01-08 | "
        "q,1,2026-01-08,cough, | r,2,2026-01-19,,ongoing"
    )
    found = tables({"cases": cases, "sheet": SHEET})
    assert (days(found, "p"), days(found, "q"), days(found, "r")) == ([6, 7, 8], [8], [19, 20])
    said = dict(of("symptoms", found, "person", "symptoms"))
    assert [said[who] for who in "pqr"] == [{"fever": True, "cough": True}, {"cough": True}, {"ill": True}]


def test_a_line_list_can_hold_ticks_swabs_and_isolation(table):
    found = table(
        "Case no,Date of onset,Fever,Cough,Swab date,Result,Isolated from,Isolation end,Last symptoms | "
        "p,13/01/2026,x,,14/01/2026,Positive,14/01/2026,19/01/2026,14/01/2026 | "
        "q,14/01/2026,,x,,,14/01/2026,,"
    )
    assert (days(found, "p"), days(found, "q")) == ([13, 14], [14])
    assert of("test", found, "person", "day", "positive") == [("p", "2026-01-14", True)]
    assert of("isolate", found, "person", "day", "until") == [
        ("p", "2026-01-14", "2026-01-19"),
        ("q", "2026-01-14", None),
    ]


def test_isolation_can_have_a_table_of_its_own(table):
    found = table("ID,Isolated from,Isolated until | p,2026-01-05,2026-01-09")
    assert found.events == [{"type": "isolate", "person": "p", "day": "2026-01-05", "until": "2026-01-09"}]


def test_a_recovery_before_the_onset_costs_its_row(table):
    found = table("ID,Onset,Recovered | p,2026-01-05,2025-01-09 | q,2026-01-05,2026-01-05")
    assert [event["person"] for event in found.events] == ["q"]
    assert [(line, "before the onset" in detail) for line, _, detail in found.rejected] == [(2, True)]


@pytest.mark.parametrize(
    ("cell", "present", "absent"),
    [
        ("cough and fever", "cough fever", ""),
        ("Cough & sore throat / runny nose", "cough sore_throat runny_nose", ""),
        ("fever cough", "fever cough", ""),
        ("cough sore_throat other_thing", "cough sore_throat other_thing", ""),
        ("sore throat fever", "sore_throat fever", ""),
        ("loss of taste or smell", "loss_of_taste_or_smell", ""),
        ("aches and pains; off food", "aches_and_pains off_food", ""),
        ("slight cough, no fever or chills", "cough", "fever chills"),
        ("Fever 38.5", "fever", ""),
        ("<b>fever</b>&nbsp;", "fever", ""),
        ("Temp 38.4, has a cough, seen by Dr Lee", "fever cough", ""),
        ("temp 36.8 - coughing all night", "coughing", "fever"),
        ("cough no fever, not eating", "cough not_eating", "fever"),
        ("afebrile; hay fever, ear ache", "hayfever ear_ache", "fever"),
        ("daughter says that she is quiet", "other", ""),
        ("D&V", "diarrhoea vomiting", ""),
    ],
)
def test_symptoms_as_they_are_written(table, cell, present, absent):
    (event,) = table(f'ID,Date,Symptoms | p,2026-01-05,"{cell}"').events
    assert event["symptoms"] == dict.fromkeys(present.split(), True) | dict.fromkeys(absent.split(), False)
