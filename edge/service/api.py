"""The service's HTTP routes. docs/service.md lists them."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator
from dataclasses import replace
from importlib import resources
from importlib.metadata import version
from typing import Annotated, Any, Literal

from fastapi import FastAPI, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse, StreamingResponse
from pydantic import Field

from swarmscope.core.cameras.board import Board
from swarmscope.core.errors import InputError
from swarmscope.core.io.settings_files import StrictModel
from swarmscope.core.take.manifest import read_manifest
from swarmscope.core.take.marks import Mark, read_marks
from swarmscope.edge.appliance import health
from swarmscope.edge.appliance.capture import Capture
from swarmscope.edge.live.preview import as_png, close_up, event_overview, overview
from swarmscope.edge.service.guard import Guard
from swarmscope.edge.service.recalibration import Setup
from swarmscope.edge.setup.doctor import run_checks
from swarmscope.edge.status import Check, Status

_STREAM_EVERY_S = 0.25
_STOP_WAIT_S = 4.0
_PAGE_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; connect-src 'self'; "
    "img-src blob: data:; frame-ancestors 'none'"
)
Share = Annotated[float, Query(ge=0, le=1)]
Note = Annotated[str, Field(max_length=2000)]


class StartRequest(StrictModel):
    notes: Note = ""
    seconds: float | None = Field(default=None, gt=0, le=6 * 3600)


class MarkRequest(StrictModel):
    kind: str = Field(default="mating", pattern=r"^[a-z_]{1,32}$")
    note: Note = ""
    monotonic_s: float | None = None  # of the key press, on the service's clock


class MarkChange(StrictModel):
    note: Note | None = None
    verdict: Literal["confirmed", "rejected"] | None = None

    def applied_to(self, mark: Mark) -> Mark:
        """A confirmed mark becomes the operator's; a rejected one stays in the file, as another kind."""
        mark = mark if self.note is None else replace(mark, note=self.note)
        if self.verdict == "confirmed":
            return replace(mark, kind="mating", source="operator", note=mark.note or "flagged live")
        return replace(mark, kind="rejected") if self.verdict else mark


def create_app(capture: Capture, ending: threading.Event) -> FastAPI:
    """`ending` is set when the service is to end."""
    app = FastAPI(title="swarmscope", version=version("swarmscope"), docs_url=None, redoc_url=None)
    app.add_middleware(Guard, token=capture.rig.service.token)
    previewing, setup = threading.Lock(), Setup(capture)

    @app.exception_handler(InputError)
    def refuse(request: Request, error: InputError) -> Response:
        return JSONResponse({"detail": str(error)}, 409)

    @app.exception_handler(OSError)
    def fail(request: Request, error: OSError) -> Response:
        return JSONResponse({"detail": f"{error.filename}: {error.strerror}. Check the drive."}, 409)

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

    @app.patch("/marks/{index}")
    def change_mark(index: int, request: MarkChange, take: str | None = None) -> Mark:
        if take is not None and take != health.status(capture).take:
            raise InputError("Another take has begun since. Only the latest take's marks can be changed.")
        return capture.change_mark(index, request.applied_to)

    @app.delete("/marks/{index}")
    def remove_mark(index: int) -> Mark:
        return capture.change_mark(index, lambda _: None)

    @app.get("/preview/{camera}")
    def preview(
        camera: str,
        width: Annotated[int, Query(ge=16, le=4096)] = 480,
        zoom: bool = False,
        x: Share = 0.5,
        y: Share = 0.5,
    ) -> Response:
        if (events := capture.array.event_workers.get(camera)) is not None:
            if capture.behind or (latest := events.picture()) is None:
                raise HTTPException(503, "No preview now: the camera is silent, or recording needs the time.")
            picture = close_up(latest, width, (x, y))[0] if zoom else event_overview(latest, width)
            return Response(as_png(picture), media_type="image/png")
        if camera not in capture.array.workers:
            raise HTTPException(404, "There is no such camera.")
        worker = capture.array.workers[camera]
        if worker.latest is None or not capture.array.delivering(worker) or capture.behind:
            raise HTTPException(503, "No preview now: the camera is silent, or recording needs the time.")
        with previewing:  # one at a time, however many clients ask
            if zoom:
                picture, sharpness = close_up(worker.latest.image, width, (x, y))
                return Response(
                    as_png(picture), media_type="image/png", headers={"X-Sharpness": f"{sharpness:.1f}"}
                )
            fresh = capture.live.status(worker.latest.pulse).analysed_share and not capture.calibrating
            streaks, spots_px = (
                (capture.live.streaks.get(camera), capture.live.spots_px(camera)) if fresh else (None, [])
            )
            return Response(
                as_png(overview(worker.latest.image, width, streaks, spots_px)), media_type="image/png"
            )

    @app.get("/checks")
    def checks() -> list[Check]:
        return run_checks(capture.rig, health.status(capture))

    @app.post("/calibration/start")
    def start_calibration(board: Board) -> None:
        setup.begin(board)

    app.post("/calibration/finish")(setup.finish)
    app.post("/calibration/cancel")(setup.cancel)
    app.post("/ground")(setup.set_ground)

    @app.post("/shutdown")
    def shut_down() -> None:
        if capture.recording:
            raise InputError("A take is being recorded. Stop it first.")
        ending.set()

    @app.get("/", include_in_schema=False)
    def phone_page() -> Response:
        page = resources.files("swarmscope.edge.service").joinpath("phone.html").read_text("utf-8")
        return HTMLResponse(
            page, headers={"Content-Security-Policy": _PAGE_POLICY, "Cache-Control": "no-store"}
        )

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
