"""The cycle on a row of sites, along a line or round a ring; and on the attractor of a few variables."""

from typing import Any

import numpy as np
import param
from bokeh.models import Column

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import cycling
from assimilab.dashboard.plots.butterfly import ButterflyPlot, SeriesPlot
from assimilab.dashboard.plots.state import RingPlot, StatePlot
from assimilab.dashboard.shell.page import Layout, Page, speed
from assimilab.dashboard.views.cycling import LOWER_ROW, SLOW_MOTION, CycleDrawing, Frame, toggled
from assimilab.dashboard.views.row.view import FewView, RowView
from assimilab.dashboard.views.view import in_rows
from assimilab.engine import Operator
from assimilab.engine.core.declaration import choice, flag, redeclared, text
from assimilab.engine.core.variables import Variable, parts_of
from assimilab.engine.labs import live_cycle
from assimilab.engine.labs.live_cycle import LiveCycle
from assimilab.engine.models.equations import Equations


class _BySite(CycleDrawing):
    """The lower plots, along the sites of the variable that is shown."""

    def __init__(self, page: Page, view: RowView) -> None:
        super().__init__(page, view)
        self._inflation, self._covariance = cycling.InflationPlot(), cycling.CovariancePlot()
        self.figures = {"inflation": self._inflation.figure, "covariance": self._covariance.figure}
        kit.on_click(self._covariance.figure, lambda x, y: page.request({"view.site": max(0, round(x))}))

    def limits(self, settings: Any) -> dict[str, int]:
        return {"view.site": settings.size - 1}

    def shown_variable(self) -> tuple[Variable, slice]:
        """Variables that are single values are shown side by side, as one."""
        variables, size = self.page.settings.variables, self.page.settings.size
        if len(variables) == size > 1:
            return Variable("x", size), slice(0, size)
        shown = next((each for each in variables if each.name == self.page.options.get("view.variable")), variables[0])
        return shown, parts_of(variables)[shown.name]

    def chosen_value(self, live: LiveCycle) -> int:
        return min(self.page.options.view.site, live.settings.size - 1)

    def draw_inflation(self, live: LiveCycle) -> None:
        part = self.shown_variable()[1]
        observed = np.isin(np.arange(part.start, part.stop), live.experiment.setup.network.sites)
        self._inflation.update(live.inflation()[part], observed, part.start)

    def draw_covariances(self, live: LiveCycle, frame: Frame) -> None:
        part, setup = self.shown_variable()[1], live.experiment.setup
        reach = np.inf if setup.own_envelopes else setup.taper.reach
        sample, used, taper = (each[part] for each in frame.covariances)
        self._covariance.update(frame.site, sample, used, taper, reach, part.start)

    def _beside_a_square(self) -> Layout:
        first, second, *rest = self._supporting()
        rows = (6 * "state " + 6 * f"{first} ", 6 * "state " + 6 * f"{second} ", *in_rows(rest), LOWER_ROW)
        return Layout(rows, (0.5, 0.5), " ".join(self.extras))


