"""One result, open in the viewer.

Each page keeps its own question and frame, and sends them with each action. The result folder is locked only
while an edit is written, and an edit is refused unless its page has seen all earlier edits. So any number of
pages, and a terminal, can share one log.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from pydantic import Field, FiniteFloat

from swarmscope.core.cameras.geometry import triangulate
from swarmscope.core.errors import InputError
from swarmscope.core.io.settings_files import StrictModel
from swarmscope.core.language import N_, localised
from swarmscope.offline.behaviour.given import given_for
from swarmscope.offline.report.reviewing import lags_its_log, open_for_review, save_review
from swarmscope.offline.report.summary import is_current
from swarmscope.offline.report.writing import report_with_edits
from swarmscope.offline.results import folder as names
from swarmscope.offline.review.desk import Desk
from swarmscope.offline.review.doubts import Doubt
from swarmscope.offline.review.pictures import aim_sd_m
from swarmscope.offline.viewer import describing
from swarmscope.offline.viewer.film import Film

Looks = Literal[
    "show",
    "next",
    "previous",
    "go_to",
    "start",
    "end",
    "mark",
    "follow_back",
    "offer",
    "new_couple",
    "sample",
]
Edits = Literal[
    "join",
    "swap",
    "split",
    "delete",
    "accept",
    "reject",
    "female",
    "male",
    "place",
    "undo",
    "redo",
    "animal",
    "other",
]
_STALE = N_("The review has changed in another window, so nothing was done. Look again.")
_MISS_PX = 8.0  # by which the lines of sight through two clicks on one animal may miss
_DRAWING = threading.Lock()  # matplotlib's settings are shared between threads


class Action(StrictModel):
    name: Looks | Edits
    revision: str  # that the page shows
    window: str = Field(default="", max_length=40)  # the page's name for itself
    doubt: Doubt
    frame: int
    track: int | None = None  # the chosen candidate, or the track to go to
    clicks: dict[int, tuple[FiniteFloat, FiniteFloat]] = Field(default_factory=dict)  # pixels, by camera


class Sitting:
    def __init__(self, folder: Path) -> None:
        self.folder, self._lock = folder, threading.RLock()
        self._tracked = self._shown = ""
        self._catch_up()
        self._given = given_for(self._result)
        self._drawn: describing.Drawn | None = None

    def revision(self) -> str:
        """Changes with every edit, by anyone, and when the footage is tracked again."""
        log = self.folder / names.EDITS_NAME
        return f"{self._tracking()}-{log.stat().st_size if log.is_file() else 0}"

    def _tracking(self) -> str:
        paths = (self.folder / name for name in (names.FACTS_NAME, names.TRACKS_NAME))
        return str(max((path.stat().st_mtime_ns for path in paths if path.is_file()), default=0))

    def _catch_up(self) -> None:
        """Reloads what has changed on disk. The revision is read first, so a later change is not missed."""
        revision, tracking = self.revision(), self._tracking()
        if tracking != self._tracked:
            self._result = open_for_review(self.folder)
            self.film, self._tracked = Film(self._result), tracking
        if revision != self._shown:
            self._desk = Desk(self._result) if len(self._result.tracks) else None
            self._shown = revision

    @contextmanager
    def _current(self) -> Iterator[Desk | None]:
        with self._lock:
            self._catch_up()
            yield self._desk

    def opening(self) -> dict[str, Any]:
        with self._current() as desk:
            if desk is not None:
                desk.next_question()
            self._given, self._drawn = given_for(self._result), None
            return describing.scene(self._result, self.film, self._given) | {"review": self._review(desk)}

    def points(self, first: int, count: int) -> list[list[list[Any]]]:
        with self._current() as desk:
            if desk is None:
                return [[] for _ in range(count)]
            if self._drawn is None or self._drawn.draft is not desk.draft:
                self._drawn = describing.Drawn(self._result, desk.draft, self._given)
            drawn, film = self._drawn, self.film
        return [drawn.at(frame, film) for frame in range(first, first + count)]

    def act(self, action: Action) -> dict[str, Any]:
        """Returns the review as it then stands, with what to tell the reviewer."""
        is_edit = action.name in get_args(Edits)
        with names.holding(self.folder) if is_edit else nullcontext(), self._current() as desk:
            if desk is None:
                raise InputError(N_("This result has no track to review."))
            if action.revision != self._shown:
                self._stay(desk, action)
                is_refused = action.name != "show"
                return self._review(desk, _STALE if is_refused else "", is_refused)
            self._restore(desk, action)
            desk.log.window = action.window
            said = self._perform(desk, action)
            self._shown = self.revision() if is_edit else self._shown
            return self._review(desk, said or "")

    @staticmethod
    def _stay(desk: Desk, action: Action) -> None:
        """After another window's edit, keeps the page on its question or track, and never shows another."""
        doubt, frames = action.doubt, desk.result.frames
        frame = min(max(action.frame, frames[0]), frames[-1])
        if still_asked := [each for each in desk.queue if each.key == doubt.key]:
            desk.show(still_asked[0], frame)
        else:
            desk.show(Doubt("mark", "", None, frame))
            desk.go_to(
                doubt.track if doubt.track in desk.draft.tracks and doubt.kind != "couple" else None, frame
            )

    @staticmethod
    def _restore(desk: Desk, action: Action) -> None:
        doubt, frames = action.doubt, desk.result.frames
        is_known = doubt.couple is None or 0 <= doubt.couple < len(desk.draft.pairs)
        has_track = doubt.track in desk.draft.tracks or (
            doubt.track is None and doubt.kind in ("couple", "mark", "new")
        )
        if not (is_known and has_track and action.frame in frames and abs(doubt.frame) < 2**40):
            raise InputError(N_("That is no place in this result. Load the page again."))
        if action.track is not None and action.track not in desk.draft.tracks:
            raise InputError(N_("There is no track {track}.", track=action.track))
        desk.show(doubt, action.frame)
        if action.track is not None and action.name != "go_to":
            desk.offer(action.track)

    def _perform(self, desk: Desk, action: Action) -> str | None:
        """Returns what to tell the reviewer."""
        actions: dict[str, Callable[[], str | None]] = {
            "show": lambda: None,
            "offer": lambda: None,
            "next": lambda: desk.skip(1),
            "previous": lambda: desk.skip(-1),
            "go_to": lambda: desk.go_to(action.track, action.frame),
            "start": lambda: desk.go_to_edge(0),
            "end": lambda: desk.go_to_edge(-1),
            "mark": desk.next_mark,
            "new_couple": desk.new_couple,
            "sample": desk.deal_sample,
            "follow_back": desk.follow_couple_back,
            "join": desk.join,
            "swap": desk.swap,
            "split": desk.split,
            "delete": desk.delete,
            "animal": lambda: desk.call("animal"),
            "other": lambda: desk.call("other"),
            "accept": desk.accept,
            "reject": desk.reject,
            "female": lambda: desk.name("female"),
            "male": lambda: desk.name("male"),
            "place": lambda: self._place(desk, action.clicks),
            "undo": desk.undo,
            "redo": desk.redo,
        }
        return actions[action.name]()

    def _place(self, desk: Desk, clicks: dict[int, tuple[float, float]]) -> str:
        shots, is_flat = dict(enumerate(self.film.shots)), desk.result.tracks.in_pixels
        if len(clicks) < (1 if is_flat else 2) or not clicks.keys() <= shots.keys():
            raise InputError(N_("Click the animal in two cameras."))
        cameras, pixels = [shots[k].camera_at(desk.frame) for k in clicks], np.array([*clicks.values()])
        position_m = np.append(pixels[0], 0) if is_flat else triangulate(cameras, list(pixels[:, None]))[0]
        misses_px = np.concatenate([camera.project(position_m[None]) for camera in cameras]) - pixels
        if not np.linalg.norm(misses_px, axis=1).max() < _MISS_PX:
            raise InputError(N_("Those clicks are not on one animal: their lines of sight do not meet."))
        return desk.place(position_m, aim_sd_m(cameras, position_m))

    def _review(self, desk: Desk | None, said: str = "", refused: bool = False) -> dict[str, Any]:
        return describing.review(desk) | {
            "revision": self._shown,
            "said": localised(said),
            "refused": refused,
        }

    def save(self) -> None:
        """Writes the reviewed tables and the report. The edits themselves are on the drive already."""
        if lags_its_log(self.folder):
            with _DRAWING, names.holding(self.folder), self._current() as desk:
                if desk is not None:
                    save_review(desk)

    def report(self) -> Path:
        self.save()
        page = self.folder / names.REPORT_NAME
        if not (page.is_file() if self._result.tracks.in_pixels else is_current(self.folder, page_too=True)):
            with _DRAWING, names.holding(self.folder), self._current():
                report_with_edits(self._result, self.folder)
        return page
