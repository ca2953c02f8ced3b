"""Joining the pieces of tracklets into whole flights, all at once, by the link model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.io.track_table import TrackTable, group_rows
from swarmscope.core.tracking.tracklet import Tracklet, concatenate
from swarmscope.offline.stitching.body_size import BodySizes, chains
from swarmscope.offline.stitching.model import LEAST_LISTED, Links
from swarmscope.offline.stitching.pieces import Pieces, Tips, no_continuations, states
from swarmscope.offline.swarm.linking.cutting import Offcuts
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews
from swarmscope.offline.swarm.visibility import Visibility

_TRIMMED_S = 0.2  # a link is kept if trimming took no more than this off its pieces
_SHOWING_SNR = 8.0  # above this expected SNR, an animal counts as visible


@dataclass(frozen=True)
class Link:
    """A link between two track indices, which are equal if it was joined. Frames are those at the gap."""

    before: int
    last_frame: int
    after: int
    first_frame: int
    probability: float
    joined: bool
    runner_up: int | None = None
    runner_up_frame: int | None = None
    runner_up_probability: float = 0.0

    def renumbered(self, new_index: Mapping[int, int]) -> "Link | None":
        before, after = new_index.get(self.before), new_index.get(self.after)
        if before is None or after is None:
            return None
        link = replace(self, before=before, after=after)
        if self.runner_up is not None and self.runner_up in new_index:
            return replace(link, runner_up=new_index[self.runner_up])
        return link.without_runner_up()

    def without_runner_up(self) -> "Link":
        return replace(self, runner_up=None, runner_up_frame=None, runner_up_probability=0.0)


def links_on(tracks: Sequence[Tracklet], links: Sequence[Link], fps: float) -> list[Link]:
    """The links whose pieces are still in their tracks. Trimming a loose end can remove a whole piece."""

    def is_on(index: int | None, frame: int | None) -> bool:
        if index is None or frame is None:
            return False
        first, slack = tracks[index].first_frame, _TRIMMED_S * fps
        return first - slack <= frame < first + len(tracks[index]) + slack

    return [
        link if is_on(link.runner_up, link.runner_up_frame) else link.without_runner_up()
        for link in links
        if is_on(link.before, link.last_frame) and is_on(link.after, link.first_frame)
    ]


def describe_pieces(tracklets: Sequence[Tracklet], offcuts: Offcuts, footage: CorrectedViews) -> Pieces:
    points, fps = footage.table(tracklets), footage.fps
    lengths = np.array([len(tracklet) for tracklet in tracklets])
    firsts, lasts, step, none = lengths.cumsum() - lengths, lengths.cumsum() - 1, lengths > 1, 0 * lengths
    hidden = _hidden(tracklets, points, np.append(firsts, lasts), footage)
    continuations = no_continuations(len(tracklets))
    begun_at = {tracklet.cuts[0]: k for k, tracklet in enumerate(tracklets) if tracklet.cuts[0] is not None}
    for k, tracklet in enumerate(tracklets):
        if (cut := tracklet.cuts[1]) is not None and cut in begun_at:
            offcut, aided = offcuts.parts[cut], ~offcuts.parts[cut].plainly_placed
            frames = offcut.views == 0, offcut.views > 0, aided, aided & offcuts.crowded[cut]
            continuations[k] = begun_at[cut], *(each.sum() / fps for each in frames)
    log_sizes = [footage.log_sizes(tracklet) for tracklet in tracklets]
    return Pieces(
        Tips.at(points, firsts, firsts + step, fps, hidden[: len(lengths)], none),
        Tips.at(points, lasts, lasts - step, fps, hidden[len(lengths) :], none),
        BodySizes([values[np.isfinite(values) & footage.has_sizes] for values in log_sizes]),
        continuations,
        np.array([tracklet.enters_couple is None for tracklet in tracklets]),
    )


def _hidden(tracklets: Sequence[Tracklet], points: TrackTable, rows: Ints, footage: CorrectedViews) -> Floats:
    """For the starts, then the ends: the share of the extrapolated path that too few cameras would see."""
    visibility, onwards = Visibility(tracklets, footage, _SHOWING_SNR), np.repeat([-1.0, 1.0], len(tracklets))
    hidden = np.empty(len(rows))
    for frame, tips in group_rows(points.frame[rows], rows).items():
        hidden[tips] = visibility.hidden_share(frame, states(points, rows[tips]), onwards[tips])
    return hidden


def chosen_links(
    pieces: Sequence[Tracklet], offcuts: Offcuts, links: Links, least: float, longest_frames: float
) -> dict[int, int]:
    """For each piece, the next one. A gap that the tracker followed may have any length."""
    return {
        before: after
        for before, after in links.surer_than(least).items()
        if offcuts.between(pieces[before], pieces[after]) is not None
        or pieces[after].first_frame - pieces[before].frames[-1] <= longest_frames
    }


def join(
    pieces: Sequence[Tracklet], offcuts: Offcuts, links: Links, following: dict[int, int]
) -> tuple[list[Tracklet], list[Link], dict[int, int]]:
    """The flights, still to be smoothed; each end's likeliest link between them; and each piece's flight."""
    strung = chains(len(pieces), following)
    flight_of = {piece: flight for flight, chain in enumerate(strung) for piece in chain}
    flights, listed = [], []
    for chain in strung:
        parts = [pieces[chain[0]]]
        for earlier, later in pairwise(pieces[k] for k in chain):
            offcut = offcuts.between(earlier, later)
            parts += [offcut, later] if offcut else [later]
        flights.append(concatenate(parts) if len(parts) > 1 else parts[0])
    for before, rows in links.by_end().items():
        choices = [
            (flight_of[after], pieces[after].first_frame, probability)
            for after, probability in zip(
                links.after[rows[:2]].tolist(), links.probability[rows[:2]].tolist(), strict=True
            )
        ]
        if choices[0][2] >= LEAST_LISTED:
            link = Link(flight_of[before], int(pieces[before].frames[-1]), *choices[0], before in following)
            if len(choices) > 1:
                link = replace(
                    link,
                    runner_up=choices[1][0],
                    runner_up_frame=choices[1][1],
                    runner_up_probability=choices[1][2],
                )
            listed.append(link)
    return flights, listed, flight_of
