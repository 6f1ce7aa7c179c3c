"""Exports of labs, surveys and sensors, which are read rightly or refused with a flag that works."""

import re
import shlex
from datetime import date

import pytest

from streamgchmm.errors import InputError
from tests.support.cli import cli
from tests.support.files import write

DAY, NEXT = "2026-01-05", "2026-01-06"
START = date(2026, 1, 5)
NOON = 1767614400  # of DAY


def results(found):
    assert not found.rejected
    return {event["person"]: event["positive"] for event in found.events if event["type"] == "test"}


def symptoms(found):
    assert not found.rejected
    return [event["symptoms"] for event in found.events if event["type"] == "symptoms"]


def daily(header, *rows):
    """A table in which a, b, c... have one row each."""
    return " | ".join(
        [f"person,date,{header}", *(f"{chr(97 + n)},{DAY},{row}" for n, row in enumerate(rows))]
    )


@pytest.fixture
def check(tmp_path):
    return lambda rows, *flags: cli("check", write(tmp_path / "t.csv", rows.replace(" | ", "\n")), *flags)


def suggested(error, *names):
    """The first of each of these flags that an error offers."""
    return [word for name in names for word in shlex.split(re.search(rf"{name} ('.*?'|[\w.=]+)", error)[0])]


@pytest.mark.parametrize(
    ("rows", "given"),
    [
        (daily("PCR,qPCR", "1,31000", "0,0", "NA,"), {}),
        (daily("result,viral load", "pos,3.1e4", "neg,<100", "inconclusive,"), {}),
        (daily("Result", "SARS-CoV-2 RNA detected", "Not detected.", "Invalid"), {}),
        (daily("result", "260373001", "260415000", "419984006"), {}),
        (daily("result", "+", "-", ""), {}),
        (daily('"Result (1=positive, 2=negative)"', "1", "2", ""), {}),
        (daily("result", "1", "2", "9"), {"column": ("positive=result==1",), "missing_code": ("9",)}),
        *(
            (daily("Ct", "19.9", nothing, ""), {"column": ("positive=Ct<35",)})
            for nothing in ("0", "Undetermined", ">40", "No Ct", "38.2", "-1")
        ),
        (daily("copies", "31000", "<LOD", "void"), {"column": ("positive=copies>0",)}),
        (daily("result", "pos", "neg") + f" | NTC,{DAY},neg | Positive control,{DAY},pos", {}),
        (daily("Flu A,Flu B,RSV", "neg,pos,neg", "neg,neg,pos"), {"disease": "influenza"}),
        (daily("flu_a,rsv,rhino", "1,0,0", "0,1,1"), {"disease": "influenza"}),
        (daily("Pathogen detected", "Influenza A", "Negative"), {}),
        (daily("result", "Influenza A detected", "Negative", "RSV detected"), {"disease": "influenza"}),
        (
            daily("target,result", "Flu A,pos", "Flu A,neg", "RNase P,pos")
            + f" | a,{DAY},Flu B,neg | b,{DAY},Parainfluenza 3,pos",
            {"disease": "influenza"},
        ),
    ],
)
def test_a_lab_export_has_one_positive_and_one_negative(table, rows, given):
    found = table(rows, **given)
    own = [
        event
        for event in found.events
        if "disease" not in given or event.get("disease") in (None, given["disease"])
    ]
    assert (results(found._replace(events=own)), len(own)) == ({"a": True, "b": False}, 2)


@pytest.mark.parametrize("swab", ["Date of collection", "Specimen taken", "sample_dt", "Swabbed on"])
def test_a_result_is_dated_by_its_swab(table, swab):
    (event,) = table(f"Patient ID,Report date,{swab},Result | a,2026-01-08,{DAY},Detected").events
    assert event["day"] == DAY


@pytest.mark.parametrize(
    ("rows", "cure"),
    [
        (daily("Ct", "19.9", "Undetermined"), "positive=Ct<35"),
        (daily("result", "1", "2", "2"), "positive=result==1"),
        (daily("fever", "1", "2", "2"), "fever==1"),
        (daily("fever,outdoors", "0,1", "0,1", "1,0"), "--ignore outdoors"),
    ],
)
def test_what_could_be_read_two_ways_is_asked(table, rows, cure):
    with pytest.raises(InputError, match=cure):
        table(rows)


