"""A single camera with no trigger box: a USB webcam or a free-running Basler. Untested on real devices."""

import threading
import time
from collections import deque
from collections.abc import Iterator

import cv2

from swarmscope.core.arrays import Image
from swarmscope.core.footage.source import as_grey
from swarmscope.hw.basler import BaslerCamera
from swarmscope.hw.camera import CameraDriver, CameraInfo, Exposure, Grab
from swarmscope.hw.errors import DeviceError

PREFIXES = ("webcam:", "basler:", "basler-gige:", "basler-emulator:")
_SILENT_S = 5.0


class Webcam:
    def __init__(self, device: str, fps: float) -> None:
        self._device, self._fps, self._capture = device, fps, cv2.VideoCapture()

    def open(self, exposure: Exposure) -> CameraInfo:
        """`exposure` is ignored: a webcam sets its own."""
        if not self._capture.open(
            int(self._device) if self._device.isdecimal() else self._device, cv2.CAP_V4L2
        ):
            raise DeviceError(
                f"There is no webcam {self._device}. See /dev/video*, and join the group video."
            )
        self._capture.set(cv2.CAP_PROP_FPS, self._fps)
        size_px = (
            int(self._capture.get(cv2.CAP_PROP_FRAME_WIDTH)),
            int(self._capture.get(cv2.CAP_PROP_FRAME_HEIGHT)),
        )
        return CameraInfo("webcam", self._device, size_px, 8, 0.0)

    def grab(self, timeout_s: float) -> Grab | None:
        delivered, image = self._capture.read()
        if not delivered:
            raise DeviceError(f"Webcam {self._device} has stopped. Check its cable.")
        return Grab(as_grey(image), time.monotonic(), None, None, Exposure(0, 0), True)

    def set_exposure(self, exposure: Exposure) -> None:
        pass

    def close(self) -> None:
        self._capture.release()


def driver_for(address: str, fps: float) -> CameraDriver:
    kind, _, device = address.partition(":")
    if kind == "webcam":
        return Webcam(device or "0", fps)
    return BaslerCamera(device, kind.partition("-")[2] or "usb", free_fps=fps)


class LiveCamera:
    """Grabs in a thread of its own. Frames are numbered by their time, so a missed one leaves a gap."""

    def __init__(self, driver: CameraDriver, fps: float, exposure_s: float) -> None:
        self.fault: str | None = None
        self._driver, self._fps = driver, fps
        self._grabs: deque[tuple[float, Image]] = deque(maxlen=max(round(fps), 4))
        self._news, self._closing = threading.Condition(), False
        driver.open(Exposure(exposure_s, 0.0))
        self._thread = threading.Thread(target=self._run, name="live camera", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        try:
            while not self._closing:
                if (grab := self._driver.grab(0.2)) is not None and grab.image is not None:
                    with self._news:
                        self._grabs.append((grab.exposed_s or grab.received_s, grab.image))
                        self._news.notify_all()
        except DeviceError as error:
            with self._news:
                self.fault = str(error)
                self._news.notify_all()

    def frames(self, seconds: float | None = None) -> Iterator[tuple[int, Image]]:
        """Numbered frames from now on. If the camera fails they end, and `fault` says why."""
        self._grabs.clear()
        first_s, frame = None, -1
        while not self._closing:
            with self._news:
                if not self._news.wait_for(lambda: self._grabs or self.fault, _SILENT_S + 2 / self._fps):
                    self.fault = "The camera sends no frames. Check its cable."
                if not self._grabs:
                    return
                time_s, image = self._grabs.popleft()
            first_s = time_s if first_s is None else first_s
            due = (time_s - first_s) * self._fps
            if seconds is not None and due + 0.5 >= seconds * self._fps:
                return
            if due > frame - 0.5:  # else the camera is faster than was asked for
                frame = max(frame + 1, int(due - 0.5))
                yield frame, image

    def close(self) -> None:
        self._closing = True
        self._thread.join(2)
        self._driver.close()
