"""The serial EAKF with sampling-error correction (Anderson 2012).

Each regression is multiplied by a factor that depends on the members' count and on their correlation, and that is
small where the correlation may well be chance. It goes with a taper, and does not replace one.
"""

from functools import lru_cache

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import Observations
from assimilab.engine.methods.filter import Background, Filter
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.methods.method import Problem
from assimilab.engine.methods.serial import gaussian_rule, take_in_turn

_LEAST_MEMBERS = 5
_NODES = 100
_REACH, _POINTS = 14.0, 57  # Of each integral, in about its standard deviations.


@kernel
def corrected_eakf(
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    parameters: Floats,
    memory: Floats,
) -> None:
    take_in_turn(gaussian_rule, mean, anomalies, observations, localization, parameters, parameters)


@lru_cache(maxsize=32)
def correction_table(members: int) -> Floats:
    """The factors for sample correlations c from 0 to 1, if the true one t is uniform from -1 to 1.

    With b = t times the ratio of the two sample deviations, and q = mean(b)^2 / ((1 + 1/m) var(b)), the factor is
    q / (1 + q) mean(t) / c. Anderson finds those means by drawing samples. Here they are integrals over Wishart's
    distribution: given c, the density of t and the ratio's logarithm u is (1 - t^2)^(N/2) / (cosh u - t c)^N.
    """
    if members < _LEAST_MEMBERS:
        raise InputError(
            f"members must be at least {_LEAST_MEMBERS} for sampling-error correction: with fewer, a regression's "
            "sampling error has no useful variance."
        )
    freedom, sample = members - 1, np.arange(1, _NODES)[:, None, None] / _NODES
    spread = np.linspace(-_REACH, _REACH, _POINTS) / np.sqrt(freedom)
    true = np.tanh(np.arctanh(sample) + spread[:, None])
    stretch = np.sqrt(1 - true * sample)
    logarithm = stretch * spread
    log_density = (freedom / 2 + 1) * np.log1p(-(true**2)) - freedom * np.log(np.cosh(logarithm) - true * sample)
    weights = stretch * np.exp(log_density - log_density.max(axis=(1, 2), keepdims=True))
    slope = true * np.exp(logarithm)
    correlation, first, second = (
        (weights * each).sum((1, 2)) / weights.sum((1, 2)) for each in (true, slope, slope**2)
    )
    ratio = first**2 / ((1 + 1 / members) * (second - first**2))
    return np.concatenate([[0], ratio / (1 + ratio) * correlation / sample.ravel(), [1]])


def _covariance_used(problem: Problem, background: Background) -> Floats:
    table = correction_table(problem.settings.members)
    factors = np.interp(np.abs(background.correlation), np.linspace(0, 1, len(table)), table)
    return background.sample * background.taper * factors


FILTER = Filter(
    "sec",
    "Sampling-error correction (SEC)",
    "SEC",
    kernel=corrected_eakf,
    is_serial=True,
    parameters=lambda settings, taper, columns: correction_table(settings.members),
    file_parameters=lambda settings, members, bounds: correction_table(members),
    covariance_used=_covariance_used,
    is_columnwise=True,
    summary="It shrinks each regression by as much as so few members can be wrong about it.",
)
