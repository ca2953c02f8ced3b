"""Couples and contacts in tracks that came from another program, without any."""

from dataclasses import replace

import numpy as np

from swarmscope.core.arrays import Ints
from swarmscope.core.couples.meetings import find_meetings
from swarmscope.core.couples.norms import Norms
from swarmscope.core.couples.sexes import name_partners
from swarmscope.offline.behaviour.kinds import ANIMAL, FEMALE, MALE, find_kinds, labelled_sexes
from swarmscope.offline.behaviour.movement import Movement
from swarmscope.offline.results import folder as names
from swarmscope.offline.results.meetings import (
    MOST_CONFIDENCE,
    SEXES_LABELLED,
    Contact,
    Couple,
    basis_of,
    sexes_at,
)
from swarmscope.offline.results.reading import Reconstruction


def lacks_meetings(result: Reconstruction) -> bool:
    """Whether couples must still be sought. Not once a review has begun: its log refers to them by index."""
    folder = result.path if result.path.is_dir() else result.path.parent
    reviewed = result.path.is_dir() and (folder / names.EDITS_NAME).exists()
    is_ours = result.facts.program_version is not None
    # In a plane, animals that only pass behind each other would seem to meet.
    has_depth = bool(len(result.tracks) and np.ptp(result.tracks.position_m[:, 2]))
    return has_depth and not (is_ours or reviewed or (folder / names.COUPLES_NAME).exists())


def with_meetings(result: Reconstruction) -> Reconstruction:
    """Adds couples and contacts. The tracks are unchanged, so the joint flight may be on either partner's."""
    points, fps, couples, contacts = result.tracks, result.fps, [], []
    kinds, sexes = find_kinds(points, Movement.of(points, fps)), labelled_sexes(points)
    if (is_animal := np.isin(points.track_id, [t for t, kind in kinds.items() if kind == ANIMAL])).any():
        points = points.select(is_animal)
    norms = Norms.of(points, fps)

    def track(partners: tuple[Ints, ...], index: int | None) -> int | None:
        return None if index is None or index >= len(partners) else int(points.track_id[partners[index][0]])

    for meeting in find_meetings(points, fps, norms, [m.frame for m in result.marks if m.is_seen_mating]):
        partners = meeting.together.partners
        first, last = points.frame[meeting.together.lead[[0, -1]]].tolist()
        known = [sexes[t] for rows in partners if (t := int(points.track_id[rows[0]])) in sexes]
        is_one_sex = len(known) > len(set(known))
        if meeting.is_mating and not is_one_sex:
            *places, sure = name_partners(partners, points, fps, norms)
            female, male = (track(partners, None if k is None else int(k)) for k in places)
            if (female is not None and sexes.get(female) == MALE) or (
                male is not None and sexes.get(male) == FEMALE
            ):
                female, male = male, female
            words = SEXES_LABELLED if known else sexes_at(sure), basis_of(norms.size_m2 is not None)
            couples.append(
                Couple(first, last, female, male, min(round(meeting.mating, 3), MOST_CONFIDENCE), *words)
            )
        else:
            mating = 0.0 if is_one_sex else meeting.mating
            odds = round(meeting.contact + meeting.mating - mating, 3), round(mating, 3)
            contacts.append(Contact(first, last, track(partners, 0), track(partners, 1), *odds))
    return replace(result, couples=couples, contacts=contacts)
