"""Pictures of tracks."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from swarmscope.core.files import replacing
from swarmscope.core.track_table import TrackTable

_AXIS_LABELS = ("East (m)", "North (m)", "Up (m)")


def draw_tracks(path: Path, tracks: TrackTable, title: str, truth: TrackTable | None = None) -> None:
    """A PNG of the tracks in perspective, from above and from the south, over the truth in grey."""
    figure = Figure(figsize=(13, 4.8), layout=ConstrainedLayoutEngine(wspace=0.12))
    figure.suptitle(title, parse_math=False)
    for column, (name, shown) in enumerate(
        (("", [0, 1, 2]), ("From above", [0, 1]), ("From the south", [0, 2]))
    ):
        axes = figure.add_subplot(1, 3, column + 1, projection="3d" if len(shown) == 3 else None)
        if truth is not None and len(shown) == 2:
            for rows in truth.rows_by_track().values():
                axes.plot(*truth.position_m[rows][:, shown].T, color="0.87", linewidth=3.5)
        for rows in tracks.rows_by_track().values():
            axes.plot(*tracks.position_m[rows][:, shown].T, linewidth=1)
        labels = zip(("xlabel", "ylabel", "zlabel"), (_AXIS_LABELS[axis] for axis in shown), strict=False)
        axes.set(title=name, aspect="equal", **dict(labels))
        axes.locator_params(nbins=5)
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=100)
