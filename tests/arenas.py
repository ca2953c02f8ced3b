"""Small pictures of long dark animals."""

import numpy as np

from swarmscope.core.io.track_table import read_tracks
from swarmscope.core.simulator.discs import shaded
from swarmscope.offline.arena.session import Session
from swarmscope.offline.arena.setup import ArenaSettings, Film

FLOOR = np.ones((120, 240), np.float32)


def drawn(animals, floor=FLOOR, opacity=0.7):
    """Each animal is (x, y) or (x, y, angle), and 20 px long."""
    discs = [
        (x + k * np.cos(sum(angle)), y + k * np.sin(sum(angle)), 3.5)
        for x, y, *angle in animals
        for k in np.linspace(-6.5, 6.5, 9)
    ]
    return shaded(floor, np.array(discs).reshape(-1, 3), opacity)


def filmed(frames, **options):
    rng = np.random.default_rng(0)
    return [
        (180 * drawn(each, **options) + rng.normal(0, 2.5, FLOOR.shape)).clip(0, 255).astype(np.uint8)
        for each in frames
    ]


def play(images, out, **settings):
    film = Film(
        "film", 30, images[:: max(len(images) // 30, 1)], lambda: enumerate(images), len(images), out.parent
    )
    Session(film.without_mesh(), lambda: ArenaSettings(**settings), out).play()
    return read_tracks(out / "tracks.csv")
