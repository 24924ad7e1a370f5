"""The rank histogram filter (Anderson 2010). No observed quantity need be Gaussian; the regression is linear."""

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import Observations
from assimilab.engine.methods.filter import NON_GAUSSIAN, Filter
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.methods.non_gaussian.likelihood import likelihood_of, likelihood_weights
from assimilab.engine.methods.non_gaussian.rank_histogram import fit, updated
from assimilab.engine.methods.serial import take_in_turn


@kernel
def _rule(prior: Floats, observations: Observations, observation: int, likelihood: Floats) -> Floats:
    histogram = fit(prior, -np.inf, np.inf)
    return updated(histogram, prior, likelihood_weights(likelihood, observations, observation, histogram.members))


@kernel
def rank_histogram_filter(
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    parameters: Floats,
    memory: Floats,
) -> None:
    take_in_turn(_rule, mean, anomalies, observations, localization, parameters, parameters[:0])


FILTER = Filter(
    "rhf",
    "Rank histogram (RHF)",
    "RHF",
    kernel=rank_histogram_filter,
    defaults=lambda model: {"filter.rotate": True},
    why_lost="too few members. A histogram takes some twenty, and rotation, or they bunch together.",
    is_serial=True,
    has_ensemble_gain=False,
    parameters=lambda settings, taper, columns: likelihood_of(columns),
    is_columnwise=True,
    summary="It applies Bayes' rule to the members' own histogram, in place of a bell curve.",
    family=NON_GAUSSIAN,
)
