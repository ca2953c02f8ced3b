"""The service's HTTP routes. docs/service.md lists them."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator
from importlib.metadata import version
from typing import Annotated, Any

from fastapi import FastAPI, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, StreamingResponse
from pydantic import Field

from swarmscope.core.errors import InputError
from swarmscope.core.settings import StrictModel
from swarmscope.core.take.manifest import read_manifest
from swarmscope.core.take.marks import read_marks
from swarmscope.edge import health
from swarmscope.edge.capture import Capture
from swarmscope.edge.guard import Guard
from swarmscope.edge.preview import preview_jpeg
from swarmscope.edge.status import Status

_STREAM_EVERY_S = 0.25
_STOP_WAIT_S = 4.0
Note = Annotated[str, Field(max_length=2000)]


class StartRequest(StrictModel):
    notes: Note = ""
    seconds: float | None = Field(default=None, gt=0, le=6 * 3600)


class MarkRequest(StrictModel):
    kind: str = Field(default="mating", pattern=r"^[a-z_]{1,32}$")
    note: Note = ""
    monotonic_s: float | None = None  # of the key press, on the service's clock


def create_app(capture: Capture, ending: threading.Event) -> FastAPI:
    """`ending` tells the status streams to finish."""
    app = FastAPI(title="swarmscope", version=version("swarmscope"), docs_url=None, redoc_url=None)
    app.add_middleware(Guard, token=capture.rig.service.token)
    previewing = threading.Lock()

    @app.exception_handler(InputError)
    def refuse(request: Request, error: InputError) -> Response:
        return JSONResponse({"detail": str(error)}, 409)

    @app.exception_handler(RequestValidationError)
    def reject(request: Request, error: RequestValidationError) -> Response:
        problems = [f"{problem['loc'][-1]!a}: {problem['msg']}" for problem in error.errors()]
        return JSONResponse({"detail": "; ".join(problems)}, 422)

    @app.get("/status")
    async def status() -> Status:
        return health.status(capture)

    @app.get("/status/stream")
    async def stream() -> StreamingResponse:
        async def events() -> AsyncIterator[str]:
            while not ending.is_set():
                yield f"data: {health.status(capture).model_dump_json()}\n\n"
                await asyncio.sleep(_STREAM_EVERY_S)

        return StreamingResponse(events(), media_type="text/event-stream")

    @app.post("/start")
    def start(request: StartRequest | None = None) -> Status:
        request = request or StartRequest()
        capture.start_take(request.notes, request.seconds)
        return health.status(capture)

    @app.post("/stop")
    def stop() -> Status:
        recorder = capture.stop_take()
        if recorder is None:
            raise InputError("No take is being recorded.")
        recorder.closed.wait(_STOP_WAIT_S)
        return health.status(capture)

    @app.post("/mark")
    async def mark(request: MarkRequest | None = None) -> dict[str, Any]:
        request, now_s = request or MarkRequest(), time.monotonic()
        pressed_s = now_s if request.monotonic_s is None else min(request.monotonic_s, now_s)
        pulse = capture.array.trigger.current_pulse(pressed_s)
        recorder, made = await asyncio.to_thread(capture.mark, request.kind, request.note, "operator", pulse)
        return {"take": health.take_name(capture, recorder), **vars(made)}

    @app.get("/preview/{camera}")
    def preview(camera: str, width: Annotated[int, Query(ge=16, le=4096)] = 480) -> Response:
        if camera not in capture.array.workers:
            raise HTTPException(404, "There is no such camera.")
        frame = capture.array.workers[camera].latest
        if frame is None or capture.behind:
            raise HTTPException(503, "No preview now: the camera is silent, or recording needs the time.")
        with previewing:  # one at a time, however many clients ask
            return Response(preview_jpeg(frame.image, width), media_type="image/jpeg")

    @app.get("/takes")
    def takes() -> list[dict[str, Any]]:
        return [_describe(capture, name) for name in capture.storage.takes()]

    @app.get("/takes/{evening}/{take}")
    def one_take(evening: str, take: str) -> dict[str, Any]:
        # Names are looked up among the takes that exist, and never joined to a path.
        if f"{evening}/{take}" not in capture.storage.takes():
            raise HTTPException(404, "There is no such take.")
        return _describe(capture, f"{evening}/{take}")

    return app


def _describe(capture: Capture, name: str) -> dict[str, Any]:
    folder = capture.storage.data / name
    try:
        return {"name": name, **read_manifest(folder).model_dump(mode="json"), "marks": read_marks(folder)}
    except InputError as error:
        return {"name": name, "state": "unreadable", "problem": str(error)}
