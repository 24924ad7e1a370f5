"""One long experiment, scored after a spin-up."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from assimilab.engine.envelopes.table import Envelopes
from assimilab.engine.errors import InputError
from assimilab.engine.experiment.experiment import Experiment, history_capacity
from assimilab.engine.experiment.plan import Plan
from assimilab.engine.experiment.scores import time_means
from assimilab.engine.settings import Settings
from assimilab.engine.settings.checks import ENVELOPES
from assimilab.engine.settings.declaration import either
from assimilab.engine.studies.statistics import mean_and_error
from assimilab.engine.tuning.trial import check_length

if TYPE_CHECKING:
    import xarray as xr

CYCLES, SPINUP = 10_000, 1_000


class Run:
    """Checks its settings and sizes when made; `execute` does the work."""

    def __init__(
        self,
        settings: Mapping[str, Any] | None,
        cycles: int = CYCLES,
        spinup: int = SPINUP,
        ensembles: bool = False,
        envelopes: Envelopes | None = None,
    ) -> None:
        self.cycles, self.spinup = check_length(cycles, spinup)
        self._settings, self._ensembles, self._envelopes = Settings.of(settings), ensembles, envelopes
        if envelopes is not None and self._settings.localization.taper not in ENVELOPES:
            raise InputError(f"Envelopes have no use here unless localization.taper is {either(ENVELOPES)}.")
        history_capacity(Plan(self._settings, envelopes=envelopes), self.cycles, ensembles)

    def execute(self, progress: Callable[[int], object] = lambda cycles: None) -> "Run":
        """`progress` is told of each few cycles done."""
        self.experiment = Experiment(
            self._settings, history=self.cycles, ensembles=self._ensembles, envelopes=self._envelopes
        )
        for stretch in self.experiment.stretches(self.spinup + self.cycles):
            progress(len(stretch))
        return self

    def summary(self) -> dict[str, Any]:
        """Time means over the scored cycles; `rmse` and `spread` are the analysis's."""
        experiment, scores = self.experiment, self.experiment.scores()
        diagnosis = experiment.diagnosis()
        return {
            **time_means(scores),
            "rmse_standard_error": float(mean_and_error(scores["rmse"])[1]),
            "observations_used": int(scores["observations_used"].sum()),
            "observations_missing": int(scores["observations_missing"].sum()),
            **({"clips": experiment.clips} if experiment.plan.model.bounds[2] else {}),
            "cycles": self.cycles,
            "spinup": self.spinup,
            "warning": f"{diagnosis.symptom} {diagnosis.cause}" if diagnosis else None,
            "uses": list(experiment.settings.uses),
            "settings": dict(experiment.settings),
        }

    def to_dataset(self) -> "xr.Dataset":
        return self.experiment.to_dataset().assign_attrs(spinup=self.spinup)


def run(
    settings: Mapping[str, Any] | None = None,
    *,
    cycles: int = CYCLES,
    spinup: int = SPINUP,
    ensembles: bool = False,
    envelopes: Envelopes | None = None,
) -> "xr.Dataset":
    """The scores of `cycles` cycles after `spinup`; with `ensembles`, their states and observations too."""
    return Run(settings, cycles, spinup, ensembles, envelopes).execute().to_dataset()
