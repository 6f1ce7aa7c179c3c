"""Columns that say who someone is, and so must stay out of the model."""

import re

from streamgchmm.tables.languages import spaced
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.table import Column, Table
from streamgchmm.tables.values.cells import is_full_name
from streamgchmm.tables.values.dates import looks_like_date

_STREET = re.compile(r"\b(addr\w*|\w*address\d?|street\w*|adresse|strasse|direccion)\b")
_TITLE = re.compile(
    r"\b(\w*names?|initials|nom|prenom|nombre|post ?code|postal\w*|zip\w*|plz|eircode|\w*phone\w*|tel|"
    r"telefon\w*|"
    r"mobile|fax|e ?mail\w*|mrn|nhs|ssn|nino|chi|urn|passport|medicare|u?uid|guid|id|identifier|ref|barcode|"
    r"(record|hospital|chart|policy|insurance|security|payroll|account|contact|case|licen[cs]e) ?(no|nr|"
    r"num|number)|"
    r"kin|nok|key ?worker|bed( no| number)?$|guardian|gp|lat|lon|lng|latitude|longitude|gps|geo\w*|ip|url|"
    r"notes?|comments?|remarks?|"
    r"description|details|free ?text|specify|dob)\b"
)
_TOWN = re.compile(r"city|town|village|county|state")
_MEASURED = re.compile(
    r"income|salary|wage|steps|count|score|role|job|occupation|ethnic|race|education|group"
)
_LOOKS = {
    "an email address": r"\S+@\S+\.\w+",
    "a phone or record number": r"\+?(?!\d+[.,]\d+$)(\(?\d[ ()./-]{0,2}){7,}(x ?\d+)?|"
    r"[A-Z]{1,4}[-/ ]?\d{5,}\w?",
    "a postcode": r"(?!\d{3}00)\d{5,6}(-\d{4})?|[A-Z]{1,2}\d[A-Z\d]? ?\d[A-Z]{2}|"
    r"[A-Z]\d[A-Z] ?\d[A-Z]\d|\d{4} ?[A-Z]{2}",
    "an address": r"(?i)(flat \w+,? )?\d+[a-z]?,? (?!(to|or|and|per|times?|days?|years?|doses?|hours?)\b)"
    r"[^\W\d]{3,}[ ,].*|"
    r".*\w (street|st|road|rd|lane|avenue|ave|drive|close|way)\b.*|\w*(straße|strasse|weg|straat) \d+.*",
}


def _is_another_id(table: Table, column: Column) -> bool:
    return "person" in table.fitting(column) and column.words not in (("staff",), ("case",))


def identifying(table: Table, column: Column) -> str | None:
    """Why the column must be left out, if it must."""
    if column.mapped or names.COVARIATE.fullmatch(column.key):
        return None
    if table.all_answers(column) and not names.PERSONAL.fullmatch(column.key):
        return None
    words = spaced(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.title))
    if names.PERSONAL.fullmatch(column.key) or _is_another_id(table, column) or _STREET.search(words):
        return "identifying, by its title"
    if _TITLE.search(words) and not _MEASURED.search(column.key):
        return "identifying, by its title"
    if _TOWN.fullmatch(column.key) and any(_STREET.search(spaced(title)) for title in table.header.cells):
        return "part of an address"
    if table.share(column, looks_like_date) > 0.5:
        return "dates"
    if _MEASURED.search(column.key):
        return None
    for what, look in _LOOKS.items():
        if table.share(column, re.compile(look).fullmatch) > 0.6:
            return f"looks like {what}"
    filled = table.filled(column)
    if len(filled) > 0.8 * filled.total() and len(filled) > 1:
        if table.share(column, lambda cell: len(cell.split()) > 3) > 0.4:
            return "looks like free text"
        if table.share(column, lambda cell: is_full_name(cell) and cell.istitle()) > 0.7:
            return "looks like names"
    return None
