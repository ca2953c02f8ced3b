import numpy as np
import pytest

from swarmscope.core.background.binning import binned
from swarmscope.core.background.contrast import OWN_LEVELS, Lighting
from swarmscope.core.settings import DetectionSettings
from swarmscope.core.simulator.render import Scenery, draw_silhouette, expose
from swarmscope.core.streaks import blobs, finder, matched, sliding_window, streak_fit
from swarmscope.core.streaks.leaf_spots import LeafSpots
from swarmscope.core.streaks.patches import kept_image, restore
from swarmscope.core.streaks.pieces import join_bends, join_limbs
from swarmscope.core.tracking.occlusion import split_blob


def film(streaks, frames=7, shown_in=3, flicker=0.0, level=600):
    """Noisy sky, with streaks (x, y, half x, half y, radius) in one frame."""
    rng = np.random.default_rng(0)
    images = []
    for frame in range(frames):
        light = np.ones((200, 260), np.float32)
        for x, y, half_x, half_y, radius in streaks if frame == shown_in else []:
            draw_silhouette(
                light, np.array([x, y]) + np.linspace(-1, 1, 60)[:, None] * [half_x, half_y], radius, 0.8
            )
        images.append(expose(light, level * (1 + flicker * (-1) ** frame), 5, rng))
    return images


def detect(images, **settings):
    return [found for _, found in sliding_window.detect(enumerate(images), DetectionSettings(**settings))]


def clear(found):
    return found.streaks[found.streaks["faint"] == 0]


@pytest.mark.parametrize("angle", np.linspace(0, np.pi, 7))
@pytest.mark.parametrize("polarity", ["dark", "bright"])
def test_a_streak_gives_its_midpoint_and_ends(angle, polarity):
    half = 12 * np.array([np.cos(angle), np.sin(angle)])
    images = film([(120.3, 90.6, *half, 2)])
    (streak,) = clear(
        detect([1023 - image if polarity == "bright" else image for image in images], polarity=polarity)[3]
    )
    assert streak["mid_px"] == pytest.approx([120.3, 90.6], abs=0.7)
    assert streak["half_px"] * np.sign(streak["half_px"] @ half) == pytest.approx(half, abs=1.2)


@pytest.mark.parametrize(("frames", "shown_in"), [(2, 0), (4, 3), (12, 0), (12, 11)])
def test_the_first_and_last_frames_of_short_films_are_searched(frames, shown_in):
    found = detect(film([(120, 90, 5, 5, 2)], frames, shown_in))
    counts = [np.sum(np.hypot(*(clear(f)["mid_px"] - [120, 90]).T) < 2) for f in found]
    assert counts == [int(frame == shown_in) for frame in range(frames)]


def test_a_bird_is_rejected_by_its_area():
    assert clear(detect(film([(60, 60, 5, 5, 2), (170, 120, 15, 0, 18)]))[3])["mid_px"].round().tolist() == [
        [60, 60]
    ]


@pytest.mark.parametrize("level", [150, 800])
def test_the_threshold_follows_light_and_flicker(level):
    counts = [len(clear(found)) for found in detect(film([(120, 90, 5, 0, 2)], flicker=0.05, level=level))]
    assert counts == [0, 0, 0, 1, 0, 0, 0]


def test_bit_alignment_changes_nothing():
    images = film([(120, 90, 9, 3, 2)])
    assert np.array_equal(detect(images)[3].streaks, detect([image << 6 for image in images])[3].streaks)


def test_black_and_saturated_images_have_no_streaks():
    for level in (0, 255):
        assert not any(len(found.streaks) for found in detect([np.full((50, 60), level, np.uint8)] * 8))


def test_a_crowded_image_keeps_its_darkest_streaks(monkeypatch):
    monkeypatch.setattr(blobs, "MAX_STREAKS", 2)
    found = detect(film([(40, 40, 2, 0, 1.5), (100, 100, 2, 0, 3), (160, 160, 2, 0, 2.5)]))[3]
    assert found.crowded
    assert found.streaks["mid_px"].round().tolist() == [[100, 100], [160, 160]]
    assert found.pixels["x"][found.streaks["first_pixel"][1] :].mean() == pytest.approx(160, abs=1)


