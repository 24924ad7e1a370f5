"""The judging seeds' scores in one reading of the experiment, as means with intervals."""

from typing import TYPE_CHECKING, NamedTuple

from assimilab.engine.core.types import Floats
from assimilab.engine.labs.flow_targeting.flight import RUNS
from assimilab.engine.studies.findings import Estimate
from assimilab.engine.studies.targeting.protocol import AS_SET, VARIATIONS

if TYPE_CHECKING:
    import xarray as xr

READINGS = (AS_SET, *VARIATIONS)


class Reading(NamedTuple):
    """Every difference is taken seed by seed. A seed on which either side blew up is left out."""

    scores: dict[str, "xr.DataArray"]

    @classmethod
    def of(cls, data: "xr.Dataset", name: str = AS_SET) -> "Reading":
        prefix, source = ("case_", data) if name == AS_SET else ("varied_", data.sel(variation=name))
        named = {str(key): each for key, each in source.data_vars.items()}
        return cls({key[len(prefix) : -1]: each for key, each in named.items() if key.startswith(prefix)})

    def values(self, score: str, **where: int) -> Floats:
        return self.scores[score].isel(where).values

    def mean(self, score: str, **where: int) -> Estimate:
        return Estimate.of_known(self.values(score, **where))

    def error(self, run: str, stage: int = -1) -> Estimate:
        return Estimate.of_known(self._errors(run, stage))

    def gain(self, run: str, rival: str = "control", stage: int = -1) -> Estimate:
        """How much less error the run has than its rival; at the verification time, unless `stage` is earlier."""
        return Estimate.of_known(self._errors(rival, stage) - self._errors(run, stage))

    def harmed(self, run: str, rival: str = "control", stage: int = -1) -> float:
        """The share of the seeds on which the run has more error than its rival. It describes, and judges nothing."""
        return float((self._errors(run, stage) > self._errors(rival, stage)).mean())

    def in_percent(self, gain: Estimate) -> Estimate:
        """Of the control's mean forecast error, which differs tenfold between the readings."""
        return Estimate(*(100 * each / self.error("control").mean for each in gain))

    def _errors(self, run: str, stage: int) -> Floats:
        return self.values("error", run=list(RUNS).index(run), stage=stage)
