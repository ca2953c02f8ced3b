"""A column of dates and times, as a meter or a spreadsheet left them."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Literal

from dateutil import parser

DateOrder = Literal["dmy", "mdy", "ymd"]

_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_FRENCH_MONTHS = "janv,janvier fev,fevr,fevrier mars avr,avril mai juin juil,juillet aout"
_FRENCH_MONTHS += " septembre octobre novembre decembre"
_FRENCH_FILLERS = "le lundi mardi mercredi jeudi vendredi samedi dimanche"


class _WithFrench(parser.parserinfo):
    def __init__(self) -> None:
        months = zip(self.MONTHS, _FRENCH_MONTHS.split(), strict=True)
        self.MONTHS = [(*english, *french.split(",")) for english, french in months]  # type: ignore[misc]
        self.JUMP = [*self.JUMP, *_FRENCH_FILLERS.split()]
        super().__init__()


_PARSER = parser.parser(_WithFrench())


class BadDate(ValueError):
    def __init__(self, row: int) -> None:
        self.row = row


class AmbiguousDates(ValueError):
    pass


def parse_times(texts: Sequence[str], order: DateOrder | None) -> list[datetime]:
    """Parse a column. Without `order`, it must have only one reading as day-first or month-first."""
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
    """Parse one time strictly. By itself, dateutil would fill in missing parts and try other orders."""
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().strip()
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * 86400))
    order = "ymd" if re.match(r"\D*\d{4}", text) else order
    when = _PARSER.parse(
        re.sub(r"(GMT|UTC)(?=[-+])", "", text),  # dateutil reads GMT+2 as two hours behind
        default=datetime.min,
        dayfirst=order == "dmy",
        yearfirst=order == "ymd",
        tzinfos=lambda _name, offset_s: offset_s,
    )
    numbers = re.search(r"(?<![\d:])(\d+)[-/.](\d+)[-/.]\d+", text)
    is_misplaced = numbers and int(numbers[1 if order == "mdy" else 2]) != when.month
    if is_misplaced or when.year == 1 or not re.search(r"\d[:hT]\d", text):
        raise ValueError(text)
    return when
