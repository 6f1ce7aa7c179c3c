"""No file crashes a reader: it is read, with or without rejections, or refused in one line."""

import gzip
import io
import json
import os
import random
import zipfile
from contextlib import suppress
from datetime import date

import msgpack
import pytest

from streamgchmm.errors import InputError
from tests.support.files import json_lines, read, report, workbook, write

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "60"))
BATCH = {"type": "contacts", "a": [1, 2], "b": [3, 4], "time": [1767657000, 1767657500.5], "minutes": [30, 1]}
EVENTS = [report("é", 5), BATCH, {"type": "person", "person": 1, "time": "2026-01-05T10:00:00+01:00"}]
SEEDS = {
    "lines": json_lines([*EVENTS, EVENTS]),
    "document": json.dumps(EVENTS, indent=1).encode(),
    "utf-16": json_lines(EVENTS).decode().encode("utf-16"),
    "msgpack": b"".join(map(msgpack.packb, [*EVENTS, EVENTS])),
    "gzip": gzip.compress(json_lines(EVENTS), mtime=0),
    "contacts": b"a,b,date,start,end,min\n1,2,13/01/2026,23:00,1 am,\n1,3,46034,9:00 UTC,2026-01-12 10:00,\n",
    "wide": b'title\nhh;member;day;temp;cough;pcr\n1;2;3;38,5;"yes";pos\n1;3;5 Jan 2026;37,000;no;\n',
    "long": b"person\ttime\tsymptom\tvalue\na\t1767657000\tcough\t1\nb\t2026-01-05T10:00Z\ttemp\t38\n",
    "people": b'person,age,sex,smoker\na,"1,234.5",F,yes\nb,2e1,M,no\n',
    "panel": b"id,date,target,result\na,2026-01-05,Flu A,pos\na,2026-01-05,Flu B,neg\n",
    "roster": b"id,wing,room,admitted\na,Elm,1,2020-01-01\nb,Oak,1,2026-01-09\n",
    "rota": b"date,id,wing,hours\n2026-01-05,a,Elm,8\n2026-01-06,b,All,4\n",
    "cases": b"id,onset,symptoms,recovered,isolated\na,2026-01-05,temp 38.5,2026-01-07,2026-01-06\n",
    "badges": b"20 1 2\n1767657000 1 3\n",
    "workbook": workbook(diary=[["person", "date", "fever"], ["a", date(2026, 1, 5), True], [1.5, 3, "no"]]),
}
SPLINTERS = [
    *(bytes([byte]) for byte in b'"\n\r,;\t{}[]:/.-+e90 \0\xff\xc1\xdd'),
    b"9" * 30,
    b"[" * 2000,
    b"1e999",
]
SPLINTERS += [b"0001-01-01", b"9999-12-31", b"NA", b"\\ud800", "²٣".encode(), b"person", b"+99:99", b"24:00"]
MAPPED = {"column": ("person={hh}-{member}", "fever=temp>38"), "start": date(2026, 1, 5), "community": "c"}


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(content) + 1)
        source = rng.randrange(len(content) + 1)
        patch = rng.choice([b"", rng.randbytes(1), rng.choice(SPLINTERS), content[source : source + 12]])
        content[start : start + rng.choice([0, 0, 1, 1, 3, 10, 10_000 * (rng.random() < 0.2)])] = patch
    return bytes(content)


def mutated_sheet(content, rng):
    """Damage that the archive's checksums do not catch."""
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as book, zipfile.ZipFile(saved, "w") as copy:
        for name in book.namelist():
            copy.writestr(name, mutated(book.read(name), rng) if "sheet2" in name else book.read(name))
    return saved.getvalue()


DATES = ["2026-01-05", "2026-01-07 10:00", "2026-01-12", "", "9999-12-31", "ongoing"]
DATED = (
    "date,onset,swab date,recovered,admitted,discharged,died,start,end,isolated until,away from,returned,seen"
)
COLUMNS = dict.fromkeys(DATED.split(","), DATES) | {
    "ward": ["Elm", "Oak", "Hospital", ""],
    "from ward": ["Elm", "Oak"],
    "status": ["In", "Died", "Hospital", "Discharged", "Isolated", ""],
    "result": ["pos", "neg", "pending", ""],
    "symptoms": ["cough", "none"],
    "shift": ["E", "N", "Off"],
    **{title: ["y", "n"] for title in ("fever", "Died?", "Isolated", "2026-01-03", "2026-01-04")},
}


def test_any_choice_of_columns_is_read_or_refused(tmp_path):
    rng, were_read = random.Random(0), 0
    for _ in range(5 * ROUNDS):
        titles = rng.sample(list(COLUMNS), rng.randint(1, 6))
        rows = [[rng.choice("uvw"), *(rng.choice(COLUMNS[title]) for title in titles)] for _ in range(3)]
        path = tmp_path / rng.choice(["t.csv", "roster.csv", "rota.csv"])
        with suppress(InputError):
            text = "\n".join(map(",".join, [["id", *titles], *rows]))
            were_read += bool(read(write(path, text), start=date(2026, 1, 1)).events)
    assert were_read > ROUNDS


@pytest.mark.parametrize("seed", SEEDS)
def test_damaged_files_are_read_or_refused(tmp_path, seed):
    rng = random.Random(seed)
    given = {**MAPPED, "column": MAPPED["column"] * (seed == "wide"), "timezone": "Europe/Paris"}
    given |= {"format": "tij" if seed == "badges" else "auto"}
    assert read(write(tmp_path / "input", SEEDS[seed]), **given).events
    for _ in range(ROUNDS):
        damage = mutated_sheet if seed == "workbook" and rng.random() < 0.8 else mutated
        try:
            rejected = read(write(tmp_path / "input", damage(SEEDS[seed], rng)), **given).rejected
        except InputError as error:
            assert str(tmp_path / "input") in str(error) or "--column" in str(error)
        else:
            assert all(line >= 1 and detail for line, _, detail in rejected)
