"""Threads that talk to the service, so that the screen never blocks. Marks have their own thread."""

import threading
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import cv2
import numpy as np
from textual.message import Message

from swarmscope.core.arrays import Image
from swarmscope.core.errors import InputError
from swarmscope.core.language import _, localised
from swarmscope.core.take.evening_marks import EveningMark
from swarmscope.edge.service.client import Client, ServiceAbsent
from swarmscope.edge.status import Status

_STATUS_EVERY_S = 0.2
_PICTURES_EVERY_S = 0.35  # not more often, since previews take CPU time from live analysis
_CLOSE_UPS_EVERY_S = 0.2  # focusing a lens needs this rate
_AGAIN_S = 1.0
_SILENT_S = 2.0  # after which the service counts as not answering


@dataclass
class StatusArrived(Message):
    status: Status | None  # None while the service is silent


@dataclass
class PictureArrived(Message):
    camera: str
    picture: Image | None
    sharpness: str | None


@dataclass
class Answered(Message):
    """Carries a job's outcome back to the interface's own thread."""

    then: Callable[[Any], object]
    answer: Any


@dataclass
class Refused(Message):
    reason: str


class Link:
    def __init__(self, client: Client, post: Callable[[Message], object]) -> None:
        self.client, self._post = client, post
        self.wanted_pictures: dict[str, dict[str, float]] = {}  # the query, by camera
        self.unconfirmed = 0  # actions that the service had not confirmed when the link closed
        self._closing = threading.Event()
        # One thread keeps marks and their changes in order. Slow requests use the other pool.
        self._marks, self._others = ThreadPoolExecutor(1), ThreadPoolExecutor(2)

    def start(self) -> None:
        for loop in (self._poll_status, self._poll_pictures):
            threading.Thread(target=loop, daemon=True).start()

    def close(self) -> None:
        """A mark still on its way is delivered first."""
        self._closing.set()
        self._marks.shutdown()
        self._others.shutdown(wait=False)

    def ask(self, job: Callable[[Client], Any], then: Callable[[Any], object], failure: str = "") -> None:
        self._others.submit(self._run, job, then, failure)

    def act(
        self,
        job: Callable[[Client, str], EveningMark],
        then: Callable[[EveningMark], object],
        failure: str = "",
    ) -> None:
        """`job` gets the id of its action, and is sent again until the service answers."""
        action = uuid.uuid4().hex

        def insist(client: Client) -> EveningMark:
            while True:
                try:
                    return job(client, action)
                except ServiceAbsent:
                    self._post(Refused(_("Not confirmed. It is sent again until the service answers.")))
                    if self._closing.wait(_AGAIN_S):
                        self.unconfirmed += 1
                        raise

        self._marks.submit(self._run, insist, then, failure)

    def _run(self, job: Callable[[Client], Any], then: Callable[[Any], object], failure: str) -> None:
        try:
            self._post(Answered(then, job(self.client)))
        except InputError as error:
            self._post(Refused(f"{failure} {localised(str(error))}".strip()))

    def _poll_status(self) -> None:
        while not self._closing.is_set():
            try:
                self._post(StatusArrived(self.client.status(timeout_s=_SILENT_S)))
            except (InputError, ValueError):  # ValueError: another program answers on the port
                self._post(StatusArrived(None))
            self._closing.wait(_STATUS_EVERY_S)

    def _is_focusing(self) -> bool:
        return any("zoom" in query for query in self.wanted_pictures.values())

    def _poll_pictures(self) -> None:
        while not self._closing.wait(_CLOSE_UPS_EVERY_S if self._is_focusing() else _PICTURES_EVERY_S):
            for camera, query in self.wanted_pictures.items():
                try:
                    response = self.client.request(
                        "GET", f"/preview/{quote(camera)}", params=query, timeout=_SILENT_S
                    )
                except InputError:
                    self._post(PictureArrived(camera, None, None))
                else:
                    picture = cv2.imdecode(np.frombuffer(response.content, np.uint8), cv2.IMREAD_GRAYSCALE)
                    self._post(PictureArrived(camera, picture, response.headers.get("X-Sharpness")))
