"""The settings of a cycle: those of one analysis, and those that need the cycle before."""

from collections.abc import Mapping
from typing import ClassVar

import param

from assimilab.engine.core.declaration import unless, when
from assimilab.engine.offline.settings import FileSettings, Inflation, as_in_experiments

_ADAPTIVE, _ESTIMATING = (when("inflation.kind", "adaptive"),), (unless("estimate.parameters", "none"),)
_SEED_STEP, _SEEDS = 0x9E3779B1, 2**32


class CarriedInflation(Inflation):
    kind = as_in_experiments("inflation.kind", default="none", options=(*Inflation.param.kind.objects, "adaptive"))
    factor = as_in_experiments("inflation.factor", needs=(when("inflation.kind", "adaptive", "prior", "posterior"),))
    adaptive_variance = as_in_experiments("inflation.adaptive_variance", needs=_ADAPTIVE)
    floor = as_in_experiments("inflation.floor", needs=_ADAPTIVE)


class Estimate(param.Parameterized):
    parameters = as_in_experiments(
        "estimate.parameters", doc="Variables of the members' files that lie on no grid. Every analysis corrects them."
    )
    offset = as_in_experiments("estimate.offset", doc="It is added to the first members' values.", needs=_ESTIMATING)
    spread = as_in_experiments(
        "estimate.spread",
        default=0.0,
        doc="The first members' values are drawn anew, with this deviation about their mean; 0 keeps the files' own.",
        bounds=(0, 1e12),
        slider=None,
        needs=_ESTIMATING,
    )
    floor = as_in_experiments("estimate.floor", needs=_ESTIMATING)
    inflation = as_in_experiments("estimate.inflation", needs=_ESTIMATING)


class CycleSettings(FileSettings):
    sections: ClassVar = FileSettings.sections | {"inflation": CarriedInflation, "estimate": Estimate}

    inflation: CarriedInflation
    estimate: Estimate

    def of_cycle(self, number: int) -> "CycleSettings":
        """Each has draws of its own, which do not depend on where a run was stopped. The first is as `analyse`."""
        later: Mapping[str, str] = {"ensemble.leave_out": "none"} if number > 1 else {}
        return self.replace({"seed": (self.seed + (number - 1) * _SEED_STEP) % _SEEDS, **later})
