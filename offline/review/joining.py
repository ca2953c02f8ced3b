"""Joining the fragments of another program's tracks, by the link model that joins our own."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from swarmscope.core.io.track_labels import MOST_GROUPS
from swarmscope.core.io.track_table import commonest
from swarmscope.core.settings import FlightSettings
from swarmscope.offline.results.joins import Join
from swarmscope.offline.results.reading import Reconstruction
from swarmscope.offline.review.draft import DELETED, Draft
from swarmscope.offline.review.links import DraftLinks, Onwards
from swarmscope.offline.review.smoothing import finished
from swarmscope.offline.stitching.body_size import chains
from swarmscope.offline.stitching.model import LEAST_LISTED, LONGEST_BRIDGE_S


@dataclass(frozen=True)
class Fragment:
    """A track of the user's table, and the track that it is now part of."""

    track_id: int
    table_track: str
    first_frame: int
    last_frame: int


def fragments(result: Reconstruction, new_ids: dict[int, int]) -> list[Fragment]:
    tracks = result.tracks
    return [
        Fragment(
            new_ids.get(track, track),
            tracks.source.names.get(track, str(track)),
            *tracks.frame[rows[[0, -1]]].tolist(),
        )
        for track, rows in tracks.rows_by_track().items()
    ]


def _shared_labels(draft: Draft) -> list[str]:
    """The label columns that group tracks. One with many values, such as a track's length, does not."""
    return [name for name, words in draft.points.labels.items() if len(set(words.tolist())) <= MOST_GROUPS]


def sure_joins(draft: Draft, onwards: Onwards) -> dict[int, int]:
    """The track that continues each track, where our tracker would join them and their labels agree."""
    frame, least = draft.points.frame, FlightSettings().join_probability
    starting = {int(rows[0]): track for track, rows in draft.tracks.items()}
    labels = [draft.points.words_by_track(name) for name in _shared_labels(draft)]
    offers = [
        (probability, starting[row], track)
        for track, rows in draft.tracks.items()
        for row, probability in onwards[int(rows[-1])].items()
        if probability >= least
        and row in starting
        and frame[rows[0]] < frame[row] <= frame[rows[-1]] + LONGEST_BRIDGE_S * draft.fps
        and all(len({words[track], words[starting[row]]} - {""}) < 2 for words in labels)
    ]
    likeliest = {later: earlier for _, later, earlier in sorted(offers)}
    return {earlier: later for later, earlier in likeliest.items()}


def joined(result: Reconstruction) -> tuple[Reconstruction, list[Join], list[Fragment]]:
    """A flight keeps the number of its first fragment. Its gaps are bridged as a reviewer's join would be."""
    if not len(result.tracks):
        return result, [], []
    draft = Draft.of(result)
    onwards, points, ids = DraftLinks(result).weigh(draft), draft.points, list(draft.tracks)
    following, place = sure_joins(draft, onwards), {track: k for k, track in enumerate(ids)}
    flights = chains(len(ids), {place[earlier]: place[later] for earlier, later in following.items()})
    new_ids = {ids[k]: ids[flight[0]] for flight in flights for k in flight}
    track_id, role = points.track_id.copy(), None if points.role is None else points.role.copy()
    last_frames = {track: int(points.frame[rows[-1]]) for track, rows in draft.tracks.items()}
    for flight in ([ids[k] for k in flight] for flight in flights if len(flight) > 1):
        rows = np.concatenate([draft.tracks[track] for track in flight])
        track_id[rows] = flight[0]
        if role is not None:
            role[rows] = commonest(role[rows])
        # A tracker may begin the new track a few frames before it gives up the old one.
        for earlier, later in pairwise(flight):
            own = draft.tracks[earlier]
            overlaps = points.frame[own] >= points.frame[draft.tracks[later][0]]
            track_id[own[overlaps]], last_frames[earlier] = DELETED, int(points.frame[own[~overlaps][-1]])
    joins = []
    for track, rows in draft.tracks.items():
        choices = [
            (new_ids[owner], int(points.frame[row]), probability)
            for row, probability in onwards[int(rows[-1])].items()
            if row == draft.tracks[owner := int(points.track_id[row])][0]
        ]
        if choices and choices[0][2] >= LEAST_LISTED:
            runner_up = choices[1] if len(choices) > 1 else (None, None, 0.0)
            joins.append(
                Join(new_ids[track], last_frames[track], *choices[0], track in following, *runner_up)
            )
    if following:
        whole = finished(result, replace(draft, points=replace(points, track_id=track_id, role=role)), 0)
        return whole, joins, fragments(result, new_ids)
    return result, joins, fragments(result, {})