class RowCycle(_BySite):
    guide = (
        "Each forecast drifts from the truth, and noisy observations pull it back. In a healthy filter the spread "
        "matches the error. Step through the two stages, subtract the truth to see the members, and click a site "
        "to switch its instrument off or on. Scroll down for ranks, CRPS, inflation, covariances and a diagnosis."
    )

    def __init__(self, page: Page, view: RowView) -> None:
        super().__init__(page, view)
        self._states: dict[tuple[str, str], StatePlot] = {}
        self._holders = {area: Column(sizing_mode="stretch_both") for area in ("state", "other")[: len(self._drawn())]}
        self._state_plot("state", "line")
        self._space_time = cycling.SpaceTimePlot(live_cycle.SHOWN)
        self.figures = {**self._holders, "field": self._space_time.figure, **self.figures}

    @classmethod
    def options(cls, view: RowView) -> dict[str, param.Parameter]:
        variables, shapes = view.usual.variables, {"line": "Line", "ring": "Ring"}
        fields = {"error": "Error", "truth": "Truth", "spread": "Spread"}
        found = {
            "view.speed": speed(10),
            "view.shape": choice("line", "Shape", "Draw the sites along a line, or on their ring.", options=shapes),
            "view.field": choice("error", "Space-time picture", "What the space-time picture shows.", options=fields),
            "view.relative": flag(
                False, "Subtract the truth", "Show departures from the truth, which magnifies the ensemble."
            ),
            "view.slow": redeclared(SLOW_MOTION),
            "view.site": view.site_option("Site of the covariances", "Or click the covariance plot."),
        }
        if 1 < len(variables) < view.usual.size:
            doc = "The one that the ring, the space-time picture and the lower plots show."
            found["view.variable"] = text(variables[0].name, "Variable", doc, form="a name", normalise=str, menu=True)
        return found

    @classmethod
    def controls(cls, view: RowView) -> dict[str, tuple[str, ...]]:
        return {
            "Show the state": ("view.shape", "view.relative", "view.slow"),
            "Show through time": ("view.variable", "view.field"),
        }

    def snapshot(self, live: LiveCycle) -> Any:
        field = live.fields().get(self.page.options.view.field, np.empty((0, live.settings.size)))
        return field[:, self.shown_variable()[1]]

    def draw(self, live: LiveCycle, frame: Frame, stepping: bool) -> None:
        experiment, options, setup = live.experiment, self.page.options.view, live.experiment.setup
        for area, (variable, part) in zip(self._holders, self._drawn(), strict=False):
            plot = self._state_plot(area, options.shape)
            plot.closed = getattr(setup.geometry, "period", None) is not None
            plot.show(variable, part.start, variable.size == live.settings.size)
            plot.update(frame.moment, experiment.state.truth, setup.network, options.relative, stepping)
        if self.page.is_due(not stepping, 1):
            self._space_time.update(options.field, frame.state, self.shown_variable()[1].start)
            self._space_time.marks.update(experiment.changes, experiment.cycle)

    def layout(self) -> Layout:
        if self.page.options.view.shape == "ring":
            return self._beside_a_square()
        rows = in_rows(list(self._holders)[: len(self._drawn())]) + in_rows(self._supporting())
        heights = (0.5, 0.5) if self.extras else (0.57, 0.43)
        return Layout((*rows, LOWER_ROW), heights, " ".join(self.extras), main="state")

    def unusable(self) -> set[str]:
        return {"view.variable"} if len(self.page.settings.variables) == 1 else set()

    def _drawn(self) -> list[tuple[Variable, slice]]:
        """Along a line, the variable that is chosen has another beside it, in the state's own order."""
        shown, variables = self.shown_variable(), self.page.settings.variables
        if shown[0].size == self.page.settings.size or self.page.options.view.shape == "ring":
            return [shown]
        first = min([each.name for each in variables].index(shown[0].name), len(variables) - 2)
        return [(each, parts_of(variables)[each.name]) for each in variables[first : first + 2]]

    def _state_plot(self, area: str, shape: str) -> StatePlot:
        """Each is made when first shown."""
        if (area, shape) not in self._states:
            plot = self._states[area, shape] = RingPlot() if shape == "ring" else StatePlot()
            kit.on_click(plot.figure, lambda x, y: self._toggle(plot.site_at(x, y)))
        if self._holders[area].children != (shown := [self._states[area, shape].figure]):
            self._holders[area].children = shown
        return self._states[area, shape]

    def _toggle(self, site: int | None) -> None:
        if site is not None and not isinstance(self.page.settings.observations.operator, Operator):
            self.page.request(lambda now: toggled(now, site))


class FewCycle(_BySite):
    guide = (
        "Each forecast stretches the ensemble along the model's attractor, and may tear it apart. The observations "
        "then gather it again. Step through both stages, or lengthen the cycle."
    )

    def __init__(self, page: Page, view: FewView) -> None:
        super().__init__(page, view)
        model = page.settings.model_traits.build(page.settings, False)
        self._butterfly = ButterflyPlot(view.names, isinstance(model, Equations) and model.is_map)
        self._series = SeriesPlot()
        self.figures = {"state": self._butterfly.figure, "field": self._series.figure, **self.figures}

    @classmethod
    def options(cls, view: FewView) -> dict[str, param.Parameter]:
        return {"view.speed": speed(2), "view.site": view.site_option("Variable", "The one shown through time.")}

    @classmethod
    def controls(cls, view: FewView) -> dict[str, tuple[str, ...]]:
        return {"Observations": ("observations.interval",), "Show through time": ("view.site",)}

    def snapshot(self, live: LiveCycle) -> Any:
        setup = live.experiment.setup
        assert isinstance(setup.true_model, Equations)
        series = {name: values[:, self.page.options.view.site] for name, values in live.fields().items()}
        return setup.nature.seen(setup.true_model.attractor())[:, : len(self.view.names)], live.trails(), series

    def draw(self, live: LiveCycle, frame: Frame, stepping: bool) -> None:
        (attractor, trails, series), experiment, site = frame.state, live.experiment, self.page.options.view.site
        reading, network = np.full(len(self.view.names), np.nan), experiment.setup.network
        if network.operator == "direct":
            reading[network.sites] = frame.moment.observation
        weights = None if frame.weights is None or frame.weights.is_local else frame.weights
        self._butterfly.update(attractor, trails, frame.moment, reading, weights)
        self._series.update(self.view.names[site], series, attractor[:, site])
        self._series.marks.update(experiment.changes, experiment.cycle)

    def layout(self) -> Layout:
        return self._beside_a_square()
