"""Who may ask: a token's holder, or a browser that has signed in with one."""

import asyncio
import logging
import secrets
import time
from collections import defaultdict

from starlette.exceptions import HTTPException

from streamgchmm.web.server.tokens import Grant, digest, grant_for
from streamgchmm.web.server.watched import Watched

log = logging.getLogger(__name__)

SESSION_SECONDS = 12 * 3600  # a long shift
_SESSIONS_PER_TOKEN = 1000
_FAILURE_SECONDS = 0.25
_LONGEST_WAIT_SECONDS = 5
_MOST_CLIENTS = 10_000


class Access:
    def __init__(self, grants: Watched[list[Grant]]) -> None:
        self._grants = grants
        self._sessions: dict[bytes, tuple[bytes, float]] = {}  # by digest: the token's digest, and the end
        self._opened: defaultdict[bytes, list[bytes]] = defaultdict(list)  # by token, oldest first
        self._barred_until: dict[str, float] = {}

    async def check(self, token: str, client: str) -> Grant:
        """Only wrong tokens wait. A whole home may share one address, and one stale phone must not bar it."""
        if grant := grant_for(digest(token), self._grants.content):
            return grant
        now = time.monotonic()
        wait = max(self._barred_until.get(client, now) - now, 0) + _FAILURE_SECONDS
        if wait > _LONGEST_WAIT_SECONDS:
            retry = {"Retry-After": str(_LONGEST_WAIT_SECONDS)}
            raise HTTPException(429, "Too many wrong tokens. Check yours, and try again.", retry)
        log.warning("refused a wrong token", extra={"client": client})
        if len(self._barred_until) > _MOST_CLIENTS:
            self._barred_until = {who: end for who, end in self._barred_until.items() if end > now}
        self._barred_until[client] = now + wait
        await asyncio.sleep(wait)
        raise HTTPException(401, "That token is not right. Check it, and try again.")

    def open_session(self, grant: Grant) -> str:
        session, opened = secrets.token_urlsafe(32), self._opened[grant.digest]
        self._sessions[digest(session)] = grant.digest, time.time() + SESSION_SECONDS
        opened.append(digest(session))
        if len(opened) > _SESSIONS_PER_TOKEN:
            self._sessions.pop(opened.pop(0), None)
        return session

    def session(self, session: str) -> Grant | None:
        """A session ends with its token, if that is taken out of the file."""
        token, end = self._sessions.get(digest(session), (b"", 0.0))
        return grant_for(token, self._grants.content) if end > time.time() else None

    def close_session(self, session: str) -> None:
        self._sessions.pop(digest(session), None)
