"""result.json: how a result was made, and how far it can be trusted."""

import math
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, field_validator, model_validator

from swarmscope.core.cameras.clock import Clock
from swarmscope.core.cameras.correction import Correction
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_versioned_json, write_json
from swarmscope.core.io.settings_files import validated
from swarmscope.core.language import Translatable, identities

FORMAT_VERSION = 1
Verdict = Literal["good", "doubtful", "failed"]


class ResultFacts(BaseModel):
    """Each tracker gives the entries that apply to it, and only those are written. A bare table has none."""

    model_config = ConfigDict(frozen=True, extra="ignore")  # a later release may add entries

    format_version: int = FORMAT_VERSION
    program_version: str | None = None

    phrases: dict[str, Any] = {}  # what translates `reasons` and `warnings`: see core/language.py

    # How far it can be trusted
    verdict: Verdict | None = None  # None if it was not judged, which must never pass for good
    reasons: list[Translatable] = []  # plain sentences, for a good verdict too
    evidence: dict[str, int | float | None] = {}  # the measurements behind the verdict
    dropped: dict[str, NonNegativeInt] = {}  # tracks, by the reason in plain words

    # The input
    recording: str | None = None
    live: str | None = None  # the camera's name, where no footage was kept
    fingerprint: str | None = None
    take_id: str | None = None
    camera: str | None = None  # which of a recording's, for tracks in pixels
    upright: bool = False  # whether any video was turned as its tag asks. Version 0.1 never did that.
    as_shown: bool = False  # with fields split, repeats dropped and pixels squared. 0.2 never did that.
    subject: str | None = None
    calibration: str | None = None
    calibration_checksum: str | None = None
    fps: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    exposure_s: float | None = None
    first_frame: int = 0  # points keep their own frame numbers
    frame_count: NonNegativeInt | None = None
    settings: dict[str, Any] = {}  # each tracker has its own, and they change between releases

    # A swarm
    scales: dict[str, str | float | None] = {}  # of the recording, as they were measured
    marked_frames: list[int] = []
    calibration_error_px: float | None = None
    reprojection_px: dict[str, float] = {}  # by camera, as are the next four
    clocks: dict[str, Clock] = {}  # empty for cameras in step
    camera_fps: dict[str, float] = {}  # also empty for cameras in step
    rig_corrections: dict[str, list[Correction]] = {}
    missing_frames: dict[str, list[int]] | None = None
    crowded_frames: list[int] = []

    # An arena, or boxes
    lost_frames: list[int] = []
    polarity: Literal["dark", "bright"] | None = None
    threshold: float | None = None
    body_px2: float | None = None
    length_px: float | None = Field(default=None, ge=0, allow_inf_nan=False)
    calibration_error_mm: float | None = None

    warnings: list[Translatable] = []

    @field_validator("evidence")
    @classmethod
    def _without_nan(cls, evidence: dict[str, float | None]) -> dict[str, float | None]:
        """JSON has no NaN or infinity, and other programs refuse a file that holds one."""
        return {name: v if v is not None and math.isfinite(v) else None for name, v in evidence.items()}

    @field_validator("rig_corrections")
    @classmethod
    def _cover_every_frame(cls, corrections: dict[str, list[Correction]]) -> dict[str, list[Correction]]:
        if any(not history or history[0].first_frame > 0 for history in corrections.values()):
            raise ValueError("each camera's must begin at frame 0")
        return corrections

    @model_validator(mode="after")
    def _has_a_usable_speed_limit(self) -> Self:
        if not isinstance(self.setting("tracker", "max_speed_m_s"), int | float | None):
            raise ValueError("settings.tracker.max_speed_m_s: must be a number")
        return self

    @property
    def animal_polarity(self) -> str:
        """The polarity that the tracker stated. Any word but "dark" or "bright" means both."""
        return self.polarity or self.setting("detection", "polarity") or str(self.scales.get("polarity"))

    def setting(self, section: str, name: str) -> Any:
        """None if this result's tracker has no such setting."""
        values = self.settings.get(section)
        return values.get(name) if isinstance(values, dict) else None


def read_facts(path: Path) -> ResultFacts:
    content = read_versioned_json(path, FORMAT_VERSION)
    try:
        return validated(ResultFacts, content, f"{path}: the file is damaged")
    except InputError as error:
        raise InputError(f"{error} Restore it from a backup, or track the footage again.") from error


def write_facts(path: Path, facts: ResultFacts) -> None:
    content = {"format_version": FORMAT_VERSION} | facts.model_dump(exclude_unset=True)
    phrases = identities([*facts.reasons, *facts.warnings])
    write_json(path, content | ({"phrases": phrases} if phrases else {}))
