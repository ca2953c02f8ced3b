"""The link model: the probability that the end of one piece continues as the start of another.

Each candidate link has features (`signs`), whose weighted sum is its log odds against one animal vanishing
and another appearing. Belief propagation (Williams and Lau 2014) turns the odds into probabilities, given
that each end and each start is used once. That also weighs a swap of two tracks.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.couples.norms import Norms
from swarmscope.core.estimation.motion import BACKWARDS
from swarmscope.core.io.track_table import TrackTable, group_rows
from swarmscope.core.kernels import parallel_map
from swarmscope.offline.stitching.forecast import Forecast
from swarmscope.offline.stitching.pieces import Pieces, accelerations_m_s2
from swarmscope.offline.stitching.reach import LONGEST_GAP_S, links_in_reach

# By maximum likelihood on rendered scenes: see Links in docs/methods.md. `Candidates.signs` defines them.
WEIGHTS = {
    "any": 9.31,
    "flight": 0.28,
    "flight, tracker's": -0.09,
    "size": 0.51,
    "size, long gap": 0.39,
    "gap": 1.84,
    "long gap": 2.88,
    "time to vanish": 0.27,
    "hidden": -1.41,
    "hidden, long gap": 2.57,
    "outside": -2.44,
    "spoken for": -2.81,
    "spoken for, long gap": 2.86,
    "tracker's": 2.05,
    "followed": 2.81,
    "aided": 4.91,
    "tangled": -6.5,
}
# The offset and slope that calibrate the log odds of each end's likeliest link.
PLATT = 0.55, 0.87
LONGEST_BRIDGE_S = 2.0  # longer gaps are not interpolated
LEAST_LISTED = 0.02  # the least probability at which a link that was not made is listed

_FORECAST_S = 2.0  # over longer gaps, the earlier position is no evidence
_FASTEST = 4.0  # the least speed limit for a link, in usual speeds
_BEYOND_SEEN = 2.0  # or this many times the tracks' top speed, since tracks break at the hardest darts
_USUAL_GAP_S, _LONG_GAP_S, _FOLLOWED_S = 0.12, 0.25, 0.2
_LEAVING_SHARE = 0.05  # of ends after which the animal is never seen again
_HOPELESS = -9.0  # links with lower log odds are dropped
_SURE, _PASSES = 0.9, 3  # sizes are pooled along links above this probability, in up to 3 passes


class LinkModel:
    """One recording's swarm norms and flight forecasts, forwards and backwards in time."""

    def __init__(self, points: TrackTable, fps: float, frames: range) -> None:
        """`points` is sorted by track and frame, and not empty."""
        self.fps, self.frames, self.norms = fps, frames, Norms.of(points, fps)
        top_m_s = float(np.quantile(np.linalg.norm(points.velocity_m_s, axis=1), 0.999))
        self.fastest_m_s = max(_FASTEST * self.norms.speed_m_s, _BEYOND_SEEN * top_m_s)
        states = np.hstack([points.position_m, points.velocity_m_s, accelerations_m_s2(points, fps)])
        self._forwards = Forecast(states, points.track_id, points.frame, fps)
        self._backwards = Forecast(
            (states * BACKWARDS)[::-1], points.track_id[::-1], -points.frame[::-1], fps
        )

    def flight_evidence(self, pieces: Pieces, before: Ints, after: Ints) -> Floats:
        """Log likelihood ratios of the start given the end, and of the end given the start, summed."""
        ends, starts, evidence = pieces.ends, pieces.starts, np.zeros(len(before))
        flip = np.outer(BACKWARDS[:6], BACKWARDS[:6])

        def weigh(gap: int, rows: Ints) -> None:
            end, end_spread = ends.states[before[rows]], ends.covariances[before[rows]]
            start, start_spread = starts.states[after[rows]], starts.covariances[after[rows]]
            evidence[rows] = self._forwards.log_ratio(gap, end, end_spread, start, start_spread)
            evidence[rows] += self._backwards.log_ratio(
                gap, start * BACKWARDS, start_spread * flip, end * BACKWARDS, end_spread * flip
            )

        by_gap = group_rows(starts.frame[after] - ends.frame[before], before).items()
        parallel_map(
            lambda each: weigh(*each), (each for each in by_gap if each[0] <= _FORECAST_S * self.fps)
        )
        return evidence


@dataclass(frozen=True)
class Links:
    """Candidate links between piece indices, sorted by end and then by falling probability."""

    before: Ints
    after: Ints
    probability: Floats

    def by_end(self) -> dict[int, Ints]:
        return group_rows(self.before, np.arange(len(self.before)))

    def surer_than(self, least: float) -> dict[int, int]:
        """For each piece, the next one, by links with at least this probability. No start is used twice."""
        rows = np.flatnonzero(self.probability >= least)
        rows = rows[np.argsort(self.probability[rows], kind="stable")]
        return {
            before: after
            for after, before in dict(
                zip(self.after[rows].tolist(), self.before[rows].tolist(), strict=True)
            ).items()
        }


