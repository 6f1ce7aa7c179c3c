"""Each result has its swab's day and its own disease, and may be awaited."""

import pytest

from tests.support.files import briefly, january


def results(table, rows, **given):
    found = table(january(rows), **given)
    assert not found.rejected
    return [line.removeprefix("test ") for line in briefly(found.events, "test")]


@pytest.mark.parametrize("disease", ["generic", "influenza", "covid,rsv", "winter"])
@pytest.mark.parametrize(
    "rows",
    [
        "id,date,Flu A,Flu B,SARS-CoV-2,RSV | a,@5,neg,neg,pos,Pending",
        "id,date,Test,Result | a,@5,Flu A,neg | a,@5,Flu B,neg | a,@5,SARS-CoV-2,pos | a,@5,RSV,Pending",
        "id,date,infection,result | a,@5,Influenza A,neg | a,@5,COVID-19,pos | a,@5,RSV,in progress",
        "id,date,Looked for,result | a,@5,Grippe,neg | a,@5,94500-6,pos | a,@5,VRS,en attente",
        'id,date,result | a,@5,"Flu A not detected; SARS-CoV-2 detected; RSV pending"',
    ],
)
def test_a_panel_gives_a_result_for_each_disease_whatever_is_followed(table, rows, disease):
    assert results(table, rows, disease=disease) == [
        "a @5 False influenza",
        "a @5 None rsv",
        "a @5 True covid",
    ]


@pytest.mark.parametrize(
    ("test", "followed", "disease"),
    [
        ("Stool PCR", "influenza", " stomach bug"),
        ("Stool PCR", "winter", " stomach bug"),
        ("Stool PCR", "norovirus", ""),
        ("Nasal PCR", "norovirus", " respiratory infection"),
        ("Flu/RSV PCR", "influenza", " respiratory infection"),
        ("Multiplex PCR", "influenza", ""),
    ],
)
def test_a_positive_that_names_no_disease_is_not_taken_for_one_that_it_cannot_be(
    table, test, followed, disease
):
    (line,) = results(table, f"id,date,Test,Result | a,@5,{test},Positive", disease=followed)
    assert line.split("pcr")[1] == disease


def test_a_labs_other_tests_are_not_taken_for_the_disease(table):
    rows = "id,date,test,result | a,@5,Urine dipstick,pos | b,@5,COVID LFD,neg | c,@5,COVID antibody,pos"
    assert results(table, rows, disease="covid") == ["b @5 False rapid covid"]


def test_an_unknown_disease_keeps_its_name(table):
    rows = "id,date,pathogen,result | a,@5,Measles,pos | b,@5,Flu,pos"
    assert results(table, rows, disease="influenza") == ["a @5 True measles", "b @5 True influenza"]


def test_a_result_settles_an_awaited_row_in_either_order(table):
    rows = "id,date,result | a,@5,Pending | a,@5,Positive | b,@5,Negative | b,@5,Pending | c,@5,Not sent"
    assert results(table, rows) == ["a @5 True", "b @5 False"]


def test_the_day_of_collection_comes_before_that_of_the_test(table):
    rows = "Patient_ID,Test_date,Specimen_collection_date_time,Result | a,@8,@5,Detected | b,@9,@6,neg"
    assert results(table, rows) == ["a @5 True", "b @6 False"]


def test_a_result_without_its_swabs_day_is_kept_and_warned_of(table, caplog):
    assert results(table, "id,swab date,report date,result | a,,@7,pos") == ["a @7 True"]
    assert "dated by `report date`" in caplog.text


def test_a_grid_of_results(table):
    rows = "id,room,@5,X2026.01.08,46034 | a,1,Neg,Pos, | b,2,,Neg,Pending"
    assert results(table, rows) == ["a @5 False", "a @8 True", "b @12 None", "b @8 False"]


@pytest.mark.parametrize(
    ("rows", "diseases"),
    [
        (
            "id,COVID test date,COVID result,Flu test date,Flu result | a,@5,Neg,@7,Pos",
            (" covid", " influenza"),
        ),
        ("id,Swab 1 date,Swab 1 result,Swab 2 date,Swab 2 result | a,@5,Neg,@7,Pos", ("", "")),
    ],
)
def test_each_column_of_results_has_its_own_date(table, rows, diseases):
    assert results(table, rows) == [f"a @5 False{diseases[0]}", f"a @7 True{diseases[1]}"]


def test_the_date_of_a_positive_test_is_a_result(table):
    assert results(table, "Staff ID,Date of positive test | a,@5 | b,") == ["a @5 True"]
