"""One line of advice, while the operator can still correct the rig. It names only measured faults."""

from collections import deque
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.geometry import stereo_matches
from swarmscope.core.language import N_
from swarmscope.core.streaks.fliers import Fliers, marks_of
from swarmscope.core.tracking.appearance import expect
from swarmscope.core.tracking.frame import FrameDetections, Viewing
from swarmscope.core.tracking.sizing import Sizing
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.edge.status import Advice

_EDGES = N_("left"), N_("top"), N_("right"), N_("bottom")
_EVERY_S = 1.0
_VOTES = 3  # two of the last three findings must agree, so that a gust or a passer-by gives no advice
_REMEMBERED_S = 1.5  # flying animals are sought in the streaks of this much time
_LEAST_FLIERS = 2.0  # per image, for a camera to show a swarm
_FAR_FEWER = 0.2  # of the fliers that another camera shows
_MATCH_PX, _CHANCE_PX, _LEAST_MATCHED = 1.5, 30.0, 0.25  # in the small pictures; a share of the fliers
_LEAST_MEMBERS = 3  # tracks, for a swarm to count as tracked
_PLACES = 300  # sample points in the swarm, at which visibility is checked
_BEST_PLACES = 0.8  # a quantile: it is too dark only if even the better places are
# Tracks lie only where animals are visible, so each sample point is moved by _WIDER times the offset between
# two random track points. With half of the swarm out of sight, about a quarter of the sample points are.
_WIDER, _LOST_SHARE = 1.4, 0.22
_SHOWING_SNR, _PLAIN_SNR = 5.0, 7.5  # a streak is found often at the first, and nearly always at the second
_MOSQUITO_M2, _USUAL_RANGE_M, _USUAL_WIDTH_PX = 6e-6, 2.0, 1.2  # defaults until a swarm is tracked


