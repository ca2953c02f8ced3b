"""The probability that a meeting is a mating or a contact (after Butail et al. 2012, section 4).

Two questions are asked. Did two animals really fly as one? A large insect, or a track that was lost beside
another, can look like it. And if so, did they mate? Males grapple too, but soon part. Each sign is a
likelihood ratio, and a sign that could not be seen counts for nothing, so the same weighing serves a
couple that is still in flight, one that left the picture, and tracks that have no sizes.

The numbers were set on rendered courtships, since no real mating has been filmed for us.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_ndtr

from swarmscope.core.arrays import Ints
from swarmscope.core.couples.norms import Norms, turns_m_s
from swarmscope.core.couples.together import CHASE_SPEED, PAIR_SHARE, Together, miss, offsets_m
from swarmscope.core.io.track_table import TrackTable

_CHASE_S, _VISIT_S, _FLIGHT_S = 2.0, 6.0, 2.0  # windows: chase and arrival before, joint flight after
_TUMBLE_S, _STEADY_S = 0.4, 0.5  # of joint flight: the start that is skipped; the time for unit weight
LEAST_PROBABILITY = 0.5  # for a meeting to be listed

# Piecewise linear curves, as (values of a feature), (log odds at those values).
_BY_APPROACH = (0.0, 0.1, 0.35), (-9.0, -5.0, 0.0)  # seconds for which both were seen, and clearly apart
_BY_CHASE = (0.15, 0.4, 0.9), (-1.5, 0.0, 2.5)  # seconds for which one kept close to the other
_BY_ARRIVAL = (1.0, 1.5), (-0.5, 2.0)  # how far out either came from: 1 is the swarm's edge
_WITHIN = 0.8  # the outness below which a flight has entered the swarm
_BY_TURNING = (0.3, 0.6, 1.0), (2.0, 0.0, -3.0)  # the pair's turning over the swarm's median
_BY_LEAVING = (0.8, 1.5), (-0.5, 2.0)  # how far out the pair was seen to go
_BY_RESOLVED = (0.08, 0.25, 0.6), (-3.0, 0.0, 3.0)  # seconds for which it was two points within touch
_BY_LASTING = (0.1, 0.35), (-8.0, -2.0)  # seconds at a pair's size. Brief occlusions look the same.
_BY_MISS = (1.0, 3.0), (0.0, -5.0)  # the `miss` from a lost partner's last point to the pair
_DODGE_S = 0.2  # a partner lost for longer may have turned, so it need only have been within reach
_BY_ODD_SIZE = (2.0, 3.5), (0.0, -12.0)  # the larger partner's size over the other's or the median
_BY_STRAYING, _STRAYING_S = -5.0, 0.2  # for a partner that flies on by itself for this long
_BY_SHRINKING, _BY_REAPPEARING, _BY_MARK = -2.0, 1.0, 5.0
_USUAL_ANIMALS = 40  # in larger swarms the odds are scaled down, since chance encounters are commoner
_MATING_PRIOR = -2.0  # males grapple far more often than they mate
_GRAPPLE_S, _GRAPPLE_SD = 0.45, 0.45  # a grapple's median duration, and the SD of its logarithm
_BRIEF_MATING_SHARE, _BRIEF_MATING_S, _BRIEF_MATING_SD = 0.05, 3.0, 0.6  # most last longer than a view
_FALSE_PARTING_SHARE = 0.01  # of couples that seem to part because other animals pass by
# The error of log size that averaging does not remove: an SD due to viewing angle, and a share of the SD from
# frame to frame.
_SIZE_SD, _LASTING_FLICKER = 0.08, 0.35
_MOST_BY_SIZE, _MOST_BY_FLIGHT = 7.0, 4.0


@dataclass(frozen=True)
class Meeting:
    together: Together
    mating: float  # a probability, as is `contact`. The remainder is the probability that no two animals met.
    contact: float

    @property
    def is_mating(self) -> bool:
        return self.mating > max(self.contact, LEAST_PROBABILITY)


def weigh(together: Together, points: TrackTable, fps: float, norms: Norms, marked: bool = False) -> Meeting:
    """`marked` if the operator saw a couple at about this time."""
    frames, parted = points.frame[together.lead], together.ending == "parted"
    duration_s = (frames[-1] - frames[0] + 1) / fps
    apart_s, chase_s = _approach(together, points, fps, norms)
    by_chase = np.interp(chase_s, *_BY_CHASE) if apart_s else 0.0
    by_flight = _by_flight(together.lead, points, fps, norms)

    two = 0.0 if parted else np.interp(apart_s, *_BY_APPROACH)  # a pair that parts must have been two animals
    two -= np.log(max(norms.animals / _USUAL_ANIMALS, 1))
    two += max(by_chase, 0) * min(duration_s / _GRAPPLE_S, 1)
    two += sum(_by_coming(rows, together, points, fps, norms) for rows in together.partners)
    if together.sizes_m2 is None:
        two += np.interp(together.resolved_s, *_BY_RESOLVED)
        two += _BY_REAPPEARING if parted else min(by_flight, _MOST_BY_FLIGHT)
        # One point of unknown size is no evidence of how long two animals stayed together.
        duration_s = min(duration_s, together.resolved_s + _GRAPPLE_S)
    else:
        two += _by_size(*together.sizes_m2, len(frames), norms)
        two += np.interp(together.merged_s + together.resolved_s, *_BY_LASTING)

    mating = _MATING_PRIOR + _by_duration(duration_s, together.ending) + by_chase + by_flight
    mating += max((arrival_evidence(rows, points, fps, norms) for rows in together.partners), default=0.0)
    weights = expit(two) * np.array([expit(mating) * np.exp(_BY_MARK * marked), expit(-mating)])
    return Meeting(together, *(weights / (weights.sum() + expit(-two))).tolist())


def _approach(together: Together, points: TrackTable, fps: float, norms: Norms) -> tuple[float, float]:
    """The seconds before contact for which the partners were clearly apart, and for which one chased."""
    if len(together.partners) < 2:
        return 0.0, 0.0
    frames, between_m = offsets_m(points, *together.partners)
    recent = frames >= points.frame[together.lead[0]] - _CHASE_S * fps
    frames, apart_m = frames[recent], np.linalg.norm(between_m[recent], axis=1)
    # Two males may pass each other by chance, so the chase is the last unbroken stay, give or take a swerve.
    far = frames[apart_m > norms.swerving_m]
    chasing = (frames > far.max(initial=-1)) & (apart_m < norms.following_m)
    return float(np.sum(apart_m > 2 * norms.touching_m) / fps), float(chasing.sum() / fps)


def _by_coming(rows: Ints, together: Together, points: TrackTable, fps: float, norms: Norms) -> float:
    """Log odds, at most 0, that penalise a partner that never reached the other or flew on by itself."""
    later = np.arange(rows[-1], min(rows[-1] + len(together.lead) + 1, len(points)))
    later = later[points.track_id[later] == points.track_id[rows[-1]]]
    inside = np.isin(later[1:], together.members)
    if np.sum(~inside) > max(inside.sum(), _STRAYING_S * fps):
        return _BY_STRAYING
    if inside.any():
        return 0.0
    last, first = int(rows[-1]), int(together.lead[0])
    lost_s = (points.frame[first] - points.frame[last]) / fps
    missed = miss(points, last, first, fps, norms)
    if lost_s > _DODGE_S:
        way_m = np.linalg.norm(points.position_m[first] - points.position_m[last])
        missed = np.minimum(missed, way_m / (CHASE_SPEED * norms.speed_m_s * lost_s))
    return float(np.interp(missed, *_BY_MISS))


def _by_size(smaller_m2: float, larger_m2: float, pair_m2: float, frames: int, norms: Norms) -> float:
    """Log likelihood ratio that the pair's size is the partners' sum, not one of them or an outlier.

    Partners of very unequal or unusually large size are penalised.
    """
    sd = np.hypot(_SIZE_SD, norms.size_sd * (_LASTING_FLICKER + 1.25 / frames**0.5))
    expected_m2 = np.array([PAIR_SHARE * (smaller_m2 + larger_m2), smaller_m2, larger_m2])
    both, *either = -0.5 * (np.log(max(pair_m2, 1e-30) / expected_m2) / sd) ** 2
    evidence = both - np.logaddexp(np.logaddexp(*either) - np.log(2), -_MOST_BY_SIZE)
    odd = max(larger_m2 / smaller_m2, larger_m2 / (norms.size_m2 or larger_m2))
    return float(evidence + np.interp(odd, *_BY_ODD_SIZE))


def _by_duration(duration_s: float, ending: str) -> float:
    """Log likelihood ratio of mating to grapple, from the duration (censored unless they parted)."""
    grapple = np.log(duration_s / _GRAPPLE_S) / _GRAPPLE_SD
    outlasting = -log_ndtr(-grapple)
    if ending != "parted":
        return float(outlasting + _BY_SHRINKING * (ending == "shrank"))
    mating = np.log(duration_s / _BRIEF_MATING_S) / _BRIEF_MATING_SD
    brief = np.log(_BRIEF_MATING_SHARE * _GRAPPLE_SD / _BRIEF_MATING_SD) + (grapple**2 - mating**2) / 2
    return float(np.logaddexp(brief, outlasting + np.log(_FALSE_PARTING_SHARE)))


def _by_flight(lead: Ints, points: TrackTable, fps: float, norms: Norms) -> float:
    """Log odds of mating from the joint flight: a couple stops looping and leaves the swarm."""
    lead = lead[points.frame[lead] < points.frame[lead[0]] + _FLIGHT_S * fps]
    settled = lead[points.frame[lead] > points.frame[lead[0]] + _TUMBLE_S * fps]
    turns = turns_m_s(points, settled, lead, fps)
    evidence = np.interp(norms.outness(points.position_m[lead[-1:]])[0], *_BY_LEAVING)
    if len(turns):
        weight = min(len(turns) / fps / _STEADY_S, 2)
        evidence += weight * np.interp(np.median(turns) / norms.turn_m_s, *_BY_TURNING)
    return float(evidence)


def arrival_evidence(rows: Ints, points: TrackTable, fps: float, norms: Norms) -> float:
    """Log odds that a flight came from outside the swarm shortly before the meeting, as a female's does.

    Only the part before its first entry counts, so a male that strays out and returns gains nothing.
    """
    outness = norms.outness(points.position_m[rows])
    entry = int(np.append(outness < _WITHIN, True).argmax())
    waited_s = (points.frame[rows[-1]] - points.frame[rows[min(entry, len(rows) - 1)]]) / fps
    return float(np.interp(outness[: entry + 1].max() * (waited_s < _VISIT_S), *_BY_ARRIVAL))
