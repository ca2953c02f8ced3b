"""From the tracker's tracklets to whole flights: cut, join, look again, bridge what gaps are left."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from swarmscope.core.io.track_table import SWARM_ROLE
from swarmscope.core.progress import Progress
from swarmscope.core.settings import Settings
from swarmscope.core.tracking.tracklet import Tracklet, concatenate
from swarmscope.offline.behaviour.states import find_behaviour
from swarmscope.offline.stitching.model import LONGEST_BRIDGE_S, Candidates, LinkModel
from swarmscope.offline.swarm.couples import Grapple, Mating, put_back_couples, take_out_couples
from swarmscope.offline.swarm.linking.cutting import Offcuts, cut_at_doubts
from swarmscope.offline.swarm.linking.flight_smoother import FlightSmoother
from swarmscope.offline.swarm.linking.joining import Link, chosen_links, describe_pieces, join, links_on
from swarmscope.offline.swarm.linking.second_look import look_again, without_loose_ends
from swarmscope.offline.swarm.reality import DISTANT, LARGE, MIRRORED, why_not_real
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

_STAGE, _STEPS = "Joining flights", 4
_BRIEF_GAP_S = 0.4  # across a longer one, a few more frames at each end add no evidence


@dataclass(frozen=True)
class Flights:
    tracks: list[Tracklet]
    joins: list[Link]
    couples: list[Mating] = field(default_factory=list)
    contacts: list[Grapple] = field(default_factory=list)
    roles: list[str] = field(default_factory=list)  # per track, once they are final
    aside: list[Tracklet] = field(default_factory=list)  # real, but too large, too distant or mirrored

    def renumbered(self, tracks: list[Tracklet], new_index: Mapping[int, int]) -> "Flights":
        """The same links and couples, among other tracks. `new_index` leaves out a track that is gone."""
        joins = [link for old in self.joins if (link := old.renumbered(new_index)) is not None]
        couples = [
            replace(c, female=None if c.female is None else new_index[c.female], male=new_index[c.male])
            for c in self.couples
        ]
        return Flights(tracks, joins, couples, self.contacts)


def whole_flights(
    tracklets: list[Tracklet],
    smoother: FlightSmoother,
    settings: Settings,
    marked_frames: Sequence[int],
    progress: Progress,
) -> Flights:
    """Take out couples, join, put couples back, and refit. `tracklets` must have been smoothed."""
    if not tracklets:
        return Flights([], [])
    stages, footage = settings.flights, smoother.footage
    progress(_STAGE, 0, _STEPS)
    model = LinkModel(footage.table(tracklets), footage.fps, range(footage.frame_count))
    tracks, pairings, contacts = take_out_couples(tracklets, footage, marked_frames)
    flights, least = Flights(tracks, [], contacts=contacts), stages.join_probability
    progress(_STAGE, 1, _STEPS)
    if stages.join and tracks:
        tracks, joins = _joined(tracks, model, smoother, least)
        flights = _bridged(replace(flights, tracks=tracks, joins=joins), model, smoother, least)
    progress(_STAGE, 2, _STEPS)
    smooth = partial(smoother.smooth_all, rounds=3)
    tracks, couples = put_back_couples(flights.tracks, pairings, footage, smooth)
    flights = replace(flights, tracks=tracks, couples=couples)
    progress(_STAGE, 3, _STEPS)
    if stages.second_look and tracks:
        flights = replace(flights, tracks=without_loose_ends(look_again(tracks, smoother), smoother))
        if stages.join:
            flights = _bridged(flights, model, smoother, least)
    progress(_STAGE, _STEPS, _STEPS)
    return replace(flights, joins=links_on(flights.tracks, flights.joins, footage.fps))


def _joined(
    tracklets: list[Tracklet], model: LinkModel, smoother: FlightSmoother, least: float
) -> tuple[list[Tracklet], list[Link]]:
    pieces, offcuts = cut_at_doubts(tracklets, smoother.footage)
    if not (pieces := smoother.smooth_all(pieces, 1)):
        return [], []
    links = Candidates(model, describe_pieces(pieces, offcuts, smoother.footage)).weigh()
    following = chosen_links(pieces, offcuts, links, least, LONGEST_BRIDGE_S * model.fps)
    flights, listed, _ = join(pieces, offcuts, links, following)
    mended = [
        concatenate(parts) if len(parts) > 1 else parts[0]
        for parts in offcuts.around(smoother.smooth_all(flights, 2))
    ]
    return smoother.smooth_all(mended, 2), listed


def _bridged(flights: Flights, model: LinkModel, smoother: FlightSmoother, least: float) -> Flights:
    """Joins whole flights across brief gaps.

    A piece ends where its animal was last plainly seen. A flight goes on through what was cut off, and what
    the second look found. In a crowd, that often leaves only a few frames between two flights.
    """
    tracks, uncut = [replace(track, cuts=(None, None)) for track in flights.tracks], Offcuts([], [])
    if not tracks:
        return flights
    pieces = describe_pieces(tracks, uncut, smoother.footage)
    pieces.may_go_on[[couple.male for couple in flights.couples]] = False
    links = Candidates(model, pieces).weigh()
    following = chosen_links(tracks, uncut, links, least, _BRIEF_GAP_S * model.fps)
    tracks, listed, flight_of = join(tracks, uncut, links, following)
    tracks = [smoother.smooth_all([t], 2)[0] if t.covariances is None else t for t in tracks]
    still_open = [link for link in flights.joins if link.joined or link.before not in following]
    flights = replace(flights, joins=still_open).renumbered(tracks, flight_of)
    return replace(flights, joins=flights.joins + [link for link in listed if link.joined])


def with_roles(
    flights: Flights, footage: CorrectedViews, settings: Settings, dropped: Counter[str]
) -> Flights:
    """The real tracks, in order of first frame and with their roles. The rest are counted in `dropped`."""
    reasons = why_not_real(flights.tracks, footage, settings.tracker.confirmation_frames)
    partners = {k for couple in flights.couples for k in (couple.female, couple.male)}
    kept = [k for k, reason in enumerate(reasons) if reason is None or k in partners]
    kept.sort(key=lambda k: flights.tracks[k].first_frame)
    gone = sorted(set(range(len(reasons))) - set(kept))
    dropped.update(str(reasons[k]) for k in gone)
    roles = _roles([flights.tracks[k] for k in kept], footage)
    return replace(
        flights.renumbered([flights.tracks[k] for k in kept], {old: new for new, old in enumerate(kept)}),
        roles=[SWARM_ROLE if k in partners else role for k, role in zip(kept, roles, strict=True)],
        aside=[flights.tracks[k] for k in gone if reasons[k] in (DISTANT, LARGE, MIRRORED)],
    )


def _roles(tracks: list[Tracklet], footage: CorrectedViews) -> list[str]:
    """Each track's role. All of another detector's count as swarm; sizes under a lamp are not used."""
    if not tracks or not footage.detector.has_shapes:
        return [SWARM_ROLE] * len(tracks)
    table = replace(footage.table(tracks), size_m2=None) if footage.is_lit else footage.table(tracks)
    return list(find_behaviour(table, footage.fps).roles(table).values())
