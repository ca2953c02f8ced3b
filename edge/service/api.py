"""The service's HTTP routes. docs/service.md lists them."""

import asyncio
import threading
from collections.abc import AsyncIterator
from datetime import datetime
from importlib import resources
from importlib.metadata import version
from typing import Annotated, Any, TypeVar, cast

from fastapi import FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse, StreamingResponse
from pydantic import BaseModel, Field, field_validator

from swarmscope.core.arrays import Image
from swarmscope.core.cameras.board import Board
from swarmscope.core.cameras.fitting import Verdict
from swarmscope.core.errors import InputError
from swarmscope.core.io.settings_files import StrictModel
from swarmscope.core.language import N_, Phrase, first_known, localised
from swarmscope.core.language import language as own_language
from swarmscope.core.take.evening import Evening, with_evening
from swarmscope.core.take.evening_marks import kind_in_words
from swarmscope.core.take.manifest import read_manifest
from swarmscope.core.take.marks import read_marks
from swarmscope.core.web.guard import Guard
from swarmscope.core.web.serving import explain_errors
from swarmscope.core.web.templates import render, words_of
from swarmscope.edge.appliance import health
from swarmscope.edge.appliance.capture import Capture
from swarmscope.edge.live.preview import as_png, close_up, event_overview, overview
from swarmscope.edge.service.mark_routes import Note, mark_routes
from swarmscope.edge.service.recalibration import Setup
from swarmscope.edge.setup.doctor import run_checks
from swarmscope.edge.status import Check, Status

_STREAM_EVERY_S = 0.25
_STOP_WAIT_S = 4.0
_PAGE_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; connect-src 'self'; "
    "img-src blob: data:; frame-ancestors 'none'"
)
Answer = TypeVar("Answer")
Share = Annotated[float, Query(ge=0, le=1)]


class StartRequest(StrictModel):
    notes: Note = ""
    seconds: float | None = Field(default=None, gt=0, le=6 * 3600)


class TimeRequest(StrictModel):
    time: datetime  # in this machine's zone, unless it states one

    @field_validator("time")
    @classmethod
    def _is_plausible(cls, time: datetime) -> datetime:
        if not 2026 <= time.year < 2100:
            raise ValueError("check its year")
        return time


def create_app(capture: Capture, ending: threading.Event) -> FastAPI:
    """`ending` is set when the service is to end."""
    app = FastAPI(title="swarmscope", version=version("swarmscope"), docs_url=None, redoc_url=None)
    app.add_middleware(Guard, token=capture.rig.service.token, token_advice="It is in rig.toml.")
    explain_errors(app)
    previewing, setup = threading.Lock(), Setup(capture)

    @app.get("/status")
    async def status(language: str = "") -> Status:
        return _in_language(health.status(capture), language)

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
    def stop(take: str | None = None) -> Status:
        if take not in (None, health.status(capture).take):
            text = N_("Another take has begun since, and was not stopped. To stop it too, ask again.")
            raise InputError(text)
        recorder = capture.stop_take()
        if recorder is None:
            raise InputError(N_("No take is being recorded. Start one first."))
        recorder.closed.wait(_STOP_WAIT_S)
        return health.status(capture)

    @app.post("/extend")
    def extend() -> Status:
        capture.extend_take()
        return health.status(capture)

    @app.post("/evening")
    def describe_evening(answers: Evening) -> Status:
        capture.describe_evening(answers)
        return health.status(capture)

    @app.post("/time")
    def tell_time(request: TimeRequest) -> Status:
        capture.tell_time(request.time.timestamp())
        return health.status(capture)

    app.include_router(mark_routes(capture))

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
            return _close_up(latest, width, (x, y)) if zoom else _png(event_overview(latest, width))
        if camera not in capture.array.workers:
            raise HTTPException(404, "There is no such camera. Use a name from rig.toml.")
        worker = capture.array.workers[camera]
        if worker.latest is None or not capture.array.delivering(worker) or capture.behind:
            raise HTTPException(503, "No preview now: the camera is silent, or recording needs the time.")
        with previewing:  # one at a time, however many clients ask
            if zoom:
                return _close_up(worker.latest.image, width, (x, y))
            is_calibrating = capture.calibrating and not capture.recording
            fresh = capture.live.status(worker.latest.pulse).analysed_share and not is_calibrating
            streaks, spots_px = (
                (capture.live.streaks.get(camera), capture.live.spots_px(camera)) if fresh else (None, [])
            )
            return _png(overview(worker.latest.image, width, streaks, spots_px))

    @app.get("/checks")
    def checks(language: str = "") -> list[Check]:
        return _in_language(run_checks(capture.rig, health.status(capture)), language)

    @app.post("/calibration/start")
    def start_calibration(board: Board) -> None:
        setup.begin(board)

    @app.post("/calibration/finish")
    def finish_calibration(language: str = "") -> Verdict:
        return _in_language(setup.finish(), language)

    app.post("/calibration/cancel")(setup.cancel)
    app.post("/ground")(setup.set_ground)

    @app.post("/shutdown")
    def shut_down() -> None:
        if capture.recording:
            raise InputError(N_("A take is being recorded. Stop it first."))
        ending.set()

    @app.get("/", include_in_schema=False)
    def phone_page(request: Request, language: str = "") -> Response:
        code = (
            first_known([language, *request.headers.get("accept-language", "").split(",")]) or own_language()
        )
        script = resources.files("swarmscope.edge.service").joinpath("phone.js").read_text("utf-8")
        kinds = {kind: kind_in_words(kind, code) for kind in capture.rig.evening_kinds}
        page = render(
            "swarmscope.edge.service",
            "phone.html",
            code,
            script=script,
            words=words_of(script, code),
            kinds=kinds,
        )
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


def _in_language(answer: Answer, asked: str) -> Answer:
    """A copy of a model or a list, with each phrase in it translated."""
    own: Any = answer
    if isinstance(answer, BaseModel):
        own = answer.model_copy(update={name: _in_language(value, asked) for name, value in answer})
    elif isinstance(answer, list):
        own = [_in_language(item, asked) for item in answer]
    elif isinstance(answer, Phrase):
        own = localised(answer, first_known([asked]) or "en")
    return cast(Answer, own)


def _png(picture: Image, headers: dict[str, str] | None = None) -> Response:
    return Response(as_png(picture), media_type="image/png", headers=headers)


def _close_up(image: Image, width_px: int, at: tuple[float, float]) -> Response:
    picture, sharpness = close_up(image, width_px, at)
    return _png(picture, {"X-Sharpness": f"{sharpness:.1f}"})


def _describe(capture: Capture, name: str) -> dict[str, Any]:
    folder = capture.storage.data / name
    try:
        manifest = with_evening(folder, read_manifest(folder))
        return {"name": name, **manifest.model_dump(mode="json"), "marks": read_marks(folder)}
    except InputError as error:
        return {"name": name, "state": "unreadable", "problem": str(error)}
