"""What decides a model of motifs. docs/motifs.md explains each setting."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_toml
from swarmscope.core.io.settings_files import StrictModel, overridden, validated


class Skeleton(StrictModel):
    """The body parts and their roles. Fields that are left out are inferred from the parts' names."""

    parts: list[str] = Field(default_factory=list)
    axis: tuple[str, str] | None = None  # the front, then the back
    forelegs: list[str] = Field(default_factory=list)
    belly: list[str] = Field(default_factory=list, max_length=2)  # its two sides, or one point on it
    up: Literal["x", "y", "z", "-x", "-y", "-z"] = "z"


class Preparation(StrictModel):
    least_confidence: float = Field(default=0.5, ge=0, lt=1)
    most_doubtful_share: float = Field(default=0.6, ge=0, le=1)
    longest_gap_s: float = Field(default=0.4, ge=0)
    grid: float | None = Field(default=None, gt=0)  # in the file's units
    mirror: bool = True  # a bend to the left is the same motif as one to the right


class Network(StrictModel):
    window: int = Field(default=15, ge=3, le=200)
    window_rate_hz: float = Field(default=25.0, gt=0)  # faster footage is thinned within a window
    latent: int = Field(default=10, ge=2, le=256)
    encoder: int = Field(default=48, ge=2, le=2048)
    decoder: int = Field(default=24, ge=2, le=2048)
    beta: float = Field(default=0.5, gt=0)
    plain: bool = False  # posture alone, and only its own decoder
    batch: int = Field(default=192, ge=8)
    learning_rate: float = Field(default=0.004, gt=0, lt=1)
    epochs: int = Field(default=12, ge=1)
    epoch_batches: int = Field(default=70, ge=1)  # at most
    patience: int = Field(default=3, ge=1)


class MotifSettings(StrictModel):
    fps: float = Field(gt=0)
    units: Literal["m", "cm", "mm", "px"] | None = None  # of a table of tracks that states none
    states: int = Field(default=10, ge=2, le=200)
    method: Literal["hmm", "kmeans"] = "hmm"
    seed: int = Field(default=0, ge=0, lt=2**31)
    uses_network: bool = True  # as all models before format 3 do
    skeleton: Skeleton = Field(default_factory=Skeleton)
    preparation: Preparation = Field(default_factory=Preparation)
    network: Network = Field(default_factory=Network)

    @property
    def stride(self) -> int:
        """Frames between the steps of a window."""
        return max(round(self.fps / self.network.window_rate_hz), 1)


_PAPER = {"latent": 30, "encoder": 512, "decoder": 512, "beta": 5.0, "learning_rate": 0.0005}
_PAPER |= {"epochs": 100, "epoch_batches": 1000, "patience": 10}


def load_settings(
    path: Path | None, paper: bool, flags: Mapping[str, Any], stated_fps: float | None = None
) -> MotifSettings:
    """The preset, then the file, then those `flags` (as "section.name") that are not None.

    There is a network only if one is asked for, or described.
    """
    values = read_toml(path) if path else {}
    if paper and isinstance(values.get("network", {}), dict):
        values["network"] = _PAPER | values.get("network", {})
    if overridden(values, flags).setdefault("fps", stated_fps) is None:
        raise InputError("Pose files do not state their frame rate. Give it with --fps.")
    settings = validated(MotifSettings, values, path or "Options")
    if "uses_network" in values:
        return settings
    is_described = bool(settings.network.model_fields_set - {"window", "window_rate_hz"})
    return settings.model_copy(update={"uses_network": is_described})
