"""A column of dates and times, in whatever spelling a meter or a spreadsheet left them."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]

_MONTHS = ("ja", "f", "mar", "a[pvb]r", "ma[yi]", "jun|juin", "jul|juil", "a[ugo]", "s", "o", "n", "d")
_CLOCK = re.compile(
    r"(\d{1,2})[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?\s?m\.?)?\s*(z|[-+]\d\d:?\d\d)?"
)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


class BadDate(ValueError):
    def __init__(self, row: int) -> None:
        self.row = row


class AmbiguousDates(ValueError):
    pass


def parse_times(texts: Sequence[str], order: DateOrder | None) -> list[datetime]:
    """Without `order`, the column must make sense in just one: a single 13th settles it for all rows."""
    readings, failures = [], []
    orders: tuple[DateOrder, ...] = (order,) if order else ("dmy", "mdy")
    for candidate in orders:
        times: list[datetime] = []
        try:
            for text in texts:
                times.append(_parse(text, candidate))
            readings.append(times)
        except (ValueError, OverflowError):
            failures.append(len(times))
    if not readings:
        raise BadDate(max(failures))
    if readings[0] != readings[-1]:
        raise AmbiguousDates(next(t for t, a, b in zip(texts, *readings, strict=True) if a != b))
    return readings[0]


def _parse(text: str, order: DateOrder) -> datetime:
    text = "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if c.isascii()).strip()
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * 86400))
    clock = _CLOCK.search(text)
    if clock is None:
        raise ValueError(text)
    hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    if second >= 61 or (clock[4] and not 1 <= hour <= 12):
        raise ValueError(text)
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4] == "p")
    date = (text[: clock.start()] + " " + text[clock.end() :]).strip()
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)t?", date):
        date = "-".join(compact.groups())
    zone = datetime.strptime(clock[5].upper(), "%z").tzinfo if clock[5] else None
    return datetime(*_date(date, order), hour, minute, tzinfo=zone) + timedelta(seconds=second)


def _date(text: str, order: DateOrder) -> tuple[int, int, int]:
    numbers, words = re.findall(r"\d+", text), re.findall(r"[a-z]{3,}", text)
    if words and len(numbers) == 2:  # the last word, since a weekday may come first
        month = next((k for k, start in enumerate(_MONTHS, 1) if re.match(start, words[-1])), 0)
        year, day = numbers if len(numbers[0]) == 4 or order == "ymd" else numbers[::-1]
    else:
        parts = dict(zip("ymd" if numbers and len(numbers[0]) == 4 else order, numbers, strict=True))
        year, month, day = parts["y"], int(parts["m"]), parts["d"]
    return int(year) + (2000 if len(year) <= 2 else 0), month, int(day)
