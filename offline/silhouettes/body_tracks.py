"""What is known of each animal between frames, and its update once the animal has been given a blob."""

from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Floats, Records
from swarmscope.core.kernels import kernel
from swarmscope.offline.silhouettes.splitting import LONG, SHORT, X, Y, split

TRACK = np.dtype(
    [
        ("id", "i8"),
        ("body", "f8", (5,)),  # as in splitting.py
        ("step_px", "f8", (2,)),  # expected of the next frame
        ("moved_px", "f8", (2,)),  # in this one
        ("area_px2", "f8"),  # in this frame
        ("own_px2", "f8"),  # its usual area, when alone
        ("blob", "i8"),  # -1 when unseen
        ("sharing", "i8"),  # animals in that blob
        ("unseen", "i8"),  # frames in a row
        ("squeezed", "i8"),  # frames in a row in a blob that is too small for its animals
        ("alone_score", "i8"),  # frames alone, less those in a shared blob
        ("entry_lengths", "f8"),  # how far from that blob's middle it was expected when it came in
        ("coasting_px", "f8", (2,)),  # where it would be had it kept straight on since it was alone
        ("coasting_step_px", "f8", (2,)),
        ("recovered_px", "f8", (2,)),  # where it was last put by a recovery; NaN once it has moved off
    ]
)
SAME_SIZE_LOG_RATIO = 0.7  # an area within a factor of two may be the same animal's
_WHOLE_LOG_RATIO = 0.5  # within this of a usual area, a blob is one whole animal, and teaches its shape
_SHAPE_GAIN = 0.05  # per frame
_STEP_GAIN, _SHARED_STEP_GAIN = 0.7, 0.35  # in a shared blob a position is partly its own prediction
_STEP_KEPT = 0.9  # per frame, so that a lost track comes to rest
_COASTING_GAIN = 0.5
_COINCIDENT_LENGTHS = 0.4
_ON_COURSE_LENGTHS = 0.15


@dataclass(frozen=True)
class BodySize:
    area_px2: float
    length_px: float
    each_px2: tuple[float, ...] = ()  # every animal's area, if they are very unlike
    area_spread: float = 1.0  # the factor by which one animal's area varies, as when a fish turns end on


@kernel
def measure(
    tracks: Records, blobs: Records, pixels: Records, shapes: Floats, usual_px2: Floats, length_px: float
) -> None:
    """Moves each track onto its blob, or its part of one. `shapes` (blobs, 5) are the blobs as bodies."""
    for track in tracks:
        track["sharing"] = 0
    members = np.empty(len(tracks), np.int64)
    for index, blob in enumerate(blobs):
        count = 0
        for k in range(len(tracks)):
            if tracks[k]["blob"] == index:
                members[count] = k
                count += 1
        if count == 1:
            _measure_alone(tracks, members[0], shapes[index], blob["area_px2"], usual_px2)
        elif count > 1:
            bodies = np.empty((count, 5))
            for k in range(count):
                for column in range(5):
                    bodies[k, column] = tracks[members[k]]["body"][column]
            own_pixels = pixels[blob["first_pixel"] : blob["first_pixel"] + blob["pixel_count"]]
            areas_px2 = split(own_pixels, shapes[index], bodies)
            crossed = count == 2 and _have_crossed(tracks, members[0], members[1], bodies, length_px)
            for k in range(count):
                track = tracks[members[k]]
                track["area_px2"], track["sharing"] = areas_px2[k], count
                for column in range(LONG):
                    track["body"][column] = bodies[1 - k if crossed else k, column]


@kernel
def _measure_alone(tracks: Records, k: int, shape: Floats, area_px2: float, usual_px2: Floats) -> None:
    track, is_whole = tracks[k], False
    track["area_px2"], track["sharing"] = area_px2, 1
    for column in range(LONG):
        track["body"][column] = shape[column]
    for each_px2 in usual_px2:
        is_whole |= abs(np.log(area_px2 / each_px2)) < _WHOLE_LOG_RATIO
    if is_whole and (len(usual_px2) == 1 or abs(np.log(area_px2 / track["own_px2"])) < SAME_SIZE_LOG_RATIO):
        track["own_px2"] += _SHAPE_GAIN * (area_px2 - track["own_px2"])
        for column in (LONG, SHORT):
            track["body"][column] += _SHAPE_GAIN * (shape[column] - track["body"][column])


@kernel
def _have_crossed(tracks: Records, first: int, second: int, bodies: Floats, length_px: float) -> bool:
    """Two that lie on each other look as if they rebound. If both are on course for it, they cross."""
    if np.hypot(bodies[0, X] - bodies[1, X], bodies[0, Y] - bodies[1, Y]) >= _COINCIDENT_LENGTHS * length_px:
        return False
    kept_px = crossed_px = 0.0
    for k, member in enumerate((first, second)):
        x, y = tracks[member]["coasting_px"][0], tracks[member]["coasting_px"][1]
        kept_px = max(kept_px, np.hypot(bodies[k, X] - x, bodies[k, Y] - y))
        crossed_px = max(crossed_px, np.hypot(bodies[1 - k, X] - x, bodies[1 - k, Y] - y))
    return crossed_px < min(kept_px / 2, _ON_COURSE_LENGTHS * length_px)


@kernel
def predict(tracks: Records, frames: int) -> Floats:
    """Moves each track on by its expected steps. Returns where they were, (tracks, 2)."""
    before_px = np.empty((len(tracks), 2))
    for k, track in enumerate(tracks):
        for axis in (X, Y):
            before_px[k, axis] = track["body"][axis]
            track["body"][axis] += track["step_px"][axis] * min(frames, 3)  # a course does not hold for long
            track["coasting_px"][axis] += track["coasting_step_px"][axis] * frames
    return before_px


@kernel
def update_motion(tracks: Records, before_px: Floats, frames: int, length_px: float) -> None:
    """An alpha-beta filter that takes each position as measured. Tracks beyond `before_px` are new."""
    for k, track in enumerate(tracks):
        body, is_shared = track["body"], track["sharing"] > 1
        gain = _SHARED_STEP_GAIN if is_shared else _STEP_GAIN
        is_back = track["unseen"] > 0 and track["blob"] >= 0
        for axis in (X, Y):
            moved_px = (body[axis] - before_px[k, axis]) / frames if k < len(before_px) else 0.0
            step_px = (_STEP_KEPT - gain) * track["step_px"][axis] + gain * moved_px
            track["moved_px"][axis], track["step_px"][axis] = moved_px, 0.0 if is_back else step_px
            if not is_shared:
                track["coasting_px"][axis] = body[axis]
                track["coasting_step_px"][axis] += _COASTING_GAIN * (
                    moved_px - track["coasting_step_px"][axis]
                )
        track["unseen"] = track["unseen"] + frames if track["blob"] < 0 else 0
        recovered_px = track["recovered_px"]
        if np.hypot(body[X] - recovered_px[X], body[Y] - recovered_px[Y]) > length_px / 2:
            recovered_px[X] = recovered_px[Y] = np.nan
