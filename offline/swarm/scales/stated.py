"""The scales as result.json states them."""

from statistics import median, mode

import numpy as np

from swarmscope.core.io.track_table import TrackTable
from swarmscope.offline.swarm.detection.store import DetectionIndex
from swarmscope.offline.swarm.scales.flight import spacing_m


def stated_scales(index: DetectionIndex, tracks: TrackTable) -> dict[str, str | float | None]:
    """The pictures' scales are combined over the cameras. A scale that was not measured is None."""
    pictures, unit = index.pictures.values(), "px" if tracks.in_pixels else "m"
    seen = [(own.body_px, own.snr) for own in pictures if own.body_px and own.snr]
    speeds = np.linalg.norm(tracks.velocity_m_s, axis=1)
    return {
        "polarity": mode(own.polarity for own in pictures) if pictures else None,
        "body_px": round(median(body_px for body_px, _ in seen), 2) if seen else None,
        "snr": round(median(snr for _, snr in seen), 1) if seen else None,
        "reduction": index.reduction,
        f"speed_{unit}_s": round(float(np.median(speeds)), 4) if len(tracks) else None,
        f"spacing_{unit}": round(spacing_m(tracks.frame, tracks.position_m), 4) if len(tracks) else None,
    }
