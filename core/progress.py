"""How long jobs report their progress."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]  # stage, steps done, steps in all


def no_progress(stage: str, done: int, total: int) -> None:
    """For callers that do not watch."""
