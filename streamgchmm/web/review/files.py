"""The review as the files that people keep: one page, the line list, and the cases."""

import csv
import io
from collections.abc import Sequence
from datetime import date
from typing import Any

import msgspec

from streamgchmm.model.disease_names import disease_title
from streamgchmm.review.line_list import OUTCOME_DAYS, Line
from streamgchmm.web.page.render import render
from streamgchmm.web.page.spreadsheet import inert
from streamgchmm.web.page.wording import joined, moment
from streamgchmm.web.review import drawing, sentences
from streamgchmm.web.review.view import ReviewView, between, short

_HEADER = (
    *("Community", "Outbreak", "ID", "Name", "Role", "Staff", "Wing", "Places", "Disease", "Status", "Onset"),
    *("Symptoms", "Last symptoms", "First positive swab", "Swabs and results", "Apart by order"),
    *("Apart by guidance", "Hospital", "Other absence", "Died by", "Left by", "Vaccination"),
)


def page(template: str, **context: Any) -> str:
    return render(
        template,
        short=short,
        between=between,
        joined=joined,
        moment=moment,
        from_ordinal=date.fromordinal,
        illness=sentences.illness,
        drawing=drawing,
        outcome_days=OUTCOME_DAYS,
        **context,
    )


def as_csv(views: Sequence[ReviewView]) -> bytes:
    """A row for each illness. Dates are as in 2026-01-05, and nothing runs as a formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_HEADER)
    for view in views:
        outbreaks: dict[object, list[str]] = {}
        for section in view.report.outbreak_sections:
            for line in section.lines:
                name = f"{disease_title(section.disease or '')} from {section.lines[0].day}".strip()
                outbreaks.setdefault(line.case, []).append(name)
        for line in view.report.lines:
            cells = (view.records.community, "; ".join(outbreaks.get(line.case, ())), *_cells(view, line))
            writer.writerow(inert(str(cell or "")) for cell in cells)
    return text.getvalue().encode("utf-8-sig")  # the mark tells Excel that it is UTF-8


def _cells(view: ReviewView, line: Line) -> tuple[object, ...]:
    person, elsewhere = line.person, [span for span in line.away if span not in line.hospital]
    left = person.departure
    return (
        *(person.id, view.badge(person.id).name, view.role(line), "yes" if person.staff else "no"),
        *(line.group, view.where(line), view.illness(line), line.status, line.onset),
        *(view.symptoms(line), line.symptoms and line.symptoms[-1].day),
        line.case.confirmed and date.fromordinal(line.case.known),
        "; ".join(view.swabs(line, str)),
        *("; ".join(view.spans(spans, str)) for spans in (line.ordered, line.held, line.hospital, elsewhere)),
        *(line.died, left and not left.died and date.fromordinal(left.day), view.vaccination(line)),
    )


def as_json_lines(views: Sequence[ReviewView]) -> bytes:
    return msgspec.json.Encoder().encode_lines([case for view in views for case in view.review.cases])
