"""report.html for a swarm that one camera filmed: how many there were, and where in the picture."""

from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats, Image, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.language import _
from swarmscope.offline.behaviour.given import Given
from swarmscope.offline.behaviour.kinds import ANIMAL, FEMALE, MALE
from swarmscope.offline.behaviour.states import Behaviour, bout_rows, find_behaviour
from swarmscope.offline.pages.figures import Album, Drawing, diagnosis, new_figure
from swarmscope.offline.pages.page import rows_of, write_page, write_rows
from swarmscope.offline.report import accuracy
from swarmscope.offline.report.summary import write_summary
from swarmscope.offline.results.folder import ANALYSIS_FOLDER, REPORT_NAME
from swarmscope.offline.results.footage import open_shots
from swarmscope.offline.results.reading import Reconstruction

_DRAWN_S = 3.0  # of flight: more would be unreadable


def write_one_camera_report(result: Reconstruction, given: Given, out: Path) -> Path:
    tracks, frames = result.tracks, np.array(result.frames)
    behaviour = find_behaviour(tracks, result.fps)
    males = tracks.select(behaviour.is_flight)
    counts = np.bincount(males.frame - result.frames.start, minlength=len(frames))
    by_frame, flights = (
        rows_of(frame=frames, time_s=frames / result.fps, count=counts),
        _flights(result, behaviour, given),
    )
    summary: Row = {
        "duration_s": len(frames) / result.fps,
        "fps": result.fps,
        "mean_count": float(counts[counts > 0].mean()) if counts.any() else 0.0,
        "max_count": int(counts.max(initial=0)),
        "tracks": len(males.rows_by_track()),
        "speed_px_s": float(np.linalg.norm(males.velocity_m_s, axis=1).mean()) if len(males) else None,
        "verdict": result.facts.verdict,
        "reasons": " ".join(result.facts.reasons),
        "edits": result.edit_count,
        **(checks := accuracy.accuracy_of(result)),
    }
    album = Album(out)
    for name, rows, first in (
        ("summary", [summary], ""),
        ("swarm", by_frame, "frame"),
        ("flights", flights, "track_id"),
        ("bouts", bout_rows(tracks, result.fps, behaviour), "track_id"),
    ):
        write_rows(out / ANALYSIS_FOLDER / f"{name}.csv", rows, [first])
    write_page(
        out / REPORT_NAME,
        "one_camera.html",
        title=result.title,
        facts=result.facts,
        warnings=[*result.notes, *result.facts.warnings],
        diagnosis=diagnosis(result.path),
        summary=summary,
        flights=flights,
        accuracy=[*accuracy.sentences(checks)],
        missed=album.add("planted", accuracy.missed(result, ("x", "y"))),
        counts=album.add("counts", _counts(frames / result.fps, counts, by_frame)),
        paths=album.add("flights", _paths(result, males) if len(males) else None),
    )
    write_summary(out, summary)
    return out / REPORT_NAME


def _flights(result: Reconstruction, behaviour: Behaviour, given: Given) -> list[Row]:
    tracks, word = result.tracks, given.sex if given.sex in (MALE, FEMALE) else ANIMAL
    return [
        {
            "track_id": track,
            "role": word if behaviour.kinds[track] == ANIMAL else behaviour.kinds[track],
            "first_frame": int(tracks.frame[rows[0]]),
            "last_frame": int(tracks.frame[rows[-1]]),
            "duration_s": len(rows) / result.fps,
            "speed_px_s": float(np.linalg.norm(tracks.velocity_m_s[rows], axis=1).mean()),
        }
        for track, rows in tracks.rows_by_track().items()
    ]


def _counts(times_s: Floats, counts: Ints, table: list[Row]) -> Drawing:
    figure = new_figure(2.8)
    axes = figure.subplots()
    axes.step(times_s, counts, where="mid")
    axes.set(xlabel=_("Time (s)"), ylabel=_("{Males}"), ylim=(0, 1.15 * counts.max(initial=0) + 1))
    axes.locator_params("y", integer=True)
    return Drawing(figure, _("The {males} in flight, frame by frame."), table)


def _paths(result: Reconstruction, males: TrackTable) -> Drawing:
    middle = int(np.sort(males.frame)[len(males) // 2])
    shown, figure = males.select(abs(males.frame - middle) <= _DRAWN_S / 2 * result.fps), new_figure(6.5)
    axes = figure.subplots()
    if (image := _image(result, middle)) is not None:
        axes.imshow(image, "gray")
    for rows in shown.rows_by_track().values():
        gaps = np.flatnonzero(np.diff(shown.frame[rows]) > 1) + 1
        axes.plot(*np.insert(shown.position_m[rows, :2], gaps, np.nan, axis=0).T, linewidth=0.8)
    axes.set(xlabel="x (px)", ylabel="y (px)", aspect=1, ylim=sorted(axes.get_ylim(), reverse=True))
    x_px, y_px = shown.position_m[:, :2].T
    caption = _("The flights of {seconds} s around frame {frame}.", seconds=_DRAWN_S, frame=middle)
    return Drawing(figure, caption, rows_of(track_id=shown.track_id, frame=shown.frame, x_px=x_px, y_px=y_px))


def _image(result: Reconstruction, frame: int) -> Image | None:
    try:
        (shot,) = open_shots(result)
    except InputError:  # the footage is not at hand
        return None
    return shot.browser.image(shot.image_number(frame))
