"""Which image of each camera belongs to which frame, and what the user is told of that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.cameras.clock import NO_IMAGE, Clock
from swarmscope.core.language import N_, join_phrases
from swarmscope.core.settings import Settings
from swarmscope.core.streaks.fliers import Paths
from swarmscope.offline.swarm.inputs import Inputs
from swarmscope.offline.swarm.rig.clocks import Match, match_clocks
from swarmscope.offline.swarm.rig.corrections import MAX_FRAME_OFFSET

_SAME_READOUT = 0.5
_HINT_REACH_S = 3.0  # for a hint from a clap or a stopwatch


@dataclass(frozen=True)
class Timing:
    clocks: list[Clock]
    images: Ints  # (frames, cameras): the stored number, or NO_IMAGE
    delays_s: Floats  # (frames, cameras): how much later than the frame that image was taken
    speed_px_s: float = 0.0  # of a quick animal in the pictures

    @classmethod
    def of(cls, inputs: Inputs, clocks: list[Clock]) -> "Timing":
        """Frames are the first camera's, unless all are in step: then any camera may have the last."""
        count, own_s = inputs.index.frame_count, [inputs.own_times_s(k) for k in range(len(clocks))]
        if inputs.index.times_s or any(clock.offset_s or clock.drift for clock in clocks):
            count = round(own_s[0][inputs.last_image(0)] * inputs.fps) + 1
        paired = [c.images_by_frame(own, count, inputs.fps) for c, own in zip(clocks, own_s, strict=True)]
        images, delays_s = (np.column_stack(part) for part in zip(*paired, strict=True))
        return cls(clocks, images, delays_s)

    @property
    def is_in_step(self) -> bool:
        """Whether image k of every camera is frame k."""
        return not self.delays_s.any() and bool(np.all(self.images == np.arange(len(self.images))[:, None]))

    def midpoints(self, inputs: Inputs, paths: Sequence[Paths]) -> list[list[Floats]]:
        """By frame and camera, where the fliers were at the frame's own time."""
        columns = []
        for camera, (own, clock) in enumerate(zip(paths, self.clocks, strict=True)):
            images, late_s = self.images[:, camera], np.zeros(inputs.index.frame_count)
            late_s[images[images != NO_IMAGE]] = self.delays_s[images != NO_IMAGE, camera]
            rows = own.pixels[:, 1, 1] / inputs.cameras[camera].size_px[1] - 0.5
            moved_px = own.moved_px(-late_s[own.image] - clock.readout_s * rows)
            starts, stops = np.searchsorted(own.image, [images, images + 1])
            columns.append([moved_px[start:stop] for start, stop in zip(starts, stops, strict=True)])
        return [list(frame) for frame in zip(*columns, strict=True)]


def stated_timing(inputs: Inputs, settings: Settings) -> Timing:
    """By the user's word alone."""
    told = settings.timing
    hints_s = np.array([told.offset_s.get(camera.name, 0.0) for camera in inputs.cameras])
    return Timing.of(inputs, [Clock(s, 0.0, told.readout_s or 0.0) for s in (hints_s - hints_s[0]).tolist()])


def find_timing(inputs: Inputs, paths: Sequence[Paths], settings: Settings) -> Timing:
    """A few whole frames between cameras of one rate are left to the rig's corrections."""
    told, clocks = settings.timing, stated_timing(inputs, settings).clocks

    def matched(readout_s: float | None) -> dict[int, Match]:
        found = {}
        for k, camera in enumerate(inputs.cameras[1:], 1):
            reach_s = min(told.search_s, _HINT_REACH_S) if camera.name in told.offset_s else told.search_s
            pair, fps = (inputs.cameras[0], camera), inputs.own_fps(k)
            if match := match_clocks(pair, (paths[0], paths[k]), fps, clocks[k].offset_s, reach_s, readout_s):
                found[k] = match
        return found

    matches = matched(told.readout_s)
    # The first camera has one readout time. If its pairs with the others differ on that, none showed it.
    firsts_s = [match.first_readout_s for match in matches.values()] or [clocks[0].readout_s]
    if np.ptp(firsts_s) > _SAME_READOUT * np.abs(firsts_s).max():
        matches, firsts_s = matched(0.0), [0.0]
    clocks[0] = replace(clocks[0], readout_s=float(np.median(firsts_s)))
    for k, match in matches.items():
        frames = match.clock.offset_s * inputs.fps
        is_slip = abs(frames - round(frames)) < 1e-6 and abs(frames) < MAX_FRAME_OFFSET + 0.5
        left = is_slip and not match.clock.drift and not (inputs.index.times_s or inputs.index.points)
        clocks[k] = replace(match.clock, offset_s=0.0) if left else match.clock
    speed_px_s = max(own.usual(order=1) for own in paths)
    return replace(Timing.of(inputs, clocks), speed_px_s=speed_px_s)


def describe(inputs: Inputs, timing: Timing) -> list[str]:
    """What was found, for cameras that are not in step."""
    first, lines = inputs.cameras[0].name, []
    for k, (camera, clock) in enumerate(zip(inputs.cameras, timing.clocks, strict=True)):
        parts = []
        if clock.offset_s:
            when, offset_s = N_("after") if clock.offset_s > 0 else N_("before"), abs(clock.offset_s)
            text = N_("began {offset_s:.4f} s ({frames:.2f} frames) {when} {first}")
            parts.append(N_(text, offset_s=offset_s, frames=offset_s * inputs.fps, when=when, first=first))
        if abs(inputs.own_fps(k) / inputs.own_fps(0) - 1) > 1e-4:
            parts.append(N_("takes {fps:.5g} frames/s", fps=inputs.own_fps(k)))
        if clock.drift:
            text = N_("loses {ms:.1f} ms a minute") if clock.drift > 0 else N_("gains {ms:.1f} ms a minute")
            parts.append(N_(text, ms=6e4 * abs(clock.drift)))
        if clock.readout_s:
            parts.append(N_("reads its rows in {ms:.1f} ms", ms=1000 * abs(clock.readout_s)))
        if parts:
            text = N_("Camera {name} {facts}. Each image was used at its own time.")
            lines.append(N_(text, name=camera.name, facts=join_phrases(parts, ", ")))
    return lines
