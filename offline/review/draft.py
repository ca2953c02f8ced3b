"""The tracks as edited so far. Each edit gives a new draft, in which every point keeps its row."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.io.settings_files import StrictModel
from swarmscope.core.io.track_table import OTHER_ROLE, SWARM_ROLE, TrackTable, commonest
from swarmscope.core.language import N_
from swarmscope.offline.results.meetings import REVIEWED, Couple
from swarmscope.offline.results.reading import Reconstruction

DELETED = np.iinfo(np.int64).min
FRAYED_POINTS = 3  # a track's last points are unreliable, and a join may drop this many
_SLACK_SD = 3.0


class Edit(StrictModel):
    """Track ids are those of the draft to which it is applied."""

    action: Literal[
        "join", "split", "swap", "delete", "female", "male", "place", "settle", "no_couple", "animal", "other"
    ]
    track: int = 0
    other: int = 0
    frame: int = 0
    couple: int = 0  # an index; one past the last makes a new couple at `frame`
    position: tuple[float, float, float] = (0, 0, 0)
    position_sd: tuple[float, float, float] = (0, 0, 0)
    doubt: str = ""  # the key of the doubt that it answers
    time: str = ""  # when it was made
    window: str = ""  # the id of the terminal or browser page that made it


@dataclass(frozen=True)
class Pair:
    """A couple. Each partner is stored as the row of one point, which joins and swaps do not change."""

    start_frame: int
    end_frame: int
    female_row: int | None
    male_row: int | None
    confidence: float
    sexes: str = ""
    basis: str = ""
    rejected: bool = False


@dataclass(frozen=True)
class Draft:
    points: TrackTable  # the automatic ones in order, then those placed by hand
    automatic_count: int
    pairs: tuple[Pair, ...]
    fps: float
    max_speed_m_s: float
    next_id: int
    settled: frozenset[str] = frozenset()

    @staticmethod
    def of(result: Reconstruction) -> "Draft":
        points = result.tracks
        fastest_m_s = float(np.linalg.norm(points.velocity_m_s, axis=1).max(initial=0))
        stated_m_s = result.facts.setting("tracker", "max_speed_m_s")
        next_id = int(points.track_id.max(initial=0)) + 1
        draft = Draft(points, len(points), (), result.fps, stated_m_s or 1.5 * fastest_m_s, next_id)

        def anchor(track: int | None, frame: int) -> int | None:
            return None if track is None else draft.row_near(track, frame)

        pairs = [
            Pair(
                c.start_frame,
                c.end_frame,
                anchor(c.female_track_id, c.start_frame),
                anchor(c.male_track_id, c.start_frame),
                c.confidence,
                c.sexes,
                c.basis,
            )
            for c in result.couples
        ]
        return replace(draft, pairs=tuple(pairs))

    @cached_property
    def tracks(self) -> dict[int, Ints]:
        return {track: rows for track, rows in self.points.rows_by_track().items() if track != DELETED}

    @cached_property
    def rows_by_frame(self) -> dict[int, Ints]:
        return self.points.rows_by_frame()

    @cached_property
    def seen(self) -> Flags:
        """False for a point that only bridges a gap."""
        return np.ones(len(self.points), bool) if self.points.views is None else self.points.views > 0

    def rows(self, track: int) -> Ints:
        rows = np.flatnonzero(self.points.track_id == track)
        if not len(rows):
            raise InputError(N_("There is no track {track}.", track=track))
        return rows[np.argsort(self.points.frame[rows])]

    def row_near(self, track: int, frame: int) -> int:
        rows = self.rows(track)
        return int(rows[abs(self.points.frame[rows] - frame).argmin()])

    def track_of(self, row: int | None) -> int | None:
        return None if row is None or self.points.track_id[row] == DELETED else int(self.points.track_id[row])

    def position_at(self, track: int, frame: int) -> Floats:
        """A track's position: interpolated across a gap, and constant beyond its ends."""
        rows = self.rows(track)
        return np.array(
            [np.interp(frame, self.points.frame[rows], x) for x in self.points.position_m[rows].T]
        )

    def couple(self, pair: Pair) -> Couple:
        partners = self.track_of(pair.female_row), self.track_of(pair.male_row)
        return Couple(pair.start_frame, pair.end_frame, *partners, pair.confidence, pair.sexes, pair.basis)

    @property
    def couples(self) -> list[Couple]:
        """The couples that are not rejected, and still have a partner."""
        return [self.couple(pair) for pair in self.pairs if not pair.rejected and self.partners(pair)]

    def partners(self, pair: Pair) -> list[int]:
        return [
            track for row in (pair.female_row, pair.male_row) if (track := self.track_of(row)) is not None
        ]

    def speeds_needed_m_s(self, before: Ints, after: Ints) -> Floats:
        """The speed from each point to a later one, allowing for _SLACK_SD of position error."""
        points = self.points
        distance_m = np.linalg.norm(points.position_m[after] - points.position_m[before], axis=1)
        if points.position_covariance_m2 is not None:
            spread = points.position_covariance_m2[before] + points.position_covariance_m2[after]
            distance_m -= _SLACK_SD * np.sqrt(np.trace(spread, axis1=1, axis2=2))
        return np.asarray(distance_m * self.fps / (points.frame[after] - points.frame[before]))

    def apply(self, edit: Edit) -> "Draft":
        """Raises InputError, with the reason, if the edit is impossible."""
        actions: dict[str, Callable[[Edit], Draft]] = {
            "join": self._join,
            "split": self._split,
            "swap": self._swap,
            "delete": lambda edit: self._relabelled((self.rows(edit.track), DELETED)),
            "female": self._name,
            "male": self._name,
            "place": self._place,
            "settle": self._settle,
            "animal": lambda edit: self._with_role(edit.track, SWARM_ROLE),
            "other": lambda edit: self._with_role(edit.track, OTHER_ROLE),
            "no_couple": lambda edit: self._with_pair(edit.couple, replace(self._pair(edit), rejected=True)),
        }
        draft = actions[edit.action](edit)
        pairs = [
            replace(p, female_row=draft._heir(self, p.female_row), male_row=draft._heir(self, p.male_row))
            for p in draft.pairs
        ]
        return replace(draft, pairs=tuple(pairs), settled=self.settled | ({edit.doubt} - {""}))

    def _heir(self, before: "Draft", row: int | None) -> int | None:
        """The row itself, or if an edit has just dropped it, the nearest that is left of its track."""
        if row is None or self.track_of(row) is not None or (track := before.track_of(row)) is None:
            return row
        rows = before.rows(track)
        rows = rows[self.points.track_id[rows] != DELETED]
        return (
            int(rows[abs(self.points.frame[rows] - self.points.frame[row]).argmin()]) if len(rows) else None
        )

    def _relabelled(self, *changes: tuple[Ints, int]) -> "Draft":
        ids = self.points.track_id.copy()
        for rows, track in changes:
            ids[rows] = track
        return replace(self, points=replace(self.points, track_id=ids))

    def _with_role(self, track: int, word: str) -> "Draft":
        rows, known = self.rows(track), self.points.role
        role = np.array([""] * len(self.points) if known is None else known, np.dtypes.StringDType())
        role[rows] = word
        return replace(self, points=replace(self.points, role=role))

    def _with_one_role_each(self, *tracks: int) -> "Draft":
        """A track that is made of pieces takes the role of most of its points."""
        if self.points.role is None:
            return self
        role = self.points.role.copy()
        for track in tracks:
            if (own := self.points.track_id == track).any():
                role[own] = commonest(role[own])
        # Every draft is kept for undoing, so an unchanged column is shared.
        return (
            self
            if (role == self.points.role).all()
            else replace(self, points=replace(self.points, role=role))
        )

    def check_step(self, before: Ints, after: Ints) -> None:
        """Raises InputError if the step from the end of `before` to the start of `after` is too fast."""
        if len(before) and len(after):
            speed_m_s = float(self.speeds_needed_m_s(before[-1:], after[:1])[0])
            if speed_m_s > self.max_speed_m_s:
                text = N_(
                    "Too fast: from frame {first} to {last} it would need {speed:.3g} {unit}/s, and the "
                    "limit is {limit:.3g}.",
                    first=self.points.frame[before[-1]],
                    last=self.points.frame[after[0]],
                    speed=speed_m_s,
                    unit="px" if self.points.in_pixels else "m",
                    limit=self.max_speed_m_s,
                )
                raise InputError(text)

    def _join(self, edit: Edit) -> "Draft":
        frame = self.points.frame
        if edit.track == edit.other:
            raise InputError(N_("A track cannot be joined to itself."))
        early, late = sorted((self.rows(edit.track), self.rows(edit.other)), key=lambda rows: frame[rows[0]])
        for frayed in range(FRAYED_POINTS + 1):
            head, tail = early[: max(len(early) - frayed, 1)], late[min(frayed, len(late) - 1) :]
            is_ordered = frame[head[-1]] < frame[tail[0]]
            if is_ordered and self.speeds_needed_m_s(head[-1:], tail[:1])[0] <= self.max_speed_m_s:
                break
        if not is_ordered:
            text = N_(
                "Tracks {track} and {other} overlap in time, from frame {first} to {last}. If they are one "
                "animal, split one there first.",
                track=edit.track,
                other=edit.other,
                first=frame[late[0]],
                last=min(frame[early[-1]], frame[late[-1]]),
            )
            raise InputError(text)
        self.check_step(head, tail)
        kept = int(self.points.track_id[early[0]])
        joined = self._relabelled((early, DELETED), (late, DELETED), (head, kept), (tail, kept))
        return joined._with_one_role_each(kept)

    def halves(self, track: int, frame: int) -> tuple[Ints, Ints, Ints]:
        """A track's rows, cut before `frame`: the head, interpolated points at the cut, and the tail."""
        rows = self.rows(track)
        seen = np.flatnonzero(self.seen[rows])
        is_early = self.points.frame[rows[seen]] < frame
        head_end, tail_start = seen[is_early].max(initial=-1) + 1, seen[~is_early].min(initial=len(rows))
        return rows[:head_end], rows[head_end:tail_start], rows[tail_start:]

    def _split(self, edit: Edit) -> "Draft":
        head, bridge, tail = self.halves(edit.track, edit.frame)
        if not len(head) or not len(tail):
            text = N_("Frame {frame} is not inside track {track}.", frame=edit.frame, track=edit.track)
            raise InputError(text)
        return replace(self._relabelled((bridge, DELETED), (tail, self.next_id)), next_id=self.next_id + 1)

    def _swap(self, edit: Edit) -> "Draft":
        head, bridge, tail = self.halves(edit.track, edit.frame)
        other_head, other_bridge, other_tail = self.halves(edit.other, edit.frame)
        if edit.track == edit.other or not len(tail) + len(other_tail) or not len(head) + len(other_head):
            text = N_(
                "Tracks {track} and {other} have no tails to swap at this frame.",
                track=edit.track,
                other=edit.other,
            )
            raise InputError(text)
        # If this track ends here, its last points are dropped, and it takes the other's tail.
        if len(tail) <= FRAYED_POINTS and len(other_head) > FRAYED_POINTS:
            bridge, tail = np.append(bridge, tail), tail[:0]
        self.check_step(head[: max(len(head) - FRAYED_POINTS, 1)], other_tail)
        self.check_step(other_head[: max(len(other_head) - FRAYED_POINTS, 1)], tail)
        return self._relabelled(
            (bridge, DELETED), (other_bridge, DELETED), (tail, edit.other), (other_tail, edit.track)
        )._with_one_role_each(edit.track, edit.other)

    def _pair(self, edit: Edit) -> Pair:
        if not 0 <= edit.couple < len(self.pairs):
            raise InputError(N_("There is no couple {couple}.", couple=edit.couple + 1))
        return self.pairs[edit.couple]

    def _with_pair(self, index: int, pair: Pair) -> "Draft":
        return replace(self, pairs=(*self.pairs[:index], pair, *self.pairs[index + 1 :]))

    def _settle(self, edit: Edit) -> "Draft":
        if edit.doubt != couple_key(edit.couple):
            return self
        return self._with_pair(
            edit.couple, replace(self._pair(edit), confidence=1.0, sexes=REVIEWED, basis=REVIEWED)
        )

    def _name(self, edit: Edit) -> "Draft":
        is_new = edit.couple == len(self.pairs)
        pair = Pair(edit.frame, edit.frame, None, None, 1.0) if is_new else self._pair(edit)
        pair, couple, start = (
            replace(pair, confidence=1.0, sexes=REVIEWED, basis=REVIEWED, rejected=False),
            self.couple(pair),
            pair.start_frame,
        )
        if self.points.frame[self.rows(edit.track)[0]] > start:
            text = N_(
                "Track {track} begins after the couple forms, at frame {start}.",
                track=edit.track,
                start=start,
            )
            raise InputError(text)
        female, male, draft = couple.female_track_id, couple.male_track_id, self
        if edit.track == (male if edit.action == "female" else female):
            if female is not None and male is not None:
                # The joint flight goes to the track that is now the male.
                flight, rest = self.halves(male, start)[2], self.halves(female, start)[2]
                draft = self._relabelled((flight, female), (rest, male))._with_one_role_each(female, male)
            female, male = male, female
        elif edit.action == "female":
            female = edit.track
        else:
            male = edit.track
        rows = [
            None if track not in draft.tracks else draft.row_near(track, start) for track in (female, male)
        ]
        if is_new or pair.end_frame == start:
            last_frame = draft.points.frame[draft.rows(male)[-1]] if male in draft.tracks else start
            pair = replace(pair, end_frame=max(int(last_frame), start))
        return draft._with_pair(edit.couple, replace(pair, female_row=rows[0], male_row=rows[1]))

    def _place(self, edit: Edit) -> "Draft":
        rows, like = (
            self.rows(edit.track),
            self.points.select(np.array([self.row_near(edit.track, edit.frame)])),
        )
        point = replace(
            like,
            frame=np.array([edit.frame]),
            time_s=like.time_s + (edit.frame - like.frame) / self.fps,
            position_m=np.array([edit.position], np.float64),
            position_covariance_m2=np.diag(np.square(edit.position_sd))[None] + 1e-12 * np.eye(3),
            views=np.array([1 if like.in_pixels else 2]),
        )
        draft = replace(self, points=self.points.followed_by(point))
        frames, placed = self.points.frame[rows], np.array([len(self.points)])
        draft.check_step(rows[self.seen[rows] & (frames < edit.frame)], placed)
        draft.check_step(placed, rows[self.seen[rows] & (frames > edit.frame)])
        return draft._relabelled((rows[frames == edit.frame], DELETED))


def couple_key(index: int) -> str:
    return f"couple {index}"


def is_sample_answer(key: str) -> bool:
    """Whether the key is the answer to a random check of a point or join. Those change no track."""
    return key.startswith(("right ", "wrong "))


def mark_key(frame: int) -> str:
    return f"mark {frame}"
