"""The many names of one disease: as labs write them, as records carry them, and as people read them."""

import re
from functools import lru_cache

from streamgchmm.model.disease import Disease

# By each disease's usual name, the patterns of its names in lower case with single spaces between words.
PATHOGENS = {
    name: re.compile(rf"\b({spellings})\b")
    for name, spellings in {
        "influenza": r"(?<!para )(influenza|flu) ?[ab]?|inf ?[ab]|h[13]n[12]\w*",
        "covid": r"covid ?(19)?|sars( ?cov)? ?2?|(2019 ?)?ncov|sc2",
        "rsv": r"h?rsv ?[ab]?|respiratory syncytial",
        "norovirus": r"noro(virus)?|norwalk",
        "rhinovirus": r"rhino\w*|hrv|entero(virus)?",
        "adenovirus": r"adeno\w*|h?adv",
        "metapneumovirus": r"metapneumo\w*|h?mpv",
        "parainfluenza": r"para ?(influenza|flu)\w*|h?piv ?\d?",
        "seasonal coronavirus": r"hcov\w*|229e|oc43|nl63|hku1",
        "bocavirus": r"boca\w*",
        "rotavirus": r"rotavirus",
        "sapovirus": r"sapo\w*",
        "astrovirus": r"astro\w*",
        "mycoplasma": r"mycoplasma|m pneumoniae",
        "pertussis": r"(para)?pertussis|bordetella",
        "streptococcus": r"strep\w*",
        "haemophilus": r"ha?emophilus|h influenzae",
        "c. difficile": r"c ?diff\w*|difficile",
    }.items()
}
UNNAMED_INFECTION = "unnamed infection"  # what an outbreak is of, if its positives name no disease
_TITLES = {"covid": "COVID-19", "rsv": "RSV", "c. difficile": "C. difficile"}
_OF_THE_STOMACH = re.compile(
    r"(noro|rota|sapo|astro)virus|difficile|stomach|gastro|stool|salmonella|campylobacter"
)


@lru_cache(maxsize=1024)
def usual_disease(text: str) -> str:
    """`covid` for "SARS-CoV-2". Text that names no known disease, or several, is only put in lower case."""
    words = " ".join(re.findall(r"[^\W_]+", text.casefold()))
    named = [name for name, spellings in PATHOGENS.items() if spellings.search(words)]
    return named[0] if len(named) == 1 else " ".join(text.casefold().split())


def speaks_of(named: str, followed: Disease | None) -> bool:
    """Whether a result for the disease with this usual name is evidence of the one that is followed.

    A result that names no disease is. So is every result under `generic`, which stands for any infection.
    """
    if not named or followed is None:
        return True
    return named in map(usual_disease, (followed.name, *followed.also_called))


def is_stomach_disease(name: str) -> bool:
    return _OF_THE_STOMACH.search(name.lower()) is not None


def disease_title(name: str) -> str:
    """A usual name as it stands in a sentence, such as "COVID-19" or "influenza"."""
    return _TITLES.get(name, name)
