"""The EnKF with perturbed observations (Burgers et al. 1998; Houtekamer and Mitchell 2001)."""

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import Observations
from assimilab.engine.methods.filter import Filter
from assimilab.engine.methods.gain import update_by_gain
from assimilab.engine.methods.localization import Neighbours


@kernel
def enkf(
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    parameters: Floats,
    memory: Floats,
) -> None:
    """member += K (y + noise - H member), with K from the ensemble's covariance times the taper."""
    update_by_gain(mean, anomalies, observations, localization, from_ensemble=True, share=1.0)


FILTER = Filter(
    "enkf",
    "Perturbed observations (EnKF)",
    "EnKF",
    kernel=enkf,
    perturbs_observations=True,
    solves_for_all_observations=True,
    is_columnwise=True,
    summary="Each member is pulled to its own noisy copy of the observations.",
)
