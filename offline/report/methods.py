"""A paragraph that says how one result was made, to start a paper's methods from."""

import re
from collections.abc import Iterator
from importlib.metadata import version

import numpy as np

from swarmscope.core.io.tables import Row
from swarmscope.core.language import _, ngettext
from swarmscope.offline.analysis import kinematics, pairs
from swarmscope.offline.analysis.collective import CENTRE_WINDOW_S
from swarmscope.offline.behaviour.given import Given
from swarmscope.offline.results.reading import IMPORT_SECTION, Reconstruction

REFERENCES = (
    "Attanasi A et al. (2014) Collective behaviour without collective order in wild swarms of midges. "
    "PLoS Computational Biology 10: e1003697.",
    "Butail S et al. (2012) Reconstructing the flight kinematics of swarming and mating in wild mosquitoes. "
    "Journal of the Royal Society Interface 9: 2624-2638.",
    "Butail S et al. (2013) The dance of male Anopheles gambiae in wild mating swarms. "
    "Journal of Medical Entomology 50: 552-559.",
    "Kelley DH, Ouellette NT (2013) Emergent dynamics of laboratory insect swarms. "
    "Scientific Reports 3: 1073.",
    "Parker JEA et al. (2015) Infrared video tracking of Anopheles gambiae at insecticide-treated bed nets "
    "reveals rapid decisive impact after brief localised net contact. Scientific Reports 5: 13392.",
    "Shishika D et al. (2014) Male motion coordination in anopheline mating swarms. Scientific Reports 4: "
    "6318.",
)


def methods_text(result: Reconstruction, summary: Row, given: Given, accuracy: list[str]) -> list[str]:
    """The paragraph, the tracker's settings, and the references. `accuracy` is in sentences."""
    paragraph = " ".join(
        [*_of_tracking(result, summary), *accuracy, *_of_review(summary), *_of_analysis(summary, given)]
    )
    settings = [
        f"{section}.{name} = {value}" if name else f"{section} = {value}"
        for section, own in result.facts.settings.items()
        for name, value in (own.items() if isinstance(own, dict) else [("", own)])
        if value not in (None, {}) and section != IMPORT_SECTION
    ]
    listed = [_("Settings: {settings}.", settings="; ".join(settings))] if settings else []
    return [paragraph, *listed, *(r for r in REFERENCES if _is_cited(r, paragraph))]


def _is_cited(reference: str, paragraph: str) -> bool:
    author, year = reference.split()[0], reference.split("(")[1][:4]
    return re.search(rf"{author}\D*{year}", paragraph) is not None


def _of_tracking(result: Reconstruction, summary: Row) -> Iterator[str]:
    facts, cameras, duration_s = result.facts, result.cameras, len(result.frames) / result.fps
    if not cameras:
        yield _(
            "Tracks of {duration_s:.1f} s at {fps:.4g} frames/s were imported from another program.",
            duration_s=duration_s,
            fps=result.fps,
        )
        if facts.setting(IMPORT_SECTION, "join"):
            yield _("Their fragments were joined by swarmscope.")
        return
    if summary["source"] not in ("", "cameras"):
        yield _("This is a simulation or a replay, and no recording from cameras.")
    centres_m = np.array([camera.centre_m for camera in cameras])
    yield _(
        "The {animals} were recorded for {duration_s:.1f} s at {fps:.4g} frames/s by {count} calibrated "
        "cameras ({sizes} px), at most {baseline_m:.2f} m apart.",
        duration_s=duration_s,
        fps=result.fps,
        count=len(cameras),
        sizes=", ".join(dict.fromkeys("{}x{}".format(*camera.size_px) for camera in cameras)),
        baseline_m=np.linalg.norm(centres_m[:, None] - centres_m, axis=2).max(),
    )
    if facts.exposure_s and result.points_file is None:
        yield _("The exposure was {exposure_ms:.3g} ms.", exposure_ms=1000 * facts.exposure_s)
    used = facts.program_version or "?"
    if facts.settings.get("method") == "paper":
        yield _(
            "Flights were reconstructed in 3D with swarmscope {version}, "
            "by the method of Butail et al. (2012).",
            version=used,
        )
    else:
        yield _(
            "Flights were reconstructed in 3D with swarmscope {version}, whose multiple-hypothesis tracker "
            "builds on Butail et al. (2012), and were then smoothed.",
            version=used,
        )
    if facts.reprojection_px:
        error_px = float(np.mean(list(facts.reprojection_px.values())))
        yield _("The mean reprojection error was {error_px:.2f} px.", error_px=error_px)


def _of_review(summary: Row) -> Iterator[str]:
    if summary["edits"]:
        edits, still_open = (int(str(summary[name])) for name in ("edits", "open_questions"))
        yield ngettext(
            "The tracks were reviewed, with {count} decision.",
            "The tracks were reviewed, with {count} decisions.",
            edits,
        )
        yield ngettext("{count} question stayed open.", "{count} questions stayed open.", still_open)
    else:
        yield _("The tracks were not reviewed.")


def _of_analysis(summary: Row, given: Given) -> Iterator[str]:
    yield _("Measures were computed with swarmscope {version}.", version=version("swarmscope"))
    if summary["impossible_points"]:
        yield ngettext(
            "{count} point faster than {limit_m_s:.3g} m/s was left out.",
            "{count} points faster than {limit_m_s:.3g} m/s were left out.",
            int(str(summary["impossible_points"])),
            limit_m_s=summary["speed_limit_m_s"],
        )
    yield _(
        "A hidden Markov model, fitted to the recording, told rest from flight. Acceleration and turning "
        "rate are central differences of the velocity. A saccade is a turn of at least {angle_deg:g}° "
        "above {rate_deg_s:g}°/s that lasts at most {longest_s:g} s. Tortuosity is path over chord in "
        "windows of {window_s:g} s.",
        angle_deg=kinematics.SACCADE_LEAST_DEG,
        rate_deg_s=kinematics.SACCADE_RATE_DEG_S,
        longest_s=kinematics.SACCADE_LONGEST_S,
        window_s=kinematics.TORTUOSITY_WINDOW_S,
    )
    if given.regions:
        yield _("Flight at a region was divided into the modes of Parker et al. (2015).")
    if not summary["swarms"]:
        return
    if any(region.swarm for region in given.regions):
        yield _("The measures are of flight inside a boundary that was drawn around {the_swarm}.")
    else:
        yield _(
            "The same model told flight in {the_swarm} from flight elsewhere, which is left out of the "
            "measures."
        )
    yield _(
        "Volume is that of each frame's convex hull. Polarisation and the velocities' correlation follow "
        "Attanasi et al. (2014), and the oscillator Butail et al. (2013). The pull is the mean "
        "acceleration towards the centre {of_the_swarm} (Kelley and Ouellette 2013), taken over {centre_s:g} "
        "s. "
        "Neighbours fly in parallel while the cosine between their headings, averaged over {window_s:g} s, "
        "exceeds {alike:g} for at least {least_s:g} s (after Shishika et al. 2014). Values by chance come "
        "from the same flights, shifted in time.",
        centre_s=CENTRE_WINDOW_S,
        window_s=pairs.ALIKE_WINDOW_S,
        alike=pairs.ALIKE,
        least_s=pairs.PARALLEL_S,
    )
