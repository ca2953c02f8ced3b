"""index.html and its tables, for an evening, a season or a study. It reads summaries, and no tracks."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_text, write_text
from swarmscope.core.io.paths import path_from
from swarmscope.core.io.text import printable
from swarmscope.core.take.evening_marks import kind_in_words
from swarmscope.offline.behaviour.given import FOR_ALL_FOLDER
from swarmscope.offline.pages.figures import Album
from swarmscope.offline.pages.page import write_page, write_rows
from swarmscope.offline.report.season import figures, findings
from swarmscope.offline.report.season.marks import MARK_COLUMNS, mark_rows
from swarmscope.offline.report.season.tables import CONTEXT, Season, read_season
from swarmscope.offline.report.season.takes import Entry, Take, find_takes, read_entries
from swarmscope.offline.results.folder import ANALYSIS_FOLDER, METHODS_NAME, REPORT_NAME
from swarmscope.offline.study.comparing import COLUMNS, GROUPS, comparison_rows
from swarmscope.offline.study.evenings import CONDITIONS, MAIN_MEASURES, Variables, evening_rows
from swarmscope.offline.study.listing import study_of

INDEX_NAME = "index.html"
EVENING_NAME = "evening.csv"
TAKES_NAME = f"{ANALYSIS_FOLDER}/takes.csv"
MEASURES_NAME = f"{FOR_ALL_FOLDER}/measures.txt"  # the main ones, where the user has chosen them
_MOST_NUMBERED = 30  # takes in the overview, whose points carry their numbers
_SEASON_DEPTH = 5  # as in season/site/evening/take/result, with one to spare


def read_folder(folder: Path, problems: Mapping[Path, str]) -> tuple[list[Entry], Season]:
    found, study = {take.folder: take for take in find_takes(folder)}, study_of(folder)
    found |= {path: Take(path, None) for path in problems if path.parent == folder and path not in found}
    entries = read_entries(folder, list(found.values()), problems)
    return entries, read_season(folder, entries, study.sheet.variables if study else [])


def write_index(
    folder: Path, problems: Mapping[Path, str] | None = None, measures: Sequence[str] = ()
) -> Path:
    """`problems` says, by recording, why it could not be finished. The main `measures` are remembered."""
    entries, season = read_folder(folder, problems or {})
    takes, variables = season.takes, season.variables
    main = _main_measures(folder, variables, measures)
    averaged = [*dict.fromkeys([*MAIN_MEASURES, *CONDITIONS, *variables.covariates, *variables.measures])]
    evenings = evening_rows(takes, variables.factors, [name for name in averaged if name != "wind_from_deg"])
    comparisons = comparison_rows(takes, season.parts, variables, main)
    left_out = [{"take": entry.name, "reason": entry.left_out} for entry in entries if entry.left_out]
    album, marks = Album(folder), mark_rows(folder, [entry.take.folder for entry in entries])
    for name, rows, columns in (
        ("matings", season.matings, (*CONTEXT, "mating")),
        ("evenings", evenings, ("evening",)),
        ("comparisons", comparisons, COLUMNS),
        ("marks", marks, MARK_COLUMNS),
        ("left_out", left_out, ("take", "reason")),
        ("takes", takes, CONTEXT),
    ):
        write_rows(folder / ANALYSIS_FOLDER / f"{name}.csv", rows, columns)
    methods = findings.methods_text(takes, comparisons)
    write_text(folder / METHODS_NAME, printable(methods) + "\n")
    listed = [
        {
            "name": entry.name,
            "problem": entry.problem,
            **entry.row,
            "link": _link(folder, entry),
            "is_zero": entry.is_zero,
        }
        for entry in entries
    ]
    if own := [row for row in listed if "/" not in row["name"]]:
        write_rows(folder / EVENING_NAME, [{n: v for n, v in row.items() if n != "is_zero"} for row in own])
    numbers, evening_count = {e.name: k for k, e in enumerate(entries, 1)}, len({t["evening"] for t in takes})
    numbered = [take | {"number": numbers[take["take"]]} for take in takes if take.get("mean_count")]
    drawings = {
        "sunset": figures.against(takes, evenings, "minutes_after_sunset"),
        "wind": figures.against(takes, evenings, "wind_m_s"),
        "overview": figures.overview(numbered)
        if evening_count == 1 and len(takes) <= _MOST_NUMBERED
        else None,
    }
    write_page(
        folder / INDEX_NAME,
        "index.html",
        title=folder.absolute().name,
        listed=listed,
        takes=takes,
        evenings=evenings,
        evening_count=evening_count,
        factors=[name for name in variables.factors if any(take.get(name) for take in takes)],
        too_many=variables.too_many,
        matings=len(season.matings) if any(take.get("matings") is not None for take in takes) else None,
        left_out=left_out,
        marks=[
            row | {"time": row["time"][11:19], "kind": kind_in_words(row["kind"])}
            for row in marks
            if row["kind"] not in ("mating", "rejected")
        ],
        sections=_sections(album, season, comparisons, main),
        others=findings.worded([c for c in comparisons if c["kind"] != GROUPS and c["measure"] in main]),
        methods=methods,
        pictures={name: album.add(name, drawing) for name, drawing in drawings.items()},
    )
    return folder / INDEX_NAME


def _main_measures(folder: Path, variables: Variables, asked: Sequence[str]) -> list[str]:
    path = folder / MEASURES_NAME
    if unknown := [name for name in asked if name not in variables.measures]:
        raise InputError(f"--measure {unknown[0]}: choose among {', '.join(variables.measures)}.")
    if asked:
        path.parent.mkdir(exist_ok=True)
        write_text(path, "".join(f"{name}\n" for name in asked))
    chosen = read_text(path).splitlines() if path.is_file() else MAIN_MEASURES
    return [name for name in dict.fromkeys(chosen) if name in variables.measures]


def _sections(
    album: Album, season: Season, comparisons: list[dict[str, Any]], main: list[str]
) -> list[dict[str, Any]]:
    """A section of the page for each factor."""
    sections = []
    for factor in dict.fromkeys(row["by"] for row in comparisons if row["kind"] == GROUPS):
        rows = [row for row in comparisons if row["by"] == factor and row["kind"] == GROUPS]
        leading = [row for row in rows if row["measure"] in main]
        drawing = figures.effects(season.parts.get(factor, season.takes), factor, leading)
        sections.append(
            {
                "factor": factor,
                "findings": findings.sentences(leading),
                "cautions": findings.cautions(leading),
                "picture": album.add(figures.name_for(factor), drawing),
                "main": findings.worded(leading),
                "rest": [row for row in rows if row["measure"] not in main],
            }
        )
    return sections


def refresh_index(result: Path) -> None:
    """Rewrites the existing indexes of the evening and the season that hold the result."""
    for folder in result.absolute().parents[:_SEASON_DEPTH]:
        if (folder / INDEX_NAME).is_file() and any(
            (folder / n).is_file() for n in (EVENING_NAME, TAKES_NAME)
        ):
            write_index(folder)


def _link(folder: Path, entry: Entry) -> str:
    if entry.take.result is None or not (page := entry.take.result / REPORT_NAME).is_file():
        return ""
    return quote(f"./{path_from(folder, page)}", errors="surrogateescape")
