"""3D-Var, whose covariance is a fixed share of the model's climate. The members only show its error."""

from collections.abc import Callable

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.core.streams import centred_normal
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import Observations
from assimilab.engine.methods.filter import FIXED_SPREAD, VARIATIONAL, Filter
from assimilab.engine.methods.gain import update_by_gain
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.methods.observations import PresentObservations
from assimilab.engine.methods.static import (
    STATIC,
    WHY_LOST,
    check_static,
    lacks_climate,
    static_covariance,
    static_covariance_used,
)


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


FILTER = Filter(
    "3dvar",
    "Fixed covariance (3D-Var)",
    "3D-Var",
    linearized,
    kernel=three_d_var,
    settings=STATIC,
    tune={"filter.climate_share": (0.005, 0.01, 0.02, 0.05, 0.1, 0.3)},
    check=check_static,
    unsuited=lacks_climate,
    why_lost=WHY_LOST,
    perturbs_observations=True,
    localizes_in_model_space=True,
    solves_for_all_observations=True,
    fixed_covariance=static_covariance,
    covariance_used=static_covariance_used,
    summary="It spreads the observations by a fixed covariance, whatever the weather.",
    family=VARIATIONAL,
    **FIXED_SPREAD,
)
