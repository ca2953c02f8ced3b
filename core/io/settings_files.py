"""Checking settings and stored facts against a model, with errors that name the entry."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from swarmscope.core.errors import InputError


class StrictModel(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], values: Mapping[str, Any], source: object) -> Model:
    """Build a model, or say which entry of `source` is wrong."""
    with naming_the_entry(source):
        return model.model_validate(values)


@contextmanager
def naming_the_entry(source: object) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        problems = []
        for problem in error.errors():
            name = ".".join(map(str, problem["loc"]))
            unknown = problem["type"] == "extra_forbidden"
            cause = "no such setting, check its spelling" if unknown else problem["msg"]
            problems.append(f"{name}: {cause.removeprefix('Value error, ')}".removeprefix(": "))
        raise InputError(f"{source}: {'; '.join(problems)}.") from error


def given(**flags: object) -> dict[str, object]:
    """The flags that were given, without those that are None, so that the defaults apply."""
    return {name: value for name, value in flags.items() if value is not None}


def overridden(values: dict[str, Any], flags: Mapping[str, object]) -> dict[str, Any]:
    for dotted, value in flags.items():
        section, _, name = dotted.rpartition(".")
        if value is not None and isinstance(
            inner := values.setdefault(section, {}) if section else values, dict
        ):
            inner[name] = value
    return values
