"""couples.csv and contacts.csv: matings, and brief contacts without a mating."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path

import numpy as np

from swarmscope.core.couples.norms import Norms
from swarmscope.core.io.tables import Table, as_text_cell, from_text_cell, read_table, write_table
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.language import N_
from swarmscope.offline.results.wording import in_frames

SEXES_INFERRED, SEXES_GUESSED, SEXES_LABELLED, REVIEWED = "inferred", "guess", "labelled", "reviewed"
MOST_CONFIDENCE = 0.95  # the most that tests support: 19 of 19 simulated couples, by the rule of succession
MARK_SLACK_S = 3.0  # a mark may lie this long before a couple's start, or after its end
_SEXES_SURE = 0.9
_WORTH_A_LOOK = 0.2  # a contact's probability of having been a mating
BY_SIZE, BY_MOTION = "size and motion", "motion alone"
_TOO_SLOW = N_(
    "Couples and contacts were not looked for. Neighbours pass each other so slowly that a meeting cannot be "
    "told from a passing."
)
MOTION_ALONE = N_(
    "Couples and contacts were looked for on motion alone, because these tracks have no body sizes. That "
    "misses more of them, and is less sure."
)


@dataclass(frozen=True)
class Couple:
    """A mating. The female's track ends at the coupling, and the male's continues as the joint flight."""

    start_frame: int
    end_frame: int
    female_track_id: int | None  # None if she was not followed
    male_track_id: int | None
    confidence: float  # the probability that it is a mating
    sexes: str = ""  # one of the SEXES above, or REVIEWED; blank where a file does not say
    basis: str = ""  # BY_SIZE, BY_MOTION or REVIEWED; likewise


@dataclass(frozen=True)
class Contact:
    """Two animals that flew together briefly, and then parted."""

    start_frame: int
    end_frame: int
    track_id: int | None  # the two tracks before the contact
    other_track_id: int | None
    confidence: float  # the probability that two met here, and did not mate
    mating_probability: float


def sexes_at(probability: float) -> str:
    return SEXES_INFERRED if probability >= _SEXES_SURE else SEXES_GUESSED


def basis_of(has_sizes: bool) -> str:
    return BY_SIZE if has_sizes else BY_MOTION


def write_couples(path: Path, couples: Iterable[Couple]) -> None:
    written = (
        replace(
            c, confidence=round(c.confidence, 3), sexes=as_text_cell(c.sexes), basis=as_text_cell(c.basis)
        )
        for c in couples
    )
    write_table(path, [column.name for column in fields(Couple)], map(astuple, written))


def write_contacts(path: Path, contacts: Iterable[Contact]) -> None:
    write_table(path, [column.name for column in fields(Contact)], map(astuple, contacts))


def read_couples(path: Path, tracks: TrackTable) -> list[Couple]:
    table = read_table(path, [column.name for column in fields(Couple)[:4]])
    frames = [table.integers(column).tolist() for column in ("start_frame", "end_frame")]
    partners = [_track_ids(table, column, tracks) for column in ("female_track_id", "male_track_id")]
    confidences = table.numbers("confidence") if "confidence" in table else np.ones(len(table))
    words = [
        [from_text_cell(cell).lower() for cell in table.texts(column)]
        if column in table
        else [""] * len(table)
        for column in ("sexes", "basis")
    ]
    return [Couple(*row) for row in zip(*frames, *partners, confidences.tolist(), *words, strict=True)]


def read_contacts(path: Path, tracks: TrackTable) -> list[Contact]:
    table = read_table(path, [column.name for column in fields(Contact)])
    frames = [table.integers(column).tolist() for column in ("start_frame", "end_frame")]
    partners = [_track_ids(table, column, tracks) for column in ("track_id", "other_track_id")]
    odds = [table.numbers(column).tolist() for column in ("confidence", "mating_probability")]
    return [Contact(*row) for row in zip(*frames, *partners, *odds, strict=True)]


def _track_ids(table: Table, column: str, tracks: TrackTable) -> list[int | None]:
    ids = table.numbers(column, allow_blank=True)
    if len(unknown := np.flatnonzero(np.isfinite(ids) & ~np.isin(ids, tracks.track_id))):
        raise table.complaint(unknown[0], column, "is not among the tracks")
    return [int(value) if np.isfinite(value) else None for value in ids]


def were_sought(tracks: TrackTable, fps: float) -> bool:
    """Whether these tracks could show a couple. In a plane, two that pass behind each other seem to meet."""
    return not len(tracks) or (bool(np.ptp(tracks.position_m[:, 2])) and Norms.of(tracks, fps).show_meetings)


def about_the_search(tracks: TrackTable, fps: float) -> list[str]:
    """What a reader must know of how couples were sought."""
    norms = Norms.of(tracks, fps)
    return [MOTION_ALONE] * (norms.size_m2 is None) if norms.show_meetings else [_TOO_SLOW]


def worth_a_look(
    couples: list[Couple], contacts: list[Contact], marked_frames: list[int], fps: float
) -> list[str]:
    slack = MARK_SLACK_S * fps
    unmatched = [
        k
        for k in marked_frames
        if not any(c.start_frame - slack <= k <= c.end_frame + slack for c in couples)
    ]
    guessed = [couple.start_frame for couple in couples if couple.sexes == SEXES_GUESSED]
    doubtful = [contact.start_frame for contact in contacts if contact.mating_probability >= _WORTH_A_LOOK]
    return [
        N_(words, frames=in_frames(sorted(frames)))
        for frames, words in (
            (doubtful, N_("A contact may have been a mating, at {frames}. Look there.")),
            (guessed, N_("The partners' sexes are a guess at {frames}.")),
            (unmatched, N_("No couple was found where one was marked, at {frames}. Look there.")),
        )
        if frames
    ]
