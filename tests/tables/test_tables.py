"""Each kind of table, in the shapes that people give it."""

from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import msgspec
import pytest

from streamgchmm.errors import InputError, SettingsError
from streamgchmm.model.options import Options
from streamgchmm.stream.intake.dating import split_by_day
from streamgchmm.stream.wire.events import Contact
from streamgchmm.tables.options import InputOptions
from streamgchmm.transport.files.truth import read_truth
from tests.support.files import json_lines, read, report, write

DAY = "2026-01-05"


def contact(**fields):
    return {"type": "contact", "a": "x", "b": "y", **fields}


def result(person, positive, **fields):
    return {"type": "test", "day": DAY, "person": person, "positive": positive, **fields}


def enrolled(person, **covariates):
    return {"type": "person", "day": DAY, "person": person, "covariates": covariates, "lasting": True}


@pytest.mark.parametrize(
    "rows",
    [
        f"a,b,day,minutes | x,y,{DAY},90",
        f"Person 1,Person 2,Date,Duration (min) | x,y,{DAY},90",
        f"source,target,date,duration_s | x,y,{DAY},5400",
        f"participant_id,contact_id,date,hours | x,y,{DAY},1.5",
        f"id1,id2,date,duration | x,y,{DAY},1:30:00",
        f"i j day duration | x  y {DAY} 1.5h",
    ],
)
def test_contacts(table, rows):
    assert table(rows) == ([contact(day=DAY, minutes=90)], [])


@pytest.mark.parametrize(
    ("rows", "parts"),
    [
        ("a,b,start,end | x,y,2026-01-05 23:40,2026-01-06 00:10", [("01-05 22:40", 20), ("01-05 23:00", 10)]),
        ("a,b,date,start,end | x,y,2026-01-05,11:40 PM,0:10", [("01-05 22:40", 20), ("01-05 23:00", 10)]),
        ("a,b,date,from,to | x,y,2026-01-05,9:00,9:30", [("01-05 08:00", 30)]),
        ("from,to,time,minutes | x,y,2026-01-05 9:00,30", [("01-05 08:00", 30)]),
        ("a,b,time,minutes | x,y,2026-07-05T21:50Z,15", [("07-05 21:50", 10), ("07-05 22:00", 5)]),
        ("a,b,start,end | x,y,2026-03-29 01:30,2026-03-29 03:30", [("03-29 00:30", 60)]),
        ("a,b,start,end | x,y,2026-10-25 01:30,2026-10-25 03:30", [("10-24 23:30", 180)]),
        ("a,b,start,end | x,y,2026-10-25 02:50,2026-10-25 02:10", [("10-25 00:50", 20)]),
        ("a,b,date,start,end | x,y,2026-10-25,02:50,02:10", [("10-25 00:50", 20)]),
        ("a,b,Time (UTC),minutes | x,y,2026-01-05 10:00,5", [("01-05 10:00", 5)]),
        ("a,b,time,minutes | x,y,5 Jan 2026 10:00 CET,5", [("01-05 09:00", 5)]),
        ("a,b,time,minutes | x,y,2026-01-05 10:00 GMT+2,5", [("01-05 08:00", 5)]),
        ("a,b,timestamp,minutes | x,y,1767607200000,5", [("01-05 10:00", 5)]),
    ],
)
def test_intervals_in_paris(table, rows, parts):

    events = msgspec.convert(table(rows, timezone="Europe/Paris").events, list[Contact])
    split = [part for event in events for _, part in split_by_day(event, ZoneInfo("Europe/Paris"))]
    assert [
        (f"{datetime.fromtimestamp(part.time, UTC):%m-%d %H:%M}", part.minutes) for part in split
    ] == parts


def test_a_date_written_as_midnight_stays_on_its_day(table):
    rows = f"person,date,fever | a,{DAY}T00:00:00Z,1"
    assert table(rows, timezone="America/New_York").events == [report("a", 5)]


