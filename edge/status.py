"""What the service says about itself."""

from typing import Literal

from pydantic import BaseModel

from swarmscope.core.take.marks import Mark
from swarmscope.core.weather.sample import Weather
from swarmscope.hw.power import Battery


class Alert(BaseModel):
    code: str
    level: Literal["warning", "fault"]
    message: str  # what is wrong, and what to do


class AnyCameraStatus(BaseModel):
    name: str
    online: bool
    size_px: tuple[int, int] | None


class CameraStatus(AnyCameraStatus):
    bits: int | None
    saved: int  # these two count within the latest take
    lost: dict[str, int]
    queued: int
    extra_triggers: int


class EventCameraStatus(AnyCameraStatus):
    events_per_s: float
    hears_trigger: bool | None  # None while it is too early to tell


class DriveStatus(BaseModel):
    folder: str
    minutes_left: float | None
    needed_mb_s: float
    speed_mb_s: float | None


class LiveStatus(BaseModel):
    insects: int
    range_m: float | None
    analysed_share: float  # of recent frames
    couples_in_view: int
    calibrated: bool


class CalibrationStatus(BaseModel):
    views: int
    enough: bool
    hint: str
    coverage: dict[str, list[list[bool]]]  # by camera, rows of the parts of its picture


class Check(BaseModel):
    name: str
    verdict: Literal["ok", "warning", "fault"]
    detail: str  # with the remedy, unless all is well


class Status(BaseModel):
    state: Literal["idle", "recording", "closing"]
    source: str
    monotonic_s: float
    pulse: int
    fps: float
    preroll_s: float
    take: str | None  # the latest
    frame: int | None
    stop_reason: str
    marks: list[Mark]
    cameras: list[CameraStatus]
    event_cameras: list[EventCameraStatus]
    phase_lock: Literal["locked", "unlocked", "unknown"]
    skew_ms: float | None
    exposure_ms: float
    gain_db: float
    light_level: float | None  # the bright sky, as a share of full scale
    drives: list[DriveStatus]
    weather: Weather | None
    battery: Battery | None
    since_sunset_s: float | None  # negative before it; None without the site's position
    live: LiveStatus
    couples_flagged: int  # since the service started
    calibration: CalibrationStatus | None  # while one is under way
    alerts: list[Alert]
