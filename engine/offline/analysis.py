"""The analysis of a user's ensemble, and how it fits the observations."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.types import Floats
from assimilab.engine.offline.observations import Placed
from assimilab.engine.offline.settings import FileSettings
from assimilab.engine.offline.update import MAX_WORK, Part, Update

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FORMAT_VERSION = 1
_FAR_OFF = 10


class Analysis:
    """`dataset` is the analysis in the ensemble's layout; `report` has a row for each observation."""

    def __init__(
        self, ensemble: Any, observations: Any, settings: Mapping[str, Any] | None = None, most_work: float = MAX_WORK
    ) -> None:
        self.settings, self.ensemble = FileSettings.with_ensemble("analyse", settings, ensemble)
        placed = isinstance(observations, Placed)
        self.placed: Placed = (
            observations if placed else Placed(observations, self.ensemble, self.settings.analysis.window)
        )
        used, whole = self.placed.used, Part.whole(self.ensemble)
        self.background = used.read(self.ensemble.values)
        """H of the members: (observation, member)."""
        self.values = self.ensemble.values.copy()
        Update(self.ensemble, whole, used, self.background, self.settings).write_into(
            self.values, whole.points, most_work
        )
        self.analysed = used.read(self.values)

    @lazy
    def dataset(self) -> "xr.Dataset":
        return self.ensemble.with_values(self.values).assign_attrs(
            assimilab_settings=json.dumps(self.settings.used_by("analyse")),
            assimilab_version=version("assimilab"),
            assimilab_format_version=FORMAT_VERSION,
        )

    @lazy
    def report(self) -> "pd.DataFrame":
        return self.placed.report(
            background=self.background.mean(axis=1),
            background_spread=self.background.std(axis=1, ddof=1),
            analysis=self.analysed.mean(axis=1),
            analysis_spread=self.analysed.std(axis=1, ddof=1),
        )

    def fields(self, field: int) -> dict[str, Floats]:
        """The mean's `background`, `analysis` and `increment`, and the analysis's `spread`; NaN where masked."""
        before, after = self.ensemble.members_of(field).mean(axis=0), self.ensemble.members_of(field, self.values)
        found = {"background": before, "analysis": after.mean(axis=0), "increment": after.mean(axis=0) - before}
        found["spread"] = after.std(axis=0, ddof=1)
        return {name: np.where(self.ensemble.valid[field], values, np.nan) for name, values in found.items()}

    def summary(self) -> dict[str, Any]:
        """How many observations were `used` and `skipped`, and the `fit` to those of each variable."""
        placed = self.placed
        variables = self.report["variable"].to_numpy()[placed.is_used]
        fit = {name: self._fit(variables == name) for name in dict.fromkeys(variables)}
        return {
            "used": len(placed.used),
            "skipped": len(placed.rows) - len(placed.used),
            "reasons": placed.skipped(),
            "fit": fit,
            "warning": self._warning(fit),
            "ensemble": self.ensemble.description(),
            "ignored_columns": placed.ignored_columns,
            "settings": self.settings.used_by("analyse"),
        }

    def _fit(self, which: np.ndarray) -> dict[str, float]:
        def rms(values: Floats) -> float:
            return float(np.sqrt(np.mean(values**2)))

        used = self.placed.used[which]
        before, after = self.background[which], self.analysed[which]
        innovation, variance = used.value - before.mean(axis=1), before.var(axis=1, ddof=1)
        return {
            "count": len(used),
            "bias": float(innovation.mean()),
            "background_misfit": rms(innovation),
            "analysis_misfit": rms(used.value - after.mean(axis=1)),
            "background_spread": rms(np.sqrt(variance)),
            "analysis_spread": rms(after.std(axis=1, ddof=1)),
            "innovation_ratio": float(np.mean(innovation**2 / (variance + used.variance))),
        }

    def _warning(self, fit: Mapping[str, Mapping[str, float]]) -> str | None:
        if not fit:
            return "No observation was used."
        name, worst = max(fit.items(), key=lambda each: each[1]["innovation_ratio"])
        if worst["innovation_ratio"] < _FAR_OFF:
            return None
        return (
            f"The observations of {name} lie {np.sqrt(worst['innovation_ratio']):.3g} times as far from the "
            "background as "
            "their errors and its spread allow. Check their unit and their positions; or the ensemble is too narrow."
        )


def analyse(ensemble: Any, observations: Any, settings: Mapping[str, Any] | None = None) -> Analysis:
    """Assimilate observations (pandas, or a CSV file's path) into an ensemble (xarray, or a file's path)."""
    return Analysis(ensemble, observations, settings)