def test_rapid_tests_are_known_by_their_names_and_others_are_named(check):
    ran = check(
        daily("result,kind", *(f"neg,{kind}" for kind in ("LFD", "LFT", "RAT", "Antigen", "culture")))
    )
    assert ran.out.count("as rapid") == 4
    assert "culture is no known kind" in ran.err


ILL, WELL = {"fever": True, "cough": True}, {"fever": False, "cough": False}


@pytest.mark.parametrize(
    ("rows", "given"),
    [
        (daily("symptoms", "fever cough", "none"), {}),
        (daily("symptoms,symptoms/fever,symptoms/cough,_uuid,_index", "fever cough,1,1,u,1", ",0,0,v,2"), {}),
        (daily("health-fever,health-cough,meta-instanceID,ReviewState", "yes,yes,u,", "no,no,v,"), {}),
        (
            daily(
                "Symptoms (choice=Fever),Symptoms (choice=Cough)", "Checked,Checked", "Unchecked,Unchecked"
            ),
            {},
        ),
        (
            daily(
                "redcap_repeat_instance,sx___1,sx___2,sx___99,diary_complete",
                "1,1,1,0,2",
                "1,0,0,1,2",
                "1,0,0,0,0",
            ),
            {"column": ("fever=sx___1", "cough=sx___2")},
        ),
        (daily("fever,cough,wore_mask,feeling_well,took_paracetamol", "y,y,n,n,y", "n,n,y,y,n"), {}),
        *(
            (daily("temperature,cough", f"{hot},y", f"{cool},n"), {})
            for hot, cool in ((38.6, 36.9), (101.5, 98.6), ("100.4 F", "37 °C"))
        ),
        (daily("fever,cough,Did you go out?,Died", "y,y,n,n", "n,n,y,n"), {}),
        (daily("Temp,Symptoms", "38.5,cough", "36.5,no symptoms today"), {}),
        (daily("fever,cough", "Mild,Severe", "None,None"), {"column": ("*==mild|severe",)}),
        (daily("temp,cough", "101.5,y", "98.6,n"), {"column": ("fever=temp>=37.8",)}),
        (daily("fever,cough,site", "1,1,north", "0,0,north", "1,0,south"), {"only": ("site==north",)}),
    ],
)
def test_a_survey_export_has_one_ill_and_one_well(table, rows, given):
    assert symptoms(table(rows, **given)) == [ILL, WELL]


@pytest.mark.parametrize(
    ("title", "one", "other"),
    [
        ("street_address", "Elm", "Oak"),
        ("ZIP", "12", "13"),
        ("NHS number", "1", "2"),
        ("nextOfKin", "Ann", "Bo"),
        ("x", "4 Long Lane", "17 High Street"),
        ("x", "AB1 2CD", "EF34 5GH"),
        ("x", "07700 900123", "07700 900456"),
        ("x", "700123", "700456"),
        ("x", "a@example.org", "b@example.org"),
        ("x", "likes a walk after lunch", "daughter visits on most Sundays"),
        ("x", "Ann Lee", "Bo Ng"),
    ],
)
def test_what_identifies_is_a_covariate_only_if_asked_for(table, title, one, other):
    rows = f"id,age,{title} | a,80,{one} | b,90,{other}"
    assert [event["covariates"] for event in table(rows, start=START).events] == [{"age": 80}, {"age": 90}]
    if not one[0].isdigit():
        assert len(table(rows, start=START, column=(f"covariate={title}",)).events[0]["covariates"]) == 2


def test_no_to_any_symptoms_answers_the_questions_that_were_skipped(table):
    assert symptoms(table(daily("Any symptoms?,fever,cough", "no,,"))) == [WELL | {"any_symptoms": False}]


def test_a_row_of_data_is_never_the_header(table):
    rows = "code,group,sex,role | a,old,F,Index | b,young,M,Contact | c,old,M,Other"
    assert [event["person"] for event in table(rows, start=START, column=("person=code",)).events] == list(
        "abc"
    )
    cases = f"nr,began,source,fever, | a,{DAY},ward,yes,z | b,{DAY},other,no,z"
    assert symptoms(table(cases, column=("person=nr", "day=began"))) == [{"fever": True}, {"fever": False}]


