"""The morning list as CSV, in which nothing runs as a formula."""

import csv
import io
import re
import unicodedata

from streamgchmm.web.page.views import CommunityView
from streamgchmm.web.page.wording import capitalised

# New columns go at the end, for the sake of sheets that read these by position.
_HEADER = (
    *("Community", "Day", "Action", "ID", "Name", "Where", "Risk", "Last day apart", "Why"),
    *("Role", "Disease", "Rule", "Instruction"),
)
# Where the list separator is a semicolon, a spreadsheet starts a cell after one, quoted or not.
_AFTER_SEPARATOR = re.compile(r"([;\t\r\n])(?=[\s\"]*[=+\-@])")


def as_csv(view: CommunityView) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, _HEADER)
    writer.writeheader()
    for task in view.tasks:
        start = (view.name, str(view.day), task.title)
        for line in task.lines:
            badge = view.badge(line.person)
            risk = "" if line.risk is None else f"{line.risk:.2f}"
            cells = (*start, line.person, badge.name, badge.where, risk, str(line.until or ""), line.why)
            more = (badge.role, line.disease, line.rule, capitalised(line.when))
            writer.writerow(dict(zip(_HEADER, map(inert, cells + more), strict=True)))
        if task.left_off:
            row = dict(zip(_HEADER, map(inert, start), strict=False))
            writer.writerow(row | {"Why": f"{task.left_off} more did not fit in the plan."})
    return text.getvalue().encode("utf-8-sig")  # the mark tells Excel that it is UTF-8


def inert(text: str) -> str:
    text = _AFTER_SEPARATOR.sub(r"\1'", text)
    first = unicodedata.normalize("NFKC", text.lstrip()[:1])
    return "'" + text if first in ("=", "+", "-", "@") or not text[:1].isprintable() else text
