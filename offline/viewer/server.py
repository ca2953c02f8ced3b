"""The viewer's routes. They serve only its own page, and are not a stable API."""

import json
import secrets
import signal
import threading
from collections.abc import Callable
from importlib import resources
from typing import Annotated

from fastapi import FastAPI, HTTPException, Path, Query, Response
from fastapi.responses import HTMLResponse, PlainTextResponse

from swarmscope.core.errors import InputError, explained
from swarmscope.core.io.text import printable
from swarmscope.core.language import language, localised
from swarmscope.core.web.addresses import is_loopback, service_url
from swarmscope.core.web.guard import Guard
from swarmscope.core.web.serving import explain_errors, open_listener, start_server
from swarmscope.core.web.templates import render, words_of
from swarmscope.offline.viewer.shelf import Shelf
from swarmscope.offline.viewer.sitting import Action

_PACKAGE = "swarmscope.offline.viewer"
_MEDIA_TYPES = {"js": "text/javascript", "css": "text/css"}
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}
_PAGE_POLICY = (
    "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
)
# A result may have come from someone else, with anything in its report.
_REPORT_POLICY = (
    "sandbox; default-src 'none'; img-src data:; media-src data:; style-src 'unsafe-inline'; "
    "frame-ancestors 'none'"
)
Frame = Annotated[int, Path(gt=-(2**40), lt=2**40)]
Pixels = Annotated[int, Query(ge=0, le=100_000)]


def create_app(shelf: Shelf, token: str) -> FastAPI:
    app = FastAPI(openapi_url=None)
    files = {
        file.name: file.read_text("utf-8")
        for file in resources.files(_PACKAGE).joinpath("page").iterdir()
        if file.name.rpartition(".")[2] in _MEDIA_TYPES
    }
    advice, public = "Open the address that swarmscope view printed.", {f"/page/{name}" for name in files}
    app.add_middleware(Guard, token=token, token_advice=advice, public=public)
    explain_errors(app, language())

    @app.get("/")
    def page() -> Response:
        given = {"only": shelf.only, "words": words_of("".join(files.values()), language())}
        html = render(_PACKAGE, "page/viewer.html", language(), title=shelf.path.absolute().name, given=given)
        return HTMLResponse(html, headers=_HEADERS | {"Content-Security-Policy": _PAGE_POLICY})

    @app.get("/page/{name}")
    def part_of_page(name: str) -> Response:
        if name not in files:
            raise HTTPException(404)
        return Response(files[name], media_type=_MEDIA_TYPES[name.rpartition(".")[2]], headers=_HEADERS)

    @app.get("/takes")
    def takes() -> Response:
        return _json(shelf.listing())

    @app.post("/save")
    def save() -> None:
        shelf.save()

    @app.get("/takes/{key}")
    def opening(key: str) -> Response:
        return _json(shelf.sitting(key).opening())

    @app.get("/takes/{key}/revision")
    def revision(key: str) -> Response:
        return _json(shelf.sitting(key).revision())

    @app.get("/takes/{key}/points/{first}")
    def points(key: str, first: Frame, count: Annotated[int, Query(ge=1, le=100)]) -> Response:
        return _json(shelf.sitting(key).points(first, count))

    @app.get("/takes/{key}/cameras/{camera}/{frame}")
    def picture(
        key: str,
        camera: int,
        frame: Frame,
        left: Pixels,
        top: Pixels,
        width: Pixels,
        height: Pixels,
        shrink: Annotated[int, Query(ge=1, le=256)] = 1,
        movement: bool = False,
    ) -> Response:
        found = shelf.sitting(key).film.picture(camera, frame, (left, top, width, height), shrink, movement)
        return Response(found[0], 200, _HEADERS, found[1]) if found else Response(None, 204, _HEADERS)

    @app.post("/takes/{key}/actions")
    def act(key: str, action: Action) -> Response:
        return _json(shelf.sitting(key).act(action))

    @app.get("/takes/{key}/report")
    def report(key: str) -> Response:
        try:
            html = shelf.sitting(key).report().read_bytes()
        except (InputError, OSError) as error:  # the browser shows this directly, so no JSON
            words = explained(error) if isinstance(error, OSError) else str(error)
            return PlainTextResponse(printable(localised(words)), 409, _HEADERS)
        return HTMLResponse(html, headers=_HEADERS | {"Content-Security-Policy": _REPORT_POLICY})

    return app


def _json(content: object) -> Response:
    """In ASCII, since a file's name may be in no encoding at all."""
    return Response(json.dumps(content, separators=(",", ":")), 200, _HEADERS, "application/json")


def token_for(host: str) -> str:
    return "" if is_loopback(host) else secrets.token_urlsafe(16)


def serve(shelf: Shelf, host: str, port: int, announce: Callable[[str], None]) -> None:
    """Until a signal ends it. `announce` is given the page's address."""
    token, ending = token_for(host), threading.Event()
    for name in {"SIGTERM", "SIGINT", "SIGHUP", "SIGBREAK"} & vars(signal).keys():
        signal.signal(signal.Signals[name], lambda *_: ending.set())
    with open_listener(host, port, "Choose another --port.") as listener:
        server, web = start_server(create_app(shelf, token), listener)
        announce(f"{service_url(host, listener.getsockname()[1])}/" + f"?token={token}" * bool(token))
        while web.is_alive() and not ending.wait(0.5):
            pass
        server.should_exit = True
        web.join(5)
