"""EFSO's skill with each localization, on one truth that trained nothing: the paper's figures 7 to 10."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from assimilab.engine.core.errors import BlowUpError
from assimilab.engine.core.types import Floats
from assimilab.engine.cycling.envelopes.table import Envelopes
from assimilab.engine.cycling.experiment import Experiment
from assimilab.engine.cycling.state import Cycles
from assimilab.engine.diagnostics.efso import estimated_fields, skill
from assimilab.engine.diagnostics.scorecard import Scorecard, grid_skill, pointwise_skill
from assimilab.engine.labs.forecast_impact import LOCALIZATIONS, TAPERS, Forecasts, impact_weights
from assimilab.engine.labs.single_observation import LEADS
from assimilab.engine.methods.localization import ENVELOPES, Taper
from assimilab.engine.models.base import finite_forecasts
from assimilab.engine.studies.globe.protocol import BATCHES

VARIABLES = ("height", "v2")
CUTOFFS = np.arange(2000, 16_001, 2000)
"""Of the static tapers in figure 9, in km."""
_AT_ONCE = 4  # Their two means fill the model's eight lanes.


def scored_truth(
    values: Mapping[str, Any], truth: int, cycles: int, speed: float, fingerprint: str, envelopes: Envelopes
) -> dict[str, Floats]:
    """A filter that localizes by an envelope is scored with that one only, and has no scores if it blows up.

    `fingerprint` stands for the envelopes in a journal.
    """
    experiment = Experiment(values, history=cycles, branch=f"scoring {truth}", envelopes=envelopes)
    own = experiment.settings.localization.taper
    tally = _Tally(experiment, [own] if own in ENVELOPES else list(LOCALIZATIONS), speed, envelopes)
    try:
        experiment.advance(experiment.settings.settling)
        for batch, part in enumerate(np.array_split(np.arange(cycles), BATCHES)):
            for first in range(0, len(part), _AT_ONCE):
                tally.add(batch, experiment.collect(min(_AT_ONCE, len(part) - first)))
    except BlowUpError:
        if own not in ENVELOPES:
            raise
        return {}
    return tally.results() | {name: experiment.scores()[name] for name in ("rmse", "spread")}


class _Tally:
    def __init__(self, experiment: Experiment, kinds: list[str], speed: float, envelopes: Envelopes) -> None:
        self._setup = setup = experiment.setup
        grid, self._weights = setup.model.grid, dict[tuple[int, int], list[Floats]]()
        for lead, variable in np.ndindex(len(LEADS), len(VARIABLES)):
            self._weights[lead, variable] = [
                self._weights[lead * (kind == "advected"), 0][row]
                if kind in TAPERS and (variable or (lead and kind != "advected"))
                else impact_weights(setup, kind, lead, speed, envelopes, VARIABLES[variable])
                for row, kind in enumerate(kinds)
            ]
        distances, unit = grid.distances(setup.network.positions), Taper("gaspari-cohn", 1).reach
        self._retuned = [
            Taper("gaspari-cohn", each / unit)(distances).astype("f4") for each in CUTOFFS if len(kinds) > 1
        ]
        self._card = Scorecard(grid, len(kinds), (BATCHES, len(VARIABLES), len(LEADS)))
        self._retuned_card = Scorecard(grid, len(CUTOFFS), (BATCHES, len(LEADS)))
        self._moments = np.zeros((BATCHES, 6, len(LEADS), len(kinds), grid.size))
        self._by_cycle: list[Floats] = []

    def add(self, batch: int, cycles: Cycles) -> None:
        setup, areas = self._setup, self._setup.model.grid.areas
        forecasts, by_lead = Forecasts.of(setup, cycles, LEADS), []
        for lead, truth in enumerate(finite_forecasts(setup.true_model, cycles.truth, LEADS)):
            for variable, name in enumerate(VARIABLES):
                unlocalized, actual = forecasts.impacts(lead, truth, np.ones(len(areas)), name)
                estimates = estimated_fields(unlocalized, self._weights[lead, variable]).astype(float)
                self._card.add((batch, variable, lead), estimates, actual)
                if name != "height":
                    continue
                terms = np.broadcast_arrays(1, estimates, actual, estimates**2, actual**2, estimates * actual)
                self._moments[batch, :, lead] += [each.sum(axis=1) for each in terms]
                by_lead.append(skill((estimates - actual) ** 2 @ areas, actual**2 @ areas))
                if self._retuned:
                    self._retuned_card.add((batch, lead), estimated_fields(unlocalized, self._retuned), actual)
        self._by_cycle.append(np.transpose(by_lead, (2, 0, 1)))

    def results(self) -> dict[str, Floats]:
        skills, pointwise = (partial(each, self._setup.model.grid) for each in (grid_skill, pointwise_skill))

        def zonal_correlation(moments: Floats) -> Floats:
            x, y, xx, yy, xy = moments[1:] / moments[0]
            spread = np.sqrt(np.maximum((xx - x**2) * (yy - y**2), 1e-300))
            return ((xy - x * y) / spread).reshape(*x.shape[:-1], *self._setup.settings.shape).mean(axis=-1)

        return {
            "skill": jackknife(skills, self._card.misfits, self._card.actual),
            "retuned": jackknife(skills, self._retuned_card.misfits, self._retuned_card.actual),
            "pointwise_skill": jackknife(pointwise, self._card.misfits, self._card.actual),
            "pointwise_retuned": jackknife(pointwise, self._retuned_card.misfits, self._retuned_card.actual),
            "correlation": jackknife(zonal_correlation, self._moments),
            "cycle_skill": np.concatenate(self._by_cycle),
        }


def jackknife(statistic: Callable[..., Floats], *sums: Floats) -> Floats:
    """From sums by batch, a value for each batch. Their mean is the statistic; their scatter gives its error."""
    totals = [each.sum(axis=0) for each in sums]
    without = np.array(
        [statistic(*(np.delete(each, batch, axis=0).sum(axis=0) for each in sums)) for batch in range(len(sums[0]))]
    )
    return statistic(*totals) + (len(without) - 1) * (without.mean(axis=0) - without)
