"""A window that slides along a filter's run, one cycle at a time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.core.errors import BlowUpError
from assimilab.engine.core.types import Floats
from assimilab.engine.cycling.experiment import Change, Experiment
from assimilab.engine.cycling.history import History
from assimilab.engine.cycling.record import describe_changes
from assimilab.engine.diagnostics.statistics import margin_of_mean
from assimilab.engine.files.datasets import labelled
from assimilab.engine.labs.lab import Lab
from assimilab.engine.labs.windows.settings import MAX_LENGTH, WindowSettings
from assimilab.engine.labs.windows.window import ESTIMATES, Methods, Window

if TYPE_CHECKING:
    import xarray as xr

REMEMBERED = 2000
_FEWEST_BATCHES, _MOST_BATCHES, _WINDOWS_A_BATCH = 4, 20, 3


class WindowRun(Lab):
    """The filter cycles on by itself. The smoother and 4D-Var repeat each `window`, and have no say in the next."""

    settings_class = WindowSettings
    changes_in_place = True
    settings: WindowSettings
    window: Window

    def _start(self) -> None:
        self.first_settings = self.settings
        self.changes: list[Change] = []
        self.experiment = Experiment(self.settings.plain(), history=100).advance(self.settings.settling)
        self._truths = History(MAX_LENGTH)
        self._begin_means()

    @property
    def cycle(self) -> int:
        """That at which the window starts."""
        return self.experiment.cycle

    @property
    def averaged(self) -> int:
        """The number of windows behind the means."""
        return len(self._errors)

    def _advance(self, cycles: int) -> None:
        for _ in range(cycles):
            before = self.experiment.checkpoint()
            self.experiment.step()
            try:
                self._open_window()
            except BaseException:
                self.experiment.rewind(before)
                raise
            self._truths.extend({"truth": before.state.truth[None]})

    def _change(self, old: WindowSettings, changed: dict[str, Any]) -> None:
        """The window starts where it did, and the means start afresh with it."""
        if self.settings.restarts(old):
            self._start()
            return
        self.changes.append(Change(self.cycle, changed))
        self.experiment.change(self.settings.plain())
        self._begin_means()

    def truth_before(self, cycles: int) -> Floats:
        """(cycle, value): in so many cycles before the window's start, as far as the window has slid through them."""
        return self._truths.latest(cycles).get("truth", self.window.truth[:0])

    def mean_errors(self) -> tuple[Floats, Floats]:
        """The RMSE as (estimate, time in the window) since the last change; and half its 95% interval, or NaN."""
        errors = self._errors.latest()["rmse"]
        return errors.mean(axis=0), self._margin(errors)

    def gain_in_hindsight(self, estimate: str) -> tuple[float, float]:
        """At the window's start, the filter's mean RMSE less this estimate's; and half the 95% interval of that."""
        at_start = dict(zip(ESTIMATES, self._errors.latest()["rmse"][..., 0].T, strict=True))
        gains = at_start["filter"] - at_start[estimate]
        return float(gains.mean()), float(self._margin(gains))

    def to_dataset(self) -> "xr.Dataset":
        window, (mean, margin), along = self.window, self.mean_errors(), self.window.cost_slice
        variables = {
            "truth": (("time", "site"), window.truth, "through the latest window"),
            "path": (("estimate", "time", "site"), np.array(list(window.paths.values())), "each estimate of it"),
            "observation": (("later_time", "obs"), window.observations, "at each time but the first"),
            "iterate": (("iteration", "time", "site"), window.iterates, "4D-Var's path after so many iterations"),
            "cost": (("length", "distance"), along.costs, "on the line from the first guess through the analysis"),
            "rmse": (("estimate", "time"), mean, "mean over the windows since the last change"),
            "margin": (("estimate", "time"), margin, "half the 95% confidence interval of rmse"),
        }
        axes = {"estimate": list(ESTIMATES), "length": along.lengths, "distance": along.distances}
        dataset = labelled("windows", self.first_settings, variables, time=np.arange(len(window.truth)), **axes)
        return dataset.assign_attrs(cycle=self.cycle, windows=self.averaged, changes=describe_changes(self.changes))

    def _margin(self, series: Floats) -> Floats:
        """Neighbouring windows share most of their observations, so a batch spans some whole windows."""
        batches = min(_MOST_BATCHES, len(series) // (_WINDOWS_A_BATCH * self.settings.window.length))
        if batches < _FEWEST_BATCHES:
            return np.full(series.shape[1:], np.nan)
        return margin_of_mean(np.stack([part.mean(axis=0) for part in np.array_split(series, batches)], axis=-1))

    def _begin_means(self) -> None:
        self._methods, self._errors = Methods(self.settings), History(REMEMBERED)
        self._open_window()

    def _open_window(self) -> None:
        window = Window(self._methods, self.experiment.state)
        if not np.isfinite(errors := window.errors()).all():
            raise BlowUpError(window.model.failure)
        self.window = window
        self._errors.extend({"rmse": errors[None]})
