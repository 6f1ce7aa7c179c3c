import gzip
import json
import os
import random
import threading
import tracemalloc
from datetime import UTC, datetime

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamgchmm.errors import InputError
from streamgchmm.model.options import Options
from streamgchmm.stream.wire import limits
from streamgchmm.tables.open import source
from streamgchmm.tables.options import InputOptions
from streamgchmm.transport.files import spool
from streamgchmm.transport.files.reading import read_deliveries
from tests.support.files import json_lines, read, report, write

EVENTS = [report("José", 5), report("名前", 5, cough=False), report(17, 6), report('a"}],{', 7)]
LINES = json_lines(EVENTS)
PACKED = b"".join(map(msgpack.packb, EVENTS))
FORMS = {
    "lines": LINES,
    "no last line end": LINES.rstrip(),
    "windows": b"\xef\xbb\xbf" + LINES.replace(b"\n", b"\r\n\r\n"),
    "old mac": LINES.replace(b"\n", b"\r"),
    "joined with marks": b"".join(b"\xef\xbb\xbf" + line for line in LINES.splitlines(keepends=True)),
    **{name: LINES.decode().encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "array": json.dumps(EVENTS).encode(),
    "indented array": json.dumps(EVENTS, indent=2, ensure_ascii=False).encode(),
    "array of lines": b"[" + LINES.rstrip().replace(b"\n", b",\n") + b"]",
    "indented events": "".join(json.dumps(event, indent=2) for event in EVENTS).encode(),
    "a list a line": json_lines([EVENTS[:2], EVENTS[2:]]),
    "msgpack": PACKED,
    "msgpack array": msgpack.packb(EVENTS),
    "gzip": gzip.compress(LINES),
    "gzip members": gzip.compress(LINES[:30]) + gzip.compress(LINES[30:]) + bytes(9),
    "gzip msgpack": gzip.compress(PACKED),
    "gzip utf-16": gzip.compress(LINES.decode().encode("utf-16")),
}


@pytest.mark.parametrize("chunk", [source.CHUNK_BYTES, 7])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_events(tmp_path, monkeypatch, form, chunk):
    monkeypatch.setattr(source, "CHUNK_BYTES", chunk)
    assert read(write(tmp_path / "events", FORMS[form])) == (EVENTS, [])


@given(st.lists(st.text("a\r\n", max_size=4).map(str.encode)))
def test_lines_do_not_depend_on_where_chunks_end(chunks):
    assert list(source.lines(chunks)) == b"".join(chunks).splitlines()


def test_files_merge_by_day_with_people_first_and_closes_last(tmp_path):
    close, person = (
        {"type": "close", "day": "2026-01-05"},
        {"type": "person", "day": "2026-01-05", "person": "a"},
    )
    first = write(tmp_path / "a.jsonl", json_lines([report("c", 6), close, report("b", 5), report("a", 5)]))
    second = write(tmp_path / "b.jsonl", json_lines([report("d", 5), person, report("e", 4)]))
    day_five = [person, report("b", 5), report("a", 5), report("d", 5), close]
    assert read(first, second, first).events == [report("e", 4), *day_five, report("c", 6)]


def test_events_that_span_days_are_split_in_the_communitys_zone(tmp_path):
    late = datetime(2026, 1, 6, 4, 50, tzinfo=UTC).timestamp()  # 23:50 in New York
    batch = {"type": "contacts", "a": [1, 1], "b": [2, 3], "time": [late + 3600, late], "minutes": [5, 30]}
    path = write(tmp_path / "e.jsonl", json_lines([batch, report("x", 5)]))
    before, diary, after = read(path, timezone="America/New_York").events
    assert (before["b"], before["minutes"], diary) == ([3], [10], report("x", 5))
    assert (after["b"], after["minutes"]) == ([2, 3], [5, 20])


def test_a_large_input_is_sorted_in_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "MEMORY_BYTES", 2**20)
    days = random.Random(0).choices(range(1, 29), k=3000)
    events = ({**report(n, day), "padding": "x" * 20_000} for n, day in enumerate(days))
    path = write(tmp_path / "e.jsonl", json_lines(events))
    tracemalloc.start()
    deliveries = read_deliveries([path], InputOptions(), lambda _: Options())
    lines = [
        record.offset for delivery in deliveries for batch in delivery.batches for record in batch.records
    ]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert lines == sorted(range(1, 3001), key=lambda line: days[line - 1])
    assert peak < path.stat().st_size * 0.6


