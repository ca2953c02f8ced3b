"""What every triggered camera offers, real or not."""

from dataclasses import dataclass
from typing import Literal, Protocol

from swarmscope.core.arrays import Image


@dataclass(frozen=True)
class Exposure:
    time_s: float
    gain_db: float


@dataclass(frozen=True)
class Link:
    """The cable or network port through which a camera's frames come."""

    name: str  # the same for cameras that share it
    bytes_s: float
    frame_bytes: int


@dataclass(frozen=True)
class CameraInfo:
    model: str
    serial: str
    size_px: tuple[int, int]
    bits: int
    max_gain_db: float
    most_fps: float | None = None  # as the camera reports it, at the exposure with which it was opened
    link: Link | None = None
    shutter: Literal["global", "rolling", "unknown"] = "global"
    cautions: tuple[str, ...] = ()  # for `doctor`, each with its remedy


@dataclass(frozen=True)
class Grab:
    image: Image | None  # uint16; None after a damaged transfer, when no other field can be trusted either
    received_s: float  # monotonic
    exposed_s: float | None  # when the exposure began, on the same clock; None if the camera has no clock
    counter: int | None  # exposures since the camera was opened
    exposure: Exposure
    waited: bool  # False if the image had been lying in the driver's queue


class CameraDriver(Protocol):
    """A driver is opened only once. Any method may raise DeviceError, or hang."""

    def open(self, exposure: Exposure) -> CameraInfo:
        """Configure and arm: from now on every pulse exposes a frame."""

    def grab(self, timeout_s: float) -> Grab | None: ...

    def set_exposure(self, exposure: Exposure) -> None:
        """May be called while another thread is in `grab`."""

    def close(self) -> None: ...