@pytest.mark.parametrize(
    "rows",
    [
        f"Quincy,{DAY},Contact,yes | Rhoda,{DAY},Other,no",
        "Quincy,Contact,fever | Rhoda,Contact,cough",
        "Quincy,Other,Elm | Rhoda,Index,Oak",
        f"nr,began,source | Quincy,{DAY},other | Rhoda,{DAY},contact",
    ],
)
def test_no_error_prints_a_persons_row(check, rows):
    ran = check(rows)
    assert ran.status == 1
    assert not re.search("Quincy|Rhoda", ran.out + ran.err)


def test_too_many_columns_are_refused_at_the_header(check):
    ran = check(daily(",".join(f"s{n}" for n in range(20_000)), ",".join("1" * 20_000)))
    assert (ran.status, "the limit is 2,000" in ran.err) == (1, True)


def ticks(line, step=20, first=0):
    """x and y are together for ten minutes, and x and z for one tick."""
    times = range(first, first + 600, step)
    rows = [(time, 1, 2) for time in times] + [(times[-1] + step, 1, 3)]
    return " | ".join(line.format(*row, n=n) for n, row in enumerate(rows))


TIJ = ("--format", "tij", "--start", DAY)


@pytest.mark.parametrize(
    ("rows", "flags"),
    [
        (ticks("{} {} {}"), TIJ),
        (ticks("{}\t{}\t{}\t4A\t4B"), TIJ),
        (ticks("{n},{},{},{}"), TIJ),
        (",t,i,j | " + ticks("{n},{},{},{}"), TIJ),
        ("t i j | " + ticks('"{n}" {} {} {}'), TIJ),
        ("t,i,j,DateTime | " + ticks("{},{},{},05/01/2026 12:00", first=NOON), ()),
        ("id1,id2,timestamp | " + ticks("{1},{2},{0}000", first=NOON), ()),
        ("a,b,time | " + ticks("{1},{2},{0}", 60, NOON), ("--tick", "60")),
    ],
)
def test_a_proximity_log_has_a_row_for_each_tick(check, rows, flags):
    assert "1 of 2 count" in check(rows, *flags).out


@pytest.mark.parametrize(
    ("rows", "flags", "cures", "reading"),
    [
        (
            "1,1,2,2 | 2,1,2,1 | 2,1,3,30 | 3,1,3,31 | 300,1,2,0 | 301,1,2,2",
            TIJ,
            ("--tick", "--only"),
            f"{DAY} to {NEXT}.*2 of 2 count",
        ),
        (
            "# timestamp,user_a,user_b,rssi | 0,1,-1,0 | 0,3,-2,-50 | 0,4,5,-90 | "
            "300,4,5,-91 | 300,1,2,-60 | 600,1,2,-70",
            TIJ,
            ("--tick", "--only"),
            "people +2.*1 of 1 count",
        ),
        (
            f"user_id,peer_id,time,span | 1,2,{NOON},30000 | 1,3,{NOON},720000",
            ("--column", "seconds=span"),
            ("--column",),
            "1 of 2 count",
        ),
    ],
)
def test_a_log_in_other_units_is_asked_about_and_the_answer_works(check, rows, flags, cures, reading):
    asked = check(rows, *flags)
    assert asked.status == 1
    assert re.search(reading, check(rows, *flags, *suggested(asked.err, *cures)).out, re.DOTALL)


def test_meetings_add_up_if_asked_and_count_once_if_both_report_them(check):
    rows = "a,b,date,minutes | " + " | ".join(
        f"{pair},{DAY},{minutes}"
        for pair, minutes in (("x,y", 4), ("x,y", 4), ("y,x", 3), ("v,w", 6), ("w,v", 6))
    )
    ran = check(rows)
    assert ("0 of 2 count" in ran.out, "1 pair-day would count" in ran.err) == (True, True)
    ran = check(rows, *re.findall("--add-up", ran.err))
    assert ("1 of 2 count" in ran.out, ran.err) == (True, "")
