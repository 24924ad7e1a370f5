"""The ensemble transform Kalman filter (Bishop, Etherton and Majumdar 2001), with the symmetric root."""

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import Observations, whiten
from assimilab.engine.methods.filter import INFLATION, Filter
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.methods.transforms import apply_transform, ensemble_transform


@kernel
def etkf(
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    parameters: Floats,
    memory: Floats,
) -> None:
    apply_transform(mean, anomalies, *ensemble_transform(*whiten(mean, anomalies, observations)))


FILTER = Filter(
    "etkf",
    "Global transform (ETKF)",
    "ETKF",
    kernel=etkf,
    tune=INFLATION,
    is_localized=False,
    transform=ensemble_transform,
    is_columnwise=True,
    summary="It recombines the members once for the whole state, with no localization.",
)
