"""The words of titles and answers, from one TOML file for each language. `en.toml` explains the format."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.resources import files
from typing import Any

ENGLISH = "en"
_ACCENTS = re.compile("[\u0300-\u036f]")
_WORD = re.compile(r"[^\W_]+")


@cache
def languages() -> dict[str, dict[str, Any]]:
    """Each file's content, by its name without `.toml`."""
    found = sorted((file for file in files(__package__).iterdir() if file.name.endswith(".toml")), key=str)
    return {file.name.removesuffix(".toml"): tomllib.loads(file.read_text("utf-8")) for file in found}


def listed(text: str) -> list[str]:
    return [spelling for part in text.split(",") if (spelling := part.strip())]


def entries(section: str) -> Iterator[tuple[str, str]]:
    """Each meaning and spelling in a section, in all languages."""
    for language in languages().values():
        for meaning, text in language.get(section, {}).items():
            yield from ((meaning, spelling) for spelling in listed(text))


def spellings(section: str, meaning: str) -> frozenset[str]:
    """The ways to write one meaning in any language, with their accents and without."""
    written = [spelling for own, spelling in entries(section) if own == meaning]
    return frozenset([*written, *map(unaccented, written)])


def unaccented(text: str) -> str:
    return text if text.isascii() else _ACCENTS.sub("", unicodedata.normalize("NFKD", text))


def spaced(text: str) -> str:
    """Only the words, in lower case and without accents: "Non-détecté." is "non detecte"."""
    return " ".join(_WORD.findall(unaccented(text[:999]).casefold()))


def any_of(phrases: Iterable[str]) -> str:
    """A pattern that finds any of the phrases, as whole words, in text that has been `spaced`."""
    return r"\b(?:" + "|".join(sorted(set(map(spaced, phrases)), key=lambda one: (-len(one), one))) + r")\b"


@cache
def _dictionary(section: str) -> tuple[dict[str, str], re.Pattern[str]]:
    english = {spaced(spelling): meaning for meaning, spelling in entries(section)}
    return english, re.compile(any_of(english))


def in_english(words: str, section: str) -> str:
    """Text that has been `spaced`, with one section's words translated: "grippe a" is "influenza a"."""
    english, pattern = _dictionary(section)
    return pattern.sub(lambda found: english[found[0]], words)
