"""Couples among tracklets: taking their flights out before the joining, and putting them back after it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints, runs
from swarmscope.core.couples.meetings import find_meetings
from swarmscope.core.couples.norms import Norms
from swarmscope.core.couples.sexes import name_partners
from swarmscope.core.couples.story import Meeting
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.tracking.tracklet import Tracklet, by_tracklet, concatenate
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

_APART_S = 0.15  # before a contact, when the two can still be told apart by position

Smoother = Callable[[list[Tracklet]], list[Tracklet]]


@dataclass(frozen=True)
class Pairing:
    """A couple's flight. The tracklets that lead into it carry its number."""

    number: int
    flight: Tracklet
    confidence: float


@dataclass(frozen=True)
class Grapple:
    start_frame: int
    end_frame: int
    entries: list[tuple[int, Floats]]  # a frame and a position of each animal on its way in
    confidence: float
    mating_probability: float


@dataclass(frozen=True)
class Mating:
    start_frame: int
    female: int | None  # index of a track; None if she was not followed
    male: int  # his track goes on as the couple's
    confidence: float
    sex_confidence: float


def take_out_couples(
    tracklets: list[Tracklet], footage: CorrectedViews, marked_frames: Sequence[int]
) -> tuple[list[Tracklet], list[Pairing], list[Grapple]]:
    """The single animals' tracklets, the couples' own flights, and the contacts."""
    points, fps = footage.table(tracklets), footage.fps
    taken, enters = np.zeros(len(points), bool), np.full(len(points), -1)
    pairings, grapples = list[Pairing](), list[Grapple]()
    # With one camera, two animals that overlap cannot be told from two that touch.
    meetings = [] if footage.is_lone else find_meetings(points, fps, Norms.of(points, fps), marked_frames)
    for meeting in meetings:
        together = meeting.together
        if not meeting.is_mating:
            grapples.append(_grapple(meeting, points, fps))
            continue
        taken[together.members] = True
        for rows in together.partners:
            enters[rows[-1]] = len(pairings)
        steps = zip(
            points.track_id[together.lead].tolist(), points.frame[together.lead].tolist(), strict=True
        )
        flight = concatenate([tracklets[track].at(frame) for track, frame in steps])
        # Also drop the other points of these tracks during the flight, which are tracking errors.
        during = (points.frame >= flight.first_frame) & (points.frame <= flight.frames[-1])
        taken |= during & _mostly_members(points, together.members, during)
        pairings.append(Pairing(len(pairings), flight, meeting.mating))
    singles = []
    parts = zip(tracklets, by_tracklet(taken, tracklets), by_tracklet(enters, tracklets), strict=True)
    for tracklet, gone, numbers in parts:
        for run in runs(np.flatnonzero(~gone)):
            for piece in np.split(run, np.flatnonzero(numbers[run[:-1]] >= 0) + 1):
                number = int(numbers[piece[-1]])
                single = tracklet.part(piece[0], piece[-1] + 1)
                singles.append(replace(single, enters_couple=number if number >= 0 else None))
    return singles, pairings, grapples


def _mostly_members(points: TrackTable, members: Ints, during: Flags) -> Flags:
    count = points.track_id.max() + 1
    inside, held = (np.bincount(points.track_id[rows], minlength=count) for rows in (members, during))
    return np.asarray((inside > held / 2)[points.track_id])


def _grapple(meeting: Meeting, points: TrackTable, fps: float) -> Grapple:
    first, last = points.frame[meeting.together.lead[[0, -1]]].tolist()
    rows = [flight[max(len(flight) - 1 - round(_APART_S * fps), 0)] for flight in meeting.together.partners]
    entries = [(int(points.frame[row]), points.position_m[row]) for row in rows]
    return Grapple(first, last, entries, meeting.contact, meeting.mating)


def put_back_couples(
    tracks: list[Tracklet], pairings: Sequence[Pairing], footage: CorrectedViews, smooth: Smoother
) -> tuple[list[Tracklet], list[Mating]]:
    """Each couple's flight goes on from the male's track. The tracks keep their indices."""
    if not pairings:
        return tracks, []
    points = footage.table([*tracks, *smooth([pairing.flight for pairing in pairings])])
    flights, norms = points.rows_by_track(), Norms.of(points, footage.fps)
    whole, matings = list(tracks), []
    for pairing in pairings:
        flight, partners = (
            pairing.flight,
            [k for k, t in enumerate(tracks) if t.enters_couple == pairing.number],
        )
        *named, sure = name_partners([flights[k] for k in partners], points, footage.fps, norms)
        female, male = (None if k is None else partners[int(k)] for k in named)
        if male is None:
            male = len(whole)
            whole += smooth([flight])
        else:
            (whole[male],) = smooth([concatenate([tracks[male], flight])])
        matings.append(Mating(flight.first_frame, female, male, pairing.confidence, sure))
    return whole, matings
