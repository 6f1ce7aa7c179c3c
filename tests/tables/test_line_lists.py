"""A line list gives events for all that it holds, and states no date that its rows do not."""

import pytest

from tests.support.files import briefly, january

ONSETS = ["symptoms a @5 ill", "symptoms b @6 ill"]


@pytest.mark.parametrize(
    ("rows", "given"),
    [
        (
            "ID,Age,Date of symptom onset,Date of sample tested | a,81,05-Jan-26,08-Jan-26 | b,77,06-Jan-26,",
            {},
        ),
        ("id,onset_date,sample_collection_date | a,@5,@8 | b,@6,@8", {}),
        ("id,age,dt_onset,dt_report,dt_start_exp | a,68,@5,@9,@1 | b,70,@6,@9,@2 | c,71,NA,@9,@2", {}),
        ("id,age,DOI | a,80,@5 | b,90,@6", {"column": ("onset=DOI",)}),
        ("sex,onset | f,@5 | m,@6", {"column": ("person=line",)}),
    ],
)
def test_onsets_are_read_whatever_stands_beside_them(table, rows, given):
    found = table(january(rows), **given)
    lines = [line.replace(" 2 ", " a ").replace(" 3 ", " b ") for line in briefly(found.events)]
    assert (lines, found.rejected) == (ONSETS, [])


def test_onsets_and_results_each_have_their_own_day(table):
    found = table(
        january("id,onset date,swab date,result | a,@5,@8,positive | b,@6,@8,negative | b,@6,@9,pos")
    )
    assert briefly(found.events) == [*ONSETS, "test a @8 True", "test b @8 False", "test b @9 True"]


def test_severity_is_left_out(table, caplog):
    found = table(january("case_id,onset,symptoms,severity | a,@5,fever,severe | b,@6,cough,normal"))
    assert briefly(found.events) == ["symptoms a @5 fever", "symptoms b @6 cough"]
    assert "without severity" in caplog.text


def test_one_row_can_hold_everything(table):
    found = table(
        january(
            "ID,Room,Onset,Vomiting,Rash onset,Stool sample date,Organism,Symptom free,Isolated from,"
            "Isolated until,Sent to hospital,Date returned,Date of death | "
            "a,12,@5,Y,@6,@6,Norovirus,@6,@5,@12,@7,@10,@14"
        )
    )
    assert briefly(found.events) == [
        "away a @7 @9 hospital",
        "isolate a @5 @12",
        "leave a @14 died",
        "person a @5 12",
        "symptoms a @5 vomiting",
        "symptoms a @6 vomiting rash",
        "test a @6 True norovirus",
    ]


def test_yes_and_no_columns_do_not_stop_it_and_only_a_death_takes_someone_off_the_lists(tables, caplog):
    cases = (
        "ID,Onset,Symptoms,Recovered,Hospitalised,Died,Vaccinated,Antiviral | "
        "a,@5,fever,@6,No,No,Yes,Yes | b,@6,cough,,Yes,Yes,No,Yes | c,@7,cough,,Yes,No,No,No"
    )
    found = tables({"cases": january(cases), "sheet": january("id,date,fever | z,@9,0")})
    assert briefly(found.events) == [
        "leave b @9 died",
        "symptoms a @5 fever",
        "symptoms a @6 fever",
        "symptoms b @6 cough",
        "symptoms c @7 cough",
        "symptoms z @9",
    ]
    assert "without Hospitalised" in caplog.text
    assert "`Recovered` is empty for 2 of the ill" in caplog.text


def test_a_result_with_no_date_is_dated_by_the_onset_only_if_no_lab_has_it(tables):
    cases = january("ID,Onset,Fever,Test result | a,@5,Y,Positive | b,@6,Y,Pending")
    found = tables({"cases": cases, "lab": january("Swab date,ID,Result | @7,a,Positive")})
    assert briefly(found.events, "test") == ["test a @7 True", "test b @6 None"]


def test_the_roster_says_where_someone_lives_if_it_has_them(tables):
    found = tables({"cases": january("ID,Room,Onset | a,9,@5 | b,8,@6"), "roster": "ID,Room | a,1"})
    assert briefly(found.events, "person") == ["person a @5 1", "person b @5 8"]


def test_a_bad_onset_does_not_cost_the_rows_result(table):
    found = table(january("id,onset,swab date,result | a,January,@8,pos | b,@6,,"))
    assert briefly(found.events) == ["symptoms b @6 ill", "test a @8 True"]
    assert [(line, "`onset`" in detail) for line, _, detail in found.rejected] == [(2, True)]


def test_a_diarys_onset_is_kept_if_no_row_has_that_day(table):
    found = table(january("id,date,onset,fever | a,@7,@5,1 | a,@8,@5,0 | b,@7,@7,1"))
    assert briefly(found.events) == [
        "symptoms a @5 ill",
        "symptoms a @7 fever",
        "symptoms a @8",
        "symptoms b @7 fever",
    ]
