"""Every request passes here first, so that a new route cannot be left open by mistake."""

import base64
import re
import secrets
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from streamgchmm.web.page.render import LIVE_POLICY, render
from streamgchmm.web.server.access import SESSION_SECONDS, Access
from streamgchmm.web.server.tokens import Grant

_OPEN = ("/livez", "/readyz")
_FORM_BYTES = 4096
_LINK_BYTES = 2048  # of a link that is followed after signing in; in base64 it must fit the form
_LINK = re.compile(r"(\w[\w.-]*)?(\?[!-~]*)?", re.ASCII)  # a page beside this one, so never another site
_FORM_TYPES = ("", "application/x-www-form-urlencoded", "multipart/form-data", "text/plain")
_CROSS_SITE = "That request came from another site, so it was refused. Use this page itself."
_HEADERS = {
    "cache-control": "no-store",
    "content-security-policy": LIVE_POLICY,
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "no-referrer",
    "x-content-type-options": "nosniff",
}


class Gate:
    """Puts the caller's `Grant` in `request.auth`, and signs browsers in and out.

    The path under which a proxy shows the server goes in `request.scope["prefix"]`.
    """

    def __init__(self, app: ASGIApp, access: Access, *, https: bool, proxied: bool) -> None:
        self._app, self._access, self._https, self._proxied = app, access, https, proxied
        # Browsers share cookies between a host's ports and paths. Sessions end with the process, so each
        # process can have a name of its own.
        self._cookie = f"{'__Host-' if https else ''}streamgchmm-{secrets.token_hex(4)}"
        headers = _HEADERS | ({"strict-transport-security": "max-age=31536000"} if https else {})
        self._headers = [(name.encode(), value.encode()) for name, value in headers.items()]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *self._headers]
            await send(message)

        # Routes match the path as it was sent, so that %2F in an id divides nothing.
        scope["path"] = scope["raw_path"].decode("latin-1")
        request = Request(scope, receive)
        scope["prefix"] = self._prefix(request)
        try:
            answer = await self._admit(request)
        except HTTPException as refusal:
            answer = _refused(request, refusal)
        except ClientDisconnect:
            return
        await answer(scope, receive, send_guarded)

    async def _admit(self, request: Request) -> ASGIApp:
        path = request.scope["path"]
        if path in _OPEN:
            return self._app
        if _changes_something(request) and _is_cross_site(request):
            raise HTTPException(403, _CROSS_SITE)
        if _posts_to(request, "sign-in"):
            form = await _form(request)
            request.state.link = _decoded(form.get("next", ""))
            return await self._sign_in(request, form.get("token", ""))
        if path == "/" and "token" in request.query_params:
            return await self._sign_in(request, request.query_params["token"])
        request.scope["auth"] = await self._grant(request)
        return self._sign_out(request) if _posts_to(request, "sign-out") else self._app

    async def _grant(self, request: Request) -> Grant:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return await self._access.check(token.strip(), self._client(request))
        grant = self._access.session(request.cookies.get(self._cookie, ""))
        if grant is None:
            raise HTTPException(401, "")
        if _changes_something(request) and not (_posts_to(request, "sign-out") or _is_our_own(request)):
            raise HTTPException(403, _CROSS_SITE)
        return grant

    async def _sign_in(self, request: Request, token: str) -> Response:
        session = self._access.open_session(await self._access.check(token.strip(), self._client(request)))
        response = RedirectResponse("./" + _link(request), 303)
        response.set_cookie(
            self._cookie, session, SESSION_SECONDS, secure=self._https, httponly=True, samesite="lax"
        )
        return response

    def _sign_out(self, request: Request) -> Response:
        self._access.close_session(request.cookies.get(self._cookie, ""))
        response = RedirectResponse("./", 303)
        response.delete_cookie(self._cookie, secure=self._https, httponly=True)
        return response

    def _client(self, request: Request) -> str:
        """Only the last forwarded address is the proxy's word; the client can write the others."""
        if self._proxied and (forwarded := request.headers.getlist("x-forwarded-for")):
            return forwarded[-1].rpartition(",")[2].strip()[:45]
        return request.client.host if request.client else ""

    def _prefix(self, request: Request) -> str:
        stated = request.headers.get("x-forwarded-prefix", "") if self._proxied else ""
        return "".join(f"/{quote(part, safe='%')}" for part in stated.split("/") if part)


def _is_api(request: Request) -> bool:
    return bool(request.scope["path"].startswith("/api/"))


def wants_json(request: Request) -> bool:
    """Whether a refusal goes to a program, which may be the page's own script."""
    return _is_api(request) or request.headers.get("accept") == "application/json"


async def read_body(request: Request, most_bytes: int, too_large: str) -> bytes:
    """A body that says that it is too large is refused before any of it is read."""
    stated = request.headers.get("content-length", "")
    if stated.isdecimal() and int(stated) > most_bytes:
        raise HTTPException(413, too_large)
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > most_bytes:
            raise HTTPException(413, too_large)
    return bytes(body)


def _changes_something(request: Request) -> bool:
    return request.method not in ("GET", "HEAD")


def _posts_to(request: Request, name: str) -> bool:
    """Forms have relative addresses, so the name may stand under any page's path."""
    return request.method == "POST" and request.scope["path"].endswith(f"/{name}") and not _is_api(request)


def _is_cross_site(request: Request) -> bool:
    """By the browser's own word. Older browsers give only the origin."""
    headers = request.headers
    if "sec-fetch-site" in headers:
        return headers["sec-fetch-site"] not in ("same-origin", "none")
    if headers.get("origin", "null") == "null":  # as under our own referrer policy
        return False
    try:
        return urlsplit(headers["origin"]).netloc not in (
            headers.get("host"),
            headers.get("x-forwarded-host"),
        )
    except ValueError:
        return True


def _is_our_own(request: Request) -> bool:
    """Whether a request with our cookie is sure to come from our page.

    Another site can make a browser send the types that a form can. For any other it needs our consent,
    which we never give.
    """
    content_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    return request.headers.get("sec-fetch-site") == "same-origin" or content_type not in _FORM_TYPES


def _link(request: Request) -> str:
    """Where the browser was going when it was asked to sign in."""
    if request.method == "GET":
        query = urlencode([pair for pair in request.query_params.multi_items() if pair[0] != "token"])
        link = request.scope["path"].rpartition("/")[2] + (query and f"?{query}")
    else:
        link = getattr(request.state, "link", "")
    return link if len(link) <= _LINK_BYTES and _LINK.fullmatch(link) else ""


def _decoded(link: str) -> str:
    try:
        return base64.urlsafe_b64decode(link).decode()
    except ValueError:
        return ""


def _refused(request: Request, refusal: HTTPException) -> Response:
    headers = {"WWW-Authenticate": "Bearer", **(refusal.headers or {})}
    if wants_json(request):
        problem = refusal.detail or "A token is needed. Send the header Authorization: Bearer TOKEN."
        return JSONResponse({"error": problem}, refusal.status_code, headers)
    link = base64.urlsafe_b64encode(_link(request).encode()).decode()
    page = render("sign_in.html", problem=refusal.detail, link=link)
    return HTMLResponse(page, refusal.status_code, headers)


async def _form(request: Request) -> dict[str, str]:
    body = await read_body(request, _FORM_BYTES, "That is too long to be a token.")
    return dict(parse_qsl(body.decode("latin-1")))