@pytest.mark.parametrize("second", [(124, 93, 3, 13), (127, 95, 12, -6), (135, 92, 0, 2)])
def test_em_splits_a_merged_blob(second):
    true = np.array([(120, 90, 13, 2), second], float)
    found = detect(film([(*streak, 2) for streak in true]))[3]
    (blob,) = clear(found)
    pixels, parts = found.pixels[blob["first_pixel"] :][: blob["pixel_count"]], np.repeat(blob, 2)
    predicted = true + np.array([[2, -2, 1, 1], [-1, 2, -1, 1]])
    split_blob(pixels, predicted[:, :2].copy(), predicted[:, 2:].copy(), np.ones(2), parts)
    assert parts["mid_px"] == pytest.approx(true[:, :2], abs=1.5)
    assert parts["darkness_px2"].sum() == pytest.approx(blob["darkness_px2"], rel=1e-4)


def search(images, **settings):
    def read():
        return enumerate(binned(image, 2) for image in images)

    lighting = Lighting(OWN_LEVELS[settings.get("polarity", "dark")])
    return [
        found for _, found in matched.detect(read, len(images), 25, DetectionSettings(**settings), lighting)
    ]


def fitted(images, frame=10, **settings):
    return search(images, **settings)[frame]


@pytest.mark.parametrize("polarity", ["dark", "bright"])
def test_crossing_streaks_are_fitted_apart_to_a_fraction_of_a_pixel(polarity):
    true = np.array([(120.3, 90.6, 13, 2), (124.1, 93.2, 3, 13)])
    images = film([(*streak, 2) for streak in true], 20, 10, flicker=0.03)
    found = clear(
        fitted([1023 - image if polarity == "bright" else image for image in images], polarity=polarity)
    )
    found = found[np.argsort(found["mid_px"][:, 0])]
    assert found["mid_px"] == pytest.approx(true[:, :2], abs=0.5)
    assert abs(found["half_px"]) == pytest.approx(true[:, 2:], abs=0.7)


@pytest.mark.parametrize("seed", range(3))
def test_a_chain_of_streaks_is_fitted_together_and_the_weights_are_kept(seed):
    rng = np.random.default_rng(seed)
    true = np.array([[15 + 6 * k, 30, 4, 4 * (-1) ** k, 5, 0.7] for k in rng.permutation(6)])
    contrast, weight = np.zeros((60, 70), "f4"), rng.uniform(1e4, 2e4, (60, 70)).astype("f4")
    for streak in true:
        streak_fit.draw(contrast, streak, 1.0)
    found, before = true + rng.normal(0, 0.3, true.shape) * [1, 1, 1, 1, 1, 0], weight.copy()
    streak_fit.fit(contrast, weight, found, found.copy(), np.zeros((6, 6, 6)))
    assert found == pytest.approx(true, abs=0.03)
    assert (weight == before).all()


def test_a_long_streak_too_faint_for_a_threshold_is_found_by_the_matched_filter():
    images = film([(130, 100, 30, 12, 1.05)], 20, 10)
    assert not len(clear(detect(images)[10]))
    assert clear(fitted(images))["mid_px"] == pytest.approx(np.array([[130, 100]]), abs=4)


def test_the_fit_rejects_a_bird_too():
    assert clear(fitted(film([(60, 60, 5, 5, 2), (170, 120, 15, 0, 18)], 20, 10)))[
        "mid_px"
    ].round().tolist() == [[60, 60]]


def test_an_insect_shows_in_front_of_swaying_leaves_and_the_leaves_do_not():
    rng = np.random.default_rng(0)
    scenery, images, places = Scenery((260, 200), 0.1, 0.6, rng), [], {}
    for frame in range(60):
        light, places[frame] = scenery.light(frame / 25), (20 + 37 * frame % 220, 20 + 0.6 * frame)
        draw_silhouette(light, places[frame] + np.linspace(-8, 8, 40)[:, None] * [1, 0.3], 2, 0.8)
        images.append(expose(light, 600, 5, rng))
    found = [clear(f)["mid_px"] for f in search(images)][2:-2]
    hits = [np.sum(np.hypot(*(mids - places[frame]).T) < 5) for frame, mids in enumerate(found, 2)]
    assert np.mean(hits) > 0.9
    assert np.mean([len(mids) for mids in found]) < 1.3


