"""The filters, with localization and inflation beside them. They see arrays and neighbour weights only."""

from typing import Any, NamedTuple

from assimilab.engine.compiled.kernel import Floats, kernel
from assimilab.engine.filters import ensrf, etkf, getkf, letkf, perturbed
from assimilab.engine.filters.arrays import Batch
from assimilab.engine.filters.localization import Neighbours


class Filter(NamedTuple):
    analyse: Any
    serial: bool = False
    perturbs_observations: bool = False
    fixed_covariance: bool = False
    uses_observations: bool = True


@kernel
def _free_run(mean: Floats, anomalies: Floats, batch: Batch, near: Neighbours) -> None:
    """The analysis is the background."""


FILTERS = {
    "ensrf": Filter(ensrf.ensrf, serial=True),
    "letkf": Filter(letkf.letkf),
    "etkf": Filter(etkf.etkf),
    "enkf": Filter(perturbed.enkf, perturbs_observations=True),
    "getkf": Filter(getkf.getkf),
    "3dvar": Filter(perturbed.three_d_var, perturbs_observations=True, fixed_covariance=True),
    "none": Filter(_free_run, uses_observations=False),
}
