"""The measurements behind a verdict. docs/tracking.md says what each means."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints, Records, joined
from swarmscope.core.io.track_table import SWARM_ROLE, group_rows
from swarmscope.core.kernels import kernel
from swarmscope.core.sorting import between, order_of
from swarmscope.core.streaks.fliers import DARKNESS, Fliers, marks_of
from swarmscope.core.streaks.streak import STREAK
from swarmscope.core.tracking.appearance import project_states
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.swarm.flights import Flights
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews
from swarmscope.offline.swarm.rig.lag import measure_lag
from swarmscope.offline.swarm.scales.flight import spacing_m
from swarmscope.offline.swarm.visibility import Visibility

_SAMPLED_FRAMES = 100
_SAMPLED_PLACES = 150
_LEAST_COUNT = 20  # of streaks, for a share to mean anything
_ALIKE = (0.4, 3.0)  # the range of a streak's darkness, relative to the swarm's median
_SAME_STREAK_WIDTHS = 2.5  # a refit moves a midpoint less than this
_SHOWING_SNR = 6.0  # the mean SNR over a patch at which a track finds its animal
_EDGE_S = 0.2  # a track that ends this near the recording's end has not broken


@dataclass(frozen=True)
class Evidence:
    """Of the tracks whose role is swarm. Shares are from 0 to 1, and NaN where there was nothing to count."""

    animals_in_view: float
    streaks_explained: float
    fliers_tracked: float
    seen_in_stereo: float
    usable_background: float
    usual_snr: float
    usual_track_s: float
    breaks_per_animal_s: float
    too_fast: float
    other_insects: float
    straightness: float
    spacing_mm: float
    reprojection_px: float
    position_sd_mm: float
    depth_per_px_mm: float
    lag_frames: float
    lag_error_mm: float
    shake_px: float

    def stated(self, is_lone: bool) -> dict[str, float | None]:
        """The values for result.json. With a single camera, those in millimetres are left out."""
        return {n: round(v, 3) for n, v in asdict(self).items() if not (is_lone and n.endswith("_mm"))}


@dataclass(frozen=True)
class Points:
    """Every point of some tracks."""

    frames: Ints
    states: Floats  # with any acceleration, which moves the streak of a camera that is out of step
    streaks: Records

    @classmethod
    def of(cls, tracks: Sequence[Tracklet], cameras: int) -> "Points":
        if not tracks:
            return cls(np.empty(0, np.int64), np.empty((0, 6)), np.empty((0, cameras), STREAK))
        frames, states, streaks = zip(*((t.frames, t.states, t.streaks) for t in tracks), strict=True)
        return cls(np.concatenate(frames), np.concatenate(states), joined(streaks))

    @cached_property
    def _rows(self) -> dict[int, Ints]:
        return group_rows(self.frames, self.frames)

    def seen_by(self, camera: int) -> Records:
        return self.streaks[self.streaks["width_px"][:, camera] > 0, camera]

    def holds(self, frame: int, camera: int, midpoints_px: Floats) -> Flags:
        """Which midpoints of one image are these points' streaks."""
        own = self.streaks.take(self._rows.get(frame, np.empty(0, np.int64)), axis=0)[:, camera]
        places_px, reach_px = own["mid_px"].astype(np.float64), _SAME_STREAK_WIDTHS * own["width_px"]
        return _are_near(midpoints_px.astype(np.float64), places_px, reach_px.astype(np.float64))


@kernel
def _are_near(points_px: Floats, places_px: Floats, reach_px: Floats) -> Flags:
    """Whether each point is within the reach of any place."""
    order, near = order_of(points_px[:, 0].copy()), np.zeros(len(points_px), np.bool_)
    xs_px = points_px[order, 0]
    for (x, y), reach in zip(places_px, reach_px):  # noqa: B905
        for k in order[slice(*between(xs_px, x - reach, x + reach))]:
            near[k] |= (points_px[k, 0] - x) ** 2 + (points_px[k, 1] - y) ** 2 < reach**2
    return near


