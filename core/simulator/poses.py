"""Mosquitoes on a biteOscope that rest, walk, probe and groom, as a pose tracker would report them."""

from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.io.tables import write_table

BEHAVIOURS = ("rest", "walk", "probe", "groom")
# In body lengths, from head to bottom: forwards, and to the left.
_AT_REST = {
    "proboscis": 0.9,
    "head": 0.5,
    "abdomen": -0.15,
    "bottom": -0.5,
    "leftForeleg": 0.95 + 0.5j,
    "rightForeleg": 0.95 - 0.5j,
    "leftMiddleLeg": 0.1 + 0.85j,
    "rightMiddleLeg": 0.1 - 0.85j,
    "leftHindLeg": -0.8 + 0.6j,
    "rightHindLeg": -0.8 - 0.6j,
}
PARTS = tuple(_AT_REST)
_TRIPOD = np.array([0, 0, 0, 0, 1, -1, -1, 1, 1, -1])  # by part: the legs that swing together


@dataclass(frozen=True)
class PoseScene:
    seed: int = 0
    frames: int = 3000
    fps: float = 25.0
    shares: tuple[float, ...] = (0.4, 0.25, 0.2, 0.15)  # of bouts, in the population
    length_px: float = 120.0
    jitter_px: float = 2.0
    dropout_share: float = 0.03


def bouts(scene: PoseScene, rng: np.random.Generator) -> Ints:
    """Each frame's behaviour. Every animal has preferences of its own."""
    preferences, count = rng.dirichlet(25 * np.array(scene.shares)), int(scene.frames / scene.fps) + 1
    lengths = np.rint((1 + rng.exponential(2.5, count)) * scene.fps).astype(int)
    return np.repeat(rng.choice(len(BEHAVIOURS), count, p=preferences), lengths)[: scene.frames]


def mosquito(scene: PoseScene) -> tuple[Floats, Ints]:
    """(frames, parts, 3): x and y in pixels, and the tracker's confidence. Also each frame's behaviour."""
    rng = np.random.default_rng(scene.seed)
    behaviour, shape = bouts(scene, rng), (scene.frames, len(PARTS))
    _, walk, probe, groom = gaussian_filter1d(np.eye(len(BEHAVIOURS))[behaviour], 0.06 * scene.fps, axis=0).T

    def drifting(seconds: float, *more: int) -> Floats:
        """Noise of unit variance that changes over about so many seconds."""
        width = seconds * scene.fps
        smooth = gaussian_filter1d(rng.standard_normal((scene.frames, *more)), width, axis=0)
        return np.asarray(smooth * (3.5 * width) ** 0.5)

    def beat(rate_hz: float) -> Floats:
        rates_hz = rate_hz * rng.uniform(0.85, 1.15) * (1 + 0.15 * drifting(1))
        return np.asarray(np.sin(2 * np.pi * np.cumsum(rates_hz) / scene.fps))

    stance = np.where(_TRIPOD != 0, 0.05, 0.01)
    body = np.array(list(_AT_REST.values())) + stance * (
        rng.normal(0, 1, len(PARTS)) + drifting(4, len(PARTS)) + 1j * drifting(4, len(PARTS))
    )
    body += 0.16 * (walk * beat(4))[:, None] * _TRIPOD
    thrust, rubbing = beat(2.5), beat(6)
    body[:, 0] += probe * (-0.12 + 0.08 * thrust + 0.04j * drifting(0.15))
    body[:, 1] += probe * 0.025 * thrust
    body[:, 4:6] += (probe * 0.03 * beat(3))[:, None] + groom[:, None] * np.array([1, -1]) * (
        0.1 * rubbing[:, None] - 0.35j
    )
    heading = rng.uniform(0, 2 * np.pi) + np.cumsum(walk * 1.2 * drifting(0.5)) / scene.fps
    place = np.cumsum(walk * (1.2 + 0.3 * drifting(1)).clip(0.4) * np.exp(1j * heading)) / scene.fps
    seen = (place[:, None] + body * np.exp(1j * heading)[:, None]) * scene.length_px * rng.uniform(0.85, 1.15)
    # A part is lost for a few frames, or now and then the whole animal for a second or two.
    lost = gaussian_filter1d(1.0 * (rng.random(shape) < scene.dropout_share / 3), 1, axis=0) > 0.2
    lost |= (drifting(1.5) > 2.3)[:, None]
    spread_px = np.where(lost, 0.3 * scene.length_px, scene.jitter_px)
    confidence = np.where(lost, rng.uniform(0, 0.5, shape), rng.uniform(0.8, 1, shape))
    x_px, y_px = rng.normal(seen.real, spread_px), rng.normal(seen.imag, spread_px)
    return np.dstack([x_px, y_px, confidence]), behaviour


def write_mosquito(path: Path, scene: PoseScene) -> None:
    """Write poses as DeepLabCut's CSV, and the true behaviours in a file next to it."""
    values, behaviour = mosquito(scene)
    header = [
        ["bodyparts", *np.repeat(PARTS, 3)],
        ["coords", *["x", "y", "likelihood"] * len(PARTS)],
    ]
    rows = ([frame, *row.tolist()] for frame, row in enumerate(values.reshape(len(values), -1).round(2)))
    write_table(path, ["scorer", *["simulated"] * (3 * len(PARTS))], chain(header, rows))
    write_table(
        path.with_suffix(".labels.csv"), ["frame", "label"], enumerate(np.array(BEHAVIOURS)[behaviour])
    )
