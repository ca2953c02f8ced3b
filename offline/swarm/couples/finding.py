"""Finding mating couples, and telling the partners apart (Butail et al. 2012, section 4).

A couple is about twice as dark as one mosquito at the same range, flies slowly, and begins where two
flights end. A large passing insect has the darkness alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import expit

from swarmscope.core.arrays import Flags, Floats, Ints, runs
from swarmscope.core.io.track_table import group_rows
from swarmscope.core.tracking.appearance import pixels_per_metre
from swarmscope.core.tracking.live_couples import COUPLE_DARKNESS
from swarmscope.core.tracking.tracklet import Tracklet, by_tracklet
from swarmscope.offline.swarm.linking.forecast import Forecast
from swarmscope.offline.swarm.linking.joining import concatenate
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

TOO_LARGE = 4.0  # for a mosquito, or for two
_TOGETHER_BODIES = 7.0
_SHORTEST_S = 0.5
_LONGEST_LAPSE_S = 0.4
_APPROACH_S = 0.6  # before the couple appears, within which a partner's flight ends
_MARK_S = (1.0, 3.0)  # by which an operator's mark may precede or follow it
_MEETING_S = 0.2  # of flight. A flight that is lost further off is no evidence of a meeting.
_LONGEST_GRAPPLE_S = 1.2

# Log odds. Darkness and a slow flight are never enough: many a lone insect has both.
_BY_PARTNERS = -6.0, -2.0, 1.0  # for none, one and two lighter flights that end at its start
_BY_PACE = (0.5, 1.3), (2.0, -1.0)  # beside the swarm's usual speed
_BY_MARK, _BY_PARTING = 5.0, -5.0


@dataclass(frozen=True)
class Pairing:
    """A couple's flight. The tracklets that lead into it carry its number."""

    number: int
    flight: Tracklet
    confidence: float


@dataclass(frozen=True)
class Couple:
    start_frame: int
    end_frame: int
    female: int | None  # index of a track; None if she was not followed
    male: int  # his track goes on as the couple's
    confidence: float
    female_seen_entering: bool


def sizes_m2(tracklet: Tracklet, footage: CorrectedViews) -> Floats:
    """Darkness corrected for range, per frame; 0 where no camera saw it."""
    scale = pixels_per_metre(footage.optics[tracklet.frames], tracklet.states[:, :3])
    return np.asarray(
        (tracklet.streaks["darkness_px2"] / scale**2).sum(axis=1) / np.maximum(tracklet.views, 1)
    )


def usual_size_m2(tracklets: Sequence[Tracklet], footage: CorrectedViews) -> float:
    return float(np.median(np.concatenate([sizes_m2(t, footage)[t.views > 0] for t in tracklets])))


def take_out_couples(
    tracklets: list[Tracklet], footage: CorrectedViews, marked_frames: Sequence[int]
) -> tuple[list[Tracklet], list[Pairing]]:
    """The single animals' tracklets, and the couples' own flights."""
    frames, states = (
        np.concatenate([t.frames for t in tracklets]),
        np.concatenate([t.states for t in tracklets]),
    )
    owners = np.repeat(np.arange(len(tracklets)), [len(tracklet) for tracklet in tracklets])
    usual_m2, usual_m_s = usual_size_m2(tracklets, footage), np.median(np.linalg.norm(states[:, 3:6], axis=1))
    sizes = np.concatenate([sizes_m2(tracklet, footage) for tracklet in tracklets]) / usual_m2
    reach_m, step_m = _TOGETHER_BODIES * usual_m2**0.5, usual_m_s / footage.fps
    # A couple may be resolved as two streaks, so neighbours' darkness is added.
    a, b = (
        KDTree(np.column_stack([states[:, :3], 2 * reach_m * frames]))
        .query_pairs(reach_m, output_type="ndarray")
        .T
    )
    summed = sizes + np.bincount(a, sizes[b], len(sizes)) + np.bincount(b, sizes[a], len(sizes))
    window = 2 * round(0.14 * footage.fps) + 1
    darkness = np.concatenate(
        [median_filter(part, window, mode="nearest") for part in by_tracklet(summed, tracklets)]
    )
    taken, pairings = np.zeros(len(frames), bool), list[Pairing]()
    dark = np.flatnonzero((darkness > COUPLE_DARKNESS[0]) & (darkness < COUPLE_DARKNESS[1]))
    for rows in _episodes(dark, frames, states, reach_m, step_m, footage.fps):
        heaviest = rows[
            [group[sizes[rows[group]].argmax()] for group in group_rows(frames[rows], rows).values()]
        ]
        flight = concatenate([tracklets[owners[row]].at(int(frames[row])) for row in heaviest])
        trial = taken.copy()
        trial[rows] = True
        singles = _remainder(tracklets, trial)
        lighter = [
            np.median(sizes_m2(singles[k], footage)) / usual_m2 < np.median(darkness[rows]) / 1.35
            for k in find_partners(singles, flight, footage)
            if np.linalg.norm(singles[k].states[-1, :3] - flight.states[0, :3])
            < 2 * reach_m + _MEETING_S * usual_m_s
        ]
        pace = np.median(np.linalg.norm(states[rows, 3:6], axis=1)) / usual_m_s
        earliest, latest = (
            flight.first_frame - _MARK_S[0] * footage.fps,
            flight.frames[-1] + _MARK_S[1] * footage.fps,
        )
        log_odds = _BY_PARTNERS[sum(lighter)] + np.interp(pace, *_BY_PACE)
        log_odds += _BY_MARK * any(earliest <= k <= latest for k in marked_frames)
        log_odds += min(len(flight) / footage.fps - _SHORTEST_S, 1)
        log_odds += _BY_PARTING * _parts_again(singles, flight, footage)
        if log_odds > 0:
            taken = trial
            pairings.append(Pairing(len(pairings), flight, float(expit(log_odds))))
    return _remainder(tracklets, taken), pairings


