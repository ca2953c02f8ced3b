"""What the service says about itself."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from swarmscope.core.errors import InputError
from swarmscope.core.language import N_, Translatable
from swarmscope.core.take.evening import Evening
from swarmscope.core.take.evening_marks import EveningMark
from swarmscope.core.take.marks import Mark
from swarmscope.core.weather.sample import Weather
from swarmscope.hw.power import Battery

BUTTON = "button"  # the author of marks made with the trigger box's button


class Alert(BaseModel):
    code: str
    level: Literal["warning", "fault"]
    message: Translatable  # what is wrong, and what to do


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
    model: str = ""
    most_fps: float | None = None  # as the camera reports it
    shutter: Literal["global", "rolling", "unknown"] = "unknown"
    cautions: list[Translatable] = []


class EventCameraStatus(AnyCameraStatus):
    events_per_s: float
    hears_trigger: bool | None  # None while it is too early to tell
    most_events_per_s: float | None = None


class DriveStatus(BaseModel):
    folder: str
    minutes_left: float | None
    needed_mb_s: float
    speed_mb_s: float | None


class Advice(BaseModel):
    code: Literal["one_camera", "moved", "too_dark", "leaving", "hidden"]
    message: Translatable  # what is wrong, and what can still be done


class SwarmStatus(BaseModel):
    """The live tracker's latest view of the swarm."""

    insects: int = 0  # of the swarm, in 3D. Without a calibration, the streaks in the first camera.
    others: int = 0  # that fly outside the swarm
    range_m: float | None = None  # from the first camera
    height_m: float | None = None  # above the ground below it, if the calibration knows the ground
    # From above: metres to the right of the first camera and ahead of it, along each trail to its animal.
    trails_m: list[list[tuple[float, float]]] = []
    top_view_m: tuple[float, float, float] | None = None  # the middle and side of a square that shows them
    advice: Advice | None = None


class LiveStatus(SwarmStatus):
    analysed_share: float  # of recent frames
    couples_in_view: int
    calibrated: bool


class CalibrationStatus(BaseModel):
    views: int
    enough: bool
    hint: Translatable
    coverage: dict[str, list[list[bool]]]  # by camera: a grid, true where the board was seen


class Check(BaseModel):
    name: Translatable
    verdict: Literal["ok", "warning", "fault"]
    detail: Translatable  # with the remedy, unless all is well

    def line(self) -> str:
        return f"{self.verdict.upper():<8}{self.name:<14} {self.detail}"


def judged(name: str, verdict: Literal["ok", "warning", "fault"], detail: str) -> Check:
    return Check(name=name, verdict=verdict, detail=detail)


class Totals(BaseModel):
    """The evening's totals."""

    takes: int
    filmed_s: float
    matings: int  # that were marked or confirmed
    other_marks: int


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
    measured_fps: float | None = None  # of the trigger, by this machine's clock
    ends_in_s: float | None = None  # when the take will close by itself
    data: str = ""  # the folder that `take` is in
    evening: Evening = Field(default_factory=Evening)  # a suggestion, until it is answered
    evening_is_answered: bool = False
    time: datetime
    time_is_sure: bool
    evening_kinds: list[str]  # of the marks that start no take
    last_marks: list[EveningMark]  # of the evening, the oldest first
    undecided_flag: EveningMark | None  # the newest one in the latest take
    totals: Totals

    def news_of(self, answers: Evening) -> dict[str, object]:
        """The answers that differ. Sending the others could undo what someone else has entered since."""
        known = self.evening.model_dump() if self.evening_is_answered else {}
        return {name: answer for name, answer in answers.model_dump().items() if answer != known.get(name)}

    def last_flag(self) -> EveningMark:
        """The last couple that the live analysis flagged, and nobody has decided on."""
        if self.undecided_flag is None:
            raise InputError(N_("There is no flagged couple to decide on. If you see one, mark it."))
        return self.undecided_flag
