"""From poses to unbroken runs of features (Khan 2023, section 4.1)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from swarmscope.core.arrays import Flags, Image, Ints, runs
from swarmscope.core.errors import InputError
from swarmscope.core.language import N_
from swarmscope.offline.motifs.pose_files.poses import Animal, Poses
from swarmscope.offline.motifs.settings import MotifSettings, Skeleton
from swarmscope.offline.motifs.skeleton import find_parts

_MOST_MISSING_SHARE = 1 / 3  # of the parts; a frame that lacks more, or the axis, is a gap
_STEADY_S = 0.04  # over which the body's own axes are smoothed
_SPEED_S = 0.12  # the same for speeds
_STILL_LENGTHS_S = 0.05  # added to speeds before the logarithm, so that all slower ones look alike
_NINETY_PERCENT_SD = 3.3  # between a normal distribution's 5th and 95th percentiles
_MOST_SD = 5  # beyond which a value is a fault of the pose tracker


@dataclass(frozen=True)
class Run:
    """Frames of one animal with no gap, enough for a window."""

    animal: str
    first_frame: int
    features: Image  # (frames, channels), as float32


def channels(skeleton: Skeleton, dimensions: int) -> dict[str, int]:
    """How many of the features are of each kind, in order."""
    if skeleton.axis is None:
        return {"posture": 2 * dimensions - 1, "velocity": 1}
    moving = len(skeleton.parts)
    return {"posture": dimensions * moving, "velocity": 1, "forelegs": 1, "belly": 1, "limbs": moving}


def prepare(poses: Poses, settings: MotifSettings, path: Path, notes: list[str]) -> list[Run]:
    """Animals that are left out are added to `notes`."""
    chosen, found = find_parts(settings.skeleton.parts, poses.parts, path), []
    for animal in poses.animals:
        confidence, least = animal.confidence[:, chosen], settings.preparation.least_confidence
        present = np.flatnonzero(confidence.any(axis=1))
        doubtful = float((confidence[present] <= least).mean()) if len(present) else 1.0
        if doubtful > settings.preparation.most_doubtful_share:
            text = N_(
                "{name}: animal {animal} is left out, with {share:.0%} of its data at or below {least:g}.",
                name=path.name,
                animal=animal.name,
                share=doubtful,
                least=least,
            )
            notes.append(text)
        elif own := list(_runs(animal, chosen, confidence > least, settings)):
            found += own
        elif len(poses.parts) > 1:
            text = N_(
                "{name}: animal {animal} is left out, since it is never seen for a whole window.",
                name=path.name,
                animal=animal.name,
            )
            notes.append(text)
    return found


def _filled(values: Image, known: Flags, longest: float) -> Image:
    """Interpolate linearly across gaps of up to `longest` frames. Longer gaps become NaN."""
    frames, seen = np.arange(len(values)), np.flatnonzero(known)
    if not len(seen):
        return np.full_like(values, np.nan)
    lengths = np.diff(np.concatenate([[-np.inf], seen, [np.inf]]))[np.searchsorted(seen, frames)] - 1
    filled = np.column_stack([np.interp(frames, seen, column[seen]) for column in values.T])
    return np.where((known | (lengths <= longest))[:, None], filled, np.nan).astype(np.float32)


def upright(positions: Image, up: str) -> Image:
    if positions.shape[2] == 2 or up == "z":
        return positions
    signs = np.array([1, 1, -1 if "-" in up else 1], np.float32)
    return np.asarray(np.roll(positions, 2 - "xyz".index(up[-1]), axis=2) * signs)


def _runs(animal: Animal, chosen: Sequence[int], known: Flags, settings: MotifSettings) -> Iterator[Run]:
    skeleton, longest = settings.skeleton, settings.preparation.longest_gap_s * settings.fps
    positions = np.stack(
        [_filled(animal.positions[:, part], known[:, k], longest) for k, part in enumerate(chosen)], axis=1
    )
    positions = upright(positions, skeleton.up)
    missing, axis = np.isnan(positions[:, :, 0]), find_parts(skeleton.axis or (), skeleton.parts, "")
    usable = np.flatnonzero(~missing[:, axis].any(axis=1) & (missing.mean(axis=1) <= _MOST_MISSING_SHARE))
    stretches = [run for run in runs(usable) if len(run) > settings.network.window * settings.stride]
    if not stretches:
        return
    if not axis:
        yield from (
            Run(animal.name, animal.first_frame + int(r[0]), _flight(positions[r, 0], settings))
            for r in stretches
        )
        return
    length = float(np.median(np.linalg.norm(positions[usable, axis[0]] - positions[usable, axis[1]], axis=1)))
    if not length > 0:
        raise InputError(f"The axis of animal {animal.name} has no length. Give two other parts to --axis.")
    if positions.shape[2] == 3:
        positions[:, :, 2] -= np.quantile(np.nanmin(positions[usable, :, 2], axis=1), 0.25)  # the floor
    for run in stretches:
        yield Run(
            animal.name,
            animal.first_frame + int(run[0]),
            _body(positions[run[0] : run[-1] + 1], axis, length, settings),
        )


def egocentric(positions: Image, axis: Sequence[int], smoothing_frames: float) -> tuple[Image, Image, Image]:
    """The posture in body axes (origin at the middle, x along the axis), and the middle and heading."""
    plane = positions[:, :, 0] + np.complex64(1j) * positions[:, :, 1]
    middle = gaussian_filter1d(plane[:, axis].mean(axis=1), smoothing_frames, mode="nearest")
    forward = gaussian_filter1d(plane[:, axis[0]] - plane[:, axis[1]], smoothing_frames, mode="nearest")
    heading = forward / np.maximum(abs(forward), 1e-12)
    plane = (plane - middle[:, None]) * heading.conj()[:, None]
    return np.dstack([plane.real, plane.imag, *positions.transpose(2, 0, 1)[2:]]), middle, heading


def _log_speed(points: Image, smoothing_s: float, fps: float) -> Image:
    """Speeds on a logarithmic scale, since a twitch differs from rest as much as a run does from a walk."""
    steps = np.diff(gaussian_filter1d(points, smoothing_s * fps, axis=0, mode="nearest"), axis=0)
    speeds = np.linalg.norm(np.concatenate([steps[:1], steps]), axis=2) * np.float32(fps)
    return np.asarray(
        np.log(gaussian_filter1d(speeds, _SPEED_S * fps, axis=0, mode="nearest") + _STILL_LENGTHS_S)
    )


def _body(positions: Image, axis: Sequence[int], length: float, settings: MotifSettings) -> Image:
    """From positions (frames, parts, 2 or 3) to features (frames, channels), as `channels` lists them."""
    skeleton, fps, grid = settings.skeleton, settings.fps, settings.preparation.grid
    posture, middle, heading = egocentric(positions, axis, _STEADY_S * fps)
    # A part that is hidden for long is interpolated in body axes.
    for part in np.flatnonzero(np.isnan(posture[:, :, 0]).any(axis=0)):
        known = np.flatnonzero(np.isfinite(posture[:, part, 0]))
        for column in posture[:, part].T if len(known) else ():
            column[:] = np.interp(np.arange(len(column)), known, column[known])
    if grid is not None:
        posture = (np.floor(posture / grid) + 0.5) * grid
    # Limb speeds are relative to the ground, where a planted foot is still however the body sways.
    ground = (posture[:, :, 0] + np.complex64(1j) * posture[:, :, 1]) * heading[:, None] + middle[:, None]
    limbs = _log_speed(np.dstack([ground.real, ground.imag, posture[:, :, 2:]]) / length, _STEADY_S, fps)
    centre = np.column_stack([_known_mean(ground.real), _known_mean(ground.imag)])
    velocity = _log_speed(centre[:, None] / length, _SPEED_S, fps)
    posture /= length
    forelegs = (
        find_parts(skeleton.forelegs, skeleton.parts, "")
        or [k for k in range(len(skeleton.parts)) if k not in axis]
        or list(axis)
    )
    sides = posture[:, find_parts(skeleton.belly, skeleton.parts, "") or slice(None)]
    if len(skeleton.belly) == 2:
        width = np.linalg.norm(sides[:, 0] - sides[:, 1], axis=1)
    else:
        width = 2 * _known_mean(abs(sides[:, :, 1]))
    foreleg_speed = _known_mean(_log_speed(posture[:, forelegs], _STEADY_S / 2, fps))
    if settings.preparation.mirror:
        posture[:, :, 1] = abs(posture[:, :, 1])
    columns = [posture.reshape(len(posture), -1), velocity, foreleg_speed, width, limbs]
    return np.column_stack(columns).astype(np.float32, copy=False)


def _known_mean(values: Image) -> Image:
    counts = np.isfinite(values).sum(axis=1)
    return np.asarray(np.nansum(values, axis=1) / np.where(counts, counts, np.nan), np.float32)


def _flight(positions: Image, settings: MotifSettings) -> Image:
    """The features of a single point: its velocity and acceleration, along and across its path."""
    velocity = (
        np.gradient(gaussian_filter1d(positions.astype(np.float64), 0.7, axis=0, mode="nearest"), axis=0)
        * settings.fps
    )
    velocity[:3], velocity[-3:] = velocity[min(3, len(velocity) - 1)], velocity[max(-4, -len(velocity))]
    acceleration, level = np.gradient(velocity, axis=0) * settings.fps, velocity[:, 0] + 1j * velocity[:, 1]
    turning = (acceleration[:, 0] + 1j * acceleration[:, 1]) * level.conj() / np.maximum(abs(level), 1e-12)
    columns = [
        abs(level),
        turning.real,
        abs(turning.imag) if settings.preparation.mirror else turning.imag,
        velocity[:, 2:],
        acceleration[:, 2:],
        np.linalg.norm(velocity, axis=1),
    ]
    return np.column_stack(columns).astype(np.float32)


@dataclass(frozen=True)
class Windows:
    """All runs end to end, standardised. A window and its next step lie within one run."""

    values: Image
    lengths: Ints  # of the runs
    steps: Ints  # the frames of a window, from its first

    @staticmethod
    def of(found: Sequence[Run], scaling: Image, settings: MotifSettings) -> "Windows":
        values = np.concatenate([run.features for run in found])
        values -= scaling[0]
        values /= scaling[1]
        steps = np.arange(settings.network.window + 1) * settings.stride
        return Windows(
            np.nan_to_num(values, copy=False).clip(-_MOST_SD, _MOST_SD, out=values),
            np.array([len(r.features) for r in found]),
            steps,
        )

    @property
    def counts(self) -> Ints:
        return np.asarray(self.lengths - self.steps[-1])

    @property
    def starts(self) -> Ints:
        return np.asarray(
            np.arange(self.counts.sum())
            + np.repeat(np.arange(len(self.lengths)) * self.steps[-1], self.counts)
        )

    def at(self, starts: Ints) -> Image:
        """(windows, steps and the next, channels)."""
        return np.asarray(self.values[starts[:, None] + self.steps])

    def by_frame(self, per_window: Ints) -> list[Ints]:
        """Each run's labels by frame. A frame takes the value of the window whose middle is nearest."""
        lead = int(self.steps[-2]) // 2
        return [
            np.pad(part, (lead, self.steps[-1] - lead), "edge")
            for part in np.split(per_window, np.cumsum(self.counts)[:-1])
        ]


def learn_scaling(found: Sequence[Run], kinds: dict[str, int], is_point: bool) -> Image:
    """(2, channels): the median and a robust SD, floored so that a nearly still part is not magnified."""
    sample = np.concatenate(
        [run.features[:: max(sum(len(r.features) for r in found) // 200_000, 1)] for run in found]
    )
    sample[:, np.isnan(sample).all(axis=0)] = 0
    low, middle, high = np.nanquantile(sample, [0.05, 0.5, 0.95], axis=0)
    spread, posture = (high - low) / _NINETY_PERCENT_SD, slice(0 if is_point else kinds["posture"])
    spread[posture] = np.maximum(spread[posture], spread[: kinds["posture"]].mean() / 2)
    return np.array([middle, np.where(spread > 1e-9, spread, 1)], np.float32)
