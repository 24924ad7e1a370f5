"""One long experiment, scored after a spin-up."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from assimilab.engine.config.settings import Settings
from assimilab.engine.core.declaration import either, whole_number
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats
from assimilab.engine.core.variables import bounds_of
from assimilab.engine.cycling.diagnosis import trouble_in_notes
from assimilab.engine.cycling.envelopes.table import Envelopes
from assimilab.engine.cycling.experiment import Experiment
from assimilab.engine.cycling.hindsight import smoothed_cycles, trail_bytes
from assimilab.engine.cycling.runner import history_capacity
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.diagnostics.scores import time_means
from assimilab.engine.diagnostics.statistics import mean_and_error
from assimilab.engine.methods.localization import ENVELOPES

if TYPE_CHECKING:
    import xarray as xr

CYCLES, SPINUP = 10_000, 1_000
MAX_CYCLES = 100_000_000


def check_length(cycles: int, spinup: int) -> tuple[int, int]:
    return whole_number("cycles", cycles, 1, MAX_CYCLES), whole_number("spinup", spinup, 0, MAX_CYCLES)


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
        setup = Setup(self._settings, envelopes=envelopes)
        smoothed_cycles(setup, self.cycles, history_capacity(setup, self.cycles, ensembles))

    def execute(self, progress: Callable[[int], object] = lambda cycles: None) -> "Run":
        """`progress` is told of each few cycles done."""
        self.experiment = Experiment(
            self._settings, history=self.cycles, ensembles=self._ensembles, envelopes=self._envelopes
        )
        for chunk in self.experiment.chunks(self.spinup + self.cycles):
            progress(len(chunk))
        return self

    def summary(self) -> dict[str, Any]:
        """Time means over the scored cycles; `rmse` and `spread` are the analysis's."""
        experiment, scores = self.experiment, self.experiment.scores()
        setup, diagnosis = experiment.setup, experiment.diagnosis()
        diagnosis = diagnosis or trouble_in_notes(setup, scores)
        return {
            **time_means(scores),
            "rmse_standard_error": float(mean_and_error(scores["rmse"])[1]),
            "observations_used": int(scores["observations_used"].sum()),
            "observations_missing": int(scores["observations_missing"].sum()),
            "variables": _time_means(experiment.variable_scores()),
            **({"parameters": _time_means(estimates)} if (estimates := experiment.estimates()) else {}),
            **({"clips": experiment.clips} if bounds_of(experiment.setup.model.variables).size else {}),
            **({"derivative": setup.derivative} if setup.derivative else {}),
            **({"smoother_bytes": each * self.cycles} if (each := trail_bytes(setup)) else {}),
            "cycles": self.cycles,
            "spinup": self.spinup,
            "warning": f"{diagnosis.symptom} {diagnosis.cause}" if diagnosis else None,
            "uses": list(experiment.settings.uses),
            "settings": dict(experiment.settings),
        }

    def to_dataset(self) -> "xr.Dataset":
        return self.experiment.to_dataset().assign_attrs(spinup=self.spinup)


def _time_means(named: Mapping[str, Mapping[str, Floats]]) -> dict[str, dict[str, float]]:
    return {name: {score: float(values.mean()) for score, values in own.items()} for name, own in named.items()}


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