@pytest.mark.parametrize(
    ("rows", "given"),
    [
        (f"ID,Date,Fever?,Sore throat (y/n),Notes | a,{DAY},YES,n,better | b,{DAY},N/A,,", {}),
        (f"person,date,fever,sore_throat,age,vaccinated | a,{DAY},TRUE,false,40,1", {}),
        (f"person,date,fever,sore_throat | a,{DAY},x,", {}),
        (f"person,date,day,fever,sore_throat | a,{DAY},1,1.00,No.", {}),
        (f"person,date,symptom,present | a,{DAY},Fever,1 | a,{DAY},sore throat,0", {}),
        (f"person,date,temp,sore_throat | a,{DAY},37.8 °C,0", {"column": ("fever=temp>=37.8",)}),
        (f"person,date,fever,sore_throat | a,{DAY},3,1", {"column": ("*>=2",)}),
        (f"person,date,fever,sore_throat | a,{DAY},tak,nie", {"column": ("*==tak",)}),
        (f"id,day,symptom,value | a,{DAY},temp,38 | a,{DAY},sore_throat,no", {"column": ("fever=temp>37",)}),
        (
            "Wer,Tag,F,H,Z | a,4,ja,nein,ja",
            {
                "column": ("person=wer", "day=Tag", "fever=F", "sore_throat=H"),
                "ignore": ("z",),
                "start": date(2026, 1, 1),
            },
        ),
    ],
)
def test_diaries(table, rows, given):
    events, rejected = table(rows, **given)
    assert {(event["person"], event["day"]) for event in events} == {("a", DAY)}
    reports = {name: value for event in events for name, value in event["symptoms"].items()}
    assert (reports, rejected) == ({"fever": True, "sore_throat": False}, [])


def test_a_list_of_symptoms_says_nothing_of_the_others_unless_it_is_none(table):
    events = table(f'person,date,symptoms | a,{DAY},"fever, cough" | b,{DAY},cough | c,{DAY},None').events
    assert [event["symptoms"] for event in events] == [
        {"fever": True, "cough": True},
        {"cough": True},
        {"fever": False, "cough": False},
    ]


@pytest.mark.parametrize(
    ("rows", "given"),
    [
        (f"person,date,positive,kind | a,{DAY},1,pcr | b,{DAY},0,pcr | c,{DAY},NA,pcr", {}),
        (
            f"patient,report date,swab date,test,result | a,2026-01-09,{DAY},pcr,Detected | b,,{DAY},pcr,NEG",
            {},
        ),
        (f"id,date,RT-PCR result | a,{DAY},positive | b,{DAY},Not detected", {}),
        (f"id,date,assay,Ct | a,{DAY},pcr,21.5 | b,{DAY},pcr,not detected", {"column": ("positive=Ct<35",)}),
    ],
)
def test_tests(table, rows, given):
    assert table(rows, **given) == ([result("a", True, kind="pcr"), result("b", False, kind="pcr")], [])


def test_a_diary_can_hold_results_too(table):
    events = table(f"person,date,fever,result | a,{DAY},1,pos | b,{DAY},0,").events
    assert events == [report("a", 5), result("a", True), report("b", 5, fever=False)]


def test_people_enrol_on_their_communitys_first_day(tmp_path):
    rows = "id,Name,Age,Sex,Vaccinated\n007,Ann Lee,31.5,F,yes\n8,Bo Ng,NA,f,No\n9,Cy Oz,4,M,\n"
    slip = {**report("8", 5), "day": "2016-01-05"}
    diary = write(tmp_path / "d.jsonl", json_lines([report("8", 6), slip, report("8", 5)]))
    assert read(write(tmp_path / "p.csv", rows), diary).events[1:4] == [
        enrolled("007", age=31.5, sex="F", vaccinated=True),
        enrolled("8", sex="F", vaccinated=False),
        enrolled("9", age=4, sex="M"),
    ]


def test_dated_people_are_not_taken_for_a_diary(table):
    assert table(f"person,date,vaccinated,athlete | a,{DAY},1,0").events == [
        enrolled("a", vaccinated=True, athlete=False)
    ]


