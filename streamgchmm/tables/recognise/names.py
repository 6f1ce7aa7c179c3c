"""The names of symptoms, covariates and places, and of the columns that are none of these.

The patterns here are searched for in a column's key, which is its title in letters and digits alone.
"""

import re
import unicodedata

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
PLACE_KINDS = (*PLACE_TIERS, "class", "household", "home", "family", ANY_PLACE)
HOUSEHOLDS = ("household", "house", "home", "family")
AROUND_CLASS = ("school", "year", "yeargroup", "grade")

# A length of contact in a unit or language that is not known.
LENGTH_LIKE = re.compile(r"durat|dauer|duree|durac|minut|second|length")

SYMPTOM = re.compile(
    r"fever|cough|throat|(?<!diag)nose|nasal|ache(?!r|lor)|muscle|myalgia|fatigue|(?<!re)tired|nausea|vomit|"
    r"diarrh|chill|sneez|phlegm|congest|breath|smell|taste|malaise|^rash|wheez"
)
COMPLAINT = re.compile(
    r"unwell|notwell|notfeeling|^ill|illness|sick|symptom|pain|confus|deliri|drows|appetite|offfood|"
    r"offlegs|dizz|"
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
ROTA_FILE = re.compile(r"rota(?!v)|shifts|attendance|timetable|planning|turnos|dienstplan", re.IGNORECASE)

_HINT = re.compile(r"[(\[][^)\]]*([/=]|yy|utc)[^)\]]*[)\]]", re.IGNORECASE)  # as in "Fever (yes/no)"


_MARKUP = re.compile(r"</?[a-z][^<>]*>|&nbsp;|\x1b\[[\d;]*m", re.IGNORECASE)


def unmarked(text: str) -> str:
    """Without the HTML or colours that forms and terminals leave in their labels."""
    return _MARKUP.sub(" ", text[:999])


def without_hints(title: str) -> str:
    return _HINT.sub("", unmarked(title))


def key_of(title: str) -> str:
    """A title without its case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", without_hints(title).casefold())))


def field_name(title: str) -> str:
    """The name of the symptom or covariate in a column: "Sore throat?" is sore_throat."""
    kept = (char if unicodedata.category(char)[0] in "LMN" else " " for char in without_hints(title))
    return "_".join("".join(kept).lower().split()) or title
