"""The columns of a table that say when: frames, times in any unit, and clock times."""

import re
from datetime import UTC

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.io.dates import BadDate, DateOrder, parse_times
from swarmscope.core.io.tables import Table
from swarmscope.core.io.text import squashed

_DAY_S = 86400.0
_SECONDS_PER_UNIT = {
    "s|secs?|second[es]*": 1.0,
    "ms|msec|milliseconds?": 1e-3,
    "[u\N{GREEK SMALL LETTER MU}]s|microseconds?": 1e-6,
    "ns": 1e-9,
    "min|minutes?": 60.0,
    "days?": _DAY_S,
}
_TIME = re.compile(
    r"(?:datetime|timestamp|time|temps|t|positiont|clock|clocktime|elapsed|elapsedtime|(?=seconds$))"
    rf"(?:utc|local|hhmmss\w*|(?:in)?(?P<unit>{'|'.join(_SECONDS_PER_UNIT)}))?"
)
_FRAME = re.compile(r"frames?(?:id|idx|index|no|nr|num|number)?")
_STOPWATCH = re.compile(r"(?:(\d+) days?,? )?(?:(\d+):)?(\d+):([0-5]?\d(?:[.,]\d+)?)\s*(?:([ap])\.?m\.?)?")
# Up to 3 values at each end are outliers beyond this many spans and steps.
_MOST_STRAYS, _STRAY_SPANS, _STRAY_STEPS = (
    3,
    5,
    1000,
)
_LONGEST = 1e9  # frames or seconds
_UNIX_S = 1e9, 4e9  # from 2001 to 2096


def read_frames(table: Table) -> Ints | None:
    keys = [key for key in ("frame", *table.header) if key in table and _FRAME.fullmatch(squashed(key))]
    return table.integers(keys[0]) if keys else None


def refuse_strays(table: Table, rows: Ints, when: Floats | Ints, column: str | int) -> None:
    """A mistyped frame or time would stretch the recording. `when` is that of each of the `rows`."""
    distinct = np.unique(when)
    if len(distinct) > 4 * _MOST_STRAYS:
        low, high = distinct[[_MOST_STRAYS, -1 - _MOST_STRAYS]]
        reach = max(_STRAY_SPANS * (high - low), _STRAY_STEPS * np.median(np.diff(distinct)))
        if len(strays := np.flatnonzero((when < low - reach) | (when > high + reach))):
            raise table.complaint(
                rows[strays[0]], column, f"is far from the others, most of which are {low:g} to {high:g}"
            )
    if len(distinct) and np.ptp(distinct) > _LONGEST:
        raise table.complaint(
            rows[when.argmax()], column, f"is over the limit of {_LONGEST:g} from the first"
        )


def time_column(table: Table) -> str | None:
    """The column of times, if any. One that names a unit is preferred."""
    found = {key: match for key in table.header if (match := _TIME.fullmatch(squashed(key)))}
    return min(found, key=lambda key: (key != "time_s", not found[key]["unit"]), default=None)


def read_times(table: Table, column: str, allow_blank: bool) -> tuple[Floats, bool]:
    """The times, and whether they are known to be seconds. If not, they are the numbers as written."""
    if len(table) and ":" in table.text(0, column):
        return _clock_times_s(table, column), True
    values, match = table.numbers(column, allow_blank), _TIME.fullmatch(squashed(column))
    for words, unit_s in _SECONDS_PER_UNIT.items():
        if match and re.fullmatch(words, match["unit"] or ""):
            return values * unit_s, True
    known = values[np.isfinite(values)]
    for unit_s in (1.0, 1e-3, 1e-6, 1e-9):
        if len(known) and _UNIX_S[0] < known.min() * unit_s <= known.max() * unit_s < _UNIX_S[1]:
            return values * unit_s, True
    return values, False


def _clock_times_s(table: Table, column: str) -> Floats:
    texts = table.texts(column)
    is_dated = _STOPWATCH.fullmatch(texts[0].lower()) is None
    if not is_dated and "date" in table:
        texts, is_dated = [f"{a} {b}" for a, b in zip(table.texts("date"), texts, strict=True)], True
    distinct = list(dict.fromkeys(texts))
    try:
        times_s = _dated_s(distinct, table) if is_dated else _undated_s(distinct)
    except BadDate as error:
        raise table.complaint(texts.index(distinct[error.row]), column, "is not a time") from None
    by_text = dict(zip(distinct, times_s.tolist(), strict=True))
    return np.array([by_text[text] for text in texts])


def _dated_s(texts: list[str], table: Table) -> Floats:
    """Dated times in seconds. Day and month may be ambiguous if the intervals are the same either way."""
    readings, failures = [], []
    orders: tuple[DateOrder, ...] = ("ymd",) if re.match(r"\d{4}", texts[0]) else ("dmy", "mdy")
    for order in orders:
        try:
            times = parse_times(texts, order)
            readings.append(np.array([t.replace(tzinfo=t.tzinfo or UTC).timestamp() for t in times]))
        except BadDate as error:
            failures.append(error.row)
    if not readings:
        raise BadDate(max(failures))
    if np.ptp(readings[0] - readings[-1]) > 1:
        raise InputError(
            f"{table.path}: in {texts[0]!r}, day and month cannot be told apart. Write dates as 2024-09-12."
        )
    return readings[0]


def _undated_s(texts: list[str]) -> Floats:
    """Times of day, or stopwatch times, in seconds. A gap of over half a day means they cross midnight."""
    times_s = np.empty(len(texts))
    for row, text in enumerate(texts):
        if (match := _STOPWATCH.fullmatch(text.lower())) is None:
            raise BadDate(row)
        days, hours, minutes, seconds = (
            float((part or "0").replace(",", ".")) for part in match.groups()[:4]
        )
        hours = hours % 12 + 12 * (match[5] == "p") if match[5] else hours
        times_s[row] = days * _DAY_S + 3600 * hours + 60 * minutes + seconds
    # A spreadsheet shows 18:59:58.2 as 59:58.2, and such a clock turns over every hour.
    turn_s, ordered_s = _DAY_S if texts[0].count(":") > 1 else 3600.0, np.sort(times_s)
    pauses_s = np.diff(ordered_s, append=ordered_s[-1])
    if ordered_s[-1] < turn_s and pauses_s.max() > turn_s / 2:
        times_s[times_s <= ordered_s[pauses_s.argmax()]] += turn_s
    return times_s
