"""The words that files store for roles, states and kinds, as they are shown."""

from collections.abc import Mapping

from swarmscope.core.language import N_, join_phrases

_TERMS = {
    term: term
    for group in (
        (N_("male"), N_("female"), N_("focal male"), N_("couple"), N_("passing"), N_("animal")),
        (N_("other"), N_("speck"), N_("swarm"), N_("flying"), N_("state"), N_("sex")),
        (N_("before"), N_("during"), N_("after")),
        (N_("good"), N_("doubtful"), N_("failed"), N_("fair"), N_("bad"), N_("waiting"), N_("done")),
        (N_("simulation"), N_("replay"), N_("locked"), N_("unlocked"), N_("unknown")),
        (N_("mating"), N_("rejected"), N_("operator"), N_("auto")),
        (N_("size and motion"), N_("motion alone"), N_("paired"), N_("linear model")),
        (N_("missed trigger"), N_("dropped"), N_("damaged"), N_("camera offline"), N_("queue full")),
        (N_("write failed"), N_("cut off")),
    )
    for term in group
}


def term(word: str) -> str:
    """As a phrase. Any other word, such as a user's own, stays as it is."""
    return _TERMS.get(word, word)


def losses_in_words(lost: Mapping[str, int]) -> str:
    """As in '27 queue full, 2 damaged', from the frames that were lost for each reason."""
    parts = (N_("{count} {reason}", count=n, reason=term(why.replace("_", " "))) for why, n in lost.items())
    return join_phrases(parts, ", ")
