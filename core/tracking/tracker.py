"""The multiple-hypothesis tracker, one frame at a time (Butail et al. 2012, table 1)."""

from dataclasses import dataclass, field, replace

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints, Records, joined
from swarmscope.core.settings import SPEED_SLACK, TrackerSettings
from swarmscope.core.streaks.streak import STREAK
from swarmscope.core.tracking import hypotheses
from swarmscope.core.tracking.appearance import (
    Expected,
    detection_probabilities,
    expect,
    pixels_per_metre,
    sighting_darkness_costs,
)
from swarmscope.core.tracking.births import find_births
from swarmscope.core.tracking.filters import Filter, Predicted
from swarmscope.core.tracking.frame import FrameDetections, Viewing
from swarmscope.core.tracking.gating import MISSED, Scan, Sightings, contenders, find_sightings, prepare_scan
from swarmscope.core.tracking.guided_fit import fit_missing
from swarmscope.core.tracking.history import End, History
from swarmscope.core.tracking.hypotheses import Cluster, Hypothesis, Node, Option
from swarmscope.core.tracking.occlusion import split_merged
from swarmscope.core.tracking.tracklet import Tracklet

_GHOST_COST = 3.0  # most unconfirmed targets are ghosts, so confirmed ones have the first call on a streak
_LONGEST_OUTAGE_S = 1.0  # for which a target is carried on one view

LIFE = np.dtype(
    [
        ("frames", "i4"),
        ("stereo_frames", "i4"),  # with two or more views
        ("missed_frames", "i4"),  # in a row
        ("frames_since_stereo", "i4"),
        ("alive", "?"),
    ]
)


@dataclass
class Leaves:
    """What is known about the newest nodes, a row for each."""

    nodes: list[Node]
    beliefs: Records  # the filter's
    size_m2: Floats  # (n, cameras): darkness corrected for range, as a running mean
    width_px: Floats  # likewise
    life: Records  # LIFE


