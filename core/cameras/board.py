"""Calibration boards: a plain checkerboard, or ChArUco, which may be partly out of view."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import cv2
import numpy as np
from pydantic import Field, model_validator

from swarmscope.core.arrays import Floats, Image, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_toml, replacing
from swarmscope.core.io.settings_files import StrictModel, validated

_LEAST_CORNERS = 12
_SEARCH_WIDTH_PX = 800


@dataclass(frozen=True)
class Corners:
    ids: Ints
    pixels: Floats


class Board(StrictModel):
    columns: int = Field(default=9, ge=3, le=60)  # inner corners
    rows: int = Field(default=6, ge=3, le=60)
    square_mm: float = Field(default=30.0, gt=0)
    marker_mm: float | None = Field(default=None, gt=0)  # makes it ChArUco
    marker_bits: Literal[4, 5, 6, 7] = 4

    @model_validator(mode="after")
    def _markers_fit(self) -> "Board":
        if self.marker_mm and (
            self.marker_mm >= self.square_mm or (self.columns + 1) * (self.rows + 1) > 2000
        ):
            raise ValueError("the markers must be smaller than the squares, and at most 1000")
        return self

    @property
    def points_m(self) -> Floats:
        row, column = np.divmod(np.arange(self.columns * self.rows), self.columns)
        return np.asarray(np.column_stack([column, row, 0 * row]) * self.square_mm / 1000, np.float64)

    def _charuco(self, legacy: bool = False) -> "cv2.aruco.CharucoBoard":
        dictionary = cv2.aruco.getPredefinedDictionary(
            getattr(cv2.aruco, f"DICT_{self.marker_bits}X{self.marker_bits}_1000")
        )
        board = cv2.aruco.CharucoBoard(
            (self.columns + 1, self.rows + 1), self.square_mm, self.marker_mm or 0, dictionary
        )
        board.setLegacyPattern(legacy)
        return board

    def find(self, image: Image) -> Corners | None:
        grey = cv2.convertScaleAbs(image, alpha=240 / max(float(np.quantile(image[::4, ::4], 0.995)), 1e-9))
        return self._find_charuco(grey) if self.marker_mm else self._find_checkers(grey)

    def _find_checkers(self, grey: Image) -> Corners | None:
        """Searches a reduced copy first, which is quick. A fine or distant board needs a larger one."""
        flags, scale, found = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK, 0.0, False
        while not found and scale < 1:
            scale = min(2 * scale or _SEARCH_WIDTH_PX / grey.shape[1], 1.0)
            small = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
            found, rough = cv2.findChessboardCorners(small, (self.columns, self.rows), flags=flags)
        if not found:
            return None
        grid = ((rough + 0.5) / scale - 0.5).astype(np.float32).reshape(self.rows, self.columns, 2)
        # The window must not reach the next corner.
        reach = max(
            round(0.3 * min(np.linalg.norm(np.diff(grid, axis=axis), axis=2).min() for axis in (0, 1))), 2
        )
        criteria = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 0.005)
        pixels = cv2.cornerSubPix(grey, grid.reshape(-1, 1, 2), (reach, reach), (-1, -1), criteria)
        return Corners(np.arange(len(pixels)), pixels.reshape(-1, 2).astype(np.float64))

    def _find_charuco(self, grey: Image) -> Corners | None:
        # Before OpenCV 4.6, boards with an even number of squares down began with the other colour.
        for legacy in (False, True)[: 1 + self.rows % 2]:
            pixels, ids, _, _ = cv2.aruco.CharucoDetector(self._charuco(legacy)).detectBoard(grey)
            if ids is not None and len(ids) >= _LEAST_CORNERS:
                numbers = ids.ravel().astype(np.int64)
                if min(len(set(part.tolist())) for part in np.divmod(numbers, self.columns)) >= 3:
                    return Corners(numbers, pixels.reshape(-1, 2).astype(np.float64))
        return None

    def picture(self, square_px: int) -> Image:
        """An image of the board, with no margin."""
        if self.marker_mm:
            return np.asarray(
                self._charuco().generateImage(((self.columns + 1) * square_px, (self.rows + 1) * square_px))
            )
        squares = np.indices((self.rows + 1, self.columns + 1)).sum(axis=0) % 2 * 255
        return np.kron(squares, np.ones((square_px, square_px))).astype(np.uint8)


def parse_board(
    text: str, square_mm: float | None, marker_mm: float | None = None, marker_bits: int = 4
) -> Board:
    """From "9x6" in inner corners, or from the path of a sleap-anipose board.toml, which counts squares."""
    if text.lower().endswith(".toml"):
        table = read_toml(Path(text))
        try:
            values = {
                "columns": table["board_x"] - 1,
                "rows": table["board_y"] - 1,
                "square_mm": table["square_length"],
            }
        except (KeyError, TypeError) as error:
            raise InputError(
                f"{text}: needs the numbers board_x, board_y and square_length. Add them."
            ) from error
        return validated(
            Board,
            values | {"marker_mm": table.get("marker_length"), "marker_bits": table.get("marker_bits", 4)},
            text,
        )
    size = re.fullmatch(r"\s*(\d+)\s*[xX*\N{MULTIPLICATION SIGN}]\s*(\d+)\s*", text)
    if size is None or square_mm is None:
        raise InputError(
            "Give the board in inner corners with its square size, as --board 9x6 --square-mm 30."
        )
    values = {"columns": int(size[1]), "rows": int(size[2]), "square_mm": square_mm}
    return validated(Board, values | {"marker_mm": marker_mm, "marker_bits": marker_bits}, "The board")


def print_board(board: Board, path: Path) -> None:
    """A PDF whose page is the board and a white margin, at true size."""
    from matplotlib.figure import Figure

    margin_mm = max(board.square_mm / 2, 12)
    size_mm = np.array([board.columns + 1, board.rows + 1]) * board.square_mm
    page_mm = size_mm + 2 * margin_mm
    figure = Figure(figsize=tuple(page_mm / 25.4))
    axes = figure.add_axes((*(margin_mm / page_mm), *(size_mm / page_mm)))
    axes.imshow(board.picture(240), cmap="gray", interpolation="none", aspect="auto")
    axes.set_axis_off()
    markers = f" --marker-mm {board.marker_mm:g} --marker-bits {board.marker_bits}" if board.marker_mm else ""
    label = f"--board {board.columns}x{board.rows} --square-mm {board.square_mm:g}{markers}"
    figure.text(0.5, 4 / page_mm[1], f"{label}    Print at 100%, and measure a square.", ha="center", size=7)
    with replacing(path) as file:
        figure.savefig(file, format="pdf")
