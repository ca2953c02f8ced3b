"""Joining tracklets into whole flights, all at once.

Every end may continue as any later start. A link's weight is its likelihood ratio against an animal
vanishing and another appearing, from flight and from body size. Belief propagation (Williams and Lau
2014) turns the weights into probabilities under the rule that each end and each start is used once.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.tracking.appearance import pixels_per_metre
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.swarm.linking.cutting import Offcuts
from swarmscope.offline.swarm.linking.forecast import Forecast
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

_LEAVING_SHARE = 0.05  # of ends, after which the animal is never seen again
_MOST_CANDIDATES = 400  # per end, on average
# As log odds. The tracker saw each frame of the gap, and its word counts double once it saw this much of it.
_TRACKERS_WORD, _FOLLOWED_S = 2.0, 0.2
_USUAL_GAP_S = 0.12
_SIZE_DRIFT = 0.03  # of the logarithm: an animal's darkness also depends on where it flies
_ODD_SIZE_SHARE = 0.03


@dataclass(frozen=True)
class Links:
    """Candidate links, as indices of tracklets."""

    before: Ints
    after: Ints
    probability: Floats


def log_sizes(tracklet: Tracklet, footage: CorrectedViews) -> Floats:
    """Log darkness corrected for range, (frames, cameras). NaN unless a streak was found unaided."""
    scale = pixels_per_metre(footage.optics[tracklet.frames], tracklet.states[:, :3])
    alone = tracklet.seen & (tracklet.streaks["guided"] == 0)
    return np.log(np.where(alone, tracklet.streaks["darkness_px2"], np.nan) / scale**2)


def _size_evidence(
    tracklets: Sequence[Tracklet], footage: CorrectedViews, before: Ints, after: Ints
) -> Floats:
    """Log likelihood ratio of two tracklets' sizes being one animal's, rather than two animals'."""
    sizes = [
        values[np.isfinite(values)] for values in (log_sizes(tracklet, footage) for tracklet in tracklets)
    ]
    sizes = [values if len(values) else np.zeros(1) for values in sizes]
    counts, medians = (
        np.array([len(values) for values in sizes]),
        np.array([np.median(values) for values in sizes]),
    )
    deviations = np.concatenate([values - median for values, median in zip(sizes, medians, strict=True)])
    variances = 2 * (1.48 * np.median(abs(deviations))) ** 2 / counts + _SIZE_DRIFT**2 / 2
    usual = np.median(np.repeat(medians, counts))
    between = (1.48 * np.median(np.repeat(abs(medians - usual), counts))) ** 2 + _SIZE_DRIFT**2
    own_variance, other_variance = variances[before] + variances[after], between + variances[after]
    own = np.exp(-0.5 * (medians[after] - medians[before]) ** 2 / own_variance) / own_variance**0.5
    other = (1 + (medians[after] - usual) ** 2 / (3 * other_variance)) ** -2 * 0.92 / other_variance**0.5
    return np.asarray(np.log((1 - _ODD_SIZE_SHARE) * own / other + _ODD_SIZE_SHARE))


def _longer_than(gap_frames: Ints, fps: float) -> Floats:
    """The share of gaps that exceed a length. Most are short, but an animal can leave the view."""
    return np.asarray(1 / (1 + gap_frames / (_USUAL_GAP_S * fps)))


def gap_share(gap_frames: Ints, fps: float) -> Floats:
    """The share of gaps that have just this length."""
    return _longer_than(gap_frames - 1, fps) - _longer_than(gap_frames, fps)