@pytest.mark.parametrize("seed", range(3))
def test_the_fits_covariance_matches_its_scatter(seed):
    rng = np.random.default_rng(seed)
    true = np.array([20, 20, *rng.uniform(2, 6, 2), 1.5, rng.uniform(0.7, 1.2)])
    scores = []
    for _ in range(150):
        contrast, weight = (
            rng.normal(0, 0.01, (40, 40)).astype(np.float32),
            np.full((40, 40), 1e4, np.float32),
        )
        streak_fit.draw(contrast, true, 1.0)
        found = true[None] * [1.03, 0.98, 0.8, 1.1, 0.7, 1.2]
        information = streak_fit.fit(contrast, weight, found, found.copy(), np.zeros((1, 6, 6)))[2]
        scores.append((found[0] - true) / np.sqrt(np.diag(np.linalg.inv(information))))
    assert np.mean(scores, axis=0) == pytest.approx(0, abs=0.35)
    assert np.std(scores, axis=0) == pytest.approx(1, abs=0.25)


def test_saved_patches_give_the_same_streak_again():
    found = fitted(film([(120, 90, 9, 3, 2)], 20, 10))
    streak = finder.from_records(clear(found))
    window = restore(kept_image(found.sensitivity, found.patches), streak, 6.0)
    streak[:, :2] -= window.left, window.top
    again = streak * 1.01
    streak_fit.fit(window.contrast, window.weight, again, again.copy(), np.zeros((1, 6, 6)))
    assert again == pytest.approx(streak, abs=0.1)


def test_flat_images_have_no_fitted_streaks():
    for level in (0, 255):
        assert not len(fitted([np.full((51, 61), level, np.uint8)] * 20).streaks)


@pytest.mark.parametrize("kind", ["noise", "stripes", "another scene"])
def test_a_sudden_change_of_picture_costs_a_bounded_amount_of_work(kind, monkeypatch):
    rng, work, find_all = np.random.default_rng(0), [], finder.find_all
    monkeypatch.setattr(finder, "find_all", lambda *given: work.append(find_all(*given)) or work[-1])
    scenery = Scenery((520, 400), 0.1, 0.3, rng)
    images = [expose(scenery.light(frame / 25), 600, 5, rng) for frame in range(45)]
    for frame in range(25):
        light = {
            "noise": rng.uniform(0.2, 1.5, (400, 520)),
            "stripes": np.tile(1 + 0.5 * np.sin(np.arange(520) / 2 + frame), (400, 1)),
            "another scene": scenery.light(frame)[::-1],
        }[kind]
        images.append(expose(light.astype(np.float32), 600, 5, rng))
    search(images)
    assert max(done for *_, done in work) < 2e6  # four times what a quiet image is allowed


def joined(join, streaks, *limits):
    streaks = np.array(streaks, float)
    return join(
        streaks, np.tile(0.01 * np.eye(6), (len(streaks), 1, 1)), np.full(len(streaks), 12.0), *limits
    )[0]


def test_a_bent_streak_is_one_animal_and_two_that_cross_are_two():
    (whole,) = joined(join_bends, [(10, 20, 10, 0, 0.5, 0.7), (26, 28, 6, 8, 0.5, 0.7)], 1.0, 6.0)
    assert whole[[0, 1, 4]] == pytest.approx([18, 24, 1])
    assert abs(whole[2:4]) == pytest.approx([16, 8])
    assert len(joined(join_bends, [(10, 20, 10, 0, 1, 0.7), (11, 21, 6, 8, 1, 0.7)], 1.0, 6.0)) == 2


def test_a_large_bodys_limbs_are_one_streak_and_its_neighbour_another():
    streaks = [(20, 20, 3, 0, 12, 1), (20, 23, 1, 2, 3, 0.8), (20, 17, 1, -2, 3, 0.8), (40, 20, 3, 0, 1, 0.7)]
    assert joined(join_limbs, streaks, 1.0)[:, [0, 1, 4]] == pytest.approx(
        np.array([[20, 20, 18], [40, 20, 1]])
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_trembling_leaf_is_told_from_an_animal_that_hovers_and_one_that_passes(seed):
    rng, spots, leaves = np.random.default_rng(seed), LeafSpots((640, 480), 25), []
    for frame in range(75):
        places = [(100, 100), (300 + 0.1 * frame, 200), (8 * frame, 300)]
        leaves.append(spots.visit(rng.normal(places, [[2.5], [0.25], [0.25]]))[1])
    leaf, hovering, passing = np.mean(leaves[25:], axis=0)
    assert leaf > 0.85
    assert hovering == passing == 0
