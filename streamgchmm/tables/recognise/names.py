"""The usual names of columns. Case, accents, spaces and punctuation do not count."""

import re
import unicodedata
from itertools import product

_WHO = "person participant subject patient individual respondent student employee resident user badge"
_PERSON = [who + tail for who in _WHO.split() for tail in ("", "id", "number", "no", "code")]
# These titles often mean something else, so they come after a plain "id".
_ALSO_WHO = [
    who + tail
    for tail in ("id", "number", "no", "code", "ref", "")
    for who in ("staff", "pupil", "client", "child", "carer", "worker", "case")
]
_PAIRED = [*_PERSON, "p", "id", "node", "tag", "device", "sensor", "name"]
_LENGTH = ("", "duration", "contact", "contactduration", "contacttime", "total", "length", "exposure")


def _lengths(units: str) -> list[str]:
    spelled = (what + link + unit for what, link, unit in product(_LENGTH, ("", "in"), units.split()))
    return [*spelled, f"duration{units[0]}", f"contactduration{units[0]}"]


def _list(names: str) -> list[str]:
    return names.split()


# Each role's names, best first.
ROLES: dict[str, list[str]] = {
    "person": [
        *_PERSON,
        *_list("pid studyid visualid recordid memberid member who id uid"),
        *_ALSO_WHO,
        *_list("name residentname patientname staffname pupilname studentname fullname"),
    ],
    "community": _list("community communityid communityname"),
    "day": _list(
        "diarydate contactdate symptomdate shiftdate date datum fecha visitdate observationdate surveydate "
        "assessmentdate followupdate dateoffollowup reportdate entrydate dateofentry today day studyday "
        "daynumber "
        "dateofreport datereported dateofreporting resultdate dateofresult datereceived receiveddate"
    ),
    "time": _list(
        "time start starttime begin started timestamp datetime startdatetime startdate ts when "
        "submissiontime submissiondate"
    ),
    "end": _list("end endtime stop stoptime ended enddatetime enddate until"),
    "minutes": _lengths("minutes mins min"),
    "seconds": _lengths("seconds secs sec"),
    "hours": [*_lengths("hours hrs"), "hoursworked"],
    "milliseconds": [key for key in _lengths("milliseconds millis msec ms") if not key.endswith("durationm")],
    "duration": _list("duration contactduration length"),
    "positive": _list(
        "positive ispositive testpositive result testresult labresult swabresult finalresult resultvalue"
    ),
    "kind": _list("kind testkind testtype typeoftest assay method test type"),
    "symptom": _list("symptom symptoms symptomname symptomsreported reportedsymptoms signsandsymptoms"),
    "value": _list("value present answer response reported status hassymptom severity score"),
}


def _dated(names: str) -> list[str]:
    forms = ("{}date", "dateof{}", "date{}", "{}on", "{}day", "{}", "{}dt", "{}datetime", "{}time")
    return [form.format(name) for form in forms for name in names.split()]


# Dates in someone's stay or illness, which can be left empty.
MILESTONES = {
    "admitted": _dated("admitted admission admit movedin movein arrival arrived"),
    "discharged": _dated("discharged discharge left leaving movedout moveout departure departed exit"),
    "died": _dated("died death deceased"),
    "onset": _dated(
        "onset symptomonset symptomsonset onsetofsymptoms illnessonset onsetofillness firstsymptom "
        "firstsymptoms symptomstart symptomsstart symptomsstarted symptomsbegan illfrom illsince becameill"
    ),
    "recovered": _dated(
        "recovered recovery resolved resolution symptomsresolved symptomresolution symptomend symptomsend "
        "symptomsended symptomsstopped lastsymptom lastsymptoms endofsymptoms symptomfree illuntil wellagain"
    ),
    "isolated": _dated(
        "isolatedfrom isolationfrom isolationstart isolationstarted isolationbegan startofisolation isolated "
        "isolation isolatedsince excludedfrom quarantinestart quarantinedfrom"
    ),
    "released": _dated(
        "isolateduntil isolatedto isolationuntil isolationto isolationend isolationended isolationends "
        "endofisolation outofisolation deisolated deisolation released excludeduntil quarantineend "
        "quarantineduntil"
    ),
}
ENROLLED = _list("enrolled enrolment enrollment enrolmentdate enrollmentdate dateenrolled enrolledon joined")
ROLES["day"] += ENROLLED
for _role in ("time", "end"):
    ROLES[_role] += [name + "utc" for name in ROLES[_role]]

_ENDS = [("source", "target"), ("src", "dst"), ("ego", "alter"), ("sender", "receiver"), ("from", "to")]
PAIRS = [
    ("a", "b"),
    ("i", "j"),
    *(
        (who + one, who + two)
        for who in _PAIRED
        for one, two in ("ab", "12", "ij", ("aid", "bid"), ("1id", "2id"))
    ),
    *((one + tail, two + tail) for tail in ("id", "") for one, two in _ENDS),
]
# With the person's own column, these make a pair.
OTHER = [
    who + tail for who in _list("contact other otherperson partner peer with met") for tail in ("", "id")
]
HOUSEHOLD = [what + tail for what in _list("household hh house home family") for tail in ("", "id", "no")]

