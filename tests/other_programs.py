"""Simulated flights, written as other programs write theirs."""

from functools import cache

import numpy as np
import pandas as pd

from swarmscope.core.simulator.simulation import Simulation

from helpers import small_scene

FPS = 50
XYZ = ["x_m", "y_m", "z_m"]


@cache
def flights():
    """Six, of 4 s. Shared between tests: do not change it."""
    frames = np.arange(4 * FPS)
    paths_m = Simulation(small_scene(animals=6, frames=100)).positions_m(frames / FPS).swapaxes(0, 1)
    table = pd.DataFrame(paths_m.reshape(-1, 3).round(4), columns=XYZ)
    frame = np.tile(frames, 6)
    return table.assign(flight=np.repeat(np.arange(1, 7), len(frames)), frame=frame, time_s=frame / FPS)


def mean_speed_m_s():
    paths_m = flights()[XYZ].to_numpy().reshape(6, -1, 3)
    return np.linalg.norm(np.diff(paths_m, axis=1), axis=2).mean() * FPS


def named(names, scale=1, **columns):
    return (flights()[XYZ] * scale).round(6).set_axis(names, axis=1).assign(**columns)


def clock(start, style):
    return (pd.Timestamp(start) + pd.to_timedelta(flights().time_s, "s")).dt.round("ms").dt.strftime(style)


def trackit():
    f = flights()
    slipping_s = (f.time_s + 7.263 + 0.001 * (f.frame > 90)).round(3)
    return named(["XSplined", "YSplined", "ZSplined"], object=f.flight, time=slipping_s)


def dltdv():
    by_flight = {flight: own[XYZ].to_numpy() for flight, own in flights().groupby("flight")}
    return pd.DataFrame({f"pt{k}_{a}": m[:, j] for k, m in by_flight.items() for j, a in enumerate("XYZ")})


def braid():
    f = flights()
    stamps_s = (1.6e9 + f.time_s).mask(f.frame < 10)  # until its clock model has settled
    return named(list("xyz"), obj_id=f.flight, frame=f.frame + 50_000, timestamp=stamps_s)


def spreadsheet(**when):
    return named(["X (cm)", "Y (cm)", "Z (cm)"], 100, **{"Track ID": flights().flight}, **when)


def uneven():
    rng = np.random.default_rng(5)
    kept = flights().drop(columns="frame")[rng.random(len(flights())) < 0.7]
    return kept.assign(time_s=(kept.time_s + rng.normal(0, 0.002, len(kept))).round(4))


def slowing():
    """The camera falls to half its rate, and goes on counting."""
    kept = flights().query("frame < 100 or frame % 2 == 0")
    return kept.assign(frame=kept.groupby("flight").cumcount())


def fragmented():
    """Flight 1 goes on as 11 after a gap, and 2 as 12 and then 22, which begins before 12 has ended."""
    f = flights()
    spans = {1: (0, 80), 11: (86, 199), 2: (0, 50), 12: (53, 140), 22: (139, 199)}
    parts = [f[(f.flight == k % 10) & f.frame.between(*span)].assign(flight=k) for k, span in spans.items()]
    return pd.concat([*parts, f[f.flight > 2]])
