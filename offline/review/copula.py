"""Keeps a couple's joint flight on the male's track, so that it is not measured as swarming flight.

This is applied to the finished draft, not in the edits, since a stored log uses the original track ids.
"""

from dataclasses import replace
from itertools import zip_longest

from swarmscope.offline.review.draft import DELETED, FRAYED_POINTS, Draft, Pair


def with_whole_couples(draft: Draft, automatic: Draft) -> Draft:
    """`automatic` is the draft before any edit. Its pairs are the first of the edited one's."""
    pairs = []
    for pair, found in zip_longest(draft.pairs, automatic.pairs):
        if not pair.rejected and (male := draft.track_of(pair.male_row)) is not None:
            carrier = male if found is None else _carrier(draft, automatic, found)
            if carrier is not None and carrier not in (male, draft.track_of(pair.female_row)):
                draft, pair, carrier = _handed_over(draft, pair, carrier, male)
            if carrier == male:  # a join may have made the flight longer
                last_frame = int(draft.points.frame[draft.tracks[male][-1]])
                pair = replace(pair, end_frame=max(pair.end_frame, last_frame))
        pairs.append(pair)
    return replace(draft, pairs=tuple(pairs))


def _carrier(draft: Draft, automatic: Draft, found: Pair) -> int | None:
    """The track that now holds a couple's joint flight. None unless the couple lasted to its track's end."""
    if (male := automatic.track_of(found.male_row)) is None:
        return None
    rows, frame = automatic.tracks[male], automatic.points.frame
    if frame[rows[-1]] > found.end_frame:
        return None
    tracks = (draft.track_of(row) for row in rows[frame[rows] >= found.start_frame].tolist())
    return next((track for track in tracks if track is not None), None)


def _handed_over(draft: Draft, pair: Pair, carrier: int, male: int) -> tuple[Draft, Pair, int]:
    """Gives the joint flight to the male that the reviewer named, if his own track ends at the coupling."""
    own, flight, frame = draft.tracks[male], draft.tracks[carrier], draft.points.frame
    is_late = frame[own] >= pair.start_frame
    if is_late.all() or is_late.sum() > FRAYED_POINTS:
        return draft, pair, carrier
    ids = draft.points.track_id.copy()
    ids[own[is_late]], ids[flight[frame[flight] >= pair.start_frame]] = DELETED, male
    draft = replace(draft, points=replace(draft.points, track_id=ids))
    return draft, replace(pair, male_row=int(own[~is_late][-1])), male
