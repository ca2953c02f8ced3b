"""Pose tracks in memory, and from columns that are named as DeepLabCut names them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from swarmscope.core.arrays import Floats, Image, Ints, Records
from swarmscope.core.language import N_, Nn_

MOST_VALUES = 500_000_000  # in one file
ONLY_ANIMAL = "1"


@dataclass(frozen=True)
class Animal:
    name: str
    first_frame: int
    positions: Image  # (frames, parts, 2 or 3), as float32; NaN where a part was not found
    confidence: Image  # (frames, parts); 1 where the file has none, and 0 for a lost part


@dataclass(frozen=True)
class Poses:
    parts: list[str]
    animals: list[Animal]
    fps: float | None = None  # where the file states it
    notes: tuple[str, ...] = ()  # on how the file was read

    def never_found(self) -> list[str]:
        found = np.any([a.confidence.any(axis=0) for a in self.animals], axis=0)
        return [part for part, is_found in zip(self.parts, found, strict=True) if not is_found]


def without_zeros(poses: Poses) -> Poses:
    """Treat all-zero points as missing, as many programs mean them. A lone always-zero part is the origin."""
    zeros = [~a.positions.any(axis=2) & (a.confidence > 0) for a in poses.animals]
    counts = np.sum([each.sum(axis=0) for each in zeros], axis=0)
    known = np.sum([np.count_nonzero(a.confidence, axis=0) for a in poses.animals], axis=0)
    if not counts.any():
        return poses
    if np.count_nonzero(counts) == 1 and counts.max() == known[part := int(counts.argmax())]:
        note = N_(
            "{part} is always at zero, and is taken for the origin. If it was never found, leave it out with "
            "--parts.",
            part=poses.parts[part],
        )
        return replace(poses, notes=(*poses.notes, note))
    animals = [
        replace(a, confidence=a.confidence * ~lost) for a, lost in zip(poses.animals, zeros, strict=True)
    ]
    share = counts.sum() / known.sum()
    note = Nn_(
        "{count} point is zeros ({share:.1%}), and is treated as missing.",
        "{count} points are zeros ({share:.1%}), and are treated as missing.",
        counts.sum(),
        share=share,
    )
    return replace(poses, animals=animals, notes=(*poses.notes, note))


def animal(name: str, frames: Ints, positions: Image, confidence: Image | None = None) -> Animal:
    """An animal from rows in any order. Frames without a row become NaN."""
    first, span = int(frames.min()), int(np.ptp(frames)) + 1
    if span * positions[0].size > MOST_VALUES or span > 100 * len(frames) + 10**6:
        raise ValueError(f"its frame numbers span {span} frames, for {len(frames)} rows")
    if np.bincount(frames - first).max() > 1:
        raise ValueError(f"a frame occurs twice for the animal {name}")
    found = np.isfinite(positions).all(axis=2)
    all_positions = np.full((span, *positions.shape[1:]), np.nan, np.float32)
    all_confidence = np.zeros((span, positions.shape[1]), np.float32)
    all_positions[frames - first] = positions
    all_confidence[frames - first] = (
        found if confidence is None else np.nan_to_num(confidence, nan=1.0) * found
    )
    return Animal(name, first, all_positions, all_confidence)


def from_columns(titles: Sequence[tuple[str, ...]], frames: Ints, column: Callable[[int], Floats]) -> Poses:
    """Titles end in (part, coordinate). With four levels, the one before that is the individual."""
    where = {
        (title[-3] if len(title) > 3 else ONLY_ANIMAL, title[-2], title[-1].lower()): index
        for index, title in enumerate(titles)
        if len(title) > 1 and title[-1].lower() in ("x", "y", "z", "likelihood")
    }
    names = list(dict.fromkeys(name for name, _, _ in where))
    names = [name for name in names if name != "single"] or names  # DeepLabCut's landmarks
    parts = list(dict.fromkeys(part for name, part, axis in where if name in names and axis == "x"))
    if not parts or not len(frames):
        raise ValueError("it has no rows with the x and y of body parts")
    for name, part, axis in where:
        if axis == "x" and (name, part, "y") not in where:
            raise ValueError(f"{part} has a column for x, but none for y")
    axes, animals = "xyz" if (names[0], parts[0], "z") in where else "xy", []
    for name in names:
        values = np.full((len(frames), len(parts), len(axes) + 1), np.nan, np.float32)
        for k, part in enumerate(parts):
            for j, axis in enumerate((*axes, "likelihood")):
                if (name, part, axis) in where:
                    values[:, k, j] = column(where[name, part, axis])
        animals.append(animal(name, frames, values[:, :, :-1], values[:, :, -1]))
    return Poses(parts, animals)


def frame_numbers(labels: Records) -> Ints:
    """The rows' labels if they are integers. Otherwise, as for image names, the rows are counted."""
    return labels.astype(np.int64) if labels.dtype.kind in "iu" else np.arange(len(labels))
