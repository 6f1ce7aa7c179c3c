"""What a survey's export has beside symptoms: its own columns, other questions, and forms never filled in."""

import re
from collections.abc import Callable

from streamgchmm.model.spellings import is_symptom
from streamgchmm.tables.doubts import answer_with, warn
from streamgchmm.tables.languages import spaced
from streamgchmm.tables.recognise import names
from streamgchmm.tables.recognise.headers import is_checkbox
from streamgchmm.tables.recognise.names import key_of
from streamgchmm.tables.recognise.roles import exact_roles
from streamgchmm.tables.recognise.table import Column, Table
from streamgchmm.tables.values.cells import CellError, answer, folded, is_answer, is_number
from streamgchmm.tables.values.phrases import says_none

_FORM_TITLE = re.compile(r"_\w+|redcap_\w+|meta[/:.-].*|\w+_(complete|timestamp)|complete\?", re.IGNORECASE)
_FORM_KEY = re.compile(
    r"eventname|repeatins\w+|survey(timestamp|identifier)|dataaccessgroup|deviceid|instance(id|name)|key|"
    r"start|end|"
    r"submi(tter|ssion|tted)\w*|attachments\w+|reviewstate|edits|formversion|(created|updated|deleted)(at|"
    r"by|on)?|"
    r"username|simserial|subscriberid|audit|targeted|outbreakid|statusid|teamid|progress|finished"
)
_OTHER_QUESTION = re.compile(
    r"\b(masks?|wore|wear\w*|ppe|wash\w*|hygiene|distanc\w+|travel\w*|contacts?|expos\w+|met|work\w*|"
    r"school|home|"
    r"outside|went|attend\w*|visit\w*|saw|seen|doctor|gp|nurse|informed|notified|called|hospital\w*|admitted|"
    r"took|taken|taking|given|medic\w+|meds|antivirals?|oseltamivir|prophyla\w+|icu|oxygen|x ?ray|"
    r"antibiotics?|paracetamol|tamiflu|treat\w+|vaccin\w+|jab|"
    r"isolat\w+|quarantin\w+|test(s|ed)?|swab\w*|sample|exercis\w+|alcohol|well|healthy|fine|ok|okay|good|"
    r"better|"
    r"normal|recovered|died|deceased|death|left|leave|did you|agree\w*|confirm\w*|checked|signed|reviewed|"
    r"staff|resident|shift)\b"
)
_ABOUT_CARE = re.compile(r"medic|syrup|tablet|reliever|killer|contact|household|anyone|swab")  # cough syrup
_PLACING = frozenset({"person", "community", "day", "time", "swab", "place"})
_BEGINNING = frozenset({"onset", "date", "day", "start", "first", "from"})
_NO_SYMPTOM = "a question that is no symptom"
_NUMBERED_BOX = re.compile(r".+___(\d+)")
_NONE_CODE = re.compile(r"0+|([89])\1+|98")


def is_forms_own(column: Column) -> bool:
    return not column.mapped and bool(_FORM_TITLE.fullmatch(column.title) or _FORM_KEY.fullmatch(column.key))


def could_be_symptom(column: Column) -> bool:
    if column.role or not _PLACING.isdisjoint(exact_roles(column.words)):
        return False
    others = (names.COVARIATE, names.BOOKKEEPING, names.PERSONAL)
    return column.mapped or not (any(other.fullmatch(column.key) for other in others) or is_forms_own(column))


def holds_answers(table: Table, column: Column) -> bool:
    """Yes and no, with a slip here and there at most. A scale has 0 and 1 too, but not only them."""
    on_scale = 1 - table.share(column, lambda cell: is_answer(cell) or not is_number(cell))
    return on_scale < 0.01 and table.share(column, is_answer) >= 0.5


def is_other_question(column: Column) -> bool:
    """Such as "Wore a mask?" or "Antiviral"."""
    return bool(_OTHER_QUESTION.search(spaced(f"{column.title} {' '.join(column.words)}")))


def dated_symptoms(table: Table) -> dict[str, Column]:
    """The columns that give the day on which one symptom began, such as "Fever onset", by the symptom."""
    found = {}
    for column in table.columns:
        name = " ".join(word for word in column.words if word not in _BEGINNING)
        if (is_symptom(name) or name == "rash") and not column.role and table.holds_dates(column):
            found[names.field_name(name)] = column
    return found


