"""A state that never changes, on which a filter makes a single analysis. No menu lists it: it has nothing to cycle."""

from functools import cache

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.own import PREFIX
from assimilab.engine.core.types import Floats
from assimilab.engine.core.variables import Variable
from assimilab.engine.models.equations import Equations
from assimilab.engine.models.kind import ModelKind
from assimilab.engine.models.own import ModelFunction


@kernel
def step(states: Floats, constants: Floats) -> None:
    """Nothing happens."""


class Still(ModelFunction):
    @lazy
    def kind(self) -> ModelKind:
        return ModelKind(
            self,
            "One analysis",
            lambda settings, is_truth: Equations.of(settings, step, np.ones(len(self.variables)), spin_up=0),
            variables=lambda settings: self.variables,
            has_climate=False,
        )


@cache
def still(size: int, least: float = -np.inf) -> Still:
    """A value for `model.kind`, with one or two variables. The first is observed, and is never below `least`."""
    variables = (Variable("x", bounds=(least, np.inf)), Variable("z"))[:size]
    defaults = {"model.size": size, "localization.taper": "none", "observations.sites": "0"}
    return Still._made(
        f"{PREFIX}still-{size}_{least}", {"variables": variables, "defaults": defaults, "parameters": {}}
    )
