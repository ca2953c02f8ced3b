"""An event camera's part of a take: RAW files, numbered from 0, a new one after every break."""

from contextlib import suppress
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import file_checksum
from swarmscope.core.take.manifest import TakeEventCamera


def segment_name(number: int) -> str:
    return f"events-{number:03d}.raw"


def segment_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("events-[0-9][0-9][0-9]*.raw"), key=lambda path: (len(path.name), path.name))


def described(folder: Path, camera: TakeEventCamera, frame_count: int | None) -> tuple[TakeEventCamera, int]:
    """The camera's entry with its files' checksums and counts, and the last frame in them plus one."""
    from swarmscope.core.events.segment import Segment  # its kernels are slow to load

    segments = []
    for path in segment_files(folder):
        with suppress(InputError):  # cut off within its header: kept, and checksummed like the rest
            segments.append(Segment(path))
    frames = {
        frame
        for segment in segments
        for frame in segment.frames
        if frame_count is None or frame < frame_count
    }
    stamped = {int(k) for s in segments if s.clock and s.edge_count for k in s.clock.frames}
    update = {
        "checksums": {path.name: file_checksum(path) for path in segment_files(folder)},
        "events": sum(segment.survey.events for segment in segments),
        "saved": len(frames),
        "missed_edges": len(frames - stamped),
    }
    return camera.model_copy(update=update), max(frames, default=-1) + 1
