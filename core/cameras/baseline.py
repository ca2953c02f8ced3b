"""Choosing how far apart to put the cameras (Butail et al. 2012, section 4.1)."""

from pydantic import Field

from swarmscope.core.io.settings_files import StrictModel
from swarmscope.core.language import N_

_BODY_LENGTHS_M = 0.03  # two body lengths: the difference in depth that the paper wants to resolve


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
        values = {
            "overlap": overlap,
            "shared_m": overlap * view_m,
            "view_m": view_m,
            "across_mm": 1000 * self.range_m / focal_px,
            "depth_mm": 1000 * depth_m_per_px,
            "apart_px": _BODY_LENGTHS_M / depth_m_per_px,
            "least_m": 0.1 * view_m,
            "most_m": 0.2 * view_m,
        }
        return [
            N_("Overlap {overlap:.0%}: {shared_m:.2f} m of a view {view_m:.2f} m wide.", **values),
            N_("One pixel is {across_mm:.1f} mm across and {depth_mm:.1f} mm in depth.", **values),
            N_("Animals 3 cm apart in depth differ by {apart_px:.1f} px; aim for 3 to 5.", **values),
            N_("For an overlap of 90 to 80%, use a baseline of {least_m:.2f} to {most_m:.2f} m.", **values),
        ]
