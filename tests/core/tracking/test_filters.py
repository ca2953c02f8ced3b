"""The tracker and the smoother, on streaks computed straight from known flights."""

import numpy as np
import pytest

from swarmscope.core.cameras.camera import rig_optics
from swarmscope.core.estimation.kalman import kalman_filter, smooth
from swarmscope.core.estimation.motion import Flight, constant_velocity
from swarmscope.core.settings import TrackerSettings
from swarmscope.core.simulator.rig import bar_rig
from swarmscope.core.streaks.streak import PIXEL, STREAK
from swarmscope.core.tracking.filters import KalmanFilter
from swarmscope.core.tracking.frame import FrameDetections, Viewing
from swarmscope.core.tracking.measurement import StreakErrors
from swarmscope.core.tracking.particles import ParticleFilter
from swarmscope.core.tracking.tracker import Tracker

CAMERAS, CENTRE = bar_rig(2, (1280, 960), 40, 0.2, 2.0)
EXPOSURE_S = 0.025
VIEWING = Viewing(CAMERAS, rig_optics(CAMERAS), EXPOSURE_S, StreakErrors(0.3))


def streaks_of(states, faint=False):
    streaks = np.zeros((2, len(states)), STREAK)
    for view, camera in enumerate(CAMERAS):
        mid = streaks["mid_px"][view] = camera.project(states[:, :3])
        streaks["half_px"][view] = camera.project(states[:, :3] + states[:, 3:] * EXPOSURE_S / 2) - mid
        streaks["camera"][view] = view
    streaks["half_px"][1] *= -1  # the order of the ends is unknown
    streaks["mid_covariance_px2"], streaks["half_covariance_px2"] = (0.1, 0, 0.1), (2, 0, 2)
    streaks["width_px"], streaks["darkness_px2"], streaks["faint"] = 1, 5, faint
    return streaks.ravel()


def straight(frame, start=(-0.3, 0, 0), velocity=(1, 0.2, 0.1)):
    return np.array([[*(CENTRE + start + np.array(velocity) * frame / 25), *velocity]])


@pytest.fixture(params=["particles", "kalman"])
def follow(request):
    def run(frames, **settings):
        if request.param == "particles":
            chosen = ParticleFilter(constant_velocity(0.04, 8), 200, np.random.default_rng(0))
        else:
            chosen = KalmanFilter(Flight.guessed(1.0, 5.0), 25)
        tracker = Tracker(2, 25, chosen, TrackerSettings(split_occlusions=False, **settings))
        for frame, streaks in enumerate(frames):
            tracker.step(FrameDetections(frame, streaks, np.empty(0, PIXEL), np.ones(2, bool)), VIEWING)
        return tracker.finish(), tracker.crowded_frames

    return run


def spans(tracklets):
    return [(tracklet.first_frame, len(tracklet)) for tracklet in tracklets]


@pytest.mark.parametrize("direction", [1, -1])
def test_the_filter_finds_the_direction_of_flight_from_unordered_ends(follow, direction):
    velocity = direction * np.array([1, 0.2, 0.1])
    (tracklet,), _ = follow([streaks_of(straight(k, (0, 0, 0), velocity)) for k in range(10)])
    assert tracklet.states[1, 3] == pytest.approx(direction, abs=0.15)
    assert tracklet.states[-1, 3:] == pytest.approx(velocity, abs=0.15)


def test_a_target_needs_four_frames_and_survives_three_misses_but_not_four(follow):
    def shown(*frames):
        return spans(
            follow([streaks_of(straight(k)[: k in frames]) for k in range(18)], max_missed_frames=3)[0]
        )

    assert shown(1, 2, 3) == []
    assert shown(*range(5), *range(8, 14)) == [(0, 14)]
    assert shown(*range(5), *range(9, 14)) == [(0, 5), (9, 5)]


@pytest.mark.parametrize("follow", ["kalman"], indirect=True)
@pytest.mark.parametrize(("others", "expected"), [(0, [(0, 16)]), (3000, [(0, 6), (11, 5)])])
def test_a_lost_target_is_given_up_sooner_in_a_crowd(follow, others, expected):
    crowd = streaks_of(np.repeat(straight(0, (0, 0, 0.4)), others, axis=0))[:others]  # all in one camera
    frames = [np.concatenate([crowd, streaks_of(straight(k)[: not 6 <= k < 11])]) for k in range(16)]
    assert spans(follow(frames)[0]) == expected


def test_faint_streaks_continue_a_track_but_never_start_one(follow):
    frames = [streaks_of(straight(k), faint=k >= 5) for k in range(14)]
    assert spans(follow(frames)[0]) == [(0, 14)]
    assert spans(follow(frames, second_search=False)[0]) == [(0, 5)]
    assert spans(follow(frames[5:])[0]) == []


@pytest.mark.parametrize("follow", ["particles"], indirect=True)
def test_a_later_frame_overturns_the_likeliest_assignment(follow):
    """The animal swerves just as a decoy appears where it was expected."""

    def swerving(frame):
        return straight(frame) + (frame > 5) * np.array([0, 0, 0.6 * (frame - 5.5) / 25, 0, 0, 0.6])

    frames = [
        streaks_of(np.vstack([swerving(k), straight(k)[: k == 6] - [0, 0, 0.006, 0, 0, 0.3]]))
        for k in range(12)
    ]

    def error_m(**settings):
        return abs(follow(frames, **settings)[0][0].states[6, 2] - swerving(6)[0, 2])

    assert error_m() < 0.002
    assert error_m(hypotheses=1) > 0.01


def test_a_large_cluster_is_flagged_and_still_tracked(follow):
    starts = [(-0.3, 0, 0.001 * k) for k in range(6)]
    frames = [streaks_of(np.vstack([straight(k, start) for start in starts])) for k in range(10)]
    tracklets, crowded = follow(frames, max_cluster_targets=3)
    assert crowded
    assert spans(tracklets) == [(0, 10)] * 6


@pytest.mark.parametrize("seed", range(5))
def test_smoothing_equals_least_squares_over_the_whole_track(seed):
    rng, count = np.random.default_rng(seed), 8
    motion, rows, mean = constant_velocity(0.5, 2.0), rng.normal(size=(count, 3, 7)), rng.normal(size=6)
    rows[3] = 0
    scales = rng.uniform(0.2, 5, count)
    filtered = kalman_filter(rows, mean, np.eye(6), motion.transition, motion.offset, motion.noise, scales)
    means, covariances, used, freedom = smooth(rows, filtered, motion.transition, motion.noise, scales)
    picks = np.eye(6 * count).reshape(count, 6, -1)
    whiten = np.linalg.inv(np.linalg.cholesky(scales[1:, None, None] * motion.noise))
    design = np.vstack(
        [picks[0], *(rows[:, :, :6] @ picks), *(whiten @ (picks[1:] - motion.transition @ picks[:-1]))]
    )
    wanted = np.concatenate([mean, rows[:, :, 6].ravel(), np.zeros(6 * count - 6)])
    assert means.ravel() == pytest.approx(np.linalg.lstsq(design, wanted)[0])
    assert covariances[3] == pytest.approx(np.linalg.inv(design.T @ design)[18:24, 18:24])
    steps = design[-6 * (count - 1) :].reshape(count - 1, 6, -1)
    assert used[1:] == pytest.approx(((steps @ means.ravel()) ** 2).sum(axis=1))
    left = np.einsum("kia,ab,kib->k", steps, np.linalg.inv(design.T @ design), steps)
    assert freedom[1:] == pytest.approx(6 - left)
