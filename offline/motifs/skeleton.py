"""Choosing the body parts, and those that the decoders' features are measured on."""

import re
from collections.abc import Sequence

from swarmscope.core.errors import InputError
from swarmscope.core.io.text import folded
from swarmscope.offline.motifs.settings import Skeleton

_BITEOSCOPE = {"proboscis", "head", "bottom"}
_FORELEG = re.compile(r"fore|front.?(leg|paw|foot)|hand|wrist|fhip", re.IGNORECASE)
_BELLY = re.compile(r"abdomen|belly|flank|bhip", re.IGNORECASE)
_SIDE = re.compile(r"(?i:left|right|^[lr][_ ]|[_ ][lr]$)|(?<=[a-z])[LR]$")


def find_parts(wanted: Sequence[str], present: Sequence[str], source: object) -> list[int]:
    """The index in `present` of each wanted part, by exact name or else in any letter case."""
    plain = [folded(part) for part in present]
    for name in wanted:
        if name not in present and plain.count(folded(name)) != 1:
            raise InputError(f"{source}: no body part {name!r}. It has: {', '.join(present)}.")
    return [present.index(name) if name in present else plain.index(folded(name)) for name in wanted]


def completed(
    given: Skeleton, present: Sequence[str], source: object, unfound: Sequence[str] = ()
) -> Skeleton:
    """The skeleton with its empty fields inferred from the parts' names. A single point needs no axis."""

    def spelt(names: Sequence[str]) -> list[str]:
        return [present[k] for k in find_parts(names, present, source)]

    if len(present) == 1:
        return given.model_copy(update={"parts": list(present), "axis": None, "forelegs": [], "belly": []})
    axis = given.axis or (("head", "bottom") if {folded(part) for part in present} >= _BITEOSCOPE else None)
    if axis is None or len(set(spelt(axis))) < 2:
        raise InputError(
            f"{source}: name two parts as the body's axis, with --axis HEAD,TAIL. It has: "
            f"{', '.join(present)}. If each of those is an animal, as in DLTdv's table, give --units instead."
        )
    if lost := [part for part in spelt(axis) if part in unfound]:
        raise InputError(f"{source}: {lost[0]} is never found. Give another part to --axis.")
    parts = list(dict.fromkeys(spelt([*(given.parts or present), *axis, *given.forelegs, *given.belly])))
    parts = [part for part in parts if part not in unfound]
    belly = [part for part in parts if _BELLY.search(part) and part not in spelt(axis)]
    sides = [part for part in belly if _SIDE.search(part)]
    update = {
        "parts": parts,
        "axis": tuple(spelt(axis)),
        "forelegs": [part for part in spelt(given.forelegs) if part in parts]
        or [part for part in parts if _FORELEG.search(part)],
        "belly": [part for part in spelt(given.belly) if part in parts]
        or (sides if len(sides) == 2 else belly[:1]),
    }
    return given.model_copy(update=update)