class Adviser:
    def __init__(self, cameras: Sequence[Camera], fps: float) -> None:
        self._cameras, self._fps = cameras, fps
        self._marks: deque[list[Floats]] = deque(maxlen=round(_REMEMBERED_S * fps))
        self._findings: deque[Advice | None] = deque(maxlen=_VOTES)
        self._next_frame = -1
        ahead = cameras[0].rotation
        across_m = np.random.default_rng(0).normal(0, 0.1, (_PLACES, 2)) @ ahead[:2]
        place_m = cameras[0].centre_m + _USUAL_RANGE_M * ahead[2] + across_m
        self._states = np.hstack([place_m, np.tile(ahead[0], (_PLACES, 1))])  # positions and velocities
        self._looks = _MOSQUITO_M2, _USUAL_WIDTH_PX

    def add(self, frame: FrameDetections) -> None:
        starts = frame.starts()
        self._marks.append([marks_of(frame.streaks[a:b]) for a, b in pairwise(starts)])

    def advise(self, frame: FrameDetections, viewing: Viewing, members: Sequence[Tracklet]) -> Advice | None:
        """`members` are the recent flights of the swarm's animals."""
        if frame.frame >= self._next_frame:
            self._next_frame = frame.frame + round(_EVERY_S * self._fps)
            if is_tracked := len(members) >= _LEAST_MEMBERS:
                self._learn_swarm(members, viewing)
            finding = self._of_the_rig(len(members)) or self._of_the_view(frame, viewing, is_tracked)
            self._findings.append(finding)
        found = [finding for finding in self._findings if finding]
        return next((one for one in reversed(found) if [f.code for f in found].count(one.code) > 1), None)

    def _learn_swarm(self, members: Sequence[Tracklet], viewing: Viewing) -> None:
        states = np.concatenate([member.states[:, :6] for member in members])
        own, one, other = states[np.random.default_rng(0).integers(len(states), size=(3, _PLACES))]
        self._states = own + (one - other) * np.repeat([_WIDER, 0], 3)
        sizes_m2 = np.concatenate([Sizing().view_sizes_m2(t, viewing.optics)[t.seen] for t in members])
        widths_px = np.concatenate([t.streaks["width_px"][t.seen] for t in members])
        self._looks = float(np.median(sizes_m2)), float(np.median(widths_px))

    def _of_the_rig(self, tracked: int) -> Advice | None:
        """Advice on a covered or moved camera, from the flying animals that each camera detects."""
        fliers = [Fliers.among(own, self._fps) for own in zip(*self._marks, strict=True)]
        *_, second, best = np.argsort([own.per_frame for own in fliers], kind="stable").tolist()
        # Rain, or gnats before one lens, fly too. They are no fault of the rig's while a swarm is tracked.
        # A few tracks can form even where a camera shows nothing, from streaks that were fitted to its blur.
        is_tracked = fliers[second].shown and tracked >= max(_LEAST_MEMBERS, fliers[second].per_frame / 2)
        if fliers[best].per_frame < _LEAST_FLIERS or is_tracked:
            return None
        if fliers[second].per_frame < _FAR_FEWER * fliers[best].per_frame:
            name = self._cameras[best].name
            text = N_("Only camera {name} shows a swarm. Check aim, focus and lens caps.", name=name)
            return Advice(code="one_camera", message=text)
        showing = [k for k, own in enumerate(fliers) if own.per_frame >= _LEAST_FLIERS]
        if any(self._matched_share(fliers, a, b) < _LEAST_MATCHED for a, b in combinations(showing, 2)):
            text = N_("The cameras do not line up, as when the rig has moved. Calibrate again.")
            return Advice(code="moved", message=text)
        return None

    def _matched_share(self, fliers: Sequence[Fliers], a: int, b: int) -> float:
        """The share of fliers with an epipolar match in the other camera, minus the share by chance."""
        matched = possible = 0.0
        pair = self._cameras[a], self._cameras[b]
        for k in range(0, len(self._marks), 3):
            first_px, second_px = (fliers[camera].in_frame(k)[:, :2] for camera in (a, b))
            _, _, offsets_px, _ = stereo_matches(*pair, first_px, second_px, _CHANCE_PX)
            matched += np.sum(abs(offsets_px) < _MATCH_PX) - len(offsets_px) * _MATCH_PX / _CHANCE_PX
            possible += min(len(first_px), len(second_px))
        return matched / possible if possible else 1.0

    def _of_the_view(self, frame: FrameDetections, viewing: Viewing, is_tracked: bool) -> Advice | None:
        """Advice on aim and light, from the predicted visibility of an animal at each sample point."""
        shape = len(self._states), len(self._cameras)
        looks = (np.full(shape, value) for value in self._looks)
        expected = expect(frame, viewing, self._states, np.zeros((shape[0], 6, 6)), *looks)
        shares = expected.streak_px[..., :2] / viewing.optics["size_px"]
        beyond = np.concatenate([shares < 0, shares >= 1], axis=2)  # to the left, top, right and bottom
        in_view = (~beyond.any(axis=2)).sum(axis=1) > 1
        stereo_snr = np.sort(expected.snr, axis=1)[:, -2]
        if in_view.any() and np.quantile(stereo_snr[in_view], _BEST_PLACES) < _PLAIN_SNR:
            text = N_("It is too dark to track. Open the lenses, or move nearer.")
            return Advice(code="too_dark", message=text)
        if not is_tracked:  # the swarm's position is unknown
            return None
        lost = beyond[~in_view].sum(axis=0) / len(in_view)
        camera, side = np.unravel_index(lost.argmax(), lost.shape)
        if lost[camera, side] > _LOST_SHARE:
            name, edge = self._cameras[camera].name, _EDGES[side]
            text = N_(
                "The swarm is leaving camera {name}'s view, at the {edge}. Aim the whole rig at it.",
                name=name,
                edge=edge,
            )
            return Advice(code="leaving", message=text)
        if np.mean(in_view & (stereo_snr < _SHOWING_SNR)) > _LOST_SHARE:
            text = N_("Much of the swarm is against trees or dark ground. Get it against the sky.")
            return Advice(code="hidden", message=text)
        return None
