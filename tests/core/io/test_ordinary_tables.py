"""Tables as other trackers and spreadsheets write them give the clean table's tracks."""

import numpy as np
import pandas
import pytest

from swarmscope.core.errors import InputError
from swarmscope.core.io.dates import parse_times
from swarmscope.offline.results.reading import open_automatic

from helpers import run

TRACK, FRAME = np.indices((2, 40)).reshape(2, -1)
MM = np.column_stack([990 + 3 * FRAME, 500 * TRACK - 2 * FRAME, 1800 + FRAME])
CLEAN = pandas.DataFrame(
    {"id": TRACK + 1, "frame": FRAME, **dict(zip(("x_mm", "y_mm", "z_mm"), MM.T, strict=True))}
)


def positions_mm(path, units=None):
    return 1000 * open_automatic(path, 50, units).tracks.position_m


@pytest.mark.parametrize(
    "lost", [[1, 40, 0, 0, 0], [1, 40, -1, -1, -1], [1, 40, *[np.inf] * 3], [-1, 7, 5, 5, 5]]
)
def test_a_lost_animal_is_no_position(tmp_path, lost):
    (tmp_path / "t.csv").write_text(CLEAN.to_csv(index=False) + ",".join(map(str, lost)))
    assert positions_mm(tmp_path / "t.csv") == pytest.approx(MM)


def test_commas_are_between_thousands_where_other_numbers_have_points(tmp_path):
    CLEAN.map("{:,}".format).to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(InputError, match="decimal comma, or one between thousands"):
        positions_mm(tmp_path / "t.csv")
    CLEAN.map("{:,}".format).assign(time_s=FRAME / 50).to_csv(tmp_path / "t.csv", index=False)
    assert positions_mm(tmp_path / "t.csv") == pytest.approx(MM)


def test_trackmates_rows_of_titles_and_units(tmp_path):
    titles = (
        "TRACK_ID,FRAME,POSITION_X,POSITION_Y,POSITION_Z\n"
        + "Track ID,Frame,X,Y,Z\n" * 2
        + ",,(mm),(mm),(mm)\n"
    )
    (tmp_path / "spots.csv").write_text(titles + CLEAN.to_csv(index=False, header=False))
    assert positions_mm(tmp_path / "spots.csv") == pytest.approx(MM)


def test_idtrackers_columns_for_each_animal(tmp_path):
    wide = np.column_stack([FRAME[:40] / 50, MM[:40, :2], MM[40:, :2]])
    pandas.DataFrame(wide, columns=["time", "x1", "y1", "x2", "y2"]).to_csv(tmp_path / "t.csv", index=False)
    assert positions_mm(tmp_path / "t.csv", "mm")[:, :2] == pytest.approx(MM[:, :2])


@pytest.mark.parametrize("frame", [240_000, 10**12])
def test_a_mistyped_frame_is_named(tmp_path, frame):
    (tmp_path / "t.csv").write_text(CLEAN.to_csv(index=False, lineterminator="\n") + f"1,{frame},1,2,3")
    with pytest.raises(InputError, match=f"line 82.*{frame}"):
        positions_mm(tmp_path / "t.csv")


def test_a_table_with_nothing_to_report_is_an_error(tmp_path):
    CLEAN.assign(x_mm=np.nan).to_csv(tmp_path / "t.csv", index=False)
    assert run("report", tmp_path / "t.csv", "--fps", 50).returncode == 1


@pytest.mark.parametrize(
    "text", ["12 Jun 2026 19:30:00 SAST", "2026-06-12 19:30 Friday", "vendredi 12 juin 2026 19:30"]
)
def test_a_zone_or_a_weekday_is_no_month(text):
    assert parse_times([text], None)[0].timetuple()[:5] == (2026, 6, 12, 19, 30)
