"""The morning list as CSV, in which nothing runs as a formula."""

import csv
import io
import re
import unicodedata
from datetime import date

from streamgchmm.web.page.morning import Task

_HEADER = ("Community", "Day", "Action", "ID", "Name", "Where", "Risk", "Last day apart", "Why", "Role")
# Where the list separator is a semicolon, a spreadsheet starts a cell after one, quoted or not.
_AFTER_SEPARATOR = re.compile(r"([;\t\r\n])(?=[\s\"]*[=+\-@])")


def as_csv(community: str, day: date, tasks: list[Task]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_HEADER)
    for task in tasks:
        start = (_inert(community), day, task.title)
        for entry, badge, _ in task.lines:
            who = map(_inert, (entry.person, badge.name, badge.where))
            more = map(_inert, (entry.why.text, badge.role))
            writer.writerow((*start, *who, f"{entry.risk:.2f}", entry.until, *more))
        if task.left_off:
            writer.writerow(
                (*start, "", "", "", "", "", f"{task.left_off} more did not fit in the plan.", "")
            )
    return text.getvalue().encode("utf-8-sig")  # the mark tells Excel that it is UTF-8


def _inert(text: str) -> str:
    text = _AFTER_SEPARATOR.sub(r"\1'", text)
    first = unicodedata.normalize("NFKC", text.lstrip()[:1])
    return "'" + text if first in ("=", "+", "-", "@") or not text[:1].isprintable() else text
