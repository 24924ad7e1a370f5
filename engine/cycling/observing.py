"""The observing network that an experiment's settings name."""

import math
from dataclasses import replace

import numpy as np

from assimilab.engine.config.settings import Settings
from assimilab.engine.core.declaration import SAME
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.geometry import Geometry
from assimilab.engine.core.names import numbers_in
from assimilab.engine.core.observing.correlation import Correlation
from assimilab.engine.core.observing.errors import Distribution
from assimilab.engine.core.observing.network import Errors, Network
from assimilab.engine.core.observing.operators import Operator, OwnOperator
from assimilab.engine.core.observing.schedule import Schedule
from assimilab.engine.core.row import Row, as_row
from assimilab.engine.core.sites import site_indices, values_by_site
from assimilab.engine.core.streams import Streams
from assimilab.engine.core.types import Flags, Floats, Integers
from assimilab.engine.core.variables import families, part_named
from assimilab.engine.models.base import Model

_DISTANCES_AT_ONCE = 2**22


def network_of(settings: Settings, model: Model, true_size: int) -> Network:
    """`true_size` counts the truth's values: so forecast models that leave some out still meet the same readings."""
    chosen, geometry, operator = settings.observations, model.geometry, settings.observations.operator
    sites, usual = _sites(settings)
    if isinstance(operator, Operator):
        columns, positions, draws = *_placed(operator, geometry), len(sites)
    else:
        columns, draws = sites + geometry.size - math.prod(settings.site_shape), true_size
        positions = geometry.positions[columns]
    bias = chosen.bias * np.isin(
        sites, site_indices("observations.biased_sites", chosen.biased_sites, settings.site_shape)
    )
    bias = bias - chosen.assumed_bias
    true, assumed = (variance[sites] for variance in _variances(settings))
    network = Network(columns, positions, true, bias, chosen.missing, Errors(true, draws), chosen.footprint)
    if not isinstance(operator, Operator):
        if chosen.assumed_variance != SAME:
            assumed = model.instruments(replace(network, variance=assumed)).variance
        network = model.instruments(network)
    family = (
        np.zeros_like(network.sites) if isinstance(operator, Operator) else families(model.variables, network.sites)
    )
    schedule = None
    if chosen.network != "fixed" or not usual.all():
        schedule = Schedule(usual, family, {"fixed": 0, "moving": chosen.shift, "random": None}[chosen.network])
    usual = np.ones(len(network), dtype=bool) if schedule is None else usual
    correlation = _correlation(settings, "observations.correlation", network, geometry, family, usual)
    errors = Errors(
        network.variance,
        draws,
        Distribution(chosen.errors, chosen.freedom),
        correlation,
        model.bounds[:, network.sites] if chosen.within_bounds and model.bounds.size else None,
    )
    if chosen.assumed_correlation not in (SAME, chosen.correlation):
        correlation = _correlation(settings, "observations.assumed_correlation", network, geometry, family, usual)
    return replace(
        network,
        variance=network.variance if chosen.assumed_variance == SAME else assumed,
        errors=errors,
        operator=operator,
        keywords=operator.keywords_in(settings) if isinstance(operator, OwnOperator) else {},
        size=geometry.size,
        correlation=correlation,
        schedule=schedule,
    )


def _sites(settings: Settings) -> tuple[Integers, Flags]:
    """Those that may have an instrument, and which of them `observations.sites` names. An `Operator` reads all."""
    chosen, sites = settings.observations, settings.observable
    named = np.zeros(math.prod(settings.site_shape), dtype=bool)
    named[site_indices("observations.sites", chosen.sites, settings.site_shape)] = True
    if chosen.network == "fixed" and not isinstance(chosen.operator, Operator):
        sites = sites[named[sites]]
    return sites, named[sites]


def _variances(settings: Settings) -> tuple[Floats, Floats]:
    """The true and the assumed one at every site. The filter knows of no difference but that between variables."""
    chosen, size = settings.observations, math.prod(settings.site_shape)
    by_variable = np.full(size, float(chosen.variance))
    for name, (variance,) in numbers_in(chosen.variance_by_variable).items():
        by_variable[part_named("observations.variance_by_variable", name, settings.variables)] = variance
    common = by_variable
    if chosen.unequal:
        common = common * 2 * (Streams(settings.seed).generator("unequal variances").permutation(size) + 1) / size
    true = values_by_site("observations.variance_by_site", chosen.variance_by_site, settings.site_shape, common)
    if isinstance(chosen.assumed_variance, str):
        return true, true
    return true, by_variable / chosen.variance * chosen.assumed_variance


def _placed(operator: Operator, geometry: Geometry) -> tuple[Integers, Floats]:
    """The value nearest to each of its observations, and their positions."""
    if (row := as_row(geometry)) is not None:
        return row.nearest(operator.places), Row(operator.places, row.period).positions
    if not np.isin(operator.places, np.arange(geometry.size)).all():
        raise InputError(f"On this model, an operator's places are whole numbers from 0 to {geometry.size - 1:,}.")
    return operator.places.astype(np.int64), geometry.positions[operator.places.astype(np.int64)]


def _correlation(
    settings: Settings, key: str, network: Network, geometry: Geometry, family: Integers, usual: Flags
) -> Correlation | None:
    def distances() -> Floats:
        parts = np.array_split(network.positions, 1 + len(network) * geometry.size // _DISTANCES_AT_ONCE)
        return np.concatenate([geometry.distances(part)[:, network.sites] for part in parts])

    if not settings.value(key) or not len(network):
        return None
    row = as_row(geometry)
    return Correlation(key, settings[key], Row(network.positions, row.period) if row else distances, family, usual)
