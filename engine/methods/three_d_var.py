"""3D-Var, whose covariance is a fixed share of the model's climate. The members only show its error."""

from collections.abc import Callable

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.core.declaration import number
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.streams import centred_normal
from assimilab.engine.core.types import AnySettings, Floats, Integers
from assimilab.engine.methods.blocks import Observations
from assimilab.engine.methods.filter import Filter
from assimilab.engine.methods.gain import update_by_gain
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.methods.observations import PresentObservations
from assimilab.engine.models.base import Model


@kernel
def three_d_var(
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    parameters: Floats,
    memory: Floats,
) -> None:
    """member += K (y + noise - H member), with K from the covariance whose entries `localization` holds."""
    update_by_gain(mean, anomalies, observations, localization, from_ensemble=False, share=1.0)


def linearized(ensemble: Floats, observations: PresentObservations, *, covariance: Callable[[], Floats]) -> Floats:
    """The same for any operator. H is its slope about the members' mean, across one deviation of B to either side."""
    background, mean = covariance(), ensemble.mean(axis=0)
    deviation = np.maximum(np.sqrt(background.diagonal()), 1e-12)
    above, below = (observations.observe(mean + side * np.diag(deviation)) for side in (1, -1))
    slopes = (above - below) / (2 * deviation[:, None])
    across = background @ slopes
    noise = centred_normal(observations.rng, (1, *observations.predicted.shape))[0] * np.sqrt(observations.variance)
    innovations = observations.value + noise - observations.predicted
    return ensemble + innovations @ np.linalg.solve(slopes.T @ across + np.diag(observations.variance), across.T)


def _covariance(settings: AnySettings, model: Model, first: Integers, second: Integers) -> Floats:
    return settings.filter.climate_share * model.climate_covariance(first, second)


def _check(settings: AnySettings) -> None:
    if settings.model_traits.has_dense_climate:
        settings.check_table_size("3D-Var on a model whose sites are not alike")
    if settings.observations.footprint > 1:
        settings.check_table_size("3D-Var with a footprint")
    if settings.observations.operator != "direct" or settings.assumed_correlation:
        if not settings.model_traits.is_row_of_sites:
            raise InputError(f"filter.kind = {FILTER.name} {_NEEDS_ITS_MATRIX}.")
        settings.check_table_size("3D-Var with an operator or correlated errors")


_NEEDS_ITS_MATRIX = (
    "takes an operator or correlated errors only on a row of sites: it then needs its covariance as a whole matrix"
)
FILTER = Filter(
    "3dvar",
    "Fixed covariance (3D-Var)",
    "3D-Var",
    linearized,
    kernel=three_d_var,
    settings={
        "filter.climate_share": number(
            0.02,
            "Share of climate covariance",
            "3D-Var's fixed covariance is the model's climate times this.",
            bounds=(1e-6, 100),
            slider=(0.002, 2),
            logarithmic=True,
        )
    },
    tune={"filter.climate_share": (0.005, 0.01, 0.02, 0.05, 0.1, 0.3)},
    check=_check,
    unsuited=lambda model: "" if model.has_climate else f"has no use with {model.name}, which has no fixed covariance",
    is_localized=False,
    has_ensemble_gain=False,
    perturbs_observations=True,
    localizes_in_model_space=True,
    solves_for_all_observations=True,
    fixed_covariance=_covariance,
)
