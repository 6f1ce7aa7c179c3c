"""What every write route does first and last: check the right to write, and explain a failure to store."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from hashlib import blake2b
from typing import TypeVar

import msgspec
from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException
from starlette.requests import Request

from streamgchmm.errors import StreamGCHMMError
from streamgchmm.stream.wire import limits
from streamgchmm.stream.wire.decoding import ERRORS
from streamgchmm.transport.journal.database import StorageError
from streamgchmm.transport.journal.entries import KeyReused
from streamgchmm.transport.kafka.posting import TooLarge
from streamgchmm.web.recording.forms import Unusable
from streamgchmm.web.recording.limits import FORM_BYTES
from streamgchmm.web.recording.recorder import Recorder
from streamgchmm.web.server.gate import read_body

log = logging.getLogger(__name__)

Sent = TypeVar("Sent")


def require_writer(request: Request, recorder: Recorder) -> None:
    if not request.auth.write:
        raise HTTPException(403, "Your token only reads. To record, it needs write=yes in the token file.")
    if recorder.refusal:
        raise HTTPException(403, recorder.refusal)


def require_community(request: Request, community: str) -> None:
    if not request.auth.allows(community):
        raise HTTPException(403, "Your token is not for that community.")
    if not 0 < len(community) <= limits.NAME_LENGTH:
        raise HTTPException(400, f"Name the community, in at most {limits.NAME_LENGTH} characters.")


async def read_fields(request: Request) -> tuple[bytes, QueryParams]:
    """The page sends a form as a JSON list of names and values, which no other site's form can do."""
    body = await read_body(request, FORM_BYTES, "That is too much text for one entry.")
    return body, QueryParams(decoded(body, list[tuple[str, str]]))


def signature(request: Request, fields: QueryParams) -> str:
    """Who is recording: the token's holder, or for a token that names none, whoever says so."""
    return str(request.auth.name or " ".join(fields.get("by", "").split())[: limits.NAME_LENGTH])


def decoded(body: bytes, kind: type[Sent]) -> Sent:
    try:
        return msgspec.json.decode(body, type=kind)
    except ERRORS:
        raise HTTPException(400, "That is not what the page sends. Load the page again.") from None


def idempotency(
    request: Request, community: str, key: str | None, body: bytes
) -> tuple[bytes | None, bytes | None]:
    """Hashes of the key and the body. Two gateways may both count from 1, so each token has its own keys."""
    if not key:
        return None, None
    keyed = partial(blake2b, key=request.auth.digest, digest_size=16)
    return keyed(msgspec.json.encode([community, key])).digest(), keyed(body).digest()


@contextmanager
def explained(key_reused: str = "") -> Iterator[None]:
    try:
        yield
    except Unusable as error:
        raise HTTPException(400, str(error)) from None
    except KeyReused:
        raise HTTPException(409, key_reused) from None
    except TooLarge as error:
        raise HTTPException(413, sentence(str(error))) from None
    except StreamGCHMMError as error:
        log.error("cannot store an entry", extra={"problem": str(error)})
        status = 507 if isinstance(error, StorageError) else 503
        raise HTTPException(status, sentence(str(error)), {"Retry-After": "5"}) from None


def sentence(problem: str) -> str:
    """One of the command line's errors, as a page says it."""
    return f"{problem[:1].upper()}{problem[1:]}."
