"""Student's t distribution, whose heavy tails allow for darts and outliers."""

from math import lgamma

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.estimation.matrices import assign, dot, factorise
from swarmscope.core.kernels import kernel

_DOF = 3.0
_LOG_NORMALISER = lgamma((_DOF + 6) / 2) - lgamma(_DOF / 2) - 3 * np.log(_DOF * np.pi)


@kernel
def log_student(residuals: Floats, scales: Floats) -> Floats:
    """Log density of residuals (n, 6) under Student's t, with scale matrices (n, 6, 6) or (1, 6, 6)."""
    densities, whitened, lower = np.empty(len(residuals)), np.empty(6), np.empty((6, 6))
    for k in range(len(residuals)):
        if k < len(scales):
            assign(lower, scales[k])
            factorise(lower)
        volume = 1.0
        for i in range(6):
            whitened[i] = (residuals[k, i] - dot(whitened[:i], lower[i])) / lower[i, i]
            volume *= lower[i, i]
        densities[k] = (
            _LOG_NORMALISER - np.log(volume) - (_DOF + 6) / 2 * np.log1p(dot(whitened, whitened) / _DOF)
        )
    return densities


def fit_student(inputs: Floats, outputs: Floats, floor: Floats, rounds: int = 4) -> tuple[Floats, Floats]:
    """Robust regression by EM: the coefficients, and the residuals' scale matrix."""
    weights = np.ones((len(inputs), 1))
    for _ in range(rounds):
        normal = (inputs * weights).T @ inputs
        coefficients = np.linalg.solve(
            normal + 1e-6 * np.diag(np.diag(normal) + 1e-20), (inputs * weights).T @ outputs
        )
        residuals = outputs - inputs @ coefficients
        scale = (residuals * weights).T @ residuals / weights.sum() + floor
        distances = (residuals @ np.linalg.inv(scale) * residuals).sum(axis=1, keepdims=True)
        weights = (_DOF + outputs.shape[1]) / (_DOF + distances)
    return np.asarray(coefficients, np.float64), scale
