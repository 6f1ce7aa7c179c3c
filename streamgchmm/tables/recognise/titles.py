"""A title as the meanings of its words: `Specimen_collection_date` and "Abnahmedatum" are swab and date."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache, lru_cache

from streamgchmm.tables.languages import ENGLISH, in_english, languages, listed, spaced
from streamgchmm.tables.recognise.names import without_hints

Words = tuple[str, ...]  # the meanings of the known words, and the other words as they are written
Vocabulary = dict[str, Words]  # by a spelling without its spaces

_CAMEL_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_LETTERS_OR_DIGITS = re.compile(r"\d+|[^\W\d]+")
_LONGEST_PHRASE = 4  # words
_LONGEST_COMPOUND = 40  # letters
_MOST_WORDS = 30


@cache
def _vocabulary(language: str) -> Vocabulary:
    """English with the language's own words, which come first where the two differ."""
    own: defaultdict[str, Words] = defaultdict(tuple)
    for meaning, text in languages()[language]["titles"].items():
        for spelling in listed(text) + [meaning] * (language == ENGLISH):
            own[spaced(spelling).replace(" ", "")] += (meaning,)
    return dict(own) if language == ENGLISH else _vocabulary(ENGLISH) | own


@cache
def meanings() -> frozenset[str]:
    return frozenset(meaning for language in languages().values() for meaning in language["titles"])


def words_of(title: str, foreign: Iterable[str] = ()) -> Words:
    """`foreign` has the languages that the table's other titles are in."""
    return _read(title, tuple(foreign))[1]


def language_of(title: str, foreign: Iterable[str] = ()) -> str:
    return _read(title, tuple(foreign))[0]


def english_symptom(title: str) -> str | None:
    """The English name of a symptom that is written in another language."""
    written = spaced(without_hints(title))
    english = in_english(written, "symptoms")
    return english if english != written else None


def foreign_languages(titles: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted(set(map(language_of, titles)) - {ENGLISH}))


@lru_cache(maxsize=4096)
def _read(title: str, foreign: tuple[str, ...]) -> tuple[str, Words]:
    """The language that leaves the fewest words unknown, and the words in it."""
    text = spaced(
        _CAMEL_CASE.sub(" ", without_hints(title))
        .replace("'s ", " ")
        .replace("#", " number ")
        .replace("°", " ")
    )
    tokens = _LETTERS_OR_DIGITS.findall(text)[:_MOST_WORDS]
    best = ENGLISH, *_translated(tokens, _vocabulary(ENGLISH))
    if best[2] or foreign:
        for language in (*foreign, *(other for other in languages() if other != ENGLISH)):
            words, unknown = _translated(tokens, _vocabulary(language))
            if language in foreign:
                better = unknown < best[2] or (unknown == best[2] and best[0] == ENGLISH and words != best[1])
            else:
                doubtful = text in listed(languages()[language]["also_english"])
                better = unknown < best[2] and not doubtful and any(word in meanings() for word in words)
            best = (language, words, unknown) if better else best
    return best[:2]


def _translated(tokens: list[str], vocabulary: Vocabulary) -> tuple[Words, int]:
    """The words, and how many of them are unknown. The longest known phrase is taken first."""
    words: list[str] = []
    start = unknown = 0
    while start < len(tokens):
        for end in range(min(start + _LONGEST_PHRASE, len(tokens)), start, -1):
            if known := vocabulary.get("".join(tokens[start:end])):
                break
        else:
            known = _compound(tokens[start], vocabulary)
        words += known or [tokens[start]]
        unknown += not known and not tokens[start].isdigit()
        start = end
    return tuple(word for word in dict.fromkeys(words) if word != "filler"), unknown


def _compound(token: str, vocabulary: Vocabulary) -> Words | None:
    """The fewest known words that `dateofonset` can be cut into, if it can."""
    if not 4 <= len(token) <= _LONGEST_COMPOUND:
        return None
    cuts: dict[int, list[str]] = {0: []}
    for end in range(2, len(token) + 1):
        ways = [
            [*parts, token[start:end]]
            for start, parts in cuts.items()
            if end - start > 1 and token[start:end] in vocabulary
        ]
        if ways:
            cuts[end] = min(ways, key=len)
    parts = cuts.get(len(token), [])
    # Many words can be spelled with parts of two letters alone, but `hhid` is no such word.
    is_compound = any(len(part) > 2 or part in ("id", "nr") for part in parts) or parts[1:] == ["no"]
    return tuple(word for part in parts for word in vocabulary[part]) if is_compound else None
