"""A review in progress: what is being looked at, and everything that a key can do. It draws nothing."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.errors import InputError
from swarmscope.core.language import N_, _, join_phrases
from swarmscope.core.take.evening_marks import kind_in_words
from swarmscope.core.terms import term
from swarmscope.offline.results.meetings import MARK_SLACK_S
from swarmscope.offline.results.reading import Reconstruction
from swarmscope.offline.review.crossings import ENCOUNTER_FRAMES
from swarmscope.offline.review.doubts import Candidate, Doubt, Doubts
from swarmscope.offline.review.draft import DELETED, Draft, Edit, couple_key, mark_key
from swarmscope.offline.review.log import EditLog
from swarmscope.offline.review.sampling import answer_key, checked_sentences, checked_shares, next_sample
from swarmscope.offline.review.smoothing import finished
from swarmscope.offline.review.vetting import vet

_EDIT_WORDS = {
    "join": N_("joining {track} and {other}"),
    "split": N_("splitting {track} at frame {frame}"),
    "swap": N_("swapping {track} and {other} from frame {frame}"),
    "delete": N_("deleting {track}"),
    "female": N_("naming {track} the female at frame {start}"),
    "male": N_("naming {track} the male at frame {start}"),
    "place": N_("placing {track} in frame {frame}"),
    "settle": N_("leaving frame {asked} as it is"),
    "confirm": N_("confirming the couple at frame {start}"),
    "no_couple": N_("rejecting the couple at frame {start}"),
    "animal": N_("calling {track} an animal of the study"),
    "other": N_("calling {track} no animal of the study"),
}


class Desk:
    """Actions return what to tell the reviewer, or raise InputError. The caller holds the result folder.

    An edit applies to the couple, track and frame of the current question. If the question has no frame, it
    applies to the frame in view.
    """

    def __init__(self, result: Reconstruction) -> None:
        if not len(result.tracks):
            raise InputError(N_("{path}: has no track to review.", path=result.path))
        self.result, self.log, self._doubts = result, EditLog(result.path), Doubts(result)
        self._drafts = [Draft.of(result)]
        for edit in self.log.edits:
            self._drafts.append(self.draft.apply(edit))
        self.doubt = Doubt("mark", "", None, 0)
        self.candidates: list[Candidate] = []
        self.same_animal: float | None = None  # the probability, in a question of a swap
        self.choice = self.frame = 0
        self.queue: list[Doubt] = []
        self.next_question()

    @property
    def draft(self) -> Draft:
        return self._drafts[-1]

    @property
    def chosen(self) -> Candidate | None:
        return self.candidates[self.choice] if self.candidates else None

    def finished(self) -> Reconstruction:
        return finished(self.result, self.draft, len(self.log.edits))

    def centre_m(self) -> Floats:
        """Where to look: at the track, or past its end, on the way to the chosen candidate."""
        draft, track, chosen = self.draft, self.doubt.track, self.chosen
        if track is None:
            return (
                draft.position_at(chosen.track, self.frame)
                if chosen
                else draft.points.position_m.mean(axis=0)
            )
        own_m = draft.position_at(track, self.frame)
        if chosen is None or self.doubt.kind not in ("end", "start"):
            return own_m
        onwards = 1 if self.doubt.kind == "end" else -1
        gap = max(onwards * (chosen.frame - self.doubt.frame), 1)
        share = np.clip(onwards * (self.frame - self.doubt.frame) / gap, 0, 1)
        return np.asarray(own_m + share * (draft.position_at(chosen.track, self.frame) - own_m))

    # Looking

    def show(self, doubt: Doubt, frame: int | None = None) -> None:
        self.doubt, self.frame = doubt, doubt.frame if frame is None else frame
        self.candidates, self.choice = self._doubts.candidates(self.draft, doubt), 0
        self.same_animal = self._doubts.same_animal(self.draft, doubt)

    def step(self, frames: int) -> bool:
        """Moves by `frames`, and returns whether the frame changed."""
        before, span = self.frame, self.result.frames
        self.frame = min(max(self.frame + frames, span[0]), span[-1])
        return self.frame != before

    def choose(self, step: int) -> None:
        self.choice = (self.choice + step) % max(len(self.candidates), 1)

    def offer(self, track: int) -> None:
        """Choose a track, though it may be none of the candidates."""
        if track == self.doubt.track:
            raise InputError(N_("That is the track in view. Choose another."))
        if all(candidate.track != track for candidate in self.candidates):
            nearest = int(self.draft.points.frame[self.draft.row_near(track, self.doubt.frame)])
            self.candidates = [*self.candidates, Candidate(track, nearest, None)]
        self.choice = [candidate.track for candidate in self.candidates].index(track)

    def skip(self, step: int) -> None:
        if not self.queue:
            raise InputError(N_("Nothing is left in the queue."))
        here = self.queue.index(self.doubt) if self.doubt in self.queue else -max(step, 0)
        self.show(self.queue[(here + step) % len(self.queue)])

    def go_to(self, track: int | None, frame: int) -> None:
        if frame not in self.result.frames:
            text = N_(
                "The frames run from {first} to {last}.",
                first=self.result.frames[0],
                last=self.result.frames[-1],
            )
            raise InputError(text)
        doubt = Doubt("mark", "", None, frame) if track is None else self._doubts.at(self.draft, track, frame)
        self.show(doubt if track is None else replace(doubt, couple=self._half_named()), frame)

    def about_couple(self, index: int) -> Doubt:
        return self._doubts.about_couple(self.draft, index)

    def new_couple(self) -> str:
        """Begins a couple at the mark in question, or else at the frame in view. Nothing is saved yet."""
        is_asked = self.doubt.kind == "new" or (self.doubt.kind == "mark" and self.doubt.key)
        self.show(replace(self.doubt, kind="new") if is_asked else Doubt("new", "", None, self.frame))
        return N_("Choose or click each partner, and name it with f or m.")

    def deal_sample(self) -> str:
        """Shows the next random case to check. Returns the shares that were right so far, in words."""
        if doubt := next_sample(self.result, self.draft):
            self.show(doubt)
        else:
            self.next_question()
        return " ".join(checked_sentences(checked_shares(self.draft.settled)))

    def go_to_edge(self, which: Literal[0, -1]) -> None:
        track = self._track()
        self.go_to(track, int(self.draft.points.frame[self.draft.rows(track)[which]]))

    def follow_chosen(self) -> None:
        self.go_to(self._chosen().track, self.frame)

    def next_mark(self) -> str:
        marks = sorted((m for m in self.result.marks if m.frame in self.result.frames), key=lambda m: m.frame)
        if not marks:
            raise InputError(N_("This recording has no marks."))
        mark = next((m for m in marks if m.frame > self.frame), marks[0])
        slack = MARK_SLACK_S * self.draft.fps
        near = [
            (abs(pair.start_frame - mark.frame), index)
            for index, pair in enumerate(self.draft.pairs)
            if not pair.rejected and pair.start_frame - slack <= mark.frame <= pair.end_frame + slack
        ]
        if near:
            self.show(self.about_couple(min(near)[1]), mark.frame)
        else:
            self.show(Doubt("mark", mark_key(mark.frame), None, mark.frame))
        kind, by = kind_in_words(mark.kind), term(mark.source)
        text = N_("Mark at frame {frame}: {kind}, {by}.", frame=mark.frame, kind=kind, by=by)
        return join_phrases([text, mark.note])

    def follow_couple_back(self) -> str:
        """Shows the female's track from the coupling back to its start. Called again, it shows the male's."""
        if (index := self.doubt.couple) is None:
            raise InputError(N_("No couple is in question. Go to one, or press c for a new one."))
        couple = self.draft.couple(self.draft.pairs[index])
        female, male = couple.female_track_id, couple.male_track_id
        track = male if female is None or (self.doubt.track == female and male is not None) else female
        if track is None:
            raise InputError(N_("Neither partner is named. Choose a track, and press f or m."))
        start = self._doubts.at(self.draft, track, -1)
        self.show(Doubt("start", start.key, track, start.frame, couple=index), couple.start_frame)
        role = term("female" if track == female else "male")
        return N_("Following the {role} back to frame {frame}.", role=role, frame=start.frame)

    # Editing

    def join(self) -> str:
        track, other = self._track(), self._chosen().track
        if self._chosen().needs_swap:
            self._edit(
                "swap",
                track=track,
                other=other,
                frame=max(self.doubt.frame - 1, self._chosen().frame - ENCOUNTER_FRAMES),
            )
            self.next_question()
            return N_(
                "Track {track} goes on as the tail of {other}, which now ends there.",
                track=track,
                other=other,
            )
        keeps_naming = self.doubt.couple is not None and self.doubt.kind == "start"
        anchor, couple, before = (
            int(self.draft.rows(track)[-1]),
            self.doubt.couple,
            self.draft.points.track_id,
        )
        self._edit("join", track=track, other=other)
        dropped = np.count_nonzero((self.draft.points.track_id == DELETED) & (before != DELETED))
        if keeps_naming and (joined := self.draft.track_of(anchor)) is not None:
            start = self._doubts.at(self.draft, joined, -1)
            self.show(Doubt("start", start.key, joined, start.frame, couple=couple))
        else:
            self.next_question()
        if dropped:
            return N_(
                "Joined {track} and {other}, less {dropped} frayed points.",
                track=track,
                other=other,
                dropped=dropped,
            )
        return N_("Joined {track} and {other}.", track=track, other=other)

    def swap(self) -> str:
        track, other, frame = self._track(), self._chosen().track, self._cut_frame()
        self._edit("swap", track=track, other=other, frame=frame, doubt=self._swap_key())
        self.next_question()
        return N_(
            "Swapped the tails of {track} and {other} from frame {frame}.",
            track=track,
            other=other,
            frame=frame,
        )

    def split(self) -> str:
        track = self._track()
        self._edit("split", track=track, frame=self._cut_frame(), doubt=self._swap_key())
        self.go_to_edge(-1)
        return N_("Split {track}; its tail is now {tail}.", track=track, tail=self.draft.next_id - 1)

    def delete(self) -> str:
        track = self._track()
        self._edit("delete", track=track)
        self.next_question()
        return N_("Deleted track {track}.", track=track)

    def call(self, kind: Literal["animal", "other"]) -> str:
        track, frame = self._track(), self.frame
        self._edit(kind, track=track)
        self.go_to(track, frame)
        if kind == "other":
            return N_(
                "Track {track} is no animal of the study, and is left out of every measure.", track=track
            )
        return N_("Track {track} is an animal of the study.", track=track)

    def accept(self) -> str:
        """Answers yes: the tracks are right as they are or, at a mark, there is a couple."""
        if self.doubt.kind in ("point", "join"):
            return self._answer_sample(True)
        is_unnamed = self.doubt.kind == "new" or (self.doubt.kind == "mark" and self.doubt.key)
        return self.new_couple() if is_unnamed else self._settle()

    def _answer_sample(self, is_right: bool) -> str:
        if self.doubt != next_sample(self.result, self.draft):
            raise InputError(N_("That is not the sample's next case. Press z for it."))
        self._edit("settle", doubt=answer_key(self.doubt, is_right))
        return self.deal_sample()

    def _settle(self) -> str:
        if not self.doubt.key:
            raise InputError(N_("This is not a question from the queue. n returns to it."))
        self._edit("settle", doubt=self.doubt.key, couple=self.doubt.couple or 0)
        self.next_question()
        return N_("Left as it is.")

    def reject(self) -> str:
        """Answers no: the couple, the swap, or every proposed join is wrong."""
        if self.doubt.kind in ("point", "join"):
            return self._answer_sample(False)
        if self.doubt.kind != "couple":
            return self._settle()
        self._edit("no_couple", couple=self.doubt.couple, doubt=self.doubt.key)
        self.next_question()
        return N_("That is no couple.")

    def name(self, role: Literal["female", "male"]) -> str:
        """Gives `role` to the chosen candidate or the track in view, in the current or a new couple."""
        doubt, is_asked = self.doubt, self.doubt.kind in ("couple", "mark", "new")
        track = self._chosen().track if is_asked else self._track()
        index = len(self.draft.pairs) if doubt.couple is None else doubt.couple
        frame = doubt.frame if is_asked else self.frame
        self._edit(
            role,
            track=track,
            couple=index,
            frame=frame,
            doubt=doubt.key * (doubt.track is None and doubt.couple is None),
        )
        pair = self.draft.pairs[index]
        self.show(self.about_couple(index), self.frame)
        return N_(
            "Track {track} is the {role} of the couple at frame {frame}. y confirms the couple.",
            track=track,
            role=term(role),
            frame=pair.start_frame,
        )

    def place(self, position_m: Floats, sd_m: Floats) -> str:
        track, frame = self._track(), self.frame
        self._edit("place", track=track, frame=frame, position=position_m.round(6), position_sd=sd_m.round(6))
        self.go_to(track, frame)
        return N_("Placed a point of track {track} in frame {frame}.", track=track, frame=frame)

    def undo(self) -> str:
        edit = self.log.undo()
        self._drafts.pop()
        self.next_question()
        asked = next((doubt for doubt in self.queue if edit.doubt and doubt.key == edit.doubt), None)
        if asked is not None:
            self.show(asked)
        elif edit.track in self.draft.tracks:
            last = int(self.draft.points.frame[self.draft.rows(edit.track)[-1]])
            self.go_to(edit.track, edit.frame or last)
        return _("Undid {edit}.", edit=self._described(edit))

    def redo(self) -> str:
        edit = self.log.redo()
        self._drafts.append(self.draft.apply(edit))
        self.next_question()
        return _("Redid {edit}.", edit=self._described(edit))

    def _described(self, edit: Edit) -> str:
        pairs = self.draft.pairs
        start = pairs[edit.couple].start_frame if edit.couple < len(pairs) else edit.frame
        action = (
            "confirm" if edit.action == "settle" and edit.doubt == couple_key(edit.couple) else edit.action
        )
        what = _(
            _EDIT_WORDS[action],
            start=start,
            asked=edit.doubt.rpartition(" ")[2],
            **edit.model_dump(include={"track", "other", "frame"}),
        )
        if edit.window == self.log.window:
            return _("your edit: {what}", what=what)
        return _(
            "an edit from another window, of {time}: {what}", time=edit.time[:16].replace("T", " "), what=what
        )

    def _edit(self, action: str, **values: Any) -> None:
        edit = Edit.model_validate({"action": action} | values)
        vet(self.draft, edit)
        draft = self.draft.apply(edit)
        self.log.add(edit)
        self._drafts.append(draft)
        self.queue = self._doubts.queue(draft)

    def next_question(self) -> None:
        self.queue = self._doubts.queue(self.draft)
        self.show(
            self.queue[0] if self.queue else Doubt("mark", "", None, max(self.frame, self.result.frames[0]))
        )

    def _swap_key(self) -> str:
        return self.doubt.key if self.doubt.kind == "swap" else ""

    def _cut_frame(self) -> int:
        return self.doubt.frame if self._swap_key() else self.frame

    def _half_named(self) -> int | None:
        """The index of the reviewer's new couple while it lacks a partner, or else None."""
        index = self.doubt.couple
        if index is None or index < len(self.result.couples) or couple_key(index) in self.draft.settled:
            return None
        return index if len(self.draft.partners(self.draft.pairs[index])) < 2 else None

    def _track(self) -> int:
        if self.doubt.track is None:
            text = N_("No track is in view. Choose a candidate and press Enter, or g to go to one.")
            raise InputError(text)
        return self.doubt.track

    def _chosen(self) -> Candidate:
        if self.chosen is None:
            raise InputError(N_("There is no candidate here."))
        return self.chosen
