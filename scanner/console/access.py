"""Who may use the console: only this computer's browser, with the token of the printed address."""

import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from geometry.io.mesh_checks import MAX_BYTES

HOST = "127.0.0.1"

_MOST_BYTES = MAX_BYTES + 100_000
"""Of a request: the largest file that is read, and the form about it."""
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class AccessGuard:
    """Stands before every request and websocket. The first address hands its token to a cookie."""

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self.app, self._token = app, token
        self._hosts = {f"{name}:{port}" for name in (HOST, "localhost")}
        self._cookie = f"nsscan-{port}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self.app(scope, receive, send)
            return
        request = HTTPConnection(scope)
        has_token = self._is_token(request.query_params.get("token"))
        if refusal := self._refusal(request, has_token):
            if scope["type"] == "websocket":
                await send({"type": "websocket.close"})  # Before the handshake, that is a 403.
            else:
                await refusal(scope, receive, send)
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                if has_token:
                    cookie = f"{self._cookie}={self._token}; Path=/; HttpOnly; SameSite=Strict"
                    headers.append("Set-Cookie", cookie)
            await send(message)

        await self.app(scope, receive, send_with_headers)

    def _refusal(self, request: HTTPConnection, has_token: bool) -> PlainTextResponse | None:
        headers = request.headers
        host = headers.get("host")
        if host not in self._hosts or headers.get("origin", f"http://{host}") != f"http://{host}":
            return PlainTextResponse("The console serves only its own pages.", 403)
        # A browser sends the cookie from pages on this computer's other ports too.
        is_own = headers.get("sec-fetch-site", "none") in ("none", "same-origin")
        if not (has_token or (is_own and self._is_token(request.cookies.get(self._cookie)))):
            return PlainTextResponse("Open the whole address that nsscan console printed.", 401)
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > _MOST_BYTES:
            return PlainTextResponse(f"A file may have {MAX_BYTES // 10**6} MB at most.", 413)
        return None

    def _is_token(self, given: str | None) -> bool:
        return secrets.compare_digest((given or "").encode(), self._token.encode())