@dataclass
class Tracker:
    camera_count: int
    fps: float
    filter: Filter
    settings: TrackerSettings
    supporting_views: int = 2  # with fewer than this, of those that should show it, a target is missed
    crowded_frames: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._clusters: list[Cluster] = []
        beliefs, looks = (
            self.filter.born(np.empty((0, 6)), np.empty((0, 6, 6))),
            np.empty((0, self.camera_count)),
        )
        self._leaves = Leaves([], beliefs, looks, looks, np.empty(0, LIFE))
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
        prediction = self.filter.predict(old.beliefs)
        count = len(old.nodes)  # the first of the filter's modes stands for all
        expected = expect(
            frame, viewing, prediction.mean[:count], prediction.covariance[:count], old.size_m2, old.width_px
        )
        if settings.split_occlusions:
            frame = self._split_occlusions(frame, viewing, expected)
        scan = prepare_scan(frame, viewing.optics, viewing.exposure_s * settings.streak_ends, viewing.errors)
        found, owners, in_sight = self._sightings(frame, scan, prediction, expected)
        crowded = self._extend_clusters(self._options(found, owners, len(scan.streaks)))
        nodes = list(dict.fromkeys(n for cluster in self._clusters for h in cluster for n in h.leaves))
        rows = np.array([node.row for node in nodes], np.int64)
        owners, picks = owners[rows], found.picks[rows]
        beliefs, states = self.filter.update(scan, found.select(rows))
        self._leaves = Leaves(nodes, beliefs, old.size_m2[owners], old.width_px[owners], old.life[owners])
        born_picks, born_states, too_many = self._give_birth(viewing, scan)
        self._record(
            scan,
            np.vstack([picks, born_picks]),
            np.vstack([states, born_states]),
            np.vstack([in_sight[owners], born_picks != MISSED]),
            np.append(owners, np.full(len(born_picks), -1)),
        )
        self._bury()
        if crowded or too_many:
            self.crowded_frames.append(frame.frame)

    def finish(self) -> list[Tracklet]:
        """The confirmed tracks under the best hypotheses, each ending at its last stereo sighting."""
        ends = sorted(self._ended + self._confirmed_ends(self._best_leaves()))
        return [tracklet.stereo_part() for tracklet in self._history.tracklets(ends)]

    def forget(self, before: int) -> None:
        """Drops what is older than a frame, for a tracker that runs all evening."""
        self._history.forget(before)
        self._ended = [end for end in self._ended if end.frame >= before]
        self.crowded_frames = [frame for frame in self.crowded_frames if frame >= before]

    def _best_leaves(self) -> list[Node]:
        return [leaf for cluster in self._clusters for leaf in cluster[0].leaves]

    def _confirmed_ends(self, leaves: list[Node]) -> list[End]:
        life = self._leaves.life
        return [
            End(leaf.target, self._frame, leaf.row, life["frames"][leaf.row])
            for leaf in leaves
            if life["stereo_frames"][leaf.row] >= self.settings.confirmation_frames
        ]

    def _split_occlusions(
        self, frame: FrameDetections, viewing: Viewing, expected: Expected
    ) -> FrameDetections:
        rows = np.array([leaf.row for leaf in self._best_leaves()], np.int64)
        life = self._leaves.life[rows]
        rows = rows[life["alive"] & (life["stereo_frames"] >= self.settings.confirmation_frames)]
        if not len(rows):
            return frame
        expected = expected.select(rows)
        if frame.sensitivity.size:
            return fit_missing(frame, expected) if viewing.exposure_s else frame
        return split_merged(frame, expected, self.settings.gate)

    def _sightings(
        self, frame: FrameDetections, scan: Scan, prediction: Predicted, expected: Expected
    ) -> tuple[Sightings, Ints, Flags]:
        """Also returns the leaf of each, and which cameras should see each leaf.

        A sighting found in several modes of the noise is kept in its likeliest.
        """
        count, settings = len(self._leaves.nodes), self.settings
        probability = np.full(expected.snr.shape, settings.detection_probability)
        if frame.sensitivity.size:
            probability = detection_probabilities(expected, settings.detection_probability)
        in_sight = frame.has_image & (probability > settings.detection_probability / 2)
        found = find_sightings(
            scan,
            prediction.mean,
            prediction.covariance,
            settings.gate,
            np.tile(probability, (len(prediction.share) // max(count, 1), 1)),
        )
        owners = found.owner % max(count, 1)
        found.cost[:] -= np.log(prediction.share[found.owner])
        if frame.sensitivity.size:
            found.cost[:] += sighting_darkness_costs(
                scan.streaks, found.picks, expected.darkness_px2[owners], expected.darkness_sd
            )
        order = np.lexsort((found.cost, *found.picks.T, owners))
        repeated = (np.diff(np.column_stack([owners, found.picks])[order], axis=0) == 0).all(axis=1)
        rows = np.delete(order, np.flatnonzero(repeated) + 1)
        return found.select(rows), owners[rows], in_sight

    def _options(self, found: Sightings, owners: Ints, streak_count: int) -> list[list[Option]]:
        """For each leaf, the sightings worth considering, cheapest first."""
        life, seen = self._leaves.life[owners], (found.picks != MISSED).any(axis=1)
        cost = found.cost + _GHOST_COST * (seen & (life["stereo_frames"] < self.settings.confirmation_frames))
        too_fast = np.linalg.norm(found.mean[:, 3:6], axis=1) > SPEED_SLACK * self.settings.max_speed_m_s
        cost[seen & (too_fast | ~life["alive"])] = np.inf
        cost[~seen & ~life["alive"]] = 0
        targets = np.array([node.target for node in self._leaves.nodes], np.int64)
        kept = contenders(owners, targets, found.picks, cost, streak_count, hypotheses.MARGIN)
        rows = np.flatnonzero(kept | ~seen)
        rows = rows[np.argsort(cost[rows], kind="stable")]
        options: list[list[Option]] = [[] for _ in targets]
        columns = (owners[rows], cost[rows], found.picks[rows], rows)
        for owner, price, picks, row in zip(*(column.tolist() for column in columns), strict=True):
            options[owner].append(Option(price, tuple(picks), row))
        return options

    def _extend_clusters(self, options: list[list[Option]]) -> bool:
        """Merge, branch, prune and split. Returns whether any cluster was too large for hypotheses."""
        settings, crowded = self.settings, False
        wanted = [
            {pick for h in cluster for leaf in h.leaves for o in options[leaf.row] for pick in o.picks}
            - {MISSED}
            for cluster in self._clusters
        ]
        extended: list[Cluster] = []
        for group in hypotheses.connected(wanted):
            merged = hypotheses.merge([self._clusters[k] for k in group], settings.hypotheses)
            parents = [(h.cost, [options[leaf.row] for leaf in h.leaves]) for h in merged]
            small = len(merged[0].leaves) <= settings.max_cluster_targets
            chosen = hypotheses.best_choices(parents, settings.hypotheses) if small else None
            if chosen is None:
                chosen, crowded = [(0.0, 0, hypotheses.nearest_neighbours(parents[0][1]))], True
            children: dict[int, Node] = {}
            cluster = []
            for cost, parent, taken in chosen:
                leaves = tuple(
                    children.setdefault(option.row, Node(leaf.target, leaf, option.picks, option.row))
                    for leaf, option in zip(merged[parent].leaves, taken, strict=True)
                )
                cluster.append(Hypothesis(cost - chosen[0][0], leaves))
            frames = settings.scan_back_frames
            extended += hypotheses.split(hypotheses.scan_back(cluster, frames), frames)
        self._clusters = extended
        return crowded

    def _give_birth(self, viewing: Viewing, scan: Scan) -> tuple[Ints, Floats, bool]:
        # A target seen by one camera alone may be at the wrong depth, and must not block the right one.
        unexplained = np.ones(len(scan.streaks) + 1, bool)
        stereo = [
            leaf.picks for leaf in self._best_leaves() if len(leaf.picks) - leaf.picks.count(MISSED) > 1
        ]
        unexplained[np.array(stereo, np.int64)] = False
        picks, means, covariances, too_many = find_births(viewing, scan, unexplained[:-1], self.settings)
        if not len(picks):
            return picks, means, too_many
        nodes = [Node(self._target_count + k, None, tuple(row), 0) for k, row in enumerate(picks.tolist())]
        self._target_count += len(nodes)
        self._clusters += [[Hypothesis(0.0, (node,))] for node in nodes]
        old = self._leaves
        self._leaves = Leaves(
            old.nodes + nodes,
            joined([old.beliefs, self.filter.born(means, covariances)]),
            np.vstack([old.size_m2, np.zeros(picks.shape)]),
            np.vstack([old.width_px, np.zeros(picks.shape)]),
            joined([old.life, np.array([(0, 0, 0, 0, True)] * len(nodes), LIFE)]),
        )
        return picks, means, too_many

    def _record(self, scan: Scan, picks: Ints, states: Floats, in_sight: Flags, parents: Ints) -> None:
        """Number the new leaves, and bring their history, darkness and life up to date."""
        leaves, life = self._leaves, self._leaves.life
        for row, node in enumerate(leaves.nodes):
            node.row = row
            hypotheses.forget_beyond(node, self.settings.scan_back_frames)
        streaks = joined([scan.streaks, np.zeros(1, STREAK)]).take(picks)
        self._history.add(self._frame, states, streaks, parents)
        life["frames"] += 1
        seen = picks != MISSED
        views, alone = seen.sum(axis=1), seen & (streaks["guided"] == 0)
        size_m2 = streaks["darkness_px2"] / pixels_per_metre(scan.optics, states[:, :3]) ** 2
        leaves.size_m2 = _follow(leaves.size_m2, size_m2, seen, alone)
        leaves.width_px = _follow(leaves.width_px, streaks["width_px"].astype(np.float64), seen, alone)
        life["stereo_frames"] += views > 1
        life["frames_since_stereo"] = np.where(views > 1, 0, life["frames_since_stereo"] + 1)
        # A lost image, or foliage in one view, is no evidence against a target.
        supported = views >= np.clip(in_sight.sum(axis=1), 1, self.supporting_views)
        life["missed_frames"] = np.where(supported, 0, life["missed_frames"] + 1)
        confirmed = life["stereo_frames"] >= self.settings.confirmation_frames
        life["alive"] &= confirmed | (views > 1) | ~scan.has_image.all()
        life["alive"] &= life["missed_frames"] <= self.settings.max_missed_frames
        life["alive"] &= life["frames_since_stereo"] <= max(
            _LONGEST_OUTAGE_S * self.fps, self.settings.max_missed_frames
        )

    def _bury(self) -> None:
        """Remove the targets that are dead under every hypothesis."""
        alive, clusters = self._leaves.life["alive"].tolist(), []
        for cluster in self._clusters:
            best = cluster[0].leaves
            living = [k for k in range(len(best)) if any(alive[h.leaves[k].row] for h in cluster)]
            if len(living) < len(best):
                dead = [leaf for k, leaf in enumerate(best) if k not in living]
                self._ended += self._confirmed_ends(dead)
                cluster = hypotheses.restrict(cluster, living)
            if living:
                clusters.append(cluster)
        self._clusters = clusters


def _follow(usual: Floats, values: Floats, seen: Flags, trusted: Flags) -> Floats:
    """A running mean that one merged or half-hidden streak moves little. Zero means not yet known."""
    mean = (values * seen).sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    usual = np.where(usual > 0, usual, mean)
    return np.where(trusted, 0.8 * usual + 0.2 * np.clip(values, 0.6 * usual, 1.4 * usual), usual)
