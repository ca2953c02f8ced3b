"""What the operator is asked once an evening: evening.json, and clock.json where the clock was unsure."""

from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Annotated

from pydantic import Field

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_versioned_json, write_json
from swarmscope.core.io.settings_files import StrictModel, validated
from swarmscope.core.take.manifest import Manifest

FORMAT_VERSION = 1
EVENING_NAME = "evening.json"
CLOCK_NAME = "clock.json"
Answer = Annotated[str, Field(max_length=200)]


class Evening(StrictModel):
    species: Answer = ""
    marker: Answer = ""  # what the swarm forms over
    observers: list[Answer] = Field(default_factory=list, max_length=50)

    def in_manifest(self) -> dict[str, object]:
        """The answers as entries of a manifest, without the blank ones."""
        entries = {"species": self.species, "marker": self.marker, "team": self.observers}
        return {name: value for name, value in entries.items() if value}

    def with_answers(self, species: str | None, marker: str | None, observers: str | None) -> "Evening":
        """A copy with typed answers. Commas separate the observers, and None leaves an answer as it is."""
        names = None if observers is None else [name.strip() for name in observers.split(",") if name.strip()]
        typed = {
            "species": species and species.strip(),
            "marker": marker and marker.strip(),
            "observers": names,
        }
        given = {name: answer for name, answer in typed.items() if answer is not None}
        return validated(Evening, self.model_dump() | given, "The evening")


def read_evening(folder: Path) -> Evening | None:
    if not (path := folder / EVENING_NAME).is_file():
        return None
    entries = read_versioned_json(path, FORMAT_VERSION)
    del entries["format_version"]
    return validated(Evening, entries, path)


def write_evening(folder: Path, evening: Evening) -> None:
    folder.mkdir(exist_ok=True)
    write_json(folder / EVENING_NAME, {"format_version": FORMAT_VERSION, **evening.model_dump()})


class _ClockErrors(StrictModel):
    format_version: int = FORMAT_VERSION
    behind_s: dict[str, Annotated[float, Field(gt=-4e9, lt=4e9)] | None]


def read_clock_errors(folder: Path) -> dict[str, float | None]:
    """By take, the seconds that the clock was behind. None where the true time was never entered."""
    if not (path := folder / CLOCK_NAME).is_file():
        return {}
    return validated(_ClockErrors, read_versioned_json(path, FORMAT_VERSION), path).behind_s


def write_clock_errors(folder: Path, behind_s: dict[str, float | None]) -> None:
    write_json(folder / CLOCK_NAME, _ClockErrors(behind_s=behind_s).model_dump())


def is_undated(take: Path) -> bool:
    return read_clock_errors(take.absolute().parent).get(take.absolute().name, 0) is None


def with_evening(take: Path, manifest: Manifest) -> Manifest:
    """The manifest, with the answers and the clock correction entered after the take had closed.

    A take keeps a marker of its own, since a marker may be changed between takes on purpose.
    """
    take, entries = take.absolute(), dict[str, object]()
    with suppress(InputError, OSError):
        entries |= (read_evening(take.parent) or Evening()).in_manifest()
    if manifest.marker:
        entries["marker"] = manifest.marker
    if (behind_s := read_clock_errors(take.parent).get(take.name, 0)) is None:
        entries |= {"latitude_deg": None, "longitude_deg": None}  # which would give a wrong time after sunset
    else:
        entries["started"] = manifest.started + timedelta(seconds=behind_s)
    return manifest.model_copy(update=entries)