def test_bad_lines_cost_only_themselves(tmp_path):
    mixed = json_lines([[report("b", 5), {"type": "sneeze"}]])
    content = b'{"type":"sym\n' + json_lines([report("a", 5)]) + b"hello\n" + mixed + b'{"person":"\xe9"}\n'
    events, rejected = read(write(tmp_path / "e.jsonl", content))
    assert events == [report("a", 5), report("b", 5)]
    assert sorted(line for line, *_ in rejected) == [1, 3, 4, 5]
    assert "--charset" in max(rejected)[2]


def test_a_broken_event_in_an_indented_array_costs_only_itself(tmp_path):
    text = json.dumps(EVENTS, indent=1).replace('"cough": false', '"cough": nope')
    events, rejected = read(write(tmp_path / "e.json", text))
    assert events == [EVENTS[0], *EVENTS[2:]]
    assert [(line, reason) for line, reason, _ in rejected] == [(10, "malformed")]


def test_flags_supply_a_charset_and_a_community(tmp_path):
    events = [report("José", 5), {**report("b", 5), "community": "own"}]
    path = write(tmp_path / "e.jsonl", json_lines(events).decode().encode("cp1252"))
    assert read(path, charset="cp1252", community="hall").events == [
        {**events[0], "community": "hall"},
        events[1],
    ]


def test_only_a_record_has_a_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "RECORD_BYTES", 1000)
    monkeypatch.setattr(source, "CHUNK_BYTES", 300)
    events, rejected = read(write(tmp_path / "e.jsonl", LINES + b'{"a":"' + b"x" * 5000 + b'"}\n' + LINES))
    assert (len(events), [one[:2] for one in rejected]) == (8, [(5, "limit")])
    for whole in (json.dumps(EVENTS * 50), msgpack.packb(EVENTS * 50)):
        assert len(read(write(tmp_path / "whole", whole)).events) == 200
    with pytest.raises(InputError, match="record 5: the record is over"):
        read(write(tmp_path / "e.msgpack", PACKED + msgpack.packb({"a": "x" * 9000})))


def test_a_cut_messagepack_file_loses_its_last_record_aloud(tmp_path):
    events, rejected = read(write(tmp_path / "e", PACKED[:-3]))
    assert (events, rejected[0][:2]) == (EVENTS[:3], (4, "malformed"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(LINES)[:-10], "cut short"),
        (gzip.compress(LINES)[:-8] + bytes(8), "damaged gzip"),
        (gzip.compress(b"x" * 2**21), "expands over"),
        (PACKED + b"\xc1", "not valid MessagePack at record 5"),
        (b"BZh91AY&SY", "unpack it"),
        (bytes(range(256)), "save it as CSV"),
        (b"%PDF-1.7", "save it as CSV"),
        (b"PK\x03\x04 and no more", "not a spreadsheet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unreadable_file_is_refused_by_name(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(source, "EXPANDED_BYTES", 2**20)
    with pytest.raises(InputError, match=f"input.*{cause}"):
        read(write(tmp_path / "input", content))


def test_missing_files_and_folders_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        read(tmp_path)


def test_a_named_pipe_is_read_like_a_file(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=write, args=(pipe, "person,day,fever\nb,2026-01-06,1\na,2026-01-05,1\n")).start()
    assert read(pipe).events == [report("a", 5), report("b", 6)]
