"""Named scenes of field conditions, each at the worst level that a team is likely to meet."""

from dataclasses import replace

from swarmscope.core.simulator.simulation import Scene

_STILL = Scene(animals=18, shaped=True)
_WINDY = replace(_STILL, hedge=0.25, tremble_px=3.0, shake_px=1.5)
_LIT = replace(_STILL, lit=True, wing_flicker=0.35, clouds=0.05, hedge=0.0, wall=0.3)

FIELD_SCENES: dict[str, Scene] = {
    "still": _STILL,
    "windy": _WINDY,
    "shaking": replace(_STILL, shake_px=5.0, tripods=True, hedge=0.15),
    "village": replace(
        _STILL, other_insects_per_s=8.0, walker_m=1.6, banding=0.015, exposure_step=1.25, sky_level=480.0
    ),
    "fast": replace(_STILL, pace=2.5),
    "short_exposure": replace(_STILL, exposure_s=0.002),
    "infrared": replace(_LIT, cameras=3, fps=50.0, frames=200, exposure_s=0.004),
    "high_rate": replace(_STILL, fps=150.0, frames=600, exposure_s=0.005),
    "midges": replace(
        _LIT,
        animals=300,
        shaped=False,
        body_radius_m=0.0015,
        range_m=2.4,
        pace=0.5,
        fps=60.0,
        frames=240,
        exposure_s=0.004,
    ),
    "hovering": replace(_STILL, hovering=4, frames=200),
    "wall": replace(_STILL, wall=0.2, clouds=0.05, hedge=0.0),
    # At the full exposure, the encoder smooths the faintest streaks away.
    "video": replace(_STILL, video=True, exposure_s=0.01),
    "rain": replace(_STILL, rain_drops_m3=100.0, lens_drops_per_s=2.0, exposure_s=0.005),
    "glare": replace(_STILL, glare=1.0),
    "vignetting": replace(_STILL, vignetting=0.7),
    # Lit, because there a hot pixel looks like an animal.
    "hot_pixels": replace(_LIT, hot_pixels=300, exposure_s=0.008),
    "cloud_edge": replace(_STILL, cloud_edge=0.45),
    "defocus": replace(_STILL, defocus_px=(0.0, 3.5)),
    "empty": replace(_WINDY, animals=0),
}
