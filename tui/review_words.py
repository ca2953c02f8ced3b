"""The review screen's text."""

from textual.content import Content

from swarmscope.offline.results.footage import Colour
from swarmscope.offline.results.meetings import SEXES_GUESSED
from swarmscope.offline.review import pictures
from swarmscope.offline.review.desk import Desk

PLACING = "Put the red cross on the animal in the first camera, then in the next, which sets its depth."
PLACING_KEYS = "arrows or click aim  tab next camera  enter place  esc cancel"
HELP = """\
← →  step (shift: 10)       , .  play backwards, forwards
↑ ↓  choose a candidate     enter  make it the track in view
n p  next, previous doubt   a e  the track's start, its end
k    next mark              b    follow a couple backwards
g    go to a track, frame   + -  zoom     v  plain image

j    join the candidate     y    right as it is
w    swap tails from here   x    reject: no join, no couple
s    split here             d    delete the track
f m  name female, male      h    place a point by hand
u r  undo, redo             q    finish

Trails are bright behind an animal and dim ahead of it.
Every edit is saved at once."""
_KEYS = {
    "end": "j join  x none of them  h place",
    "start": "j join  x none of them  h place",
    "swap": "y same animal  w swap  s split",
    "couple": "y right  x no couple  f m name  b back",
    "mark": "f m name  x no couple  enter follow",
}


def headline(desk: Desk) -> str:
    left = f"{len(desk.queue)} to review" if desk.queue else "nothing left to review"
    when = f"frame {desk.frame} ({desk.frame / desk.result.fps:.2f} s)"
    return f"{when}  {left}  {len(desk.log.edits)} edits  {desk.result.title}"


def keys(desk: Desk) -> str:
    return f"{_KEYS[desk.doubt.kind]}  ←→ step  , . play  n next  ? keys"


def question(desk: Desk) -> str:
    doubt = desk.doubt
    if doubt.kind == "couple" and doubt.couple is not None:
        couple = desk.draft.couple(desk.draft.pairs[doubt.couple])
        female, male = ("unknown" if t is None else t for t in (couple.female_track_id, couple.male_track_id))
        guess = " (sexes guessed)" if couple.sexes == SEXES_GUESSED else ""
        sure = _percent(couple.confidence)
        return f"A couple forms at frame {doubt.frame}, {sure}: female {female}, male {male}{guess}. Right?"
    if doubt.kind == "mark":
        if doubt.key:
            return f"Frame {doubt.frame} is marked, and no couple was found. Is there one?"
        return "No question here. " + ("n goes to the next." if desk.queue else "q finishes.")
    return {
        "end": f"Track {doubt.track} ends at frame {doubt.frame}. Does it go on as a candidate?",
        "start": f"Track {doubt.track} begins at frame {doubt.frame}. Was it a candidate before?",
        "swap": f"Is track {doubt.track} the same animal before and after frame {doubt.frame}?",
    }[doubt.kind]


def _percent(probability: float | None) -> str:
    if probability is None:
        return ""
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else f"{probability:.0%}"


def cast(desk: Desk) -> list[Content]:
    """The track in view and the candidates, in the colours in which they are drawn."""

    def line(track: int, lead: str, colour: Colour) -> Content:
        first, last = desk.draft.points.frame[desk.draft.tracks[track][[0, -1]]].tolist()
        return Content.styled(f"{lead:<7}{track:>5} {first:>6}-{last}", "rgb({},{},{})".format(*colour))

    own = "in view" if desk.same_animal is None else f"{_percent(desk.same_animal):>6}"
    lines = [Content(f"{'likely':<7}track  frames")]
    lines += [] if desk.doubt.track is None else [line(desk.doubt.track, own, pictures.OWN)]
    for candidate in desk.candidates:
        sign, colour = ("*", pictures.CHOSEN) if candidate is desk.chosen else (" ", pictures.OFFERED)
        lead = f"{sign}{_percent(candidate.probability):>5}"
        lines.append(line(candidate.track, lead, colour).append(" tail" * candidate.needs_swap))
    return lines