def gather(
    flights: Flights, footage: CorrectedViews, fliers: Sequence[Fliers], max_speed_m_s: float
) -> Evidence | None:
    """None if there is no swarm."""
    tracks = [track for track, role in zip(flights.tracks, flights.roles, strict=True) if role == SWARM_ROLE]
    if not tracks:
        return None
    swarm, everyone = Points.of(tracks, len(fliers)), Points.of(flights.tracks + flights.aside, len(fliers))
    seen, lengths = swarm.streaks["width_px"] > 0, np.array([len(track) for track in tracks])
    unaided = (seen & (swarm.streaks["guided"] == 0)).sum(axis=1)
    variances_m2 = np.concatenate(
        [t.covariances[:, range(3), range(3)] for t in tracks if t.covariances is not None]
    )
    depth_per_px_m = _depth_per_px_m(np.median(swarm.states[:, :3], axis=0), footage)
    lag, views = measure_lag(tracks, footage), np.flatnonzero(seen.any(axis=0)).tolist()
    visibility = Visibility(tracks, footage, _SHOWING_SNR)
    return Evidence(
        animals_in_view=len(swarm.frames) / len(np.unique(swarm.frames)),
        streaks_explained=_second_best(
            [_explained(swarm, everyone, footage, view, fliers[view]) for view in views]
        ),
        fliers_tracked=_second_best(
            [_followed(swarm, everyone, footage, view, fliers[view]) for view in views]
        ),
        seen_in_stereo=float(np.mean(unaided >= np.minimum(footage.has_image[swarm.frames].sum(axis=1), 2))),
        usable_background=_usable_background(swarm, footage, visibility),
        usual_snr=float(np.median(swarm.streaks["snr"][seen])) or np.nan,
        usual_track_s=float(np.median(np.repeat(lengths, lengths))) / footage.fps,
        breaks_per_animal_s=_breaks(tracks, footage, visibility) * footage.fps / len(swarm.frames),
        too_fast=float(np.mean(np.linalg.norm(swarm.states[:, 3:6], axis=1) > max_speed_m_s)),
        other_insects=1 - len(swarm.frames) / sum(map(len, flights.tracks)),
        straightness=float(np.average([track.straightness for track in tracks], weights=lengths)),
        spacing_mm=1000 * spacing_m(swarm.frames, swarm.states[:, :3]),
        reprojection_px=max(reprojection_px(tracks, footage).values()),
        position_sd_mm=1000 * float(np.median(variances_m2.sum(axis=1))) ** 0.5,
        depth_per_px_mm=1000 * depth_per_px_m,
        lag_frames=lag.frames,
        lag_error_mm=1000 * lag.error_px * depth_per_px_m,
        shake_px=footage.shake_px,
    )


def reprojection_px(tracks: Sequence[Tracklet], footage: CorrectedViews) -> dict[str, float]:
    """Per camera, the median distance from a streak's midpoint to the projection of its track."""
    points = Points.of(tracks, len(footage.usual_cameras))
    projected_px = np.empty((*points.streaks.shape, 2))
    for frame, rows in group_rows(points.frames, points.frames).items():
        states, certain = points.states[rows], np.zeros((len(rows), 6, 6))
        streaks_px, _, _ = project_states(footage.optics[frame], states, certain, 0.0, footage.errors)
        projected_px[rows] = streaks_px[..., :2]
    errors_px = np.linalg.norm(projected_px - points.streaks["mid_px"], axis=2)
    seen = (points.streaks["width_px"] > 0) & np.isfinite(errors_px)
    return {
        camera.name: round(float(np.median(errors_px[seen[:, view], view])), 3)
        for view, camera in enumerate(footage.usual_cameras)
        if seen[:, view].any()
    }


