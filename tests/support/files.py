"""Making input files, and seeing what is read from them."""

import io
import re
from datetime import date
from typing import NamedTuple

import msgspec
import openpyxl

from streamgchmm.model.options import Options
from streamgchmm.stream.wire.decoding import Undecodable, decode
from streamgchmm.tables.options import InputOptions
from streamgchmm.transport.files.reading import read_deliveries


class Read(NamedTuple):
    events: list[dict]
    rejected: list[tuple[int, str, str]]  # line, reason and detail


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def json_lines(events):
    return b"".join(msgspec.json.encode(event) + b"\n" for event in events)


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def report(person, day, **symptoms):
    day = date(2026, 1, day).isoformat()
    return {"type": "symptoms", "day": day, "person": person, "symptoms": symptoms or {"fever": True}}


def read(*paths, timezone="UTC", disease="generic", **given):
    found = Read([], [])
    options = Options(timezone=timezone, disease=disease)
    for delivery in read_deliveries(paths, InputOptions(**given), lambda _: options):
        found.rejected.extend((one.line, one.reason, one.detail) for one in delivery.rejected)
        for record in (record for batch in delivery.batches for record in batch.records):
            for event in decode(record.value):
                if isinstance(event, Undecodable):
                    found.rejected.append((record.offset, event.refusal.reason, event.refusal.detail))
                else:
                    found.events.append(msgspec.json.decode(msgspec.json.encode(event)))
    return found


def january(rows):
    """Rows in which @5 stands for 5 January 2026."""
    return re.sub(r"@(\d+)", lambda found: f"2026-01-{int(found[1]):02}", rows)


def briefly(events, *types):
    """Each event of these types as one line, such as "test a @5 True pcr", sorted."""
    lines = []
    for event in events:
        if event["type"] in types or not types:
            own = {key: value for key, value in event.items() if key not in ("type", "lasting", "covariates")}
            words = [event["type"], own.pop("person", ""), own.pop("day", None) or own.pop("time")]
            for key, value in own.items():
                if key == "symptoms":
                    words += [name for name, present in value.items() if present]
                else:
                    words += value.values() if isinstance(value, dict) else [value]
            lines.append(re.sub(r"2026-01-0?", "@", " ".join(str(word) for word in words if word != "")))
    return sorted(lines)
