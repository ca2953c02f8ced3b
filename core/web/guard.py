"""Access control for our servers. It also refuses requests from other web pages in a local browser."""

import hmac
import socket
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from swarmscope.core.web.addresses import is_loopback

MAX_BODY_BYTES = 65_536


class Guard:
    def __init__(self, app: ASGIApp, token: str, token_advice: str, public: Collection[str] = ()) -> None:
        """The `public` paths hold nothing of the user's, and need no token."""
        self._app, self._token, self._token_advice, self._public = app, token, token_advice, public
        # Others on a network can claim our host name, so it is accepted only if a token is required.
        name = socket.gethostname().lower()
        self._own_names = {name, f"{name}.local"} if token else set()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None if scope["type"] == "lifespan" else self._refusal(HTTPConnection(scope))
        app = self._app if refusal is None else JSONResponse({"detail": refusal[1]}, refusal[0])
        await app(scope, receive, send)

    def _refusal(self, request: HTTPConnection) -> tuple[int, str] | None:
        headers = request.headers
        authority = headers.get("host", "").lower()
        try:
            host = "" if set(authority) & set("@/\\?#") else urlsplit(f"//{authority}").hostname or ""
        except ValueError:
            host = ""
        if not (is_loopback(host) or host in self._own_names or host == request.scope["server"][0]):
            return 403, "This Host is not the service's own address."
        foreign_origin = headers.get("origin", f"http://{authority}").lower() != f"http://{authority}"
        # A phone's QR reader may count as another site. The page itself changes nothing, and cannot be
        # framed.
        opens_page = request.scope["path"] == "/" and headers.get("sec-fetch-dest") == "document"
        is_from_another_site = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if foreign_origin or (is_from_another_site and not opens_page):
            return 403, "Requests from other web pages are refused."
        in_header = headers.get("authorization", "").removeprefix("Bearer ")
        offered = in_header or request.query_params.get("token", "")
        needs_token = self._token and request.scope["path"] not in self._public
        if needs_token and not hmac.compare_digest(offered.encode(), self._token.encode()):
            return 401, f"The token is missing or wrong. {self._token_advice}"
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return 413, f"A request must state its length, and have at most {MAX_BODY_BYTES} bytes."
        return None
