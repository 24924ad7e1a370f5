"""Ensemble forecast sensitivity to observations (Kalnay et al. 2012; Gasperoni and Wang 2015).

e_a and e_b are the errors, at the verification time, of forecasts from the analysis mean and from the
background mean. A negative impact is beneficial. Leading axes, such as the cycle, are carried along.
"""

from collections.abc import Iterable

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.compiled.lanes import blocks_of, lane_sum, lanes, splat, zero_blocks
from assimilab.engine.core.geometry import Grid
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.methods.blocks import pack, split
from assimilab.engine.methods.localization import Neighbours, Taper
from assimilab.engine.models.base import OVERFLOW

_LEAST_ROOM = 0.02


def anomalies(ensemble: Floats) -> Floats:
    """Member minus mean, for (..., member, value)."""
    return ensemble - ensemble.mean(axis=-2, keepdims=True)


def actual_impact(analysis_error: Floats, background_error: Floats, norm: Floats) -> Floats:
    """c_j (e_a[j]^2 - e_b[j]^2): (..., point)."""
    return norm * (analysis_error**2 - background_error**2)


def unlocalized_impact(
    observed_analysis: Floats,
    forecast: Floats,
    innovation: Floats,
    variance: Floats,
    summed_error: Floats,
    norm: Floats,
) -> Floats:
    """J[l, j] = (d_l / r_l) cov(Ya_l, Xf_j) (e_a + e_b)[j] c_j: (..., observation, point).

    Ya is (..., member, observation) and Xf (..., member, point). A missing innovation has no impact.
    Multiply by a localization W[l, j]; then sum over j for an observation's impact, over l for a map.
    """
    members = forecast.shape[-2]
    left = anomalies(observed_analysis) * (np.nan_to_num(innovation) / (variance * (members - 1)))[..., None, :]
    return left.swapaxes(-1, -2) @ (anomalies(forecast) * (summed_error * norm)[..., None, :])


def estimated_denial(
    observed_analysis: Floats, forecast: Floats, residual: float, variance: float, error: Floats, weights: Floats
) -> Floats:
    """The squared error with one observation, less that had it alone been withheld: e_a^2 - (e_a - s)^2, by point.

    That is not its share J of the impact of all observations. Withheld, it leaves a gap that its neighbours partly
    fill, and the forecast moves from e_a, not from midway between e_a and e_b. For a Kalman filter it moves by
    s = W cov(Ya, Xf) (y - mean Ya) / (r - var Ya), where the numerator's last factor is the `residual`.
    Ya is (member), and Xf (member, point). A missing observation saves nothing.
    """
    own, freedom = observed_analysis - observed_analysis.mean(), len(forecast) - 1
    # Inflation after the analysis can take var Ya past r, which no Kalman filter would.
    room = max(variance - own @ own / freedom, _LEAST_ROOM * variance)
    shift = weights * (own @ anomalies(forecast)) / freedom * np.nan_to_num(residual) / room
    return error**2 - (error - shift) ** 2


@kernel
def summed_impacts(
    analysis: Floats,
    forecast: Floats,
    column: Integers,
    innovation: Floats,
    variance: Floats,
    summed_error: Floats,
    localization: Neighbours,
    impact: Floats,
) -> bool:
    """Into `impact`, the sum over j of W[l, j] J[l, j] for one cycle, without the table. False if one overflowed.

    The analysis and its forecast are (member, point), and W is held as neighbour lists.
    """
    members, blocks = len(forecast), blocks_of(forecast.shape[1])
    whole, departures = zero_blocks(blocks, members), zero_blocks(blocks, members)
    mean, errors = zero_blocks(blocks, 1), zero_blocks(blocks, 1)
    pack(forecast, whole)
    split(whole, mean, departures)
    pack(summed_error.reshape(1, -1), errors)
    departure, error, weights = lanes(departures), lanes(errors), lanes(localization.patterns)
    for observation in range(len(impact)):
        total = splat(0.0)
        for link in range(localization.block_span[observation, 0], localization.block_span[observation, 1]):
            block, products = localization.blocks[link, 0], splat(0.0)
            for member in range(members):  # One factor of a covariance need not be centred.
                products += departure[block, member] * analysis[member, column[observation]]
            total += weights[localization.blocks[link, 1], 0] * products * error[block, 0]
        scaled = 0.0 if np.isnan(innovation[observation]) else innovation[observation] / variance[observation]
        impact[observation] = scaled * lane_sum(total) / (members - 1)
        if not abs(impact[observation]) < OVERFLOW:
            return False
    return True


def taper_weights(kind: str, grid: Grid, positions: Floats, taper: Taper, drift: float) -> Floats:
    """W (observation, point) for `none`, `step`, `static`, or `advected`, whose centre moves by `drift`."""
    if kind == "none" or taper.kind == "none":
        return np.ones((len(positions), grid.size))
    centres = grid.downstream(positions, drift) if kind == "advected" else positions
    return (Taper("step", taper.scale) if kind == "step" else taper)(grid.distances(centres))


def estimated_fields(unlocalized: Floats, weights: Iterable[Floats]) -> Floats:
    """For each of some W, the sum of W J over the observations: (W, cycle, point)."""
    return np.array([np.einsum("clj,lj->cj", unlocalized, each) for each in weights])


def skill(squared_misfit: Floats, squared_actual: Floats) -> Floats:
    """1 - rms(estimate - actual) / rms(actual), from sums of both squares; NaN if there was no impact."""
    return 1 - np.sqrt(squared_misfit / np.where(squared_actual > 0, squared_actual, np.nan))