# A place can be inside those of a lower tier, and share its name with one in another.
PLACE_TIERS = {
    kind: tier
    for tier, kinds in enumerate(
        [
            "building block house dorm hall",
            "wing ward unit floor corridor",
            "flat apartment bay",
            "room cabin",
        ]
    )
    for kind in kinds.split()
}
ANY_PLACE = "place"
_PLACE_KINDS = {kind: kind for kind in (*PLACE_TIERS, "class", "household", "home", "family", ANY_PLACE)} | {
    "bedroom": "room",
    "rm": "room",
    "dormitory": "dorm",
    "classroom": "class",
    "homeroom": "class",
    "hh": "household",
}
PLACES = {
    title + tail: kind
    for title, kind in _PLACE_KINDS.items()
    for tail in ("", "id", "no", "nr", "num", "number", "name", "code", "worked")
}
ROTA_PLACES = _list("location area where")  # of people, these are as likely to be towns
AROUND_CLASS = _list("school year yeargroup grade")
SHIFT = _list("shift duty status attendance attended present worked absent absence")
ABSENT = re.compile(
    r"off|(day|rest)(off|day)|off(sick|duty)|rest|(annual|sick|study|maternity|on)?leave|al|hol(iday)?s?|"
    r"sick(ness)?|absent|cancell?ed|away"
)

# A proximity log's seconds or steps.
CLOCKS = [
    *_list("t timestep step tick scan epoch unixtime timems timestampms"),
    *ROLES["time"],
    "contacttime",
]
SWAB_DAYS = _list(
    "swabdate sampledate specimendate collectiondate datecollected collected testdate dateoftest"
)
SWAB = re.compile(r"swab|sampl|specimen|collect|taken|drawn?|test")
AFTER_SWAB = re.compile(
    r"report|result|receiv|verif|authori|valid|analy|process|next|last|previous|order|birth"
)
OWN_ID = {*_PERSON, *ROLES["person"]} - {"staff", "pupil", "client", "child", "carer", "worker", "case"}
WHO_AND_WHEN = {*ROLES["person"], *ROLES["day"], *ROLES["symptom"]}
TITLES = {
    key for keys in (*ROLES.values(), *MILESTONES.values(), *PAIRS, OTHER, PLACES, SWAB_DAYS) for key in keys
}
PLACING = {
    *SWAB_DAYS,
    *HOUSEHOLD,
    *PLACES,
    *(key for role in ("person", "community", "day", "time") for key in ROLES[role]),
}
# A length of contact in a unit or language that is not known.
LENGTH_LIKE = re.compile(r"durat|dauer|duree|durac|minut|second|length")

# A column of results that is named after the kind of test.
NAMED_TEST = re.compile(r"(?:rt|q)?(pcr|rapid|antigen|lft|lfd|rat|lateralflow)(?:test)?(?:result|positive)?")
SYMPTOM = re.compile(
    r"fever|cough|throat|(?<!diag)nose|nasal|ache(?!r|lor)|muscle|myalgia|fatigue|(?<!re)tired|nausea|vomit|"
    r"diarrh|chill|sneez|phlegm|congest|breath|smell|taste|malaise|^rash|wheez|fieber|husten|fievre|toux|fiebre"
)
COMPLAINT = re.compile(
    r"unwell|notwell|notfeeling|^ill|illness|sick|symptom|pain|confus|deliri|drows|appetite|offfood|offlegs|dizz|"
    r"weak|sweat|hoarse|sputum|itch|eye|chest|stool|sore|loss|cold|fall"
)
ANY_SYMPTOM = re.compile(r"\w*anysymptoms?\w*|any|(has|have|had)?symptoms|symptomatic")
SYMPTOM_GROUP = re.compile(r"symptom|^sy?mp?t?s?$|^sx$|^signs")
TEMPERATURE = re.compile(r"temperatur|(?<!at)temp([cf]|deg[cf]?|[ap]m|max|\d)?$")
COVARIATE = re.compile(
    r"age(years|group)?|sex|gender|(fe)?male|bmi|height|weight|pregnant|asthma|diabetes|department|"
    r"(is|flu)?vacc\w*|(is)?smok\w*"
)
# Yes or no, but no symptom.
BOOKKEEPING = re.compile(
    r"tested|test|swabbed|infectious|infected|index|indexcase|consent\w*|\w*complete[d]?|offline|leave|left|"
    r"forget|active|row|id|unnamed\d*|week|visit"
)
PERSONAL = re.compile(
    r"(first|last|full|sur|given|family)?name|e?mail\w*|(tele)?phone\w*|mobile|address|dob|\w*birth\w*|"
    r"notes?|comments?|remarks?|row|id|unnamed\d*"
)
DIARY_FILE = re.compile(r"diar|symptom", re.IGNORECASE)
PEOPLE_FILE = re.compile(r"people|persons|participants|roster|covariates|demograph", re.IGNORECASE)
ROTA_FILE = re.compile(r"rota(?!v)|shifts|attendance|timetable", re.IGNORECASE)

_HINT = re.compile(r"[(\[][^)\]]*([/=]|yy|utc)[^)\]]*[)\]]", re.IGNORECASE)  # as in "Fever (yes/no)"


_MARKUP = re.compile(r"</?[a-z][^<>]*>|&nbsp;|\x1b\[[\d;]*m", re.IGNORECASE)


def unmarked(text: str) -> str:
    """Without the HTML or colours that forms and terminals leave in their labels."""
    return _MARKUP.sub(" ", text[:999])


def key_of(title: str) -> str:
    """What is compared when a column is looked for."""
    return "".join(
        filter(str.isalnum, unicodedata.normalize("NFKD", _HINT.sub("", unmarked(title)).casefold()))
    )


def field_name(title: str) -> str:
    """The name of the symptom or covariate in a column: "Sore throat?" is sore_throat."""
    kept = (
        char if unicodedata.category(char)[0] in "LMN" else " " for char in _HINT.sub("", unmarked(title))
    )
    return "_".join("".join(kept).lower().split()) or title
