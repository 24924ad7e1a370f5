"""The deterministic EnKF (Sakov and Oke 2008), which needs neither perturbed observations nor a matrix root.

Without a taper its covariance exceeds the Kalman filter's by K H P H' K' / 4, so it wants little inflation.
"""

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import Observations
from assimilab.engine.methods.filter import Filter
from assimilab.engine.methods.gain import update_by_gain
from assimilab.engine.methods.localization import Neighbours


@kernel
def denkf(
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    parameters: Floats,
    memory: Floats,
) -> None:
    """mean += K d and X -= K Y / 2, with K from the ensemble's covariance times the taper."""
    update_by_gain(mean, anomalies, observations, localization, from_ensemble=True, share=0.5)


FILTER = Filter(
    "denkf",
    "Deterministic (DEnKF)",
    "DEnKF",
    kernel=denkf,
    solves_for_all_observations=True,
    is_columnwise=True,
    summary="The mean gets the Kalman gain, and the members half of it; it needs no noise.",
)
