"""The approach of a female and her focal male, as in section 4.3 of Butail et al. (2012)."""

from dataclasses import dataclass

import numpy as np
import scipy

from swarmscope.core.arrays import Floats, Ints, runs
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import TrackTable, group_rows
from swarmscope.offline.analysis.pairs import CLOSE_M
from swarmscope.offline.analysis.swarm import Swarm, distance_m, mean_or_none, ratio, speeds
from swarmscope.offline.behaviour.states import in_copula
from swarmscope.offline.results.meetings import Couple
from swarmscope.offline.results.reading import Reconstruction


@dataclass(frozen=True)
class Mating:
    couple: Couple
    female: TrackTable  # both in the frames, up to the coupling, in which both were followed
    male: TrackTable
    figures: Row

    @property
    def separation_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.female.position_m - self.male.position_m, axis=1))

    def frame_rows(self) -> list[Row]:
        columns = {
            "frame": self.female.frame,
            "time_s": self.female.time_s,
            "separation_m": self.separation_m,
            "female_speed_m_s": speed_m_s(self.female),
            "male_speed_m_s": speed_m_s(self.male),
        }
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [{"mating": self.figures["mating"]} | dict(zip(columns, row, strict=True)) for row in rows]


def speed_m_s(tracks: TrackTable) -> Floats:
    return np.asarray(np.linalg.norm(tracks.velocity_m_s, axis=1))


def describe_mating(result: Reconstruction, swarm: Swarm, number: int, couple: Couple) -> Mating:
    tracks = result.tracks
    before = tracks.frame <= couple.start_frame
    hers, his = (before & (tracks.track_id == t) for t in (couple.female_track_id, couple.male_track_id))
    shared = np.isin(tracks.frame, np.intersect1d(tracks.frame[hers], tracks.frame[his]))
    female, male = tracks.select(hers & shared), tracks.select(his & shared)
    mating = Mating(couple, female, male, {})
    males = tracks.select(swarm.members & np.isin(tracks.frame, tracks.frame[hers]))
    her_speeds = speed_m_s(tracks.select(hers))
    by_male = [speed_m_s(males)[rows] for rows in group_rows(males.track_id, males.frame).values()]
    stride = autocorrelation_frames([her_speeds, *by_male])
    her_distance_m, his_distance_m = (distance_m(t) if len(t) else None for t in (female, male))
    comparisons = {
        "female_focal_male": [[speed_m_s(female)], [speed_m_s(male)]],
        "female_males": [[her_speeds], by_male],
        "among_males": [[series] for series in by_male],
    }
    mating.figures.update(
        {
            "mating": number,
            "start_frame": couple.start_frame,
            "female_track_id": couple.female_track_id,
            "male_track_id": couple.male_track_id,
            "confidence": couple.confidence,
            "female_seen_s": len(her_speeds) / result.fps,
            "both_seen_s": len(female) / result.fps,
            "close_encounters": count_encounters(female.frame, mating.separation_m) if len(female) else None,
            "female_distance_m": her_distance_m,
            "male_distance_m": his_distance_m,
            "female_to_male_distance": ratio(her_distance_m, his_distance_m),
            **{f"female_{name}": value for name, value in speeds(tracks.velocity_m_s[hers]).items()},
            "male_speed_m_s": mean_or_none(speed_m_s(male)),
            "swarm_speed_m_s": mean_or_none(speed_m_s(males)),
            "female_below_centroid": _share_below(tracks.select(hers), swarm),
            "independent_every_frames": stride,
            **_speed_tests(comparisons, stride),
            "sexes": couple.sexes,
            "basis": couple.basis,
            **_flight_in_copula(result, couple),
        }
    )
    return mating


def _speed_tests(comparisons: dict[str, list[list[Floats]]], stride: int) -> Row:
    """H and p, on every frame and on one in `stride`. A comparison is groups, each of animals' speeds."""
    row: Row = {}
    for name, groups in comparisons.items():
        for suffix, step in (("", 1), ("_thinned", stride)):
            samples = [np.concatenate([np.empty(0), *(series[::step] for series in g)]) for g in groups]
            row[f"h_{name}{suffix}"], row[f"p_{name}{suffix}"] = _kruskal_wallis(samples)
    return row


def _flight_in_copula(result: Reconstruction, couple: Couple) -> Row:
    # In another program's tracks, either partner's may go on as the couple's.
    coupled = result.tracks.select(in_copula(result.tracks, couple))
    together = coupled.select(max(coupled.rows_by_track().values(), key=len, default=coupled.frame[:0]))
    return {
        "couple_seen_s": len(together) / result.fps,
        "couple_distance_m": distance_m(together) if len(together) else None,
        "couple_speed_m_s": mean_or_none(speed_m_s(together)),
    }


def count_encounters(frames: Ints, separation_m: Floats) -> int:
    """The number of unbroken runs below CLOSE_M, plus one if the tracks end before the final approach."""
    return len(runs(frames[separation_m < CLOSE_M])) + int(separation_m[-1] >= CLOSE_M)


def autocorrelation_frames(series: list[Floats]) -> int:
    """The integrated autocorrelation time, 1 + 2 Σ r(lag), summed to the first zero of r.

    It is the number of frames that hold one independent sample. Each series is one animal's speeds.
    """
    centred = [values - np.concatenate(series).mean() for values in series if len(values)]
    variance, total = sum(float(values @ values) for values in centred), 1.0
    for lag in range(1, max(map(len, centred), default=0) if variance else 0):
        correlation = sum(float(v[lag:] @ v[:-lag]) for v in centred if len(v) > lag) / variance
        if correlation <= 0:
            break
        total += 2 * correlation
    return int(np.ceil(total))


def _kruskal_wallis(samples: list[Floats]) -> tuple[float | None, float | None]:
    samples = [sample for sample in samples if len(sample)]
    if len(samples) < 2 or not np.ptp(np.concatenate(samples)):
        return None, None
    test = scipy.stats.kruskal(*samples)
    return float(test.statistic), float(test.pvalue)


def _share_below(female: TrackTable, swarm: Swarm) -> float | None:
    above_m = female.position_m[:, 2] - swarm.mean[np.searchsorted(swarm.frames, female.frame), 2]
    return mean_or_none((above_m[np.isfinite(above_m)] < 0).astype(np.float64))
