"""Streaks for the swarm tracker from events: the trail that an insect fires during one exposure's time."""

from collections.abc import Iterator

import cv2
import numpy as np

from swarmscope.core.events.pictures import NoiseFilter, event_counts
from swarmscope.core.footage.event_footage import EventFootage
from swarmscope.core.settings import DetectionSettings
from swarmscope.core.streaks.blobs import GRID_PX, find_streaks
from swarmscope.core.streaks.streak import ImageStreaks

_EVENTS_SD = 0.06  # per pixel after smoothing: one stray event stays below the lower threshold
_HABIT_FRAMES = 50  # over which a pixel that always fires, as foliage does, is learnt


def detect(
    footage: EventFootage, length_frames: float, settings: DetectionSettings
) -> Iterator[tuple[int, ImageStreaks]]:
    (width, height), keep = footage.size_px, NoiseFilter(footage.size_px)
    habit = np.zeros((-(-height // GRID_PX), -(-width // GRID_PX)), np.float32)
    for frame, events in footage.exposures(length_frames):
        counts = event_counts(keep(events), width, height)
        trail = cv2.GaussianBlur(np.minimum(counts[0] + counts[1], 6), (0, 0), settings.smoothing_px)
        busy = cv2.resize(np.minimum(trail, 0.5), habit.shape[::-1], interpolation=cv2.INTER_AREA)
        flat = np.ones_like(habit)
        yield (
            frame,
            find_streaks(
                trail, 0 * flat, _EVENTS_SD * flat, 12 * np.maximum(habit - 0.05, 0), flat, settings
            ),
        )
        habit += (busy - habit) / _HABIT_FRAMES
