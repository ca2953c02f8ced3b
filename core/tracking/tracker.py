"""The multiple-hypothesis tracker, one frame at a time (Butail et al. 2012, table 1)."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints, Records, joined, quantile
from swarmscope.core.kernels import kernel
from swarmscope.core.settings import SPEED_SLACK, TrackerSettings
from swarmscope.core.tracking.appearance import Expected, darkness_cost, detection_probabilities, expect
from swarmscope.core.tracking.association import hypotheses
from swarmscope.core.tracking.association.assigning import Options, list_options
from swarmscope.core.tracking.association.births import find_births
from swarmscope.core.tracking.association.gating import (
    MISSED,
    Scan,
    Sightings,
    find_sightings,
    prepare_scan,
    views_in,
)
from swarmscope.core.tracking.association.leaves import Lifespan, grow, no_leaves
from swarmscope.core.tracking.detectors import FITTED, Detector
from swarmscope.core.tracking.filters import Filter, Predicted
from swarmscope.core.tracking.frame import FrameDetections, Viewing
from swarmscope.core.tracking.history import End, History
from swarmscope.core.tracking.tracklet import Tracklet, placing_views

_MOST_BIRTHS = 1500  # per frame
_GHOST_COST = 3.0  # added for unconfirmed targets, which are mostly false, so that confirmed ones go first
_MOST_BY_CHANCE = 2.0  # streaks in the gate of a lost target. With more, it would take another animal's.
_LONGEST_OUTAGE_S = 1.0  # the longest that a target is kept on one view


@dataclass
class Tracker:
    """Call `step` for each frame, and then `finish`.

    A target is one hypothesised animal. Its leaves are its alternative histories under the remaining
    hypotheses, and the forest says which leaves go together.
    """

    camera_count: int
    fps: float
    filter: Filter
    settings: TrackerSettings
    detector: Detector = FITTED
    speed_sd_m_s: float = np.inf  # a new target's prior, if the animals are known to be slower than the limit
    most_targets: int = 10_000  # fewer, where a sample of the animals will do
    crowded_frames: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        settings = self.settings
        self._forest = hypotheses.empty_forest(settings.hypotheses)
        self._leaves = no_leaves(self.camera_count, settings.scan_back_frames)
        self._beliefs = self.filter.born(np.empty((0, 6)), np.empty((0, 6, 6)))
        longest_outage = max(int(_LONGEST_OUTAGE_S * self.fps), settings.max_missed_frames)
        self._lifespan = Lifespan(
            settings.confirmation_frames,
            settings.max_missed_frames,
            longest_outage,
            placing_views(self.camera_count),
            self.detector.supporting_views,
        )
        self._history = History(self.camera_count)
        self._ended: list[End] = []
        self._target_count = 0
        self._frame = -1

    def step(self, frame: FrameDetections, viewing: Viewing) -> None:
        """Take the next frame. Frames with no image at all must be passed too."""
        settings, old = self.settings, self._leaves
        self._frame = frame.frame
        if not settings.second_search:
            frame = replace(frame, streaks=frame.streaks[frame.streaks["faint"] == 0])

        # Predict where each target will be, and how it will look.
        prediction = self.filter.predict(self._beliefs)
        count = len(old.life)  # only the filter's first mode is used for the expected streaks
        expected = expect(
            frame, viewing, prediction.mean[:count], prediction.covariance[:count], old.size_m2, old.width_px
        )
        if settings.split_occlusions:
            frame = self._split_occlusions(frame, expected)

        # Gate, extend the hypotheses, and update the filter for each sighting that one of them takes.
        scan = prepare_scan(
            frame,
            viewing.optics,
            viewing.exposure_s * settings.streak_ends,
            viewing.errors,
            self.detector.is_fitted,
        )
        probability = detection_probabilities(expected.snr, settings.detection_probability)
        found, options, sightings = self._options(scan, prediction, expected, probability)
        forest, crowded = hypotheses.extend(self._forest, old.past, options, settings.max_cluster_targets)
        # Noise makes clusters of false targets. Identities are at risk only with two confirmed ones.
        placed_frames = old.life["placed_frames"][self._forest.leaves[crowded, 0]]
        is_crowded = np.sum(placed_frames >= settings.confirmation_frames) > 1
        rows = hypotheses.renumber(forest, len(sightings))
        parents, picks = options.leaf[rows], options.picks[rows]
        self._beliefs, states = self.filter.update(scan, found.select(sightings[rows]))

        # Begin new targets from the streaks that the best hypothesis leaves over.
        unexplained = _unexplained(
            picks[forest.leaves[:, 0]], len(scan.streaks), self._lifespan.placing_views
        )
        room = min(self.most_targets - len(forest.cluster), _MOST_BIRTHS)
        # Only search if there is room for many.
        unexplained &= room > min(self.most_targets, _MOST_BIRTHS) // 3
        speed_sd_m_s = min(settings.max_speed_m_s / 4, self.speed_sd_m_s)
        born_picks, means, covariances, too_many = find_births(
            viewing, scan, unexplained, settings, speed_sd_m_s, room
        )
        if len(born_picks):
            forest = hypotheses.with_newborns(forest, len(picks), len(born_picks))
            self._beliefs = joined([self._beliefs, self.filter.born(means, covariances)])
            picks, states = np.vstack([picks, born_picks]), np.vstack([states, means])
            parents = np.append(parents, np.full(len(born_picks), -1))

        # Remember this frame, and end the targets that have been missed for too long.
        in_sight = frame.has_image & (probability > settings.detection_probability / 2)
        self._leaves, streaks = grow(
            old, parents, picks, states, in_sight, scan, self._lifespan, self._target_count
        )
        life, is_swamped = self._leaves.life, _by_chance(expected, scan, settings.gate) > _MOST_BY_CHANCE
        life["alive"] &= ~(np.append(is_swamped, False)[parents] & (life["missed_frames"] > 1))
        self._target_count += len(born_picks)
        self._history.add(self._frame, states, streaks, parents)
        self._forest = self._without_lost_targets(forest)
        if is_crowded or too_many:
            self.crowded_frames.append(frame.frame)

    def run_up(self, frames: Iterable[tuple[FrameDetections, Viewing]]) -> None:
        """Track the first frames backwards, down to frame 0. The tracker is then ready for frame 1.

        In a crowd it takes some frames to find every animal. This way all are already tracked in frame 0.
        """
        for frame, viewing in frames:
            optics = viewing.optics.copy()
            optics["delay_s"], optics["readout_s"] = -optics["delay_s"], -optics["readout_s"]
            self.step(replace(frame, frame=-frame.frame), replace(viewing, optics=optics))
        self.forget(self._frame)
        self._beliefs = self.filter.turned_back(self._beliefs)
        self._history.turn_back()

    def finish(self) -> list[Tracklet]:
        """The confirmed tracks under the best hypotheses, each ending at its last sighting that placed it."""
        ends = sorted(self._ended + self._confirmed_ends(self._forest.leaves[:, 0]))
        return [tracklet.placed_part() for tracklet in self._history.tracklets(ends) if tracklet.placed.any()]

    def forget(self, before: int) -> None:
        """Drops what is older than a frame, for a tracker that runs all evening."""
        self._history.forget(before)
        self._ended = [end for end in self._ended if end.frame >= before]
        self.crowded_frames = [frame for frame in self.crowded_frames if frame >= before]

    def _confirmed_ends(self, rows: Ints) -> list[End]:
        rows = rows[self._leaves.life["placed_frames"][rows] >= self.settings.confirmation_frames]
        life = self._leaves.life.take(rows)
        ends = zip(life["target"].tolist(), rows.tolist(), life["frames"].tolist(), strict=True)
        return [End(target, self._frame, row, length) for target, row, length in ends]

    def _split_occlusions(self, frame: FrameDetections, expected: Expected) -> FrameDetections:
        rows, life = self._forest.leaves[:, 0], self._leaves.life
        rows = rows[(life["alive"] & (life["placed_frames"] >= self.settings.confirmation_frames))[rows]]
        return (
            self.detector.separated(frame, expected.select(rows), self.settings.gate) if len(rows) else frame
        )

    def _options(
        self,
        scan: Scan,
        prediction: Predicted,
        expected: Expected,
        probability: Floats,
    ) -> tuple[Sightings, Options, Ints]:
        """All sightings, the options that are kept from them, and each option's row among the sightings."""
        life, settings = self._leaves.life, self.settings
        modes = max(len(prediction.share) // max(len(life), 1), 1)
        found = find_sightings(
            scan, prediction.mean, prediction.covariance, settings.gate, probability, None, modes
        )
        limits = settings.confirmation_frames, SPEED_SLACK * settings.max_speed_m_s
        costs = _costs(
            found, prediction.share, life, scan.streaks, expected, self.detector.is_fitted, *limits
        )
        leaves, targets = found.owner % max(len(life), 1), life["target"].copy()
        return found, *list_options(leaves, found.picks, costs, targets, len(scan.streaks))

    def _without_lost_targets(self, forest: hypotheses.Forest) -> hypotheses.Forest:
        """The forest without the targets that are lost under every hypothesis, whose ends are recorded."""
        living = (self._leaves.life["alive"][forest.leaves] & (forest.leaves >= 0)).any(axis=1)
        if not living.all():
            self._ended += self._confirmed_ends(forest.leaves[~living, 0])
        return hypotheses.keeping(forest, living)


def _by_chance(expected: Expected, scan: Scan, gate: float) -> Floats:
    """How many streaks of clutter each target's gate holds, in the camera in which it is smallest."""
    spread = expected.covariance_px2
    determinants = (spread[..., 0, 0] * spread[..., 1, 1] - spread[..., 0, 1] ** 2).min(axis=1)
    per_px2 = np.exp(quantile(scan.log_clutter_mid, 0.5)) if len(scan.streaks) else 0.0
    return np.asarray(np.pi * gate * np.sqrt(abs(determinants)) * per_px2)


@kernel
def _costs(
    found: Sightings,
    mode_shares: Floats,
    life: Records,
    streaks: Records,
    expected: Expected,
    by_darkness: bool,
    confirmation_frames: int,
    most_m_s: float,
) -> Floats:
    """Each sighting's cost, with its mode's probability, its streaks' darkness and its target's status."""
    costs = np.empty(len(found.cost))
    for row, owner in enumerate(found.owner):
        leaf, state, is_seen = owner % len(life), found.mean[row], False
        costs[row] = found.cost[row] - np.log(mode_shares[owner])
        for camera, index in enumerate(found.picks[row]):
            is_seen |= index != MISSED
            if index != MISSED and by_darkness:
                usual_px2 = expected.darkness_px2[leaf, camera]
                costs[row] += darkness_cost(streaks[index], usual_px2, expected.darkness_sd)
        if not life[leaf]["alive"]:
            costs[row] = np.inf if is_seen else 0
        elif is_seen and state[3] ** 2 + state[4] ** 2 + state[5] ** 2 > most_m_s**2:
            costs[row] = np.inf
        elif is_seen and life[leaf]["placed_frames"] < confirmation_frames:
            costs[row] += _GHOST_COST
    return costs


@kernel
def _unexplained(picks: Ints, streak_count: int, least_views: int) -> Flags:
    """Flag the streaks that no placed target uses: one seen by a single camera may be at the wrong depth."""
    unexplained = np.ones(streak_count + 1, np.bool_)
    for row in range(len(picks)):
        for index in picks[row]:
            unexplained[index] &= views_in(picks[row]) < least_views
    return unexplained[:-1]
