"""Checks on new edits. Edits in a stored log are not checked, since old logs must still open."""

from swarmscope.core.errors import InputError
from swarmscope.core.language import N_
from swarmscope.offline.review.draft import FRAYED_POINTS, Draft, Edit, couple_key

_PRESENT_S = 1.0  # before a couple forms, within which each partner must have been seen


def vet(draft: Draft, edit: Edit) -> None:
    """Raises InputError, with the reason."""
    standing = {index: pair for index, pair in enumerate(draft.pairs) if not pair.rejected}
    own = {index: pair for index, pair in standing.items() if edit.track in draft.partners(pair)}
    if edit.action == "other" and own:
        text = N_("Track {track} is a partner in a couple. Reject that couple first.", track=edit.track)
        raise InputError(text)
    is_confirming = edit.action == "settle" and edit.doubt == couple_key(edit.couple)
    if is_confirming and not (edit.couple in standing and draft.partners(standing[edit.couple])):
        raise InputError(N_("This couple has no partners. Name them with f and m, or reject it with x."))
    if edit.action in ("female", "male"):
        start = draft.pairs[edit.couple].start_frame if edit.couple < len(draft.pairs) else edit.frame
        reach, last = _PRESENT_S * draft.fps, draft.points.frame[draft.rows(edit.track)[-1]]
        if last < start - reach:
            text = N_(
                "Track {track} ends at frame {last}, long before the couple forms.",
                track=edit.track,
                last=last,
            )
            raise InputError(text)
        for index, pair in own.items():
            if index != edit.couple and pair.start_frame - reach <= start <= pair.end_frame:
                text = N_(
                    "Track {track} is in the couple at frame {frame}. Go to that couple to change it.",
                    track=edit.track,
                    frame=pair.start_frame,
                )
                raise InputError(text)
    if edit.action == "swap":
        head, _, tail = draft.halves(edit.track, edit.frame)
        other_head, _, other_tail = draft.halves(edit.other, edit.frame)
        if len(tail) > FRAYED_POINTS:  # otherwise its last points are dropped, and need not fit
            draft.check_step(head, other_tail)
            draft.check_step(other_head, tail)
