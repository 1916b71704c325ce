"""Who may ask, and how much they may send. Both are settled before a request's body is read."""

import hmac
from dataclasses import dataclass, field

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stiffwatch_ingest.transport.security import is_loopback

MOST_BODY_BYTES = 64 << 10
MOST_UPLOAD_BYTES = 256 << 20
OPEN_PATHS = ("/", "/healthz", "/readyz", "/openapi.json")  # none tells anything about a structure


@dataclass(frozen=True)
class Tokens:
    """The bearer tokens: one to read, and one to operate too."""

    read: str = field(repr=False)
    operate: str = field(repr=False)


class AccessControl:
    """Middleware that refuses a request with no right token, from another site, or with too large a body."""

    def __init__(self, app: ASGIApp, tokens: Tokens | None) -> None:
        self._app, self._tokens = app, tokens

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        headers, received = Headers(scope=scope), 0
        most = MOST_UPLOAD_BYTES if scope["path"].endswith("/replays") else MOST_BODY_BYTES
        too_large = HTTPException(413, f"The request is over the limit of {most} bytes.")

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > most:
                raise too_large
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                reply = MutableHeaders(scope=message)
                reply.setdefault("X-Content-Type-Options", "nosniff")
                reply.setdefault("Cache-Control", "no-cache")
            await send(message)

        refusal = self._refusal(scope["path"], scope["method"] in ("GET", "HEAD"), headers)
        length = headers.get("content-length", "")
        if not refusal and length.isdecimal() and (len(length) > 15 or int(length) > most):
            refusal = too_large
        if refusal:
            await JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)(
                scope, receive, with_headers
            )
        else:
            await self._app(scope, counted, with_headers)

    def _refusal(self, path: str, reads: bool, headers: Headers) -> HTTPException | None:
        if reads and (path in OPEN_PATHS or path.startswith("/static/")):
            return None
        if not self._tokens:
            return _refusal_without_tokens(reads, headers)
        scheme, _, token = headers.get("authorization", "").partition(" ")
        may_read, may_operate = (
            scheme.lower() == "bearer" and hmac.compare_digest(token.strip().encode(), known.encode())
            for known in (self._tokens.read, self._tokens.operate)
        )
        if not may_read and not may_operate:
            return HTTPException(
                401, "Send a token, as `Authorization: Bearer TOKEN`.", {"WWW-Authenticate": "Bearer"}
            )
        return None if reads or may_operate else HTTPException(403, "This needs the operating token.")


def _refusal_without_tokens(reads: bool, headers: Headers) -> HTTPException | None:
    """With no tokens, being on this machine admits. A web page that is open on it must not borrow that."""
    host = headers.get("host", "localhost")
    if not is_loopback(host if host.endswith("]") else host.rpartition(":")[0] or host):
        return HTTPException(403, "Without --keys, the service answers only as localhost or 127.0.0.1.")
    if not reads and headers.get("origin", f"//{host}").partition("//")[2] != host:
        return HTTPException(403, "A page from another site may not operate the service.")
    return None
