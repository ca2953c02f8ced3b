"""What moves a whole picture, or lies over all of it: shake, a knock, and a mesh."""

import cv2
import numpy as np
import pytest

from swarmscope.core.background.netting import Netting
from swarmscope.core.background.steadying import Steadier, shifted

RNG = np.random.default_rng(0)
SCENERY = (500 + 600 * cv2.GaussianBlur(RNG.normal(0, 1, (400, 520)), (0, 0), 3)).astype(np.float32)


def seen(offset):
    moved = cv2.warpAffine(
        SCENERY, np.column_stack([np.eye(2), offset]), SCENERY.shape[::-1], flags=cv2.INTER_CUBIC
    )
    return (moved[50:-50, 60:-60] + RNG.normal(0, 2, (300, 400))).astype(np.float32)


def wander(offsets):
    steadier, found = Steadier(25), []
    for offset in offsets:
        steadier.follow(seen(offset))
        found.append(steadier.wander)
    return np.array(found)


@pytest.mark.parametrize("shake_cells", [1, 7], ids=["tripod", "hand-held"])
def test_a_shake_is_measured_to_a_small_part_of_a_cell(shake_cells):
    offsets = np.random.default_rng(1).normal(0, shake_cells, (40, 2))
    assert np.diff(wander(offsets)[5:], axis=0) == pytest.approx(np.diff(offsets[5:], axis=0), abs=0.15)


def test_a_still_camera_and_a_slow_drift_of_all_the_sky_are_left_alone():
    assert not wander(np.zeros((30, 2))).any()
    assert not wander(np.outer(np.arange(30), [0.1, 0])).any()


@pytest.mark.parametrize("jump", [(3, 0), (-35, 12)])
def test_a_knock_is_measured_however_far_it_goes(jump):
    assert wander(np.outer(np.arange(24) > 15, jump))[-1] == pytest.approx(jump, abs=0.4)


def test_shifting_takes_the_offset_out():
    assert abs(shifted(seen((2.3, -1.6)), np.array([2.3, -1.6])) - seen((0, 0)))[8:-8, 8:-8].mean() < 3


@pytest.mark.parametrize(("period", "angle"), [(3.5, 0), (7, 0.5), (11, 1.2)])
def test_a_stirring_mesh_is_taken_out_and_a_spot_is_not(period, angle):
    y, x = np.indices((300, 400))
    along = x * np.cos(angle) + y * np.sin(angle)
    meshed = [
        seen((0, 0)) * np.float32(1 - 0.2 * np.cos(np.pi * (along + 1.3 * k) / period) ** 4) for k in range(9)
    ]
    netting, spot = Netting.find(meshed), np.float32(1 - 0.3 * np.exp(-((x - 200) ** 2 + (y - 150) ** 2) / 2))
    change = netting.removed(meshed[1] * spot) / netting.removed(meshed[0]) - 1
    assert np.std(change[20:-20, 20:-20]) < 0.01 < np.std(meshed[1] / meshed[0]) / 3
    assert change[150, 200] == pytest.approx(-0.3, abs=0.04)


def test_a_shaking_picture_has_no_mesh():
    assert Netting.find([seen(offset) for offset in RNG.normal(0, 2, (9, 2))]) is None
