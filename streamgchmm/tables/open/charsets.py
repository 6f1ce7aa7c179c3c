"""Finds the code page of text that is not Unicode. A guess is always said aloud."""

import re
from collections.abc import Iterable

from streamgchmm.tables.doubts import Question, answer_with, warn

_SAMPLE_BYTES = 2**16
_TELLING_BYTES = 40  # outside ASCII; with fewer, detection is little better than chance
_USUAL = [f"cp{page}" for page in (*range(1250, 1258), 850, 866, 874, 932, 950)] + ["gb2312", "mac_roman"]
# What other code pages look like when read as cp1252.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7fÀ-ÖØ-öø-ÿŒœŠšŽž°µºª€£±²³½«»¿¡\xa0\u2013\u2014\u2018\u2019“”…]"
    r"|[^\0-\x7f\xa0]{3}|[a-zß-ÿ][À-ÞŒŠŽ£±³¿¡½]|[£±³…“”][a-z]{2}|(?<![A-Za-z])[À-ÿ]{2}(?![A-Za-z])"
)


def encodings(lines: Iterable[bytes], name: str, given: str | None) -> tuple[str, ...]:
    """The encodings to try on each line, in order."""
    foreign, first, unicode_lines, foreign_lines = bytearray(), 0, 0, 0
    for number, line in enumerate(lines, 1):
        if line.isascii():
            continue
        if decoded(line, ("utf-8",)) is not None:
            unicode_lines += 1
            continue
        first, foreign_lines = first or number, foreign_lines + 1
        if len(foreign) + len(line) < _SAMPLE_BYTES:
            foreign += line + b"\n"
    if not foreign:
        return ("utf-8", given) if given else ("utf-8",)
    mostly_unicode = unicode_lines >= foreign_lines
    charset = given or _guess(bytes(foreign))
    if charset is None and mostly_unicode:
        return ("utf-8",)
    if charset is None:
        advice = answer_with("or, with the file's own encoding in place of this one", "--charset", "cp1250")
        cause = "the text is not UTF-8, and its encoding is unclear; save the file as UTF-8"
        raise Question(name, cause, [advice], line=first)
    if not given:
        warn(f"{name} is not UTF-8 and was read as {charset}; if names look wrong, give --charset")
    # A line in an Asian code page can be valid UTF-8 by chance.
    return ("utf-8", charset) if mostly_unicode or charset == "cp1252" else (charset,)


def decoded(line: bytes, encodings: Iterable[str]) -> str | None:
    for encoding in encodings:
        try:
            return line.decode(encoding)
        except UnicodeError:
            continue
    return None


def _guess(sample: bytes) -> str | None:
    western = decoded(sample, ("cp1252",))
    if western is not None and not _NOT_WESTERN.search(western):
        return "cp1252"
    import charset_normalizer

    words = b" ".join(dict.fromkeys(word for word in re.split(rb'[,;\t"\n]', sample) if not word.isascii()))
    if sum(byte > 127 for byte in words) < _TELLING_BYTES:
        return None
    # The detector confuses Korean and Chinese names, though only the first are all Hangul.
    if re.fullmatch(r"[\0-\x7f가-힣]+", decoded(words, ("euc_kr",)) or ""):
        return "cp949"
    best = charset_normalizer.from_bytes(words, cp_isolation=_USUAL).best()
    return best.encoding if best and (best.coherence > 0 or best.multi_byte_usage > 0) else None