class Candidates:
    """Every link between some pieces that is worth weighing."""

    def __init__(self, model: LinkModel, pieces: Pieces) -> None:
        self._model, self._pieces = model, pieces
        self.before, self.after = links_in_reach(pieces, model.fps, model.fastest_m_s)
        self._flight = model.flight_evidence(pieces, self.before, self.after)

    def weigh(self, prior: float = 0.0) -> Links:
        """The probability of every candidate link.

        A short piece's size is known only from the flight that it is part of. So each pass weighs all links
        again, with sizes pooled along the confident links of the pass before. `prior` is added to every
        link's log odds, for settings where animals vanish less often than from a swarm.
        """
        following: dict[int, int] = {}
        for _ in range(_PASSES):
            log_odds = prior + sum(WEIGHTS[name] * sign for name, sign in self.signs(following).items())
            links = _as_links(self.before, self.after, np.asarray(log_odds))
            earlier, following = following, links.surer_than(_SURE)
            if following == earlier:
                break
        return links

    def signs(self, following: dict[int, int]) -> dict[str, Floats]:
        model, pieces, before, after = self._model, self._pieces, self.before, self.after
        ends, starts, tracked, fps = pieces.ends, pieces.starts, pieces.continuations[before], model.fps
        own = (tracked["after"] == after).astype(np.float64)
        between = starts.frame[after] - ends.frame[before] - 1 - ends.frayed[before] - starts.frayed[after]
        unseen_s = np.where(own, tracked["unseen_s"], np.maximum(between, 0) / fps)
        long = 1 - np.exp(-unseen_s / _LONG_GAP_S)
        # Without a link, the end is a departure or outlasts the recording, and the start is the reverse.
        left_s = np.clip((model.frames[-1] - ends.frame - ends.frayed) / fps, 0, LONGEST_GAP_S)
        past_s = np.clip((starts.frame - starts.frayed - model.frames[0]) / fps, 0, LONGEST_GAP_S)
        vanishing = (_LEAVING_SHARE + _longer_than(left_s))[before] * (_LEAVING_SHARE + _longer_than(past_s))[
            after
        ]
        size = pieces.sizes.evidence(before, after, following)
        # An animal does not vanish in mid-air: only where it can hide, or on its way out of the swarm.
        hidden = ends.hidden[before] + starts.hidden[after]
        outness = [np.minimum(model.norms.outness(tips.states[:, :3]), 2) for tips in (ends, starts)]
        outside = outness[0][before] + outness[1][after]
        spoken_for = (tracked["after"] >= 0) + np.isin(after, pieces.continuations["after"]).astype(
            np.float64
        )
        return {
            "any": np.ones(len(before)),
            "flight": self._flight,
            "flight, tracker's": self._flight * own,
            "size": size,
            "size, long gap": size * long,
            "gap": np.log(_longer_than(unseen_s) - _longer_than(unseen_s + 1 / fps)),
            "long gap": long,
            "time to vanish": -np.log(vanishing),
            "hidden": hidden,
            "hidden, long gap": hidden * long,
            "outside": outside,
            "spoken for": spoken_for,
            "spoken for, long gap": spoken_for * long * (1 - own),
            "tracker's": own,
            "followed": own * np.minimum(tracked["followed_s"] / _FOLLOWED_S, 1),
            "aided": own * np.sqrt(tracked["aided_s"]),
            "tangled": own * np.sqrt(tracked["tangled_s"]),
        }


def _longer_than(gap_s: Floats) -> Floats:
    """The share of gaps that exceed a length. Most are short, but an animal can leave the view."""
    return np.asarray(1 / (1 + gap_s / _USUAL_GAP_S))


def _as_links(before: Ints, after: Ints, log_odds: Floats) -> Links:
    # Each end keeps its likeliest, so that a reviewer has something to look at.
    order = np.lexsort((-log_odds, before))
    kept = order[(log_odds[order] > _HOPELESS) | (np.diff(before[order], prepend=-1) > 0)]
    before, after = before[kept], after[kept]
    probability = link_probabilities(before, after, np.exp(np.clip(log_odds[kept], -30, 30)))
    order = np.lexsort((-probability, before))
    before, after, probability = before[order], after[order], probability[order]
    is_best = np.diff(before, prepend=-1) > 0
    best = np.clip(probability[is_best], 1e-12, 1 - 1e-12)
    calibrated = expit(PLATT[0] + PLATT[1] * logit(best))
    # An end's other links share the remaining probability, and never exceed its best.
    end = np.cumsum(is_best) - 1
    others = np.minimum(probability * ((1 - calibrated) / (1 - best))[end], calibrated[end])
    probability = once_for_each_start(after, np.where(is_best, calibrated[end], others))
    order = np.lexsort((-probability, before))
    return Links(before[order], after[order], probability[order])


def once_for_each_start(after: Ints, probability: Floats) -> Floats:
    """Scale down each start's weaker links, since calibrating by end can make their sum exceed 1."""
    order = np.lexsort((-probability, after))
    is_strongest = np.zeros(len(after), bool)
    is_strongest[order] = np.diff(after[order], prepend=-1) > 0
    strongest, lesser = (
        np.bincount(after, probability * rows)[after] for rows in (is_strongest, ~is_strongest)
    )
    return np.where(
        is_strongest, probability, probability * np.minimum((1 - strongest) / (lesser + 1e-300), 1)
    )


def link_probabilities(before: Ints, after: Ints, weights: Floats) -> Floats:
    """Marginals of a matching in which an unmatched end or start has weight 1."""
    from_starts = np.ones(len(weights))
    for _ in range(300):
        offers = weights * from_starts
        from_ends = weights / (1 + np.maximum(np.bincount(before, offers)[before] - offers, 0))
        updated = 1 / (1 + np.maximum(np.bincount(after, from_ends)[after] - from_ends, 0))
        settled = np.allclose(updated, from_starts, rtol=1e-3, atol=0)
        from_starts = updated
        if settled:
            break
    offers = weights * from_starts
    return np.asarray(offers / (1 + np.bincount(before, offers)[before]))