def _episodes(
    rows: Ints, frames: Ints, states: Floats, reach_m: float, step_m: float, fps: float
) -> list[Ints]:
    """Dark points that lie close in space and time, where they last long enough."""
    lapse = _LONGEST_LAPSE_S * fps
    radius_m = reach_m + lapse * step_m
    a, b = (
        KDTree(np.column_stack([states[rows, :3], frames[rows] * radius_m / lapse]))
        .query_pairs(radius_m, p=np.inf, output_type="ndarray")
        .T
    )
    apart = frames[rows[b]] - frames[rows[a]]
    expected_m = (
        states[rows[a], :3] + (states[rows[a], 3:6] + states[rows[b], 3:6]) / 2 * apart[:, None] / fps
    )
    near = np.linalg.norm(expected_m - states[rows[b], :3], axis=1) < reach_m + 0.2 * step_m * abs(apart)
    labels = connected_components(
        coo_array((np.ones(near.sum()), (a[near], b[near])), (len(rows),) * 2), directed=False
    )[1]
    groups = [rows[group] for group in group_rows(labels.astype(np.int64), rows).values()]
    lasting = [group for group in groups if len(set(frames[group].tolist())) >= _SHORTEST_S * fps]
    return sorted(lasting, key=lambda group: frames[group].min())


def find_partners(tracklets: Sequence[Tracklet], flight: Tracklet, footage: CorrectedViews) -> list[int]:
    """Up to two tracklets that end shortly before a couple's flight, heading for its start."""
    misfits = []
    for index, tracklet in enumerate(tracklets):
        early_s = (flight.first_frame - tracklet.frames[-1]) / footage.fps
        if (
            -_APPROACH_S / 2 <= early_s <= _APPROACH_S
            and tracklet.enters_couple is None
            and len(tracklet) > 3
        ):
            position_m, velocity_m_s = tracklet.states[-1, :3], tracklet.states[-1, 3:6]
            # They brake as they meet, so the way still to go may be any part of the straight one.
            ahead_m = position_m + np.linspace(0, 1, 6)[:, None] * velocity_m_s * early_s
            miss_m = np.linalg.norm(ahead_m - flight.states[0, :3], axis=1).min()
            reach_m = 2 * _TOGETHER_BODIES * np.median(sizes_m2(tracklet, footage)) ** 0.5
            misfit = (
                miss_m / (reach_m + np.linalg.norm(velocity_m_s) * abs(early_s))
                + abs(early_s) / _APPROACH_S / 2
            )
            # A scrap of a track is more often the tracker's confusion at the meeting.
            misfits.append((misfit + 2 / len(tracklet), index))
    return [index for misfit, index in sorted(misfits)[:2] if misfit < 2]


def _parts_again(tracklets: Sequence[Tracklet], flight: Tracklet, footage: CorrectedViews) -> bool:
    """Whether two flights soon lead out of it, as when males grapple: the same test, backwards in time."""

    def backwards(tracklet: Tracklet) -> Tracklet:
        states = tracklet.states[::-1, :6] * np.repeat([1, -1], 3)
        return Tracklet(footage.frame_count - 1 - int(tracklet.frames[-1]), states, tracklet.streaks[::-1])

    brief = len(flight) < _LONGEST_GRAPPLE_S * footage.fps
    return brief and len(find_partners([backwards(t) for t in tracklets], backwards(flight), footage)) == 2


def tag_partners(
    tracklets: list[Tracklet], pairings: Sequence[Pairing], footage: CorrectedViews
) -> list[Tracklet]:
    """A tagged tracklet's end is joined to nothing else."""
    tracklets = list(tracklets)
    for pairing in pairings:
        for index in find_partners(tracklets, pairing.flight, footage):
            tracklets[index] = replace(tracklets[index], enters_couple=pairing.number)
    return tracklets


def _remainder(tracklets: list[Tracklet], taken: Flags) -> list[Tracklet]:
    singles = []
    for tracklet, gone in zip(tracklets, by_tracklet(taken, tracklets), strict=True):
        singles += [tracklet.part(run[0], run[-1] + 1) for run in runs(np.flatnonzero(~gone))]
    return singles


def name_partners(
    tracks: list[Tracklet], pairing: Pairing, forecast: Forecast, footage: CorrectedViews
) -> tuple[int | None, int | None, bool]:
    """The female, the male, and whether she was seen to enter. She is the one who entered the swarm last.

    Failing that she is the one whose track begins later, and failing that the larger.
    """
    precision = np.linalg.inv(forecast.scale[:3, :3])

    def arrival(index: int) -> tuple[bool, int, float]:
        track = tracks[index]
        offsets_m = track.states[:, :3] - forecast.centre[0, :3]
        distances = np.sqrt((offsets_m @ precision * offsets_m).sum(axis=1))
        inside = np.flatnonzero(distances < 2.5)
        entry = int(inside[0]) if len(inside) else len(track)
        from_outside = bool(distances[: entry + 1].max() > 3.2)
        # Tracks that begin with the recording differ by a few frames, which says nothing.
        since = (
            track.first_frame + entry
            if from_outside
            else track.first_frame * (track.first_frame > footage.fps / 2)
        )
        return from_outside, since, float(np.median(sizes_m2(track, footage)))

    partners = sorted(
        (k for k, track in enumerate(tracks) if track.enters_couple == pairing.number), key=arrival
    )
    entered = bool(partners) and arrival(partners[-1])[0]
    if len(partners) == 2:
        return partners[1], partners[0], entered
    alone = partners[0] if partners else None
    return (alone, None, True) if entered else (None, alone, False)
