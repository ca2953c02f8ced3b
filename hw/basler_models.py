"""What differs between Basler's models, and cannot be asked of the camera."""

import math
import re
from dataclasses import dataclass


@dataclass(frozen=True)
class GainScale:
    """Converts between a gain node's value and decibels above its minimum."""

    least: float = 0.0
    db_per_step: float | None = 1.0  # None where the value is a factor, and so logarithmic in decibels

    def db(self, value: float) -> float:
        if self.db_per_step is None:
            return 20 * math.log10(value / self.least)
        return (value - self.least) * self.db_per_step

    def value(self, gain_db: float) -> float:
        if self.db_per_step is None:
            return self.least * math.pow(10, gain_db / 20)
        return self.least + gain_db / self.db_per_step


_CCD_DB = 0.0359  # for each step of GainRaw
# GainRaw, on first-generation GigE models. The first two rows are from Basler's manual AW000893, "Setting the
# Gain". The others have not been checked against Basler's own text.
_DB_PER_RAW_STEP = {
    "2000-50|2040-25": None,  # 20 log10(raw / 32)
    "640-(90|100|120)|645-100|750-30|780-75|1300-(22|30)|1600-20": _CCD_DB,
    "640-300|800-200|1300-75|1920-48|2500-20": None,  # 20 log10(raw / 136)
    "720-290|1440-73|1920-(40|50)|2040-35|2440-20|3088-16|4024-8|4096-11|4112-8|5472-5": 0.1,
}
FIVE_VOLT_FAMILIES = ("acA", "a2A")  # ace and ace 2. AW001234 gives 0 to 5 V for the ace's GPIO inputs.


def raw_gain_scale(model: str, least: int) -> tuple[GainScale, bool]:
    """The gain scale, and whether the model is known. For an unknown model the scale is a guess."""
    for models, db_per_step in _DB_PER_RAW_STEP.items():
        if re.match(f"acA({models})g", model):
            return GainScale(least if db_per_step else max(least, 1), db_per_step), True
    return GainScale(least, _CCD_DB), False
