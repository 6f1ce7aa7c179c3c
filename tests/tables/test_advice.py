"""Each piece of advice that the reader can give is followed, and gives the right events."""

import json
import re
import shlex
from datetime import date, timedelta

import pytest

from streamgchmm.tables.doubts import Question
from streamgchmm.tables.options import InputOptions
from tests.support.cli import cli
from tests.support.files import briefly, january, read, write

ILL_AND_WELL = "symptoms a @5 fever, symptoms b @5"
ONE_POSITIVE = "test a @5 True, test b @5 False"
TWO_PEOPLE = "person a @5, person b @5"
TODAY, YEAR_AGO = date.today(), date.today() - timedelta(days=365)

# A table, and what comes of each answer to its question in turn.
QUESTIONS = [
    ("id,sample date,ok | a,@5,no", ["test a @5 True", "test a @5 False", f"person a {TODAY}"]),
    ("id,room,@5,@6 | a,1,P,N", ["test a @5 True, test a @6 False", "stay a @5 1 room"]),
    ("id,date,fever,cough | a,@5,1,2 | b,@5,0,0", ["symptoms a @5 cough fever, symptoms b @5", ILL_AND_WELL]),
    (
        "id,date,fever,result | a,@5,1,1 | b,@5,0,2",
        [f"{ILL_AND_WELL}, {ONE_POSITIVE}", f"{ILL_AND_WELL}, test a @5 True", ILL_AND_WELL],
    ),
    ("code,date,fever | a,@5,1 | b,@5,0", [ILL_AND_WELL]),
    (
        "nick,onset | a,@5 | b,@5",
        ["symptoms a @5 ill, symptoms b @5 ill", "symptoms 2 @5 ill, symptoms 3 @5 ill"],
    ),
    (
        "one,two,date | u,v,@5 | v,w,@5",
        [
            "contact @5 u v, contact @5 v w",
            "contact @5 u v, contact @5 v w",
            "contact @5 v u, contact @5 w v",
        ],
    ),
    ("a,whom,date | u,v,@5", ["contact @5 u v"]),
    ("nick,wing,@5,@6 | a,Elm,Y,N | b,Elm,N,Y", ["stay a @5 Elm wing, stay b @6 Elm wing"]),
    (
        "id,seen,told,fever | a,@5,@6,1 | b,@5,@6,0",
        [
            ILL_AND_WELL,
            "symptoms a @5 fever, symptoms b @5 ill",
            "symptoms a @6 fever, symptoms b @6",
            "symptoms a @6 fever, symptoms b @6 ill",
            f"person a {TODAY}, person b {TODAY}",
        ],
    ),
    ("id,age,DOI | a,80,@5", [f"person a {TODAY}", "person a @5", "symptoms a @5 ill"]),
    ("id,age | a,80", [f"person a {TODAY}"]),
    ("id,day,fever | a,0,1", [f"symptoms a {YEAR_AGO} fever"]),
    ("id,date,athlete | a,@5,1 | b,@5,0", ["symptoms a @5 athlete, symptoms b @5", ONE_POSITIVE, TWO_PEOPLE]),
    ("id,date,buddy | a,@5,b | b,@5,c", ["contact @5 a b, contact @5 b c", TWO_PEOPLE]),
    (
        "id,date,spot | a,@5,Elm | a,@6,Oak",
        [
            "person a @5, person a @6",
            "stay a @5 Elm spot, stay a @6 Oak spot",
            "contact @5 a Elm, contact @6 a Oak",
        ],
    ),
    (
        "household,member,date,fever | 1,1,@5,1 | 2,1,@5,0",
        ["symptoms 1-1 @5 fever, symptoms 2-1 @5", "symptoms 1 @5, symptoms 1 @5 fever"],
    ),
    ("id,date,fever | a,05/01/2026,1", ["symptoms a @5 fever", "symptoms a 2026-05-01 fever"]),
    ("a;b;day;seconds | x;y;@5;1.200", ["contact @5 x y 0.02", "contact @5 x y 20.0"]),
    ("id,date,Ct | a,@5,19.9 | b,@5,38", [ONE_POSITIVE, "test a @5 True, test b @5 True"]),
    ("id,date,qPCR,fluB | a,@5,5200,NA | b,@5,0,NA", [ONE_POSITIVE, "test a @5 False, test b @5 False"]),
    ("id,date,result | a,@5,1 | b,@5,2 | c,@5,9", [ONE_POSITIVE, "test a @5 True"]),
    (
        "id,date,result | a,@5,pos | b,@5,neg | c,@5,lost | d,@5,lost",
        [ONE_POSITIVE, f"{ONE_POSITIVE}, test c @5 True, test d @5 True"],
    ),
    ("id,date,fever | a,@5,1 | b,@5,2", [ILL_AND_WELL, "symptoms a @5 fever, symptoms b @5 fever"]),
    ("id,date,fever | a,@5,Severe | b,@5,None | c,@5,Mild", [f"{ILL_AND_WELL}, symptoms c @5 fever"]),
    ("id,date,cough,temp | a,@5,0,382", ["symptoms a @5 fever", "symptoms a @5"]),
    (
        "id,date,fever,outdoors | a,@5,0,1 | b,@5,0,1",
        ["symptoms a @5, symptoms b @5", "symptoms a @5 outdoors, symptoms b @5 outdoors"],
    ),
    (
        "id,date,symptom,score | a,@5,fever,3 | b,@5,fever,0",
        [ILL_AND_WELL, "symptoms a @5 fever, symptoms b @5 fever"],
    ),
    (
        "id,date,symptoms,severity | a,@5,fever,severe | b,@5,fever,none",
        [ILL_AND_WELL, "symptoms a @5 fever, symptoms b @5 fever"],
    ),
    (
        "id,date,symptom,had | a,@5,fever,yes | b,@5,fever,no",
        [ILL_AND_WELL, "symptoms a @5 fever, symptoms b @5 fever"],
    ),
    ("id,date,symptom,result | a,@5,fever,0", ["symptoms a @5", "symptoms a @5 fever, test a @5 False"]),
    (
        "id,@5,@6 | a,1,0",
        ["stay a @5 on site", "symptoms a @5 ill, symptoms a @6", "test a @5 True, test a @6 False"],
    ),
    ("pupil,class,@5,@6,@7 | a,4B,P,A,I", ["stay a @5 4B class", "stay a @5 4B class, stay a @7 4B class"]),
    ("id,wing,@5,@6,@7 | a,Elm,Y,N,L", ["stay a @5 Elm wing", "stay a @5 Elm wing, stay a @7 Elm wing"]),
    (
        "a,b,date,Länge dauer x | x,y,@5,12",
        [
            "contact @5 x y 12.0",
            "contact @5 x y 0.2",
            "contact @5 x y 720.0",
            "contact @5 x y 0.0002",
            "contact @5 x y",
        ],
    ),
    ("a,b,date,minutes | x,y,@5,1800 | x,z,@5,2400", ["contact @5 x y 30.0, contact @5 x z 40.0"]),
    (
        "Nick (a=b),Temp >38,date | a,yes,@5 | b,no,@5",
        ["symptoms a @5 temp_38, symptoms b @5"],
    ),
]


