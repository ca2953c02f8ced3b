"""The JSON that the page receives. page/types.js declares the same types."""

from dataclasses import asdict
from typing import Any

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.io.track_table import OTHER_ROLE
from swarmscope.core.language import _, localised
from swarmscope.core.take.evening_marks import kind_in_words
from swarmscope.offline.behaviour.given import Given
from swarmscope.offline.behaviour.shapes import outlines_m
from swarmscope.offline.behaviour.states import STATE_COLOURS, find_behaviour, state_names
from swarmscope.offline.results.reading import Reconstruction
from swarmscope.offline.review.asking import percent, question
from swarmscope.offline.review.desk import Desk
from swarmscope.offline.review.draft import Draft
from swarmscope.offline.review.smoothing import smoothed
from swarmscope.offline.viewer.film import Film


def scene(result: Reconstruction, film: Film, given: Given) -> dict[str, Any]:
    """The facts of a result that no edit changes."""
    tracks, facts = result.tracks, result.facts
    source = result.manifest.source if result.manifest else "cameras"
    # Other insects, at any range, must not shrink the swarm to a dot.
    framed_m = tracks.position_m if tracks.role is None else tracks.position_m[tracks.role != OTHER_ROLE]
    framed_m = next(each for each in (framed_m, tracks.position_m, np.zeros((1, 3))) if len(each))
    centre_m = np.median(framed_m, axis=0)
    notes = [*facts.reasons * (facts.verdict != "good"), *result.all_notes, film.why_absent]
    return {
        "title": result.title + (f" [{source.upper()}]" if source != "cameras" else ""),
        "verdict": facts.verdict,
        "notes": [localised(note) for note in notes if note],
        "fps": result.fps,
        "first": result.frames.start,
        "last": max(result.frames.stop - 1, result.frames.start),
        "flat": tracks.in_pixels,
        "axes": (_("East"), _("North"), _("Up")) if result.is_grounded else ("x", "y", "z"),
        "up": given.up or "z",
        "centre": centre_m.tolist(),
        "radius": float(np.quantile(np.linalg.norm(framed_m - centre_m, axis=1), 0.98)) or 1.0,
        "body_px": facts.length_px or 0,
        "cameras": [{"name": shot.camera.name, "size": shot.browser.view.size_px} for shot in film.shots],
        "states": []
        if _is_arena(result)
        else [{"name": n, "colour": c} for n, c in zip(state_names(), STATE_COLOURS, strict=True)],
        "regions": [
            {"name": name, "lines": [_places(line_m, film, result.frames.start) for line_m in lines]}
            for name, lines in outlines_m(given.regions, framed_m).items()
        ],
        "marks": [
            {"first": m.frame, "last": m.frame, "text": f"{kind_in_words(m.kind)} {m.note}".strip()}
            for m in result.marks
        ],
        "contacts": [
            {"first": c.start_frame, "last": c.end_frame, "text": ""} for c in result.contacts or []
        ],
    }


def _is_arena(result: Reconstruction) -> bool:
    return result.tracks.in_pixels and not result.facts.scales


def _places(position_m: Floats, film: Film, frame: int) -> list[list[float]]:
    """Rows of x, y, z, and then x and y in each camera."""
    pixels = [shot.camera_at(frame).project(position_m).round(1) for shot in film.shots]
    return list(np.nan_to_num(np.hstack([position_m.round(5), *pixels]), nan=-1e6).clip(-1e9, 1e9).tolist())


class Drawn:
    """A draft's points, with the gaps of joins filled, and each with its state as the report finds it."""

    def __init__(self, result: Reconstruction, draft: Draft, given: Given) -> None:
        self.draft, self._points = draft, smoothed(result, draft)
        self._rows, self._states = self._points.rows_by_frame(), np.zeros(len(self._points), np.int64)
        if draft.tracks and not _is_arena(result):
            self._states = find_behaviour(self._points, draft.fps, draft.couples, given).state

    def at(self, frame: int, film: Film) -> list[list[Any]]:
        """Rows of: track, whether it was seen, its state, and its places."""
        if (rows := self._rows.get(frame)) is None:
            return []
        points = self._points
        seen = np.ones(len(rows), bool) if points.views is None else points.views[rows] > 0
        facts = zip(points.track_id[rows].tolist(), seen.tolist(), self._states[rows].tolist(), strict=True)
        places = _places(points.position_m[rows], film, frame)
        return [[*own, *place] for own, place in zip(facts, places, strict=True)]


def review(desk: Desk | None) -> dict[str, Any]:
    if desk is None:
        nothing = {"kind": "mark", "key": "", "track": None, "frame": 0, "value_s": 0, "couple": None}
        lists: dict[str, Any] = {"candidates": [], "couples": [], "queue": []}
        return lists | {"doubt": nothing, "frame": 0, "question": _("No animal was tracked."), "edits": 0}
    draft, doubt = desk.draft, desk.doubt

    def actor(track: int, probability: float | None) -> dict[str, Any]:
        first, last = draft.points.frame[draft.tracks[track][[0, -1]]].tolist()
        return {"track": track, "first": first, "last": last, "likely": percent(probability)}

    return {
        "doubt": asdict(doubt),
        "frame": desk.frame,
        "question": question(desk),
        "own": None if doubt.track is None else actor(doubt.track, desk.same_animal),
        "candidates": [
            actor(c.track, c.probability) | {"frame": c.frame, "tail": c.needs_swap} for c in desk.candidates
        ],
        "choice": desk.choice,
        "couples": [
            {
                "first": p.start_frame,
                "last": p.end_frame,
                "text": percent(p.confidence),
                "doubt": asdict(desk.about_couple(k)),
            }
            for k, p in enumerate(draft.pairs)
            if not p.rejected
        ],
        "queue": [asdict(each) for each in desk.queue],
        "edits": len(desk.log.edits),
    }
