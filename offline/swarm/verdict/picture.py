"""A picture of what was detected, from which a user can see why a take went wrong."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from swarmscope.core.arrays import Image
from swarmscope.core.errors import InputError
from swarmscope.core.footage.recording import open_recording
from swarmscope.core.footage.source import UnreadableFrame
from swarmscope.core.io.files import replacing
from swarmscope.core.io.track_table import SWARM_ROLE
from swarmscope.core.language import N_, _, localised
from swarmscope.offline.swarm.flights import Flights
from swarmscope.offline.swarm.inputs import Inputs
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews
from swarmscope.offline.swarm.verdict.evidence import Points

_SHOWN_S, _MOST_FRAMES, _MOST_STREAKS = 1.0, 50, 2500
_KINDS = {  # colours that the colour-blind can tell apart
    N_("faint, on no track"): "#f0e442",
    N_("clear, on no track"): "#d55e00",
    N_("on another insect's track"): "#009e73",
    N_("on a track of the swarm"): "#0072b2",
}


def draw_diagnosis(path: Path, inputs: Inputs, footage: CorrectedViews, flights: Flights) -> None:
    """For each camera, a second's streaks from the middle of the recording, on the first of their images."""
    cameras, first = footage.usual_cameras, max(footage.frame_count // 2 - _MOST_FRAMES // 4, 0)
    per_image = len(footage.frame(first).streaks) / len(cameras) + 1
    count = max(round(min(_SHOWN_S * footage.fps, _MOST_FRAMES, _MOST_STREAKS / per_image)), 1)
    frames = range(first, min(first + count, footage.frame_count))
    swarm = [track for track, role in zip(flights.tracks, flights.roles, strict=True) if role == SWARM_ROLE]
    holders = [Points.of(tracks, len(cameras)) for tracks in (flights.tracks + flights.aside, swarm)]
    rows, (width_px, height_px) = -(-len(cameras) // 2), cameras[0].size_px
    figure = Figure((16, rows * min(8 * height_px / width_px, 12) + 1), layout="constrained")
    for view, (camera, image) in enumerate(
        zip(cameras, _images(inputs, footage.stored_frames(first)), strict=True)
    ):
        axes = figure.add_subplot(rows, 2, view + 1, facecolor="0.8")
        extent = -0.5, camera.size_px[0] - 0.5, camera.size_px[1] - 0.5, -0.5
        if image is not None:
            axes.imshow(image, "gray", vmin=0, vmax=max(np.quantile(image, 0.999), 1e-9), extent=extent)
        for (kind, colour), lines in zip(_KINDS.items(), _lines(footage, frames, view, holders), strict=True):
            label = localised(kind)
            axes.add_collection(LineCollection(lines, colors=colour, lw=1.4, capstyle="round", label=label))
        axes.set(xlim=extent[:2], ylim=extent[2:], aspect=1)
        start = inputs.first_frame + footage.first_frame + first
        title = _(
            "{name}, frames {first} to {last}", name=camera.name, first=start, last=start + len(frames) - 1
        )
        axes.set_title(title, parse_math=False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, title=_("Streaks"))
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=100)


def _lines(footage: CorrectedViews, frames: range, view: int, holders: Sequence[Points]) -> list[list[Image]]:
    """The two ends of each streak, by its kind."""
    lines: list[list[Image]] = [[] for _kind in _KINDS]
    for frame in frames:
        streaks = footage.frame(frame).streaks
        streaks = streaks[streaks["camera"] == view]
        kinds = 1 - streaks["faint"]
        for kind, points in enumerate(holders, 2):
            kinds[points.holds(frame, view, streaks["mid_px"])] = kind
        for streak, kind in zip(streaks, kinds, strict=True):
            lines[kind].append(streak["mid_px"] + np.outer([-1, 1], streak["half_px"] + 0.1))
    return lines


def _images(inputs: Inputs, numbers: list[int]) -> list[Image | None]:
    """None where the footage is no longer at hand: saved detections outlive it."""
    try:
        views = open_recording(Path(inputs.index.recording), inputs.index.cameras, inputs.fps).views
        images = [next(view.images(max(k, 0)), (k, None))[1] for view, k in zip(views, numbers, strict=True)]
    except (InputError, OSError):
        return [None] * len(inputs.cameras)
    return [None if isinstance(image, UnreadableFrame) else image for image in images]
