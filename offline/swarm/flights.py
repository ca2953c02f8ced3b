"""From the tracker's tracklets to whole flights: cut, join, look again, smooth."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from swarmscope.core.io.track_table import OTHER_ROLE, SWARM_ROLE
from swarmscope.core.progress import Progress
from swarmscope.core.settings import Settings
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.swarm.couples.finding import (
    Couple,
    Pairing,
    name_partners,
    tag_partners,
    take_out_couples,
)
from swarmscope.offline.swarm.linking.cutting import Offcuts, cut_at_doubts
from swarmscope.offline.swarm.linking.flight_smoother import FlightSmoother
from swarmscope.offline.swarm.linking.forecast import Forecast
from swarmscope.offline.swarm.linking.joining import Links, chains, concatenate, weigh_links
from swarmscope.offline.swarm.linking.second_look import look_again, without_loose_ends
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews
from swarmscope.offline.swarm.roles import DISTANT, LARGE, give_roles

# Sure, short joins come first: they leave few ends to weigh over long gaps, and each of a known size.
_ROUNDS = ((0.16, 0.97), (0.6, 0.95), (2.0, 0.0), (2.0, 0.0))  # the longest gap in s, the least probability
_LEAST_OPEN_PROBABILITY = 0.02
_STAGE = "Joining flights"


@dataclass(frozen=True)
class Join:
    """Between two tracks, as indices; the same one where the join was made. Frames are those at the gap."""

    before: int
    last_frame: int
    after: int
    first_frame: int
    probability: float
    joined: bool
    runner_up: int | None = None
    runner_up_frame: int | None = None
    runner_up_probability: float = 0.0

    def renumbered(self, new_index: Sequence[int | None]) -> "Join | None":
        before, after = new_index[self.before], new_index[self.after]
        if before is None or after is None:
            return None
        join = replace(self, before=before, after=after)
        if self.runner_up is not None and new_index[self.runner_up] is not None:
            return replace(join, runner_up=new_index[self.runner_up])
        return replace(join, runner_up=None, runner_up_frame=None, runner_up_probability=0.0)


@dataclass(frozen=True)
class Flights:
    tracks: list[Tracklet]
    joins: list[Join]
    couples: list[Couple] = field(default_factory=list)
    roles: list[str] = field(default_factory=list)  # per track, once they are final
    aside: list[Tracklet] = field(default_factory=list)  # real insects that are too large or too distant

    def regrouped(self, tracks: list[Tracklet], new_index: Sequence[int | None]) -> "Flights":
        """With other tracks; `new_index` says what became of each old one."""
        joins = (join.renumbered(new_index) for join in self.joins)
        return Flights(tracks, [join for join in joins if join is not None])

    def keeping(self, indices: Sequence[int]) -> "Flights":
        place = {old: new for new, old in enumerate(indices)}
        flights = self.regrouped(
            [self.tracks[k] for k in indices], [place.get(k) for k in range(len(self.tracks))]
        )
        couples = [
            replace(c, female=None if c.female is None else place[c.female], male=place[c.male])
            for c in self.couples
        ]
        return replace(flights, couples=couples)


def whole_flights(
    tracklets: list[Tracklet],
    smoother: FlightSmoother,
    settings: Settings,
    marked_frames: Sequence[int],
    progress: Progress,
) -> Flights:
    if not tracklets:
        return Flights([], [])
    stages, footage, steps = settings.flights, smoother.footage, len(_ROUNDS) + 2
    progress(_STAGE, 0, steps)
    tracklets, pairings = smoother.smooth_all(tracklets, 3), list[Pairing]()
    forecast = Forecast(tracklets, footage.fps)
    if has_sizes(settings, footage):
        tracklets, pairings = take_out_couples(tracklets, footage, marked_frames)
    offcuts = Offcuts([])
    if stages.join and tracklets:
        pieces, offcuts = cut_at_doubts(tracklets, footage)
        tracklets = smoother.smooth_all(pieces, 1)
    flights = Flights(tracklets, [])
    for step, (longest_s, least) in enumerate(_ROUNDS, 1):
        progress(_STAGE, step, steps)
        if stages.join and tracklets:
            links = weigh_links(flights.tracks, footage, forecast, offcuts, longest_s)
            flights = _join(
                flights, links, max(least, stages.join_probability), offcuts, smoother, step == len(_ROUNDS)
            )
        if step == 1:  # the ends that are still loose now are real ones
            flights = replace(flights, tracks=tag_partners(flights.tracks, pairings, footage))
    progress(_STAGE, steps - 1, steps)
    mended = [concatenate(parts) if len(parts) > 1 else parts[0] for parts in offcuts.around(flights.tracks)]
    flights = replace(flights, tracks=smoother.smooth_all(mended, 2))
    for pairing in pairings:
        flights = _add_couple(flights, pairing, forecast, smoother)
    if not flights.tracks:
        return flights
    if stages.second_look:
        flights = replace(flights, tracks=without_loose_ends(look_again(flights.tracks, smoother), smoother))
    progress(_STAGE, steps, steps)
    return flights


def has_sizes(settings: Settings, footage: CorrectedViews) -> bool:
    """Only a silhouette's darkness is a size.

    A lit animal's brightness depends on where the lamp is, and the number of its events on its speed.
    """
    return settings.detection.polarity == "dark" and not any(c.is_event for c in footage.usual_cameras)


def with_roles(
    flights: Flights, footage: CorrectedViews, settings: Settings, dropped: Counter[str]
) -> Flights:
    """In order of their first frames, without the tracks that are counted in `dropped`."""
    roles = give_roles(flights.tracks, footage, settings.tracker, has_sizes(settings, footage))
    for partner in (k for couple in flights.couples for k in (couple.female, couple.male) if k is not None):
        roles[partner] = SWARM_ROLE
    kept = [k for k, role in enumerate(roles) if role in (SWARM_ROLE, OTHER_ROLE)]
    dropped.update(role for role in roles if role not in (SWARM_ROLE, OTHER_ROLE))
    kept.sort(key=lambda k: flights.tracks[k].first_frame)
    aside = [track for track, role in zip(flights.tracks, roles, strict=True) if role in (LARGE, DISTANT)]
    return replace(flights.keeping(kept), roles=[roles[k] for k in kept], aside=aside)


def _add_couple(flights: Flights, pairing: Pairing, forecast: Forecast, smoother: FlightSmoother) -> Flights:
    tracks, flight = list(flights.tracks), pairing.flight
    female, male, entered = name_partners(tracks, pairing, forecast, smoother.footage)
    if male is not None and (alone := flight.first_frame - tracks[male].first_frame) > 0:
        (tracks[male],) = smoother.smooth_all([concatenate([tracks[male].part(0, alone), flight])], 3)
    else:
        male = len(tracks)
        tracks += smoother.smooth_all([flight], 3)
    couple = Couple(flight.first_frame, int(flight.frames[-1]), female, male, pairing.confidence, entered)
    return Flights(tracks, flights.joins, [*flights.couples, couple])


def _join(
    flights: Flights, links: Links, least: float, offcuts: Offcuts, smoother: FlightSmoother, list_open: bool
) -> Flights:
    tracks, joins = flights.tracks, list(flights.joins)
    order = np.lexsort((-links.probability, links.before))
    taken: set[int] = set()
    for rows in np.split(order, np.flatnonzero(np.diff(links.before[order])) + 1) if len(order) else []:
        before, after, probability = (
            int(links.before[rows[0]]),
            int(links.after[rows[0]]),
            float(links.probability[rows[0]]),
        )
        joined = probability >= least and after not in taken
        if joined or (list_open and probability >= _LEAST_OPEN_PROBABILITY):
            join = Join(
                before, int(tracks[before].frames[-1]), after, tracks[after].first_frame, probability, joined
            )
            if len(rows) > 1:
                second, second_probability = int(links.after[rows[1]]), float(links.probability[rows[1]])
                join = replace(
                    join,
                    runner_up=second,
                    runner_up_frame=tracks[second].first_frame,
                    runner_up_probability=second_probability,
                )
            joins.append(join)
            taken |= {after} if joined else set()
    strung = chains(len(tracks), {j.before: j.after for j in joins[len(flights.joins) :] if j.joined})

    def strung_together(chain: list[int]) -> Tracklet:
        parts = [tracks[chain[0]]]
        for before, after in pairwise(tracks[k] for k in chain):
            offcut = offcuts.between(before, after)
            parts += [offcut, after] if offcut else [after]
        return concatenate(parts)

    longer = iter(smoother.smooth_all([strung_together(chain) for chain in strung if len(chain) > 1], 2))
    new_index = {old: new for new, chain in enumerate(strung) for old in chain}
    merged = [next(longer) if len(chain) > 1 else tracks[chain[0]] for chain in strung]
    return Flights(tracks, joins).regrouped(merged, [new_index[k] for k in range(len(tracks))])
