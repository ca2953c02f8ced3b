"""The one report style: a page that needs no other file, and in which all text is escaped."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from swarmscope.core.io.files import write_text
from swarmscope.core.io.tables import as_text_cell, write_table
from swarmscope.core.io.text import printable

Rows = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Picture:
    source: str  # a data address
    caption: str


def new_figure(height_in: float) -> Figure:
    return Figure(figsize=(11, height_in), layout="constrained")


def picture(figure: Figure, caption: str) -> Picture:
    for axes in figure.axes:
        if axes.name == "rectilinear":
            axes.spines[["top", "right"]].set_visible(False)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110)
    return png_picture(png.getvalue(), caption)


def png_picture(png: bytes, caption: str) -> Picture:
    return Picture("data:image/png;base64," + base64.b64encode(png).decode(), caption)


def _is_missing(value: object) -> bool:
    return (
        value is None
        or isinstance(value, jinja2.Undefined)
        or (isinstance(value, float) and math.isnan(value))
    )


def _shown(value: object) -> object:
    if _is_missing(value):
        return "\N{EN DASH}"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return printable(value) if type(value) is str else value


def _percent(share: float | None) -> str | None:
    return None if share is None or _is_missing(share) else f"{100 * share:.1f}%"


def write_page(path: Path, template: str, **values: object) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("swarmscope.offline.pages", ""),
        autoescape=True,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["percent"] = _percent
    write_text(path, environment.get_template(template).render(values, version=version("swarmscope")))


def write_rows(path: Path, rows: Rows, columns_if_empty: Sequence[str] = ()) -> None:
    """As CSV that a spreadsheet can open without running anything."""

    def cell(value: object) -> object:
        if _is_missing(value):
            return ""
        return (
            as_text_cell(value)
            if isinstance(value, str)
            else f"{value:.7g}"
            if isinstance(value, float)
            else value
        )

    columns = list(dict.fromkeys(name for row in rows for name in row)) or columns_if_empty
    write_table(
        path,
        [as_text_cell(name) for name in columns],
        ([cell(row.get(name)) for name in columns] for row in rows),
    )
