"""Alerts for cameras too slow for the trigger. Such a camera skips pulses without reporting an error."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Literal

from swarmscope.core.language import N_
from swarmscope.core.take.frame_log import DAMAGED, DROPPED, MISSED_TRIGGER
from swarmscope.edge.acquisition.camera_worker import CameraWorker
from swarmscope.hw.camera import Link

Finding = tuple[Literal["warning", "fault"], str, str]  # with a code and a message

_RATE_MARGIN = 1.01  # the trigger box's resonator may be 0.5% fast
_LINK_SHARE = 0.95  # the rest is for commands, and for packets that are sent again
_REPEATED_GAPS = 5  # this many gaps among the recent frames raise an alert


def pace_alerts(workers: Mapping[str, CameraWorker], fps: float) -> Iterator[Finding]:
    links: dict[str, dict[str, Link]] = defaultdict(dict)
    for name, worker in workers.items():
        if worker.info is not None:
            yield from _camera_alerts(name, worker.info.most_fps, list(worker.recent_losses.copy()), fps)
            if link := worker.info.link:
                links[link.name][name] = link
    for place, sharers in links.items():
        needed_bytes_s = fps * sum(link.frame_bytes for link in sharers.values())
        most_bytes_s = _LINK_SHARE * min(link.bytes_s for link in sharers.values())
        if needed_bytes_s > most_bytes_s:
            remedy = (
                N_("Give each camera a port of its own")
                if len(sharers) > 1
                else N_("Use a faster port and cable")
            )
            text = N_(
                "The {place} carries {most_mb_s:.0f} MB/s, and {needed_mb_s:.0f} are needed for {cameras}. "
                "{remedy}, or set fps to {fps}.",
                place=place,
                most_mb_s=most_bytes_s / 1e6,
                needed_mb_s=needed_bytes_s / 1e6,
                cameras=" + ".join(sharers),
                remedy=remedy,
                fps=int(fps * most_bytes_s / needed_bytes_s),
            )
            yield "fault", f"link:{place}", text


def _camera_alerts(
    name: str, most_fps: float | None, losses: list[set[str]], fps: float
) -> Iterator[Finding]:
    if most_fps is not None and most_fps < _RATE_MARGIN * fps:
        text = N_(
            "Camera {name} can take at most {most_fps:.1f} frames/s as it is set, too few for a trigger at "
            "{fps:g}. Lower fps or exposure_ms in rig.toml.",
            name=name,
            most_fps=most_fps,
            fps=fps,
        )
        yield "fault", f"rate:{name}", text
    elif sum(MISSED_TRIGGER in causes for causes in losses) >= _REPEATED_GAPS:
        text = N_(
            "Camera {name} keeps skipping pulses. Lower fps or exposure_ms in rig.toml, or check its trigger "
            "wire.",
            name=name,
        )
        yield "fault", f"rate:{name}", text
    elif sum(bool(causes & {DROPPED, DAMAGED}) for causes in losses) >= _REPEATED_GAPS:
        text = N_(
            "Frames of camera {name} keep being lost on their way. Change its cable or its port.", name=name
        )
        yield "warning", f"rate:{name}", text