def test_titles_that_only_resemble_a_role_or_a_symptom_are_covariates(table):
    events = table("id,student,teacher,retired,diagnosed | a,yes,no,no,no", start=date(2026, 1, 5)).events
    assert events == [enrolled("a", student=True, teacher=False, retired=False, diagnosed=False)]


def test_a_column_that_says_whether_there_were_symptoms_is_one_symptom(table):
    events = table(f"person,date,symptoms | a,{DAY},1 | b,{DAY},0 | c,{DAY},0").events
    assert events[:2] == [report("a", 5, symptoms=True), report("b", 5, symptoms=False)]


@pytest.mark.parametrize(("spelling", "warned"), [("{}", False), ("{:03}", True)])
def test_ids_that_never_meet_their_diaries_are_noticed(tmp_path, caplog, spelling, warned):
    contacts = "a,b,day\n" + "".join(f"{n},{n + 1},{DAY}\n" for n in range(20))
    diaries = json_lines(report(spelling.format(n), 5) for n in range(20))
    read(write(tmp_path / "c.csv", contacts), write(tmp_path / "d.jsonl", diaries))
    assert ("spelled alike" in caplog.text) == warned


@pytest.mark.parametrize("export", ["", "a,b,day\n"])
def test_a_failed_export_among_good_files_is_named(tmp_path, caplog, export):
    diaries = write(tmp_path / "diaries.jsonl", json_lines([report("a", 5)]))
    assert read(write(tmp_path / "contacts.csv", export), diaries).events == [report("a", 5)]
    assert "contacts.csv" in caplog.text
    assert "diaries.jsonl" not in caplog.text


def test_the_table_flag_settles_only_what_is_in_doubt(tmp_path):
    paths = [
        write(tmp_path / "1.csv", f"person,date,athlete\na,{DAY},1"),
        write(tmp_path / "2.csv", f"person,date,fever\na,{DAY},1\na,2026-01-06,1"),
        write(tmp_path / "3.csv", f"person,date,result,contact\na,{DAY},pos,yes"),
    ]
    kinds = [event["type"] for event in read(*paths, table="people").events]
    assert kinds == ["person", "symptoms", "test", "symptoms"]
    assert read(paths[0], table="diary").events == [report("a", 5, athlete=True)]


def test_a_scale_is_not_taken_for_yes_and_no(table):
    rows = " | ".join(["person,doses", *(f"p{n},{n % 2}" for n in range(30)), "q,2"])
    events, rejected = table(rows, start=date(2026, 1, 5))
    assert (events[-1], rejected) == (enrolled("q", doses=2), [])


def test_ids_are_joined_and_communities_named(table):
    rows = f"house,member,community,day,fever | 1.0,2,,{DAY},1 | 3.0,2,east,{DAY},0"
    events = table(rows, column=("person=h{house}-{member}",), community="hall").events
    assert [(event["community"], event["person"]) for event in events] == [("hall", "h1-2"), ("east", "h3-2")]