def weigh_links(
    tracklets: Sequence[Tracklet],
    footage: CorrectedViews,
    forecast: Forecast,
    offcuts: Offcuts,
    longest_s: float,
) -> Links:
    fps, longest = footage.fps, round(longest_s * footage.fps)
    firsts = np.array([tracklet.first_frame for tracklet in tracklets])
    # In a great crowd a long gap cannot be settled anyway, and its candidates would be countless.
    starts_per_frame = np.count_nonzero(firsts > firsts.min()) / footage.frame_count
    longest = int(min(longest, max(_MOST_CANDIDATES / max(starts_per_frame, 1), 2)))
    lasts = firsts + [len(tracklet) - 1 for tracklet in tracklets]
    order = np.argsort(firsts, kind="stable")
    spans = [order[slice(*np.searchsorted(firsts[order], [last + 1, last + longest + 1]))] for last in lasts]
    # The tracker's own link is a candidate over any gap.
    begun_at: dict[int | None, int] = {
        tracklet.cuts[0]: k for k, tracklet in enumerate(tracklets) if tracklet.cuts[0] is not None
    }
    own = np.array([begun_at.get(tracklet.cuts[1], -1) for tracklet in tracklets])
    spans = [span if k < 0 or k in span else np.append(span, k) for span, k in zip(spans, own, strict=True)]
    spans = [span if t.enters_couple is None else span[:0] for span, t in zip(spans, tracklets, strict=True)]
    before, after = np.repeat(np.arange(len(tracklets)), [len(span) for span in spans]), np.concatenate(spans)
    gaps = firsts[after] - lasts[before]
    starts, ends = (np.array([tracklet.states[k] for tracklet in tracklets]) for k in (0, -1))
    start_spreads, end_spreads = (
        np.array([t.covariances[k] for t in tracklets if t.covariances is not None]) for k in (0, -1)
    )
    log_weight = np.empty(len(gaps))
    for gap in np.unique(gaps).tolist():
        rows = np.flatnonzero(gaps == gap)
        i, j = before[rows], after[rows]
        log_weight[rows] = forecast.log_density(gap, ends[i], end_spreads[i], starts[j], start_spreads[j])
    # Without a link, the end is a departure or outlasts the recording, and the start is the reverse.
    left_frames = np.minimum(footage.frame_count - 1 - lasts, longest)
    breaks_per_frame = (np.count_nonzero(left_frames) + 1) / footage.frame_count
    vanishing = _LEAVING_SHARE + _longer_than(left_frames, fps)
    appearing = breaks_per_frame * (_LEAVING_SHARE + _longer_than(np.minimum(firsts, longest), fps))
    unseen = gaps - 1
    for row in np.flatnonzero(after == own[before]):
        offcut = offcuts.between(tracklets[before[row]], tracklets[after[row]])
        assert offcut is not None
        unseen[row] = np.count_nonzero(offcut.views == 0)
        log_weight[row] += _TRACKERS_WORD * (1 + min(np.count_nonzero(offcut.views) / fps / _FOLLOWED_S, 1))
    log_weight += np.log(gap_share(unseen + 1, fps)) + _size_evidence(tracklets, footage, before, after)
    log_weight -= np.log(vanishing[before] * appearing[after]) + forecast.log_density_anywhere(starts)[after]
    kept = log_weight > -7
    return Links(
        before[kept], after[kept], link_probabilities(before[kept], after[kept], np.exp(log_weight[kept]))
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


def concatenate(parts: Sequence[Tracklet]) -> Tracklet:
    """One tracklet, with straight and unseen bridges between the parts, to be smoothed again."""
    first_frame, known = parts[0].first_frame, np.concatenate([part.frames for part in parts])
    frames = np.arange(first_frame, known[-1] + 1)

    def bridged(arrays: list[Floats]) -> Floats:
        return np.column_stack([np.interp(frames, known, column) for column in np.concatenate(arrays).T])

    streaks = np.zeros((len(frames), parts[0].streaks.shape[1]), parts[0].streaks.dtype)
    streaks[known - first_frame] = np.concatenate([part.streaks for part in parts])
    disturbance = (
        3 * bridged([part.disturbance[:, None] for part in parts if part.disturbance is not None])[:, 0]
    )
    return Tracklet(
        first_frame,
        bridged([part.states for part in parts]),
        streaks,
        None,
        disturbance,
        parts[-1].enters_couple,
        (parts[0].cuts[0], parts[-1].cuts[1]),
    )


def chains(count: int, following: dict[int, int]) -> list[list[int]]:
    """Tracklets in the order in which the given links string them together."""
    found = []
    for first in sorted(set(range(count)) - set(following.values())):
        found.append([first])
        while found[-1][-1] in following:
            found[-1].append(following[found[-1][-1]])
    return found
