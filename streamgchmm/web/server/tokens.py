"""The token file: who holds each token, which communities they may see, and what they may do there."""

import hashlib
import hmac
import logging
import re
import shlex
from pathlib import Path
from typing import Any, NamedTuple

from streamgchmm.errors import SettingsError
from streamgchmm.stream.wire import limits

log = logging.getLogger(__name__)

_SHORT = 16
_CURE = 'write a token on each line, then any communities it is limited to, as in: TOKEN oaks "North Hall"'
# A run of characters up to a space that is outside double quotes. St Mary's has no quote.
_WORD = re.compile(r'(?:"(?:\\.|[^"\\])*"|\\.|[^\s"])+|"')
_CURLY_QUOTES = str.maketrans("\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}", '""')


class Grant(NamedTuple):
    digest: bytes  # of the token
    communities: frozenset[str]  # none means all
    name: str = ""  # of its holder, which is kept with what they record
    write: bool = False
    review: bool = False
    line: int = 0  # of the token file

    def allows(self, community: str) -> bool:
        return not self.communities or community in self.communities


def digest(secret: str) -> bytes:
    """Of one length whatever the secret's, so that comparing takes the same time."""
    return hashlib.sha256(secret.encode(errors="replace")).digest()


def grant_for(offered: bytes, grants: list[Grant]) -> Grant | None:
    """Compares the digest with every token's, in constant time."""
    found = [grant for grant in grants if hmac.compare_digest(grant.digest, offered)]
    return found[0] if found else None


def read_tokens(path: Path) -> list[Grant]:
    """A bad line is logged and left out. Raises `SettingsError` if no line is good.

    Neither the log nor the error quotes the file.
    """
    grants: dict[bytes, Grant] = {}
    faults: dict[int, str] = {}
    for number, line in enumerate(_lines(path), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            try:
                grant = _grant(line, number)
                if grants.setdefault(grant.digest, grant) is not grant:
                    raise ValueError("the token is also on an earlier line")
            except ValueError as error:
                faults[number] = str(error)
    if faults and not grants:
        raise SettingsError(f"--token-file {path}, line {min(faults)}: {faults[min(faults)]}; {_CURE}")
    if not grants:
        raise SettingsError(f"--token-file {path} holds no token; make one with `openssl rand -hex 24`")
    for number, fault in faults.items():
        log.error("line %d of the token file is left out: %s", number, fault, extra={"line": number})
    return list(grants.values())


def token_of(grant: Grant, path: Path) -> str:
    """The token itself, of which a grant keeps only the digest."""
    return _lines(path)[grant.line - 1].split()[0]


def _lines(path: Path) -> list[str]:
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    except OSError as error:
        raise SettingsError(f"cannot read --token-file {path}: {error.strerror}; {_CURE}") from None
    return text.splitlines()


def _grant(line: str, number: int) -> Grant:
    token, *rest = line.split(maxsplit=1)
    if not re.fullmatch("[!-~]+", token):
        raise ValueError("the token has characters that a header cannot carry")
    communities: set[str] = set()
    stated: dict[str, Any] = {}
    for word in _WORD.findall("".join(rest).translate(_CURLY_QUOTES)):
        if word.startswith("#"):
            # `TOKEN #3` may mean a community of that name. Read as a comment, it would grant them all.
            if word.strip("#") and not communities:
                raise ValueError("put a space after the # of a comment, or quotes around a name with a #")
            break
        key, equals, _ = word.lower().partition("=")
        if equals and key in ("name", "write", "review"):
            stated[key] = _value(key, _unquoted(word).partition("=")[2])
        else:
            communities.add(_unquoted(word))
    if len(token) < _SHORT:
        log.warning(
            "a token is short enough to guess; make one with `openssl rand -hex 24`", extra={"line": number}
        )
    return Grant(digest(token), frozenset(communities), line=number, **stated)


def _unquoted(word: str) -> str:
    reader = shlex.shlex(word, posix=True)
    reader.whitespace, reader.whitespace_split, reader.quotes, reader.commenters = "", True, '"', ""
    try:
        text = "".join(reader)
    except ValueError:
        raise ValueError("a quotation mark is not closed") from None
    if "\N{REPLACEMENT CHARACTER}" in text:
        raise ValueError("it is not UTF-8 text")
    return text


def _value(key: str, text: str) -> str | bool:
    if key == "name":
        if len(text) > limits.NAME_LENGTH:
            raise ValueError(f"name= has over {limits.NAME_LENGTH} characters")
        return text.strip()
    if text.lower() not in ("yes", "no"):
        raise ValueError(f"{key}= must be yes or no")
    return text.lower() == "yes"
