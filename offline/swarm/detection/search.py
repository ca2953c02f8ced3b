"""The detection stage: one pass over the images, a thread per camera."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice, takewhile
from statistics import median

import cv2

from swarmscope.core.arrays import Image
from swarmscope.core.background.contrast import polarity_of
from swarmscope.core.compiling import compile_ahead
from swarmscope.core.footage.event_footage import EventFootage
from swarmscope.core.footage.recording import Recording, View
from swarmscope.core.footage.sampling import frozen_share
from swarmscope.core.footage.source import UnreadableFrame
from swarmscope.core.io.files import sync_folder
from swarmscope.core.kernels import busy_threads
from swarmscope.core.language import Nn_
from swarmscope.core.progress import Progress
from swarmscope.core.streaks import event_streaks, matched, sliding_window
from swarmscope.core.streaks.streak import ImageStreaks
from swarmscope.core.tracking.frame import combine_views
from swarmscope.offline.swarm.detection.store import CHUNK_FRAMES, DetectionIndex, Detections, PictureFacts
from swarmscope.offline.swarm.scales.pictures import Look, look_at

_LEAST_FRAMES = 15  # in a shorter film, the background's own motion cannot be told from slow animals


def detect_recording(
    recording: Recording,
    index: DetectionIndex,
    store: Detections,
    progress: Progress,
    may_reduce: bool = True,
) -> DetectionIndex:
    """Fill `store`, and return `index` completed with what was missing, damaged or crowded."""
    compile_ahead(progress)
    store.clear()
    filmed = [view for view in recording.views if not isinstance(view.source, EventFootage)]
    rates = [index.own_fps(view.name) for view in filmed]
    polarity: str | None = index.settings.polarity
    looks = {
        look.view.name: look
        for look in look_at(filmed, rates, polarity, may_reduce and filmed == recording.views)
    }
    polarity = polarity or next((look.animals.polarity for look in looks.values() if look.animals), None)
    pictures = {name: _facts(look, polarity) for name, look in looks.items()}
    reduction = max((look.reduction for look in looks.values()), default=1)
    index = index.model_copy(update={"pictures": pictures, "reduction": reduction})
    damage: list[dict[int, str]] = [{} for _ in recording.views]
    streams = [
        _every_frame(_streaks(view, looks.get(view.name), polarity, index, own), index.frame_count)
        for view, own in zip(recording.views, damage, strict=True)
    ]
    missing: dict[str, list[int]] = {name: [] for name in index.cameras}
    crowded = []
    progress("Finding streaks", 0, recording.frame_count)
    for start, by_camera in zip(
        range(0, recording.frame_count, CHUNK_FRAMES), _chunks(streams), strict=False
    ):
        progress("Finding streaks", start + len(by_camera[0]), recording.frame_count)
        frames = list(enumerate(zip(*by_camera, strict=True), start))
        store.write_chunk([combine_views(frame, views) for frame, views in frames])
        for frame, views in frames:
            for name, view in zip(index.cameras, views, strict=True):
                if view is None:
                    missing[name].append(frame)
            if any(view is not None and view.crowded for view in views):
                crowded.append(frame)
    frozen = max(frozen_share(view) for view in recording.views)
    notes = recording.notes + [
        Nn_(
            "Camera {name}: {count} damaged image, the first at {first}.",
            "Camera {name}: {count} damaged images, the first at {first}.",
            len(own),
            name=name,
            first=own[min(own)],
        )
        for name, own in zip(index.cameras, damage, strict=True)
        if own
    ]
    index = index.model_copy(
        update={"missing_frames": missing, "crowded_frames": crowded, "notes": notes, "frozen_share": frozen}
    )
    sync_folder(store.folder)
    store.write_index(index)
    return index


def _chunks(streams: list[Iterator[ImageStreaks | None]]) -> Iterator[list[list[ImageStreaks | None]]]:
    """Yield a chunk from each camera. A camera starts its next chunk as soon as it finishes one."""
    with ExitStack() as stack:
        # Every core has a camera already, and OpenCV's own threads would only get in the way.
        stack.callback(cv2.setNumThreads, cv2.getNumThreads())
        cv2.setNumThreads(1)
        pools = [stack.enter_context(ThreadPoolExecutor(1)) for _ in range(min(busy_threads(), len(streams)))]

        def begin() -> list[Future[list[ImageStreaks | None]]]:
            # A camera keeps to one thread, so that its chunks are made in order.
            return [
                pools[k % len(pools)].submit(lambda s: list(islice(s, CHUNK_FRAMES)), s)
                for k, s in enumerate(streams)
            ]

        running = begin()
        while True:
            done, running = running, begin()
            yield [future.result() for future in done]


def _facts(look: Look, polarity: str | None) -> PictureFacts:
    animals = look.animals
    return PictureFacts(
        polarity=polarity_of(look.lighting(polarity).own_level),
        body_px=round(look.reduction * animals.width_px, 2) if animals else None,
        snr=round(animals.snr, 1) if animals else None,
        clipped_share=look.clipped_share,
        has_netting=look.netting is not None,
    )


def _streaks(
    view: View, look: Look | None, polarity: str | None, index: DetectionIndex, damage: dict[int, str]
) -> Iterator[tuple[int, ImageStreaks]]:
    def read(prepare: Callable[[Image], Image]) -> Iterator[tuple[int, Image]]:
        for frame, image in view.images():
            if isinstance(image, UnreadableFrame):
                damage[frame] = f"frame {frame} ({image})"
            elif frame < index.frame_count:
                yield frame, prepare(image)

    fps = index.own_fps(view.name)
    if isinstance(view.source, EventFootage):
        return event_streaks.detect(view.source, median(index.exposures_s) * fps, index.settings)
    assert look is not None
    if index.method == "paper" or index.frame_count < _LEAST_FRAMES:
        settings = index.settings.model_copy(update={"polarity": index.pictures[view.name].polarity})
        return sliding_window.detect(read(look.reduced), settings)
    frame_count = min(index.frame_count, view.source.numbers[-1] - view.first_number + 1)
    return matched.detect(lambda: read(look.cells), frame_count, fps, index.settings, look.lighting(polarity))


def _every_frame(
    found: Iterator[tuple[int, ImageStreaks]], frame_count: int
) -> Iterator[ImageStreaks | None]:
    """One item per frame, so that a gap in one camera cannot shift the pairing."""
    expected = 0
    for frame, streaks in takewhile(lambda item: item[0] < frame_count, found):
        yield from [None] * (frame - expected)
        yield streaks
        expected = frame + 1
    yield from [None] * (frame_count - expected)
