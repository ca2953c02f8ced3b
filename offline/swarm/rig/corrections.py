"""Correcting the rig from the footage: small turns and zooms of a camera, bumps, and whole-frame offsets.

Each camera is compared with the first. What is measured is how far matching streaks lie from each
other's epipolar lines, so a turn along those lines, which changes only the depth, cannot be seen.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.correction import Correction
from swarmscope.core.cameras.geometry import epipolar_lines, epipolar_offsets_px, stereo_matches
from swarmscope.core.kernels import parallel_map
from swarmscope.core.language import N_

MAX_FRAME_OFFSET = 5
_SEARCH_PX, _REFINED_PX = 40.0, 15.0
_BLOCK_S, _LEAST_BLOCK_FRAMES = 1.0, 25
_MATCH_SD_PX = 1.0
_USUAL_STEP = 0.001  # radians of turn, or parts of zoom
_FITTING_SHARE = 0.4  # of the streaks. Clutter has no partner.
_LEAST_SHARE = 0.15
_CLEARLY_BETTER = 2.0  # times as many matches, before a change of the rig is believed
_BUMP_PX, _SURE_BUMP_PX = 1.5, 5.0  # a poor lens model, or a window, can account for the first
_LEAST_POSSIBLE = 40  # matches, for a block to be judged
_SURE_SD = 3.0  # above chance, for matches to show that a geometry holds

Midpoints = Sequence[Sequence[Floats]]  # of what flies, by frame and then camera


@dataclass(frozen=True)
class _Pair:
    first: Camera
    second: Camera
    index: int  # of the second
    midpoints: Midpoints

    def candidates(
        self, correction: Correction, frames: Sequence[int]
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Frame, offset and both pixels of all pairs of streaks that are anywhere near matching."""
        second, parts = correction.apply(self.second), [np.empty((0, 6))]
        for frame in frames:
            if 0 <= frame + correction.frame_offset < len(self.midpoints):
                a, b = self.midpoints[frame][0], self.midpoints[frame + correction.frame_offset][self.index]
                i, j, offsets_px, _ = stereo_matches(self.first, second, a, b, _SEARCH_PX)
                parts.append(np.column_stack([np.full(len(i), frame), offsets_px, a[i], b[j]]))
        found = np.concatenate(parts)
        return found[:, 0], found[:, 1], found[:, 2:4], found[:, 4:]

    def scores(self, correction: Correction, frames: Sequence[int]) -> Floats:
        """Matches beyond chance in each of `frames`."""
        frame, offsets_px, _, _ = self.candidates(correction, frames)
        return np.bincount(np.searchsorted(frames, frame), _beyond_chance(offsets_px), len(frames)).astype(
            np.float64
        )

    def holds(self, correction: Correction, frames: Sequence[int]) -> bool:
        """Whether far more streaks match than would by chance, however many others do not."""
        offsets_px = self.candidates(correction, frames)[1]
        by_chance = np.sum(abs(offsets_px) < _REFINED_PX) * _MATCH_SD_PX / _REFINED_PX
        return bool(_beyond_chance(offsets_px).sum() > 10 + _SURE_SD * np.sqrt(by_chance))

    def possible(self, frames: Sequence[int]) -> int:
        return sum(min(len(self.midpoints[k][0]), len(self.midpoints[k][self.index])) for k in frames)

    def refine(self, correction: Correction, frames: Sequence[int], centre_px: float = 0.0) -> Correction:
        """Turn the camera until the pile of offsets at `centre_px` is narrow and at zero."""
        _, offsets_px, first_px, second_px = self.candidates(correction, frames)
        near = abs(offsets_px - centre_px) < _REFINED_PX
        first_px, second_px = first_px[near], second_px[near]
        rays = self.first.undistort(first_px)
        for sd_px in (3.0, 2.0, 1.5, 1.0, 1.0, 0.7, 0.7):
            second = correction.apply(self.second)
            lines, seen = epipolar_lines(self.first, second, rays), second.undistort(second_px)
            offsets_px = epipolar_offsets_px(self.first, second, first_px, second_px)
            jacobian = np.column_stack([np.cross(lines, seen), -(lines * seen)[:, :2].sum(axis=1)])
            weighted = jacobian.T * np.exp(-0.5 * ((offsets_px - centre_px) / sd_px) ** 2)
            normal, centre_px = weighted @ jacobian, 0.0
            # Only in ways that the offsets measure well; the rest keeps its calibration.
            step = np.linalg.pinv(normal, 1e-3, hermitian=True) @ weighted @ offsets_px
            # While the match is loose, a few stray pairs must not carry the camera far.
            step = np.linalg.solve(normal + np.eye(4) * (sd_px / _USUAL_STEP) ** 2, normal @ step)
            x, y, z, zoom = (np.append(correction.turn_rad, correction.zoom) - step).tolist()
            correction = replace(correction, turn_rad=(x, y, z), zoom=zoom)
        return correction

    def search(self, current: Correction, frames: range) -> Correction:
        """The frame offset and turn that pile the most streaks onto epipolar lines."""
        best = (-np.inf, current, 0.0)
        for offset in sorted(range(-MAX_FRAME_OFFSET, MAX_FRAME_OFFSET + 1), key=abs):
            trial = replace(current, frame_offset=offset)
            counts, edges = np.histogram(
                self.candidates(trial, frames[:: len(frames) // 8 + 1])[1],
                int(2 * _SEARCH_PX),
                (-_SEARCH_PX, _SEARCH_PX),
            )
            piles = np.convolve(counts - np.median(counts), [1, 2, 1], "same")
            if piles.max() > best[0]:
                best = (piles.max(), trial, edges[piles.argmax()] + 0.5)
        return self.refine(best[1], frames, best[2])


def _beyond_chance(offsets_px: Floats) -> Floats:
    """Near 1 for a match, and 0 on average for pairs that fall anywhere."""
    narrow, wide = (np.exp(-0.5 * (offsets_px / (k * _MATCH_SD_PX)) ** 2) for k in (1, 10))
    return np.asarray(narrow - wide / 10)


def find_corrections(cameras: Sequence[Camera], midpoints: Midpoints, fps: float) -> list[list[Correction]]:
    """For each camera, in order of time. The first camera is taken as right."""
    block = max(round(_BLOCK_S * fps), _LEAST_BLOCK_FRAMES)
    pairs = [_Pair(cameras[0], cameras[k], k, midpoints) for k in range(1, len(cameras))]
    return [[Correction()], *parallel_map(lambda pair: _follow(pair, block), pairs)]


def _follow(pair: _Pair, block: int) -> list[Correction]:
    frame_count = len(pair.midpoints)
    found, last_fitting = [Correction()], None
    for start in range(0, frame_count, block):
        frames = range(start, min(start + block, frame_count))
        possible = pair.possible(frames)
        if possible < _LEAST_POSSIBLE:
            continue
        sample = frames[len(frames) // 2 :: 3]  # the later half, where a change in this block shows
        if pair.scores(found[-1], sample).sum() > _FITTING_SHARE * pair.possible(sample):
            last_fitting = start
            continue
        other = pair.search(found[-1], frames[len(frames) // 3 :])
        later = frames[len(frames) // 2 :]
        now, then = pair.scores(found[-1], later), pair.scores(other, later)
        if then.sum() < max(_CLEARLY_BETTER * now.sum() + 10, _LEAST_SHARE * possible):
            continue
        # A bump takes the old matches away. Leaves in a gust only add others, though they may be many more.
        if _moved_px(pair.second, found[-1], other) > _SURE_BUMP_PX and pair.holds(found[-1], frames):
            continue
        since = range(
            max(start - block if last_fitting is None else last_fitting, found[-1].first_frame, 0),
            frames.stop,
        )
        lead = np.cumsum(np.append(0, pair.scores(found[-1], since) - pair.scores(other, since)))
        if last_fitting is None and lead.max() < 10:
            found[-1] = other
        else:
            found.append(replace(other, first_frame=since.start + int(lead.argmax())))
        last_fitting = start
    stops = [*(correction.first_frame for correction in found[1:]), frame_count]
    return [
        _polish(pair, c, range(c.first_frame, stop))
        for c, stop in zip(found, stops, strict=True)
        if stop > c.first_frame
    ]


def _polish(pair: _Pair, correction: Correction, frames: range) -> Correction:
    frames = frames[:: max(len(frames) // 40, 1)]
    refined = pair.refine(correction, frames)
    # Unless a turn then explains many streaks, the error is of another kind, such as refraction.
    least = max(pair.scores(correction, frames).sum(), _LEAST_SHARE * pair.possible(frames), _LEAST_POSSIBLE)
    return refined if pair.scores(refined, frames).sum() > least else correction


def _moved_px(camera: Camera, before: Correction, after: Correction) -> float:
    return float(np.linalg.norm(np.subtract(after.turn_rad, before.turn_rad)[:2])) * camera.focal_px


def unshared_px(cameras: Sequence[Camera], corrections: list[list[Correction]]) -> float:
    """By how much the whole rig may point wrong: half of the calibration's error may be the first camera's.

    A larger turn than a calibration's ordinary error is reported by `bumps`.
    """
    turns_px = (_moved_px(c, Correction(), own[0]) for c, own in zip(cameras, corrections, strict=True))
    return min(max(turns_px), _BUMP_PX) / 2


def _changes(
    cameras: Sequence[Camera], corrections: list[list[Correction]]
) -> Iterator[tuple[str, Camera, Correction, Correction]]:
    for camera, history in zip(cameras, corrections, strict=True):
        for before, after in pairwise([Correction(), *history]):
            who = N_("Camera {camera}", camera=camera.name)
            if after.first_frame:
                who = N_("From frame {frame}, camera {name}", frame=after.first_frame, name=camera.name)
            yield who, camera, before, after


def slips(cameras: Sequence[Camera], corrections: list[list[Correction]]) -> list[str]:
    """Warnings about frames that were paired anew."""
    return [
        N_(
            "{who} has a frame offset of {offset:+d} against {name}. Its images were paired accordingly.",
            who=who,
            offset=after.frame_offset,
            name=cameras[0].name,
        )
        for who, _, before, after in _changes(cameras, corrections)
        if after.frame_offset != before.frame_offset
    ]


def bumps(cameras: Sequence[Camera], corrections: list[list[Correction]]) -> dict[str, float]:
    """Warnings about turns too large to be the ordinary error of a calibration, with each turn in pixels."""
    warnings = {}
    for who, camera, before, after in _changes(cameras, corrections):
        moved_px = _moved_px(camera, before, after)
        cause = (
            N_("the rig was probably bumped")
            if after.first_frame
            else N_("the calibration does not quite fit")
        )
        if moved_px > _SURE_BUMP_PX and not after.first_frame:
            cause = N_("the rig was probably bumped, or its pixels are those of a crop")
        if moved_px > _BUMP_PX:
            warning = N_(
                "{who} is {moved_px:.1f} px off against {name}: {cause}. That was corrected, but it can also "
                "change the depth scale unseen. Calibrate again.",
                who=who,
                moved_px=moved_px,
                name=cameras[0].name,
                cause=cause,
            )
            warnings[warning] = moved_px
    return warnings