@pytest.mark.parametrize(
    ("rows", "cure"),
    [
        (
            "person,date,fever | a,03/04/2026,1",
            "line 2: 03/04/2026 is ambiguous.*--date-order dmy.*--date-order mdy",
        ),
        (
            "person,date,fever | a,13/04/2026,1 | a,14/04/2026,1 | a,04/15/2026,1",
            "line 4.*another order.*--date-order",
        ),
        ("person,date,fever | a,13/01/26,1", "--date-order ymd"),
        ("person,day,fever | a,0,1", "numbered.*--start"),
        (f"person,date,temperature,cough | a,{DAY},382,1", "--column 'fever=temperature>=37.8'"),
        (f"person,date,cough | a,{DAY},2 | b,{DAY},1", "--column 'cough>=1'"),
        (f"person,date,cough | a,{DAY},mild | b,{DAY},severe", "--column 'cough==mild\\|severe'"),
        (f"person,date,symptom,score | a,{DAY},cough,3", r"--column '\*>=1'"),
        (f"person,date,symptom,had | a,{DAY},cough,no", "--column value=had"),
        (f"wer,date,fever | a,{DAY},1", "--column person=wer.*`wer`, `date`"),
        (f"person,tag,s1 | a,{DAY},1", "--column day=tag"),
        ("a,b,minutes | x,y,5", "no column holds the day"),
        (f"person,{DAY},2026-01-06 | a,1,0", "a column for each day"),
        (f"person,date,athlete | a,{DAY},1", "--table"),
        (f"person,date,infectious | a,{DAY},1", "--table"),
        (f"person,date,fever,Fever | a,{DAY},1,0", "two columns"),
        (f"household,member,date,fever | 1,1,{DAY},1 | 2,1,{DAY},0", "person={household}-{member}"),
        (f"a;b;day;seconds | x;y;{DAY};1.200", "--decimal"),
        (f'a,b,day,seconds | x,y,{DAY},"1,200"', "--decimal"),
        ("person,age | a,40", "--start"),
        (f"a,b,date,duration_ticks | x,y,{DAY},5", "unit of `duration_ticks`"),
        (f"person,enrolled,hay_fever | a,{DAY},1", "--table"),
        (f"person,date,symptom,result | a,{DAY},cough,1", "--column value=result.*--column positive=result"),
        ("20 1 2 | 40 1 2", "--format tij"),
        ("t,i,j | 20,1,2", "--format tij"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_flag(table, rows, cure):
    with pytest.raises(InputError, match=f"t.csv.*{cure}"):
        table(rows)


@pytest.mark.parametrize("flag", ["person", "person=", "person={house"])
def test_a_malformed_mapping_is_bad_usage(table, flag):
    with pytest.raises(SettingsError, match="--column"):
        table("person", column=(flag,))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (f"b,{DAY},maybe", "`fever`"),
        (f",{DAY},1", "`person`"),
        (f"1.23E+15,{DAY},1", "rounded"),
        ("b,31/02/2026,1", "`date`"),
        ("b,January 2026,1", "`date`"),
        ("b,5 Jan 2026 10:00 CST,1", "offset"),
        (f"b,{DAY},1,0", "4 cells"),
        ("Total,,2", "total"),
        ("b,10:00 UTC 03/04/2026,1", "`date`"),
        (f'"b,{DAY},1', "quote"),
    ],
)
def test_a_bad_row_costs_only_itself(table, row, cause):
    events, rejected = table(f"person,date,fever | a,{DAY},1 | {row} | c,{DAY},1")
    assert events == [report("a", 5), report("c", 5)]
    assert [(line, cause in detail) for line, _, detail in rejected] == [(3, True)]


def test_what_is_left_out_or_assumed_is_said(table, caplog):
    table(f"a,b,date,duration,room | x,y,{DAY},5,hall")
    assert all(said in caplog.text for said in ("as minutes", "without room"))


def test_a_badge_log_is_read_beside_a_table(tmp_path):
    log = write(tmp_path / "log.dat", "# badges\nt i j\n40\t1\t2\tclass\n\n86400 1 3\n60 1\n")
    diary = write(tmp_path / "d.csv", "person,day,fever\n1,0,1\n")
    events, rejected = read(log, diary, format="tij", start=date(2026, 1, 5), timezone="Asia/Tokyo")
    midnight = datetime.fromisoformat(f"{DAY}T00:00+09:00").timestamp()
    badge = {"a": "1", "minutes": 1 / 3}
    assert events == [
        contact(**badge, b="2", time=midnight + 40),
        report("1", 5),
        contact(**badge, b="3", time=midnight + 86400),
    ]
    assert [line for line, *_ in rejected] == [6]
    with pytest.raises(InputError, match="--start"):
        read(log, format="tij")


def test_truth_is_read_like_any_table_but_a_bad_row_is_an_error(tmp_path):
    def truth(rows):
        return list(read_truth(write(tmp_path / "t.csv", rows), InputOptions(), lambda _: Options()))

    rows = "Person;Date;Infectious\na;13/01/2026;Yes\nb;13/01/2026;NA\n"
    assert truth(rows) == [("default", "a", date(2026, 1, 13), True)]
    with pytest.raises(InputError, match="line 4: column `Infectious`"):
        truth(rows + "c;13/01/2026;perhaps\n")
