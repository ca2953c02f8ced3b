"""Frozen, validated settings. docs/tracking.md says how to choose them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, PositiveFloat, model_validator

from swarmscope.core.io.files import read_toml
from swarmscope.core.io.settings_files import StrictModel, naming_the_entry, overridden, validated

SPEED_SLACK = 1.25  # by which an estimate may overshoot max_speed_m_s
TOP_SPEEDS = 6.0  # a dart, in usual speeds


class _Checked(StrictModel):
    def __init__(self, /, **values: Any) -> None:
        with naming_the_entry(type(self).__name__):
            super().__init__(**values)

    # Or pydantic would call it for each section too, and lose its options on the way.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]


class DetectionSettings(_Checked):
    polarity: Literal["dark", "bright"] | None = None  # measured, unless given
    origin: Literal["top", "bottom"] | None = None  # from which the rows in a table of points count
    window_frames: int = Field(default=7, ge=3, le=31)
    smoothing_px: float = Field(default=1.3, gt=0, le=10)
    threshold_sd: float = Field(default=4.5, gt=0)
    second_threshold_sd: float = Field(default=3.0, gt=0)
    clear_snr: float = Field(default=6.0, gt=0)
    faint_snr: float = Field(default=4.6, ge=3)
    min_area_px: int = Field(default=6, ge=1)
    max_area_px: int = Field(default=1000, ge=1)

    @model_validator(mode="after")
    def _ordered(self) -> "DetectionSettings":
        if self.second_threshold_sd > self.threshold_sd:
            raise ValueError("second_threshold_sd must not exceed threshold_sd")
        if self.min_area_px > self.max_area_px:
            raise ValueError("min_area_px must not exceed max_area_px")
        return self


class TrackerSettings(_Checked):
    max_speed_m_s: float = Field(default=4.0, gt=0)
    gate: float = Field(default=16.0, gt=0)
    detection_probability: float = Field(default=0.95, gt=0, lt=1)
    particles: int = Field(default=200, ge=20, le=10_000)
    hypotheses: int = Field(default=4, ge=1, le=100)
    scan_back_frames: int = Field(default=1, ge=0, le=10)
    max_cluster_targets: int = Field(default=20, ge=1)
    confirmation_frames: int = Field(default=4, ge=2)
    max_missed_frames: int = Field(default=5, ge=0)
    streak_ends: bool = True
    second_search: bool = True
    split_occlusions: bool = True


class FlightSettings(_Checked):
    """Stages beyond the paper's."""

    correct_rig: bool = True
    join: bool = True
    join_probability: float = Field(default=0.67, gt=0.5, le=1)  # a swap costs twice what a break does
    second_look: bool = True
    pointing_error_px: float = Field(default=0.3, ge=0)


class TimingSettings(_Checked):
    """For cameras that no trigger keeps in step. The keys are their names."""

    offset_s: dict[str, float] = Field(default_factory=dict)  # about when each began, after the first
    fps: dict[str, PositiveFloat] = Field(default_factory=dict)  # where the footage does not say
    search_s: float = Field(default=20.0, ge=0, le=600)  # either way
    readout_s: float | None = Field(default=None, ge=-0.2, le=0.2)  # of a rolling shutter, top to bottom


class Settings(_Checked):
    """Everything that decides a reconstruction, besides the recording itself."""

    method: Literal["full", "paper"] = "full"
    prefer_events: bool = False  # where a view has both kinds of camera
    seed: int = Field(default=0, ge=0)
    detection: DetectionSettings = Field(default_factory=DetectionSettings)
    tracker: TrackerSettings = Field(default_factory=TrackerSettings)
    flights: FlightSettings = Field(default_factory=FlightSettings)
    timing: TimingSettings = Field(default_factory=TimingSettings)


def load_settings(path: Path | None, flags: Mapping[str, object]) -> Settings:
    """A TOML file's settings, overridden by those `flags` (as "section.name") that are not None."""
    values = validated(Settings, read_toml(path), path).model_dump(exclude_unset=True) if path else {}
    return validated(Settings, overridden(values, flags), "Options")