def followed(path, flags):
    """The events, after taking the first answer to any further question."""
    for _ in range(5):
        given = InputOptions().plus(flags)
        try:
            return read(path, **{name: getattr(given, name) for name in given.__struct_fields__})
        except Question as question:
            flags = [*flags, *question.flags]
    raise AssertionError(f"still asking after {flags}")


@pytest.mark.parametrize(("rows", "outcomes"), QUESTIONS, ids=[rows.split(" | ")[0] for rows, _ in QUESTIONS])
def test_each_answer_does_what_it_says(tmp_path, rows, outcomes):
    path = write(tmp_path / "t.csv", january(rows).replace(" | ", "\n"))
    with pytest.raises(Question) as asked:
        read(path)
    assert len(asked.value.answers) == len(outcomes), str(asked.value)
    for answer, outcome in zip(asked.value.answers, outcomes, strict=True):
        found = followed(path, list(answer.flags))
        assert (", ".join(briefly(found.events)), found.rejected) == (outcome, []), answer


def test_a_short_code_among_places_is_asked_about_unless_the_roster_has_it(tmp_path):
    path = write(tmp_path / "rota.csv", january("id,@5,@6,@7\na,Elm,Elm,TR\n"))
    with pytest.raises(Question) as asked:
        read(path)
    places = [[event["place"] for event in followed(path, one.flags).events] for one in asked.value.answers]
    assert places == [["Elm", "Elm"], ["Elm", "Elm", "TR"]]
    assert len(briefly(read(path, write(tmp_path / "roster.csv", "id,wing\nb,TR")).events, "stay")) == 3


def command_in(error):
    program, *arguments = shlex.split(re.search(r"Try: (.*)", error)[1])
    assert program == "streamgchmm"
    return arguments


def test_the_command_answers_every_question_that_would_follow(tmp_path):
    rows = "Who's ill;Noted;Fever;Cough\na;05/01/2026;1;Mild\nb;05/01/2026;2;None\n"
    asked = cli("check", write(tmp_path / "ward 7.csv", rows), "--events", "--community", "elm")
    assert asked.status == 1
    assert "`Who's ill`, `Noted` (day), `Fever` (symptom), `Cough` (symptom)" in asked.err
    ran = cli(*command_in(asked.err))
    assert briefly(map(json.loads, ran.out.splitlines())) == [
        "symptoms a @5 Fever Cough elm",
        "symptoms b @5 elm",
    ]


@pytest.mark.parametrize(
    "content",
    [
        b"20 1 2\n40 1 2\n60 1 2\n",
        "id,date,fever\nŁukasz,2026-01-05,1\n".encode("cp1250"),
        f"id,wing,{TODAY - timedelta(3):%d %b},{TODAY - timedelta(2):%d %b}\na,Elm,E,L\n".encode(),
    ],
)
def test_the_command_works_on_files_that_are_no_plain_tables(tmp_path, content):
    asked = cli("check", write(tmp_path / "input", content), "--events")
    ran = cli(*command_in(asked.err))
    assert (asked.status, ran.status, len(ran.out.splitlines())) == (
        1,
        0,
        content.count(b"\n") - content.startswith(b"id,d"),
    )


def test_a_header_of_unknown_titles_is_still_a_header(tmp_path):
    asked = cli("check", write(tmp_path / "t.csv", "kod,skupina,13.01.2026,14.01.2026\nS1,Elm,Y,Y\n"))
    assert ("no header" in asked.err, "`kod`" in asked.err, "S1" in asked.err) == (False, True, False)
