"""Choosing how far apart to put the cameras (Butail et al. 2012, section 4.1)."""

from pydantic import Field

from swarmscope.core.io.settings_files import StrictModel

_BODY_LENGTHS_M = 0.03  # two of them: the paper wants animals this far apart in depth to be told apart


class StereoPlan(StrictModel):
    """For parallel cameras."""

    range_m: float = Field(gt=0)
    lens_mm: float = Field(gt=0)
    pixel_um: float = Field(gt=0)
    width_px: int = Field(gt=0)
    baseline_m: float = Field(gt=0)

    def lines(self) -> list[str]:
        focal_px = 1000 * self.lens_mm / self.pixel_um
        view_m = self.width_px * self.range_m / focal_px
        overlap = max(1 - self.baseline_m / view_m, 0)
        depth_m_per_px = self.range_m**2 / (focal_px * self.baseline_m)
        return [
            f"Overlap {overlap:.0%}: {overlap * view_m:.2f} m of a view {view_m:.2f} m wide.",
            f"One pixel is {1000 * self.range_m / focal_px:.1f} mm across and "
            f"{1000 * depth_m_per_px:.1f} mm in depth.",
            f"Animals 3 cm apart in depth differ by {_BODY_LENGTHS_M / depth_m_per_px:.1f} px; "
            "aim for 3 to 5.",
            f"For an overlap of 90 to 80%, use a baseline of {0.1 * view_m:.2f} to {0.2 * view_m:.2f} m.",
        ]
