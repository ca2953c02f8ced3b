"""The stages of a reconstruction, in order. docs/methods.md explains each.

1. `prepare_inputs` measures the pictures' scales, finds the streaks in every image, and saves them.
2. `fit_rig` checks the calibration and the clocks against those streaks, and corrects them.
3. `run_pilots` learns from a few seconds how these animals fly.
4. `follow_flights` strings streaks into tracklets in 3D, frame by frame.
5. `whole_flights` finds the couples, joins tracklets into flights, and smooths them.
6. `with_roles` keeps what is real, and tells the swarm from other insects. `judge` gives the verdict.

A long recording goes through stages 3 to 6 in stretches, which are then `sewn` together.
"""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np

from swarmscope.core.cameras.clock import NO_IMAGE
from swarmscope.core.compiling import compile_ahead
from swarmscope.core.errors import InputError
from swarmscope.core.language import N_, join_phrases
from swarmscope.core.progress import Progress, no_progress
from swarmscope.core.settings import Settings
from swarmscope.core.streaks.fliers import Fliers
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.results.folder import DIAGNOSIS_NAME, FACTS_NAME, holding, staging
from swarmscope.offline.stitching.smoother import Smoother
from swarmscope.offline.swarm.couples import put_back_couples, take_out_couples
from swarmscope.offline.swarm.findings import Findings
from swarmscope.offline.swarm.flights import Flights, whole_flights, with_roles
from swarmscope.offline.swarm.following import fitted_limits, follow_flights, follow_with_particles
from swarmscope.offline.swarm.inputs import Inputs, check_timing, other_way_up, prepare_inputs
from swarmscope.offline.swarm.learning.dynamics import learn_flight
from swarmscope.offline.swarm.learning.pilot import run_pilots
from swarmscope.offline.swarm.linking.flight_smoother import FlightSmoother, with_pointing_error
from swarmscope.offline.swarm.paper.smoothing import fit_smoother
from swarmscope.offline.swarm.reality import SCENERY, may_be_animals
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews
from swarmscope.offline.swarm.rig.corrections import unshared_px
from swarmscope.offline.swarm.rig.fitting import find_fliers, fit_rig
from swarmscope.offline.swarm.stretches import Stretch, about_stretches, deciding, sewn, stretches_of
from swarmscope.offline.swarm.verdict.evidence import gather, reprojection_px
from swarmscope.offline.swarm.verdict.judging import judge, overexposed
from swarmscope.offline.swarm.writing import Account, Result, draw, write_result

_UNKNOWN_SHAKE = 0.5  # of the shake: its slow part cannot be told from trees that lean
_MOST_PASSES, _TOO_LOOSE = 3, 3.0  # it is tracked again if the jerk was assumed so many times too large
_NO_EXPOSURE = N_("The exposure is unknown, so streak lengths were not used. Give --exposure-ms.")


@dataclass(frozen=True)
class _Followed:
    flights: Flights
    footage: CorrectedViews
    settings: Settings  # as they were used
    crowded_frames: list[int]
    dropped: Counter[str]  # tracks, by the reason
    notes: list[str]


