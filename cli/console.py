"""Talking to the terminal. Names and notes come from users' files, and are never markup."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import StrEnum
from typing import Annotated

import typer

from swarmscope.core.io.text import printable
from swarmscope.core.progress import Progress


class Language(StrEnum):
    en = "en"
    fr = "fr"


LanguageOption = Annotated[
    Language | None, typer.Option(help="The language of screens and pages. Default: the locale's.")
]


def say(text: str) -> None:
    print(printable(text), flush=True)


def warn(text: str, label: str = "Warning") -> None:
    print(printable(f"{label}: {text}"), file=sys.stderr, flush=True)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """One bar per stage, with the time remaining."""
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
    )
    display = bars.Progress(*columns, console=Console(stderr=True), refresh_per_second=4)
    tasks: dict[str, bars.TaskID] = {}

    def advance(stage: str, done: int, total: int) -> None:
        if stage not in tasks:
            display.start()
            tasks[stage] = display.add_task(stage, total=total)
        display.update(tasks[stage], completed=done, total=total)

    try:
        yield advance
    finally:
        if tasks:
            display.stop()


def say_verdict(verdict: str | None, reasons: Sequence[str]) -> None:
    say(f"Verdict: {verdict}")
    for reason in reasons:
        say(f"  {reason}")


def show_figures(figures: Mapping[str, float | None]) -> None:
    for name, value in figures.items():
        say(f"  {name:<22}{'-' if value is None else f'{value:.5g}':>10}")
