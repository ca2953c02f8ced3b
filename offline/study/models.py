"""One effect on one measure, with its 95% interval. The effect is that of a design's first column.

A row of the design is an evening, or one group's part of an evening. The fits are by statsmodels.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import linalg, optimize

from swarmscope.core.arrays import Floats

_ROUNDING = 1e-9
_MOST_LOG_RATIO = 9.0  # a confidence limit beyond this is reported as unbounded
_MOST_EVENINGS = 1000


@dataclass(frozen=True)
class Effect:
    difference: float
    low: float | None = None  # None, as are the next fields, if the error cannot be estimated
    high: float | None = None
    p: float | None = None
    ratios: tuple[float, float, float] | None = None  # of two rates, and its limits
    degrees_of_freedom: float | None = None


def rank(design: Floats) -> int:
    return int(np.linalg.matrix_rank(design, 1e-8)) if design.size else 0


def _leverages(design: Floats) -> Floats:
    return np.asarray((design * np.linalg.pinv(design).T).sum(axis=1))


def can_be_tested(design: Floats) -> bool:
    """False if the effect depends on a single evening, whose error cannot be estimated."""
    rest = design[_leverages(design) < 1 - _ROUNDING]
    return rank(rest) > rank(rest[:, 1:])


def linear_effect(values: Floats, design: Floats) -> Effect:
    """Least squares, with errors that let each group have its own spread.

    They are HC2, with the degrees of freedom of Bell and McCaffrey (2002), Survey Methodology 28, 169-181.
    For two plain groups that is Welch's standard error, and for pairs it is the paired t test.
    """
    from statsmodels.regression.linear_model import OLS  # slow to load, and few reports need it

    difference = float(np.linalg.pinv(design)[0] @ values)
    if not can_be_tested(design):
        return Effect(difference)
    kept = _leverages(design) < 1 - _ROUNDING  # an evening with leverage 1 has no residual
    values, design = values[kept], design[kept]
    with warnings.catch_warnings(action="ignore"):  # of columns that those evenings have left empty
        error = float(OLS(values, design).fit(cov_type="HC2").bse[0])
    if not error > _ROUNDING * abs(values).max():
        return Effect(difference)
    residual = np.eye(len(design)) - design @ np.linalg.pinv(design)
    scaled = np.linalg.pinv(design)[0] / np.sqrt(np.diag(residual))
    spread = scaled[:, None] * residual * scaled
    freedom = float(np.trace(spread) ** 2 / np.sum(spread**2))
    reach, p = (
        scipy.stats.t.ppf(0.975, freedom) * error,
        2 * scipy.stats.t.sf(abs(difference) / error, freedom),
    )
    return Effect(difference, difference - reach, difference + reach, float(p), None, freedom)


def rate_effect(counts: Floats, exposures: Floats, design: Floats) -> Effect:
    """Quasi-Poisson regression with the exposure as an offset (McCullagh and Nelder 1989).

    The test and the interval come from the deviance, so they hold where a group has no count at all. The
    difference is that which the ratio makes at the overall rate, per unit of exposure.
    """
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    x, others, span = (
        design[:, 0] - design[:, 0].mean(),
        linalg.orth(design[:, 1:]),
        float(np.ptp(design[:, 0])),
    )
    if not counts.any():
        return Effect(0.0)

    def fitted(log_ratio: float) -> tuple[float, float]:
        """The deviance and Pearson's sum, with the other columns fitted."""
        offset = np.log(exposures) + log_ratio * x / span
        model = GLM(counts, others, Poisson(), offset=offset)
        start = others.sum(axis=0) * np.log(counts.sum() / np.exp(offset).sum())  # one rate for all
        # statsmodels' own iteration diverges where a group has no count.
        found = optimize.minimize(  # type: ignore[call-overload]
            lambda b: -model.loglike(b),
            start,
            jac=lambda b: -model.score(b),
            hess=lambda b: -model.hessian(b),
            method="trust-exact",
        )
        means = np.maximum(model.predict(found.x), 1e-12)
        return float(model.family.deviance(counts, means)), float(np.sum((counts - means) ** 2 / means))

    def as_difference(log_ratio: float) -> float:
        relative = np.exp(log_ratio * x / span)
        return float(np.polyfit(x, counts.sum() * relative / (exposures @ relative), 1, w=exposures**0.5)[0])

    limits = -_MOST_LOG_RATIO, _MOST_LOG_RATIO
    best = float(optimize.minimize_scalar(lambda r: fitted(r)[0], bounds=limits, method="bounded").x)
    if not can_be_tested(design):
        return Effect(as_difference(best))
    freedom, (deviance, pearson) = len(counts) - rank(design), fitted(best)
    dispersion = max(pearson / freedom, 1.0)

    def excess(log_ratio: float) -> float:
        return float((fitted(log_ratio)[0] - deviance) / dispersion - scipy.stats.f.ppf(0.95, 1, freedom))

    low, high = (optimize.brentq(excess, best, end, xtol=1e-3) if excess(end) > 0 else end for end in limits)
    p = float(scipy.stats.f.sf((fitted(0.0)[0] - deviance) / dispersion, 1, freedom))
    ratio, least, most = (
        float(np.exp(r / span if abs(r) < _MOST_LOG_RATIO - 1 else r * np.inf)) for r in (best, low, high)
    )
    return Effect(
        as_difference(best), as_difference(low), as_difference(high), p, (ratio, least, most), freedom
    )


def evenings_needed(effect: Effect, evenings: float, is_paired: bool, difference: float) -> int | None:
    """The evenings per group that detect `difference` with 80% power. `effect` came from `evenings`."""
    if effect.low is None or effect.high is None or effect.degrees_of_freedom is None:
        return None
    error = (effect.high - effect.low) / 2 / scipy.stats.t.ppf(0.975, effect.degrees_of_freedom)
    sizes = np.arange(2, _MOST_EVENINGS + 1)
    # Only the first few sizes that the normal approximation allows are tried with Student's t.
    sizes = sizes[sizes >= evenings * (2.8 * error / max(abs(difference), 1e-100)) ** 2][:5]
    freedom = (sizes - 1) * (1 if is_paired else 2)
    reach = scipy.stats.t.ppf(0.975, freedom) + scipy.stats.t.ppf(0.8, freedom)
    enough = sizes[reach * error * np.sqrt(evenings / sizes) <= abs(difference)]
    return int(enough[0]) if len(enough) else None
