"""Which partner is the female: a newcomer, who flies faster (Butail et al. 2012) and is a little larger."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from swarmscope.core.arrays import Ints
from swarmscope.core.couples.norms import Norms
from swarmscope.core.couples.story import arrival_evidence
from swarmscope.core.io.track_table import TrackTable

_ARRIVAL_WEIGHT = 1.5  # multiplies positive evidence of arrival from outside
_RESIDENCE_WEIGHT = (1.5, 5.0), (0.0, 5.0)  # (seconds seen), (weight of negative evidence of arrival)
_CHASE_S = 1.0  # this long before coupling is left out of speeds, since the male then matches the female
_SPEED_S = 4.0  # speed is measured over this long before the chase, inside the swarm only
# Log odds per unit of log(speed or size over the swarm's median), and the cap on each term.
_BY_SPEED, _BY_SIZE, _MOST = 4.0, 5.0, 1.5
_ENOUGH_S = 1.0  # of flight, for a speed or a size to count in full


def name_partners(
    partners: Sequence[Ints], points: TrackTable, fps: float, norms: Norms
) -> tuple[int | None, int | None, float]:
    """The indices of the female and the male in `partners`, and the probability that this is right.

    `partners` holds at most two flights, which end where the couple forms.
    """
    scores = [_femaleness(rows, points, fps, norms) for rows in partners]
    if len(scores) == 2:
        female = int(scores[1] > scores[0])
        return female, 1 - female, float(expit(abs(scores[1] - scores[0])))
    if not scores:
        return None, None, 0.5
    sure = float(expit(abs(scores[0])))
    return (0, None, sure) if scores[0] > 0 else (None, 0, sure)


def _femaleness(rows: Ints, points: TrackTable, fps: float, norms: Norms) -> float:
    ago_s = (points.frame[rows[-1]] - points.frame[rows]) / fps
    own = rows[(ago_s > _CHASE_S) & (ago_s < _CHASE_S + _SPEED_S)]
    own = own[norms.outness(points.position_m[own]) < 1]
    signs = [(_BY_SPEED, np.linalg.norm(points.velocity_m_s[own], axis=1) / norms.speed_m_s)]
    if points.size_m2 is not None and norms.size_m2 is not None:
        signs.append((_BY_SIZE, points.size_m2[rows][points.size_m2[rows] > 0] / norms.size_m2))
    arrival = arrival_evidence(rows, points, fps, norms)
    # One that was seen in the swarm all along is a male. One that was not seen for long may be either.
    score = _ARRIVAL_WEIGHT * arrival if arrival > 0 else arrival * np.interp(ago_s[0], *_RESIDENCE_WEIGHT)
    for weight, ratios in signs:
        if len(ratios):
            evidence = np.clip(weight * np.log(np.median(ratios) + 1e-9), -_MOST, _MOST)
            score += evidence * min(len(ratios) / fps / _ENOUGH_S, 1)
    return float(score)