def track(
    recording: str | Path,
    out: str | Path,
    *,
    fps: float | None = None,
    exposure_s: float | None = None,
    calibration: str | Path | None = None,
    settings: Settings | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Reconstruct a recording, and write its tracks, couples, contacts, joins and verdict into `out`.

    Args:
        recording: A folder with each camera's footage, a table of 2D points, or the `detections` folder
            of an earlier result. One camera's video or folder, with no calibration, gives tracks in pixels.
        out: The result folder. Detections already in it are used again if the images are unchanged.
        fps: Frames per second. Needed unless the footage states it.
        exposure_s: Unless the footage states it. The full method can measure it, less well.
        calibration: Defaults to calibration.toml in the recording.
        settings: By default, the animals' brightness, size and speed are measured.
        progress: Called with the stage's name, the steps done and the steps in all.

    Raises:
        InputError: The input is unusable. The message names the file, the cause and the remedy.
    """
    check_timing(fps, exposure_s)
    settings, out = settings or Settings(), Path(out)
    calibration_path = None if calibration is None else Path(calibration)
    with holding(out):
        inputs = prepare_inputs(Path(recording), out, fps, exposure_s, calibration_path, settings, progress)
        compile_ahead(progress)
        return _reconstruct(inputs, out, settings, progress)


def _reconstruct(inputs: Inputs, out: Path, settings: Settings, progress: Progress) -> Result:
    settings = settings.model_copy(update={"detection": inputs.index.settings})
    fliers = find_fliers(inputs)
    inputs, footage, speed_m_s = _checked_rig(inputs, fliers, settings, out)
    stretches, accounts, flight = (
        stretches_of(footage.frame_count, footage.fps),
        list[Account](),
        list[float](),
    )
    is_long, draft = len(stretches) > 1, staging(out)

    def follow(stretch: Stretch) -> _Followed:
        own, first = footage.during(stretch.tracked), stretch.tracked.start
        marked_frames, inner = [k - first for k in inputs.marked_frames], no_progress if is_long else progress
        if settings.method == "paper":
            return _papers_method(own, settings, marked_frames, inner)
        return _full_method(own, speed_m_s, settings, marked_frames, inner)

    def tracked(stretch: Stretch) -> tuple[Stretch, Findings]:
        followed = follow(stretch)
        accounts.append(account := _account(followed, fliers, inputs))
        findings = Findings.of(followed.flights, followed.footage, followed.crowded_frames, followed.dropped)
        if account.judgement.verdict == "failed":
            findings = replace(findings, couples=[], contacts=[])
        flight.append(len(findings.tracks) or _flying(followed.footage, fliers))
        if is_long:
            progress("Tracking", stretch.own.stop, footage.frame_count)
        elif account.judgement.verdict != "good":
            draw(draft / DIAGNOSIS_NAME, inputs, followed.footage, followed.flights)
        return stretch, findings.later(stretch.tracked.start, footage.fps)

    findings, judgements = sewn(map(tracked, stretches), footage.fps), [each.judgement for each in accounts]
    account = accounts[chosen := deciding(judgements, flight)]
    if is_long and account.judgement.verdict != "good":
        again = follow(stretches[chosen])
        draw(draft / DIAGNOSIS_NAME, inputs, again.footage, again.flights)
    notes = [*account.notes, *about_stretches(stretches, judgements, flight, inputs.first_frame)]
    return write_result(draft, inputs, footage, findings, replace(account, notes=notes))


def _account(followed: _Followed, fliers: Sequence[Fliers], inputs: Inputs) -> Account:
    flights, footage, settings = followed.flights, followed.footage, followed.settings
    evidence = gather(flights, footage, fliers, settings.tracker.max_speed_m_s)
    return Account(
        settings,
        footage.errors,
        float(np.median(footage.exposures_s)) or None,
        reprojection_px(flights.tracks, footage),
        evidence,
        judge(evidence, footage, fliers, inputs.index),
        followed.notes,
    )


def _flying(footage: CorrectedViews, fliers: Sequence[Fliers]) -> float:
    """About how many points could have been tracked, by what the first camera shows."""
    images = [footage.stored_frames(frame)[0] for frame in range(footage.frame_count)]
    own = Fliers.among([fliers[0].marks[k] for k in images if k != NO_IMAGE], footage.fps)
    return own.per_frame * len(own.marks)


def _checked_rig(
    inputs: Inputs, fliers: Sequence[Fliers], settings: Settings, out: Path
) -> tuple[Inputs, CorrectedViews, float | None]:
    try:
        return inputs, *fit_rig(inputs, fliers, settings)
    except InputError as error:
        if turned := other_way_up(inputs):
            with suppress(InputError):
                return turned, *fit_rig(turned, fliers, settings)
        if (out / FACTS_NAME).exists():  # an earlier result stays as it was
            raise
        draw(out / DIAGNOSIS_NAME, inputs, CorrectedViews.as_calibrated(inputs), Flights([], []))
        # White hides an animal in one camera and not in the other, so the mismatch says nothing of the rig.
        cause = join_phrases(overexposed(inputs.index)) or str(error)
        text = N_("{path} shows what was detected.", path=out / DIAGNOSIS_NAME)
        raise InputError(join_phrases([cause, text])) from error


def _without_scenery(
    tracklets: list[Tracklet], footage: CorrectedViews, dropped: Counter[str]
) -> list[Tracklet]:
    kept = list(compress(tracklets, may_be_animals(tracklets, footage)))
    dropped[SCENERY] += len(tracklets) - len(kept)
    return kept


def _papers_method(
    footage: CorrectedViews, settings: Settings, marked_frames: list[int], progress: Progress
) -> _Followed:
    limits, dropped = settings.tracker, Counter[str]()
    tracklets, crowded_frames = follow_with_particles(footage, settings, progress)
    tracklets = _without_scenery(tracklets, footage, dropped)
    smooth = partial(fit_smoother(tracklets, footage, limits).smooth_all, rounds=3)
    flights = Flights([], [])
    if tracklets := smooth(tracklets):
        footage = footage.with_sizing_of(tracklets)
        tracklets, pairings, contacts = take_out_couples(tracklets, footage, marked_frames)
        tracks, couples = put_back_couples(tracklets, pairings, footage, smooth)
        flights = Flights(tracks, [], couples, contacts)
    flights = with_roles(flights, footage, settings, dropped)
    notes = [] if footage.exposures_s.any() or not footage.detector.has_shapes else [_NO_EXPOSURE]
    return _Followed(flights, footage, settings, crowded_frames, dropped, notes)


def _full_method(
    footage: CorrectedViews,
    speed_m_s: float | None,
    settings: Settings,
    marked_frames: list[int],
    progress: Progress,
) -> _Followed:
    limits = settings.tracker
    progress("Learning the flight", 0, 1)
    pilot = run_pilots(footage, speed_m_s, limits)
    footage = pilot.footage
    progress("Learning the flight", 1, 1)

    # In a crowd, too loose a model swaps animals, and the pilots' brief tracks then confirm it.
    flight = pilot.flight
    for _ in range(_MOST_PASSES):
        assumed, dropped = flight, Counter[str]()
        tracklets, crowded_frames = follow_flights(footage, assumed, limits, progress)
        tracklets = _without_scenery(tracklets, footage, dropped)
        flight = learn_flight(tracklets, footage, assumed, limits.streak_ends)
        if np.trace(assumed.jerk_covariance) < _TOO_LOOSE**2 * np.trace(flight.jerk_covariance):
            break
    settings = settings.model_copy(update={"tracker": fitted_limits(limits, assumed, footage.fps)})
    smoother = FlightSmoother(footage, Smoother.of(flight, footage.fps), limits.streak_ends)
    tracklets = smoother.smooth_all(tracklets, rounds=3)
    footage = footage.with_sizing_of(tracklets)

    flights = whole_flights(tracklets, replace(smoother, footage=footage), settings, marked_frames, progress)
    flights = with_roles(flights, footage, settings, dropped)
    measured_px = unshared_px(footage.usual_cameras, footage.refits), _UNKNOWN_SHAKE * footage.shake_px
    pointing_px = math.hypot(settings.flights.pointing_error_px, *measured_px)
    flights = replace(flights, tracks=[with_pointing_error(t, footage, pointing_px) for t in flights.tracks])
    return _Followed(flights, footage, settings, crowded_frames, dropped, pilot.notes)
