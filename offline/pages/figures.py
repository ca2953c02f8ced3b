"""A report's figures. Each is saved as SVG beside the table that it was drawn from, and shown in the page."""

import base64
import io
import mimetypes
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.text import Text

from swarmscope.core.io.files import replacing
from swarmscope.core.io.tables import Row
from swarmscope.core.io.text import printable
from swarmscope.core.language import _
from swarmscope.offline.pages.page import Rows, write_rows
from swarmscope.offline.results.folder import DIAGNOSIS_NAME, FIGURE_FILES, FIGURES_FOLDER

_WIDTH_IN = 10  # at a journal's full width of 18 cm, labels then have 7 points


@dataclass(frozen=True)
class Drawing:
    figure: Figure
    caption: str
    table: Rows


@dataclass(frozen=True)
class Picture:
    source: str  # a data URL
    caption: str
    name: str = ""  # of its files, if it has any


def new_figure(height_in: float) -> Figure:
    return Figure(figsize=(_WIDTH_IN, height_in), layout="constrained")


def embedded(path: Path, caption: str, name: str = "") -> Picture:
    content = base64.b64encode(path.read_bytes()).decode()
    return Picture(f"data:{mimetypes.guess_type(path)[0]};base64,{content}", caption, name)


def diagnosis(result: Path) -> Picture | None:
    path = result / DIAGNOSIS_NAME
    return embedded(path, _("What was detected in the footage.")) if path.is_file() else None


class Album:
    """analysis/figures/, cleared of an earlier report's figures, except for the names that match `kept`."""

    def __init__(self, out: Path, in_every_row: Row | None = None, kept: str = "") -> None:
        self.folder, self._in_every_row = out / FIGURES_FOLDER, in_every_row
        self.folder.mkdir(parents=True, exist_ok=True)
        for path in self.folder.iterdir():
            if re.fullmatch(FIGURE_FILES, path.name) and not re.fullmatch(kept, path.name):
                path.unlink()

    def earlier(self, name: str) -> Picture | None:
        path = self.folder / f"{name}.svg"
        return embedded(path, _("From an earlier report."), name) if path.is_file() else None

    def add(self, name: str, drawing: Drawing | None) -> Picture | None:
        if drawing is None:
            return None
        assert re.fullmatch(FIGURE_FILES, f"{name}.svg"), "or it would outlive its tracks"
        with replacing(self.folder / f"{name}.svg", sync_parent=False) as file:
            file.write(_as_svg(drawing.figure))
        write_rows(self.folder / f"{name}.csv", drawing.table, (), self._in_every_row)
        return embedded(self.folder / f"{name}.svg", drawing.caption, name)


def _as_svg(figure: Figure) -> bytes:
    for axes in figure.axes:
        if axes.name == "rectilinear":
            axes.spines[["top", "right"]].set_visible(False)
    for text in figure.findobj(Text):  # names are the user's
        text.set(parse_math=False, text=printable(text.get_text()))
    svg = io.BytesIO()
    # Labels stay text, which an author can edit, and the same figure gives the same bytes.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "swarmscope"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the reader's own fonts draw it
        if (layout := figure.get_layout_engine()) is not None:  # or savefig draws everything twice
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return svg.getvalue()
