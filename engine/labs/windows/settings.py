"""An experiment, and the smoother and the 4D-Var that each take one window of it again."""

from functools import lru_cache
from typing import Any, ClassVar

import param

from assimilab.engine.config.settings import Settings, defaults_by_model
from assimilab.engine.core.declaration import AnyOf, Need, choice, usage
from assimilab.engine.core.errors import InputError
from assimilab.engine.methods import FILTERS
from assimilab.engine.methods.smoothers import enks
from assimilab.engine.methods.variational import four_d_var
from assimilab.engine.models.derivative import MAX_DIFFERENCED

MAX_LENGTH, MAX_ITERATIONS = 40, 20
_OF_4D_VAR = (
    "window.length",
    "window.iterations",
    "window.tolerance",
    "filter.background_variance",
    "filter.climate_share",
)


class Windows(param.Parameterized):
    smoother = choice(
        enks.FILTER.name,
        "Smoother",
        "The one that starts from the filter's members, and takes the window's observations again.",
        options={
            name: each.label for name, each in FILTERS.items() if each.method and each.method.lag and each.uses_members
        },
    )


@lru_cache(64)
def _has_derivative(model: str) -> bool:
    """Its own, or one by differences."""
    usual = Settings({"model.kind": model})
    if not usual.model_traits.is_row_of_sites:
        return False
    return usual.size <= MAX_DIFFERENCED or usual.model_traits.build(usual, False).linearize is not None


class WindowSettings(Settings):
    sections: ClassVar = {**Settings.sections, "windows": Windows}
    model_defaults: ClassVar = defaults_by_model("windows")
    reserved: ClassVar = tuple(key for key in Settings.declared() if key.startswith("estimate."))
    windows: Windows

    def unmet_need(self, key: str) -> Need | AnyOf | None:
        """Those of 4D-Var apply, whichever the filter is."""
        if key not in _OF_4D_VAR:
            return super().unmet_need(key)
        return next(
            (need for need in usage(four_d_var.FILTER.settings[key]).needs if not need.holds(self._values)), None
        )

    @classmethod
    def refusal_of(cls, model: str, key: str, value: str) -> str:
        if key == "model.kind" and not _has_derivative(value):
            return f"model.kind = {value} has no use here: 4D-Var needs a derivative, which this model lacks."
        return super().refusal_of(model, key, value)

    def check(self) -> None:
        super().check()
        if refusal := self.refusal_of(self.model.kind, "model.kind", self.model.kind):
            raise InputError(refusal)
        for key, most in (("window.length", MAX_LENGTH), ("window.iterations", MAX_ITERATIONS)):
            if self[key] > most:
                raise InputError(f"{key} must be at most {most} here, not {self[key]}.")
        self.of_the_smoother(), self.of_4d_var(self.window.iterations)

    def of_the_smoother(self) -> Settings:
        return self._of(self.windows.smoother, {})

    def of_4d_var(self, iterations: int) -> Settings:
        """It fits all the observations of its window together."""
        return self._of(four_d_var.FILTER.name, {"window.shift": self.window.length, "window.iterations": iterations})

    def _of(self, kind: str, more: dict[str, Any]) -> Settings:
        return self.plain({"filter.kind": kind, **more})