def is_known_symptom(column: Column) -> bool:
    return is_symptom(column.name) or any(p.search(column.key) for p in (names.SYMPTOM, names.TEMPERATURE))


def only_symptoms(table: Table, columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """Of the columns of yes and no, the symptoms and the boxes for "none". The rest are left out."""
    nones = [column for column in columns if _is_none_box(table, column, columns)]
    known = [column for column in columns if is_known_symptom(column) and column not in nones]
    in_group = [column for column in columns if names.SYMPTOM_GROUP.search(key_of(column.title))]
    symptoms, guessed = [], []
    for column in columns:
        if column in nones:
            table.claim(column, "", "no symptoms")
        elif column.mapped:
            symptoms.append(column)
        elif _ABOUT_CARE.search(column.key):
            table.leave(column, _NO_SYMPTOM, warn=True)
        elif column in known or names.COMPLAINT.search(column.key) or names.ANY_SYMPTOM.fullmatch(column.key):
            symptoms.append(column)
        elif column not in in_group and (
            is_other_question(column) or (is_checkbox(column.title) and (known or in_group))
        ):
            table.leave(column, _NO_SYMPTOM, warn=True)
        else:
            _refuse_if_mostly_well(table, column, known)
            symptoms.append(column)
            guessed += [column.title[:40]] * bool(known and column not in in_group and table.filled(column))
    if guessed:
        warn(
            f"{table.name}: these were taken for symptoms: {', '.join(guessed[:20])}; --ignore any that "
            "is not"
        )
    if numbered := [
        column for column in symptoms if not column.mapped and _NUMBERED_BOX.fullmatch(column.title)
    ]:
        flag = f"--column fever={numbered[0].title}"
        warn(f"{table.name}: its checkboxes have numbers for names; name each, as in {flag}")
    return symptoms, nones


def unfilled(table: Table, symptoms: list[Column], nones: list[Column]) -> Callable[[list[str]], list[str]]:
    """Gives the symptoms of a row whose boxes are 0 only because nobody filled the form in."""
    boxes = [column for column in symptoms if is_checkbox(column.title)]
    titles = table.header.cells
    last = max((titles.index(box.title) for box in boxes if box.title in titles), default=0)
    # A form's status follows its last question.
    status = next((i for i in range(last, len(titles)) if key_of(titles[i]).endswith("complete")), None)
    if status is not None and not any(folded(row[status]) in ("2", "complete") for row in table.first_rows):
        status = None

    def read(cells: list[str]) -> list[str]:
        if not boxes or any(_says_yes(column, cells) for column in (*symptoms, *nones)):
            return []
        blank = bool(nones) if status is None else folded(cells[status]) in ("", "0", "incomplete")
        return [box.name for box in boxes] if blank else []

    return read


def _says_yes(column: Column, cells: list[str]) -> bool:
    try:
        return bool(column.read(cells, answer))
    except CellError:
        return False


def _is_none_box(table: Table, column: Column, columns: list[Column]) -> bool:
    if says_none(column.name):
        return column.key != "recovered"
    if column.mapped or not (numbered := _NUMBERED_BOX.fullmatch(column.title)):
        return False
    ticked = [cells for cells in table.first_rows if _says_yes(column, cells)]
    group = [other for other in columns if other is not column and is_checkbox(other.title)]
    alone = not any(_says_yes(other, cells) for cells in ticked for other in group)
    common = len(ticked) >= max(3, len(table.first_rows) / 2)
    return bool(group) and alone and (common or bool(_NONE_CODE.fullmatch(numbered[1])))


def _refuse_if_mostly_well(table: Table, column: Column, known: list[Column]) -> None:
    well = [cells for cells in table.first_rows if not any(_says_yes(other, cells) for other in known)]
    said = sum(_says_yes(column, cells) for cells in well)
    denied = sum(bool(other.cell(cells)) for cells in well[:50] for other in known if not other.mapped)
    if denied and said >= 2 and said > 0.5 * len(well) and said >= 0.3 * len(table.first_rows):
        raise table.ask(
            f"most who have no symptom say yes to `{column.title}`",
            answer_with("if it is no symptom", "--ignore", column.title),
            answer_with("if it is one", "--column", f"{column.name}={column.title}"),
        )
