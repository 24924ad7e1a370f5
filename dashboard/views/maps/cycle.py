"""The cycle on maps: the truth, the ensemble's mean, and what parts them."""

from typing import Any

import numpy as np
import param

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell.page import Layout, Page, speed
from assimilab.dashboard.views.cycling import LOWER_ROW, SLOW_MOTION, CycleDrawing, Frame, toggled
from assimilab.dashboard.views.maps.view import MapView
from assimilab.dashboard.views.view import in_rows
from assimilab.engine import Operator
from assimilab.engine.core.declaration import choice, redeclared
from assimilab.engine.core.types import Floats
from assimilab.engine.core.variables import Variable
from assimilab.engine.labs.live_cycle import LiveCycle

_FIELDS = {"error": "Error", "spread": "Spread", "increment": "Increment"}


class MapCycle(CycleDrawing):
    guide = (
        "The filter sees the truth only at the pink dots, and with noise. Step through a forecast and its analysis, "
        "and watch the error shrink about them. Click the ensemble's map to switch an instrument off or on, or the "
        "error's to choose an observation. Scroll down for ranks, CRPS, inflation and that observation's covariances."
    )

    def __init__(self, page: Page, view: MapView) -> None:
        super().__init__(page, view)
        self._state, self._truth = (view.make_map("sequential", "Value", bar=True) for _ in range(2))
        self._field, self._covariance = (
            view.make_map("diverging", words, bar=True) for words in ("Value", "Covariance")
        )
        self._inflation = view.make_map("sequential", "Factor", bar=True)
        maps = {"state": self._state, "truth": self._truth, "field": self._field}
        maps |= {"inflation": self._inflation, "covariance": self._covariance}
        self.figures = {area: each.figure for area, each in maps.items()}
        self._scales: dict[str, tuple[float, float]] = {}
        view.on_click(page, self._state, self._toggle)
        for each in (self._truth, self._field, self._covariance):
            view.on_click(page, each, lambda now, position: {"view.site": view.nearest(view.sites(now), position)})

    @classmethod
    def options(cls, view: MapView) -> dict[str, param.Parameter]:
        found = {
            "view.speed": redeclared(speed(5), slider=(1, 100)),
            "view.field": choice("error", "Third map", "What the map beside the ensemble's shows.", options=_FIELDS),
            "view.slow": redeclared(SLOW_MOTION),
            "view.site": view.site_option("Chosen site", "That of the observation whose covariances are shown."),
        }
        if view.usual.model_traits.fields:
            model = view.model
            names = {name: view.variable(model, name).words for name in model.fields}
            found["view.variable"] = choice(
                model.fields[0], "Variable", "The one on the maps.", options=names, menu=True
            )
        return found

    @classmethod
    def controls(cls, view: MapView) -> dict[str, tuple[str, ...]]:
        return {"Show": ("view.variable", "view.field", "view.slow")}

    def limits(self, settings: Any) -> dict[str, int]:
        return self.view.limits(settings)

    def shown_variable(self) -> tuple[Variable, slice]:
        model = self._model
        name = self.page.options.get("view.variable", model.fields[0])
        return self.view.variable(model, name), model.field(name)

    def chosen_value(self, live: LiveCycle) -> int:
        setup = live.experiment.setup
        return (
            int(setup.network.sites[self.view.observation_at(setup, self.page.options.view.site)])
            if len(setup.network)
            else 0
        )

    def snapshot(self, live: LiveCycle) -> None:
        self._model = live.experiment.setup.model

    def draw(self, live: LiveCycle, frame: Frame, stepping: bool) -> None:
        (variable, part), moment, network = self.shown_variable(), frame.moment, live.experiment.setup.network
        truth, members = live.experiment.state.truth[part], moment.ensemble[:, part]
        mean, unit, shown = (
            members.mean(axis=0),
            f", {variable.unit}" * bool(variable.unit),
            self.page.options.view.field,
        )
        low, high = self._scale(variable.name, self.view.masked(self._model, truth))
        stage = "Analysis" if moment.stage in ("observation", "analysis") else "Forecast"
        due = {
            self._state: True,
            self._truth: self.page.is_due(not stepping, 0),
            self._field: self.page.is_due(not stepping, 1),
        }
        for each, title, field in (
            (self._state, f"{stage} mean, and observations", mean),
            (self._truth, f"The truth: {variable.words.lower()}{unit}", truth),
        ):
            if due[each]:
                each.recolour("diverging" if low == -high else "sequential")
                each.update(title, self.view.masked(self._model, field), (low, high))
        self._state.show_instruments(network.positions[moment.reporting & np.isfinite(moment.observation)])
        self._state.mark(network.positions[moment.taken[-1:] if moment.stage == "observation" else []])
        if due[self._field]:
            found = {"error": mean - truth, "increment": mean - moment.previous_mean[part]}
            field = found[shown] if shown in found else members.std(axis=0, ddof=1)
            words = (
                f"The {shown}{' of the last observation' * (shown == 'increment' and moment.stage == 'observation')}"
            )
            self._field.recolour("diverging" if shown in found else "sequential")
            self._field.update(words + unit, self.view.masked(self._model, field))

    def draw_inflation(self, live: LiveCycle) -> None:
        factor = live.inflation()[self.shown_variable()[1]]
        limits = (min(1.0, float(factor.min())), 1 + kit.steady_limit(0, float(factor.max()) - 1, least=0.05))
        self._inflation.update("Inflation factor", self.view.masked(self._model, factor), limits)

    def draw_covariances(self, live: LiveCycle, frame: Frame) -> None:
        sample, used, taper = (each[self.shown_variable()[1]] for each in frame.covariances)
        is_used = bool(np.isfinite(used).any())
        title = "Covariance with the dot, as used" if is_used else "Covariance with the dot"
        field = used if is_used else sample
        limit = kit.steady_limit(0, kit.largest(field), least=1e-20)
        self._covariance.update(title, self.view.masked(self._model, field), (-limit, limit))
        self._covariance.outline(taper)
        self._covariance.mark(self._model.geometry.positions[[frame.site]])

    def layout(self) -> Layout:
        supporting, variant = [*self.extras, "sawtooth"], " ".join(self.extras)
        if self.view.is_wide:
            rows = [6 * "truth " + 6 * "state ", 6 * "field " + 6 * f"{supporting[0]} ", *in_rows(supporting[1:])]
            return Layout((*rows, LOWER_ROW), (0.53, 0.47), variant, "state", flat=("state",))
        rows = [4 * "truth " + 4 * "state " + 4 * "field ", *in_rows(supporting)]
        return Layout((*rows, LOWER_ROW), (0.62, 0.38), variant, "state")

    def _scale(self, name: str, truth: Floats) -> tuple[float, float]:
        """The colours' ends for a variable. They stand still until the truth outgrows them, or keeps well inside."""
        low, high = (float(each) for each in np.nanquantile(truth, [0.01, 0.99]))
        before = self._scales.get(name, (0.0, 0.0))
        if not (before[0] <= low and high <= before[1] and before[1] - before[0] < 4 * (high - low)):
            step = kit.steady_limit(0, (high - low) / 10)
            ends = step * np.floor(low / step), step * np.ceil(high / step)
            self._scales[name] = (-kit.largest(ends), kit.largest(ends)) if low < 0 < high else ends
        return self._scales[name]

    def _toggle(self, settings: Any, position: Floats) -> dict[str, str]:
        if isinstance(settings.observations.operator, Operator):
            return {}
        return toggled(settings, self.view.nearest(self.view.sites(settings), position))
