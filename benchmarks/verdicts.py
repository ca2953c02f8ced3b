"""Is a poor result ever called good? Scenes are pushed until they fail, and the verdict is checked.

It exits with an error if a result with a recall or a precision under 0.8 was called good.
"""

import argparse

from harness import rendered, score, track, verdict

POOR = 0.8
VARIATIONS = [
    "wild:still lag_frames=0.1",
    "wild:still lag_frames=0.5",
    "wild:still lens_error=0.02",
    "wild:still treeline=0.6 flutter_px=1.5",
    "wild:still range_m=5",
    "wild:still body_mm2=2",
    "wild:still sky_dn=25",
    "wild:still pace=5",
    "wild:still shake_px=8 toe_in=1",
    "wild:still baseline_m=0.04",
    "wild:still video_mbit=1.5",
    "wild:still readout_s=0.03 toe_in=1 baseline_m=0.6",
    "wild:still aperture_m=0.04",
    "wild:village midges=200",
    "wild:windy fps=10",
    "wild:midges males=900 frames=30",
    "dusk20 sky_dn=30",
    "dusk20 body_mm2=4 range_m=3",
    "mali20 treeline=0.7 sway_px=6",
    "dense100 males=500 frames=30",
    "sim:rain rain_drops_m3=400",
    "sim:glare glare=3",
    "sim:defocus defocus_px=[0,9]",
    "sim:hovering hovering=18",
]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("variations", nargs="*", default=VARIATIONS)
parser.add_argument("--seed", type=int, default=201)
parser.add_argument("--frames", type=int, default=75)
arguments = parser.parse_args()

wrong = 0
print("| | recall | precision | verdict |\n|---|---|---|---|")
for variation in arguments.variations:
    name, *changes = variation.split()
    with rendered(name, arguments.seed, [f"frames={arguments.frames}", *changes]) as scene:
        try:
            track(scene, scene / "out")
        except SystemExit as refusal:
            print(f"| {variation} | | | refused: {str(refusal).strip()[-160:]!r} |", flush=True)
            continue
        figures, said = score(scene, scene / "out"), verdict(scene / "out")
    wrong += said == "good" and min(figures["recall"], figures["precision"]) < POOR
    print(f"| {variation} | {figures['recall']:.3f} | {figures['precision']:.3f} | {said} |", flush=True)
raise SystemExit(f"{wrong} poor result(s) were called good." if wrong else 0)
