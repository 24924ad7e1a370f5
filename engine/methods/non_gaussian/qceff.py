"""The quantile-conserving filter with bounded rank histograms and probit regression (Anderson 2022, 2023).

Each value is first replaced by its probit, the normal quantile of its own distribution function. Inflation and
regression work on those. A probit can be any number, and maps back within the bounds, so no member ever leaves them.
A value whose distribution is taken to be normal needs no such map, and with all of them normal this is the EnSRF.
"""

import math
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import LANES, zero_blocks
from assimilab.engine.core.declaration import choice
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.core.variables import bounds_of
from assimilab.engine.methods.blocks import Observations
from assimilab.engine.methods.columns import Columns
from assimilab.engine.methods.filter import NON_GAUSSIAN, Filter, need_inflation
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.methods.non_gaussian.likelihood import likelihood_of, likelihood_weights
from assimilab.engine.methods.non_gaussian.normal import normal_probability, normal_quantile
from assimilab.engine.methods.non_gaussian.rank_histogram import Histogram, fit, place_of, updated, value_at
from assimilab.engine.methods.serial import gaussian_rule, mean_and_variance, read_column, regress
from assimilab.engine.models.kind import ModelKind

_FAMILIES = {"bounded": "Where a value has a bound", "all": "For every value", "none": "Nowhere: all are normal"}
_FAMILY, _BOUNDED, _BOUNDS = range(3)
"""After the count of the columns whose bounds are known, the least and the most of each; and then the likelihood."""
_WHERE_BOUNDED, _EVERYWHERE = 0, 1


@kernel
def qceff(
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    parameters: Floats,
    memory: Floats,
) -> None:
    members, columns, known = anomalies.shape[1], LANES * len(mean), int(parameters[_BOUNDED])
    likelihood, values, scratch = parameters[_BOUNDS + 2 * known :], np.empty(members), zero_blocks(1, 1)
    uninflated = 0 if len(observations.first_anomalies) else LANES * len(observations.uninflated)
    histograms, fitted = [fit(values[:0], 0.0, 0.0)], np.zeros(columns, np.int64)
    for column in range(columns):
        least = parameters[_BOUNDS + 2 * column] if column < known else -np.inf
        most = parameters[_BOUNDS + 2 * column + 1] if column < known else np.inf
        is_bounded = math.isfinite(least) or math.isfinite(most)
        wanted = parameters[_FAMILY] == _EVERYWHERE or (parameters[_FAMILY] == _WHERE_BOUNDED and is_bounded)
        if wanted and read_column(mean, anomalies, column, values):
            inflated = mean_and_variance(values)[1]
            if not (column < uninflated and read_column(mean, observations.uninflated, column, values)):
                read_column(mean, anomalies, column, values)
            stretch = math.sqrt(inflated / mean_and_variance(values)[1])
            histograms.append(fit(_within(values, least, most), least, most))
            fitted[column] = len(histograms) - 1
            _write_column(_probits(histograms[-1], values), stretch, column, mean, anomalies)

    for observation in observations.order:
        column = observations.column[observation]
        if not read_column(mean, anomalies, column, values):
            continue
        if fitted[column]:
            first = histograms[fitted[column]]
            prior = _from_probits(first, values)
            if prior.min() == prior.max():
                continue
            now = fit(prior, first.least, first.most)
            posterior = updated(now, prior, likelihood_weights(likelihood, observations, observation, now.members))
            prior, posterior = _probits(now, prior), _probits(now, posterior)
        else:
            prior, posterior = values, gaussian_rule(values, observations, observation, parameters)
        regress(mean, anomalies, prior, posterior, localization, observation, parameters[:0], scratch)

    for column in range(columns):
        if fitted[column]:
            read_column(mean, anomalies, column, values)
            _write_column(_from_probits(histograms[fitted[column]], values), 1.0, column, mean, anomalies)


@kernel
def _within(values: Floats, least: float, most: float) -> Floats:
    """In place. What lies within rounding of a bound is on it."""
    rounding = 1e-14 * np.abs(values).max()
    for member, value in enumerate(values):
        values[member] = least if value <= least + rounding else most if value >= most - rounding else value
    return values


@kernel
def _probits(histogram: Histogram, values: Floats) -> Floats:
    found = np.empty(len(values))
    for member, value in enumerate(values):
        found[member] = normal_quantile(place_of(histogram, value) / (len(values) + 1))
    return found


@kernel
def _from_probits(histogram: Histogram, probits: Floats) -> Floats:
    found = np.empty(len(probits))
    for member, probit in enumerate(probits):
        found[member] = value_at(histogram, normal_probability(probit) * (len(probits) + 1))
    return found


@inner_kernel
def _write_column(values: Floats, stretch: float, column: int, mean: Floats, anomalies: Floats) -> None:
    block, lane, centre = column // LANES, column % LANES, mean_and_variance(values)[0]
    mean[block, 0, lane] = centre
    for member in range(len(values)):
        anomalies[block, member, lane] = stretch * (values[member] - centre)


def _parameters(settings: AnySettings, bounds: Floats, columns: Columns | None) -> Floats:
    """`bounds` are (2, column), for the first columns."""
    header = [list(_FAMILIES).index(settings.filter.histograms), bounds.shape[1]]
    return np.concatenate([header, bounds.T.ravel(), likelihood_of(columns)])


def _defaults(model: ModelKind) -> dict[str, Any]:
    """A model's usual factor is applied before the analysis, where it can work on the probits."""
    is_after = model.defaults.get("inflation.kind") == "posterior"
    return {"inflation.kind": "prior"} if is_after else {}


_HISTOGRAMS = choice(
    "all", "Rank histograms", "Where a rank histogram takes the place of a normal distribution.", options=_FAMILIES
)
FILTER = Filter(
    "qceff",
    "Bounded rank histogram (QCEFF)",
    "QCEFF",
    kernel=qceff,
    settings={"filter.histograms": _HISTOGRAMS},
    defaults=_defaults,
    check=lambda settings: need_inflation(settings, ("adaptive", "prior", "none"), "the others would break the bounds"),
    is_serial=True,
    has_ensemble_gain=False,
    is_rotated=False,
    is_confined=False,
    parameters=lambda settings, taper, columns: _parameters(settings, bounds_of(columns.variables), columns),
    file_parameters=lambda settings, members, bounds: _parameters(settings, bounds, None),
    is_columnwise=True,
    summary="It moves the members by their quantiles, and keeps them within any bounds.",
    family=NON_GAUSSIAN,
)
