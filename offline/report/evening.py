"""index.html: an evening's takes side by side."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from swarmscope.core.errors import InputError
from swarmscope.core.footage.finding import is_recording
from swarmscope.core.io.files import read_versioned_json
from swarmscope.offline.pages.page import Picture, Rows, new_figure, picture, write_page, write_rows
from swarmscope.offline.report.take import SUMMARY_NAME
from swarmscope.offline.results.facts import FORMAT_VERSION
from swarmscope.offline.results.folder import REPORT_NAME, RESULT_FOLDER

INDEX_NAME = "index.html"
TABLE_NAME = "evening.csv"


def write_index(evening: Path, problems: Mapping[Path, str] | None = None) -> Path:
    """`problems` says, by recording, why the night could not finish it."""
    problems, takes = problems or {}, []
    for take in sorted(evening.iterdir()):
        row: dict[str, Any] = {"name": take.name, "problem": problems.get(take, "")}
        if take.is_dir() and (take / RESULT_FOLDER / REPORT_NAME).is_file():
            try:
                row |= read_versioned_json(take / RESULT_FOLDER / SUMMARY_NAME, FORMAT_VERSION)
                row["link"] = quote(f"./{take.name}/{RESULT_FOLDER}/{REPORT_NAME}", errors="surrogateescape")
                del row["format_version"]
            except InputError as error:
                row["problem"] = str(error)
        if "link" in row or row["problem"] or (take.is_dir() and is_recording(take)):
            takes.append(row)
    write_rows(evening / TABLE_NAME, takes, ["name"])
    overview = _overview([take for take in takes if take.get("mean_count")])
    write_page(
        evening / INDEX_NAME, "evening.html", title=evening.absolute().name, takes=takes, overview=overview
    )
    return evening / INDEX_NAME


def refresh_index(result: Path) -> None:
    """If the result lies in an evening that has one."""
    evening = result.absolute().parent.parent
    if result.absolute().name == RESULT_FOLDER and (evening / TABLE_NAME).is_file():
        write_index(evening)


def _overview(takes: Rows) -> Picture | None:
    if len(takes) < 2:
        return None

    def column(name: str) -> Any:
        return np.array([take.get(name) for take in takes], np.float64)

    figure, numbers = new_figure(3.2), np.arange(len(takes)) + 1
    count, speeds, wind = figure.subplots(1, 3)
    count.bar(numbers, column("mean_count"), color="0.45")
    count.set(xlabel="Take, in the table's order", ylabel="Males at a time")
    count.locator_params(axis="x", integer=True)
    for axes, across, up in (
        (
            speeds,
            ("horizontal_speed_m_s", "Horizontal speed (m/s)"),
            ("vertical_speed_m_s", "Vertical speed (m/s)"),
        ),
        (wind, ("wind_m_s", "Wind (m/s)"), ("horizontal_to_vertical", "Horizontal over vertical speed")),
    ):
        axes.scatter(column(across[0]), column(up[0]), color="0.45")
        for number, x, y in zip(numbers, column(across[0]), column(up[0]), strict=True):
            axes.annotate(f" {number}", (x, y))
        axes.update_datalim([(0, 0)])
        axes.set(xlabel=across[1], ylabel=up[1])
    return picture(
        figure,
        "Each swarm's count, its horizontal against its vertical speed, and their ratio against the wind.",
    )
