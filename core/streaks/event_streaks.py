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
_ACTIVITY_FRAMES = 50  # the time constant of each pixel's background event rate, as from foliage
_MOST_EVENTS = 6  # the cap per pixel, so that a hot pixel cannot pull a trail's midpoint
# Events per pixel: a cap, and a rate that is ignored as passing animals.
_MOST_ACTIVITY, _QUIET_ACTIVITY = 0.5, 0.05
_THRESHOLD_PER_ACTIVITY = 12  # a trail must exceed this many times the local background rate


def detect(
    footage: EventFootage, length_frames: float, settings: DetectionSettings
) -> Iterator[tuple[int, ImageStreaks]]:
    (width, height), keep = footage.size_px, NoiseFilter(footage.size_px)
    activity = np.zeros((-(-height // GRID_PX), -(-width // GRID_PX)), np.float32)
    zeros, ones = np.zeros_like(activity), np.ones_like(activity)
    for frame, events in footage.exposures(length_frames):
        counts = event_counts(keep(events), width, height)
        both_signs = np.minimum(counts[0] + counts[1], _MOST_EVENTS)
        trail = cv2.GaussianBlur(both_signs, (0, 0), settings.smoothing_px)
        capped = np.minimum(trail, _MOST_ACTIVITY)
        now = cv2.resize(capped, activity.shape[::-1], interpolation=cv2.INTER_AREA)
        threshold = _THRESHOLD_PER_ACTIVITY * np.maximum(activity - _QUIET_ACTIVITY, 0)
        yield frame, find_streaks(trail, zeros, _EVENTS_SD * ones, threshold, ones, settings)
        activity += (now - activity) / _ACTIVITY_FRAMES
