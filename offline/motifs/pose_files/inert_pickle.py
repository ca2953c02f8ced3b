"""Reading a pickle without running it.

Nothing that it names is imported or called: each call is only recorded, as a `Note`. Arrays and pandas'
objects are then rebuilt from those notes.
"""

import io
import pickle
import re
from itertools import pairwise
from typing import Any

import numpy as np

from swarmscope.core.arrays import Records

_KNOWN_MODULES = (
    "numpy",
    "pandas",
    "pyarrow",
    "collections",
    "deeplabcut",
    "datetime",
    "copyreg",
    "copy_reg",
)
_KNOWN_NAMES = {
    "_codecs.encode",
    *(f"builtins.{n}" for n in ("slice", "bytearray", "set", "object", "dict", "list", "range")),
}


class Note(dict[Any, Any]):
    """A call that the pickle asked for. It is a dict, since some of those calls make one and then fill it."""

    name, state = "", None

    def __new__(cls, *arguments: Any, **_: Any) -> "Note":
        note = super().__new__(cls)
        note.arguments = arguments
        return note

    def __init__(self, *arguments: Any) -> None:
        self.arguments: tuple[Any, ...] = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Reader(pickle._Unpickler):  # the one in C would reserve whatever memory a file told it to
    def find_class(self, module: str, name: str) -> type[Note]:
        whole = f"{module.replace('__builtin__', 'builtins')}.{name}"
        if module.partition(".")[0] not in _KNOWN_MODULES and whole not in _KNOWN_NAMES:
            raise ValueError(f"it asks to run {whole[:80]}")
        return type("Note", (Note,), {"name": name})


def load(data: bytes) -> Any:
    return _Reader(io.BytesIO(data), encoding="latin-1").load()


def _is(note: Any, *names: str) -> bool:
    return isinstance(note, Note) and note.name in names


def _bytes(note: Any) -> bytes:
    while isinstance(note, Note):
        note = note.arguments[0]
    return note.encode("latin-1") if isinstance(note, str) else b"" + note


def _dtype(note: Any) -> np.dtype[Any]:
    if not re.fullmatch(r"[biufOUS][0-9]{1,4}", note.arguments[0]):
        raise ValueError(f"it holds values of the type {note.arguments[0]!r}")
    kind: np.dtype[Any] = np.dtype("O" if note.arguments[0][0] == "O" else note.arguments[0])
    return kind.newbyteorder(">") if note.state[1] == ">" else kind


def array(note: Any) -> Records:
    """Rebuild an array from a noted NumPy array, pandas index or array of strings, or from plain lists."""
    if _is(note, "_reconstruct"):
        *_, shape, dtype, is_fortran, data = note.state
        values = np.array([plain(v) for v in data], object) if isinstance(data, list) else _flat(data, dtype)
        return values.reshape(shape, order="F" if is_fortran else "C")
    if _is(note, "_frombuffer"):
        data, dtype, shape, order, *axes = note.arguments
        values = _flat(data, dtype).reshape(shape, order="C" if order == "K" else order)
        return values.transpose(axes[0]) if axes and order == "K" else values
    if _is(note, "_new_Index"):
        parts = note.arguments[1]
        return (
            array(parts["data"])
            if "data" in parts
            else np.array(range(parts["start"], parts["stop"], parts["step"])[: 10**8])
        )
    if _is(note, "slice"):
        return np.arange(10**5)[slice(*note.arguments)]
    if _is(note, "_restore_array"):
        kind, count, _, offset, (_, ends, text), *_ = note.arguments[0]
        is_large = "large" in kind.arguments[0]
        bounds, data = (
            np.frombuffer(_bytes(ends), "<i8" if is_large else "<i4")[offset : offset + count + 1],
            _bytes(text),
        )
        return np.array([data[a:b].decode() for a, b in pairwise(bounds)], object)
    if isinstance(note, Note):  # one of pandas' wrappers
        parts = note.state.values() if isinstance(note.state, dict) else note.state or note.arguments
        return array(
            next(part for part in parts if _is(part, "_reconstruct", "_frombuffer", "_restore_array"))
        )
    return np.array([plain(value) for value in note])


def _flat(data: Any, dtype: Any) -> Records:
    return np.frombuffer(_bytes(data), _dtype(dtype))


def plain(note: Any) -> Any:
    return _flat(note.arguments[1], note.arguments[0])[0].item() if _is(note, "scalar") else note


def titles(index: Any) -> list[tuple[str, ...]]:
    """Each entry of a noted pandas MultiIndex."""
    parts = index.arguments[1]
    levels = [
        array(level)[array(codes)].tolist()
        for level, codes in zip(parts["levels"], parts["codes"], strict=True)
    ]
    return [tuple(map(str, entry)) for entry in zip(*levels, strict=True)]


def data_frame(note: Any) -> tuple[list[tuple[str, ...]], Records, Records] | None:
    """The columns' titles, the rows' labels and the values, if it is a noted pandas DataFrame."""
    if not _is(note, "DataFrame"):
        return None
    manager = note.state.get("_mgr", note.state.get("_data"))
    if manager.arguments:
        blocks, axes = [block.arguments[:2] for block in manager.arguments[0]], manager.arguments[1]
    else:
        older = manager.state[3]["0.14.1"]
        blocks, axes = [(block["values"], block["mgr_locs"]) for block in older["blocks"]], older["axes"]
    columns = {
        int(k): row for values, places in blocks for k, row in zip(array(places), array(values), strict=False)
    }
    return titles(axes[0]), array(axes[1]), np.column_stack([columns[k] for k in range(len(columns))])