def _sampled_frames(footage: CorrectedViews) -> range:
    return range(0, footage.frame_count, footage.frame_count // _SAMPLED_FRAMES + 1)


def _shared(footage: CorrectedViews, view: int, frames: range) -> list[int]:
    """The `frames` that this camera has, within the time in which a second camera also ran."""
    stereo = footage.shared_frames
    return [frame for frame in frames if frame in stereo and footage.has_image[frame, view]]


def _second_best(shares: Sequence[float]) -> float:
    """The second highest of the cameras' shares, since 3D needs two cameras."""
    return min(sorted(share for share in shares if np.isfinite(share))[-2:], default=np.nan)


def _alike(marks: Floats, usual: float) -> Floats:
    return marks[(marks[:, DARKNESS] > _ALIKE[0] * usual) & (marks[:, DARKNESS] < _ALIKE[1] * usual)]


def _explained(swarm: Points, everyone: Points, footage: CorrectedViews, view: int, fliers: Fliers) -> float:
    """The tracked share of the clear streaks that lie within the swarm and are about as dark as its own.

    An untracked streak that does not move, such as a swaying leaf, is not counted.
    """
    own = swarm.seen_by(view)
    low_px, high_px = np.quantile(own["mid_px"], [0.03, 0.97], axis=0)
    usual, still_px = np.median(own["darkness_px2"]), np.median(own["width_px"])
    tracked = left = 0
    for frame in _shared(footage, view, _sampled_frames(footage)):
        streaks = footage.frame(frame).streaks
        places_px = _alike(marks_of(streaks[streaks["camera"] == view], len(streaks)), usual)[:, :2]
        places_px = places_px[((places_px > low_px) & (places_px < high_px)).all(axis=1)]
        held = everyone.holds(frame, view, places_px)
        stored = footage.stored_frames(frame)[view]
        later = min(stored + fliers.stride, len(fliers.marks) - 1)
        later_px = fliers.marks[later][:, :2].astype(np.float64)
        stays = _are_near(places_px.astype(np.float64), later_px, np.full(len(later_px), float(still_px)))
        stays &= later != stored
        tracked, left = tracked + int(held.sum()), left + int(np.sum(~held & ~stays))
    return tracked / (tracked + left) if tracked + left >= _LEAST_COUNT else np.nan


def _followed(swarm: Points, everyone: Points, footage: CorrectedViews, view: int, fliers: Fliers) -> float:
    """The tracked share of everything that flies anywhere in the picture and is as dark as the swarm."""
    usual, tracked, left = np.median(swarm.seen_by(view)["darkness_px2"]), [], []
    for frame in _shared(footage, view, range(footage.frame_count)):
        marks = _alike(fliers.marks[footage.stored_frames(frame)[view]], usual)
        held = everyone.holds(frame, view, marks[:, :2])
        tracked.append(marks[held])
        left.append(marks[~held])
    flying_on_tracks = Fliers(tracked, fliers.stride, 0.0)
    counts = [
        len(flying_on_tracks.in_frame(k)) for k in range(0, len(left), len(left) // _SAMPLED_FRAMES + 1)
    ]
    if sum(counts) < _LEAST_COUNT:
        return np.nan
    return float(np.mean(counts) / (np.mean(counts) + Fliers.among(left, footage.fps).per_frame))


def _usable_background(swarm: Points, footage: CorrectedViews, visibility: Visibility) -> float:
    """The share of the swarm's space in which one of its animals would show.

    Tracks lie only where animals can be seen, so the space is taken as symmetric about their middle.
    """
    states = swarm.states[:: len(swarm.states) // _SAMPLED_PLACES + 1, :6]
    mirrored = np.hstack([2 * np.median(states[:, :3], axis=0) - states[:, :3], states[:, 3:]])
    frames = [k for k in _sampled_frames(footage)[::5] if footage.has_image[k].all()]
    shares = [visibility.shows(k, np.vstack([states, mirrored])).mean() for k in frames]
    return float(np.mean(shares)) if shares else np.nan


def _breaks(tracks: Sequence[Tracklet], footage: CorrectedViews, visibility: Visibility) -> int:
    """Counts tracks that end early: not at the recording's end, in a couple, or by going out of sight."""
    last = footage.shared_frames.stop - 1 - _EDGE_S * footage.fps
    ends = sorted(
        (t for t in tracks if t.enters_couple is None and t.frames[-1] < last), key=lambda t: t.frames[-1]
    )
    return sum(not visibility.hidden_share(t.frames[-1], t.states[-1:, :6], np.ones(1))[0] for t in ends)


def _depth_per_px_m(place_m: Floats, footage: CorrectedViews) -> float:
    """How far a pixel's error along the epipolar line moves a point, for the best pair of cameras."""
    errors_m = []
    for first, second in combinations(footage.usual_cameras, 2):
        a, b = place_m - first.centre_m, place_m - second.centre_m
        sine = np.linalg.norm(np.cross(a, b)) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-30)
        errors_m.append(np.linalg.norm(b) / second.focal_px / max(float(sine), 1e-9))
    return float(min(errors_m, default=0))
