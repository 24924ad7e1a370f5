"""A filter at work on Lorenz-63, or on any model of three variables."""

from typing import Any, ClassVar

import numpy as np
import param

from assimilab.dashboard.pages import cycle
from assimilab.dashboard.plots.butterfly import ButterflyPlot, SeriesPlot
from assimilab.dashboard.shell.page import Layout, speed
from assimilab.engine import Settings
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import number
from assimilab.engine.models.equations import Equations


class PageSettings(Settings):
    defaults: ClassVar = {"model.kind": "lorenz63"}


class View(param.Parameterized):
    speed = speed(2)
    site = number(0, "Variable", "The one shown through time: 0, 1 or 2.", bounds=(0, 2), slider=(0, 2))


class ButterflyView(Configuration):
    sections: ClassVar = {"view": View}


class ButterflyPage(cycle.FilterPage):
    model, variables = "lorenz63", ("x", "y", "z")
    guide = (
        "Each forecast stretches the ensemble along the attractor; near the middle it may split between the two wings. "
        "The observation then gathers it again. Step through both stages, or lengthen the cycle until it is torn apart."
    )
    settings_class, view_class = PageSettings, ButterflyView
    controls: ClassVar = {
        "Filter": ("model.kind", "filter.kind", "members", "inflation.kind", "inflation.factor", "filter.rotate"),
        "Observations": ("observations.sites", "observations.variance", "observations.interval"),
        "Show through time": ("view.site",),
    }

    def make_state_plots(self) -> dict[str, Any]:
        self._butterfly, self._series = ButterflyPlot(self.variables), SeriesPlot()
        return {"state": self._butterfly.figure, "field": self._series.figure}

    def state_snapshot(self) -> Any:
        model = self.live.experiment.setup.true_model
        assert isinstance(model, Equations)
        series = {name: values[:, self.options.view.site] for name, values in self.live.fields().items()}
        return model.attractor(), self.live.trails(), series

    def draw_state(self, snapshot: cycle.Snapshot, stepping: bool) -> None:
        (attractor, trails, series), experiment, site = snapshot.state, self.live.experiment, self.options.view.site
        reading = np.full(3, np.nan)
        reading[experiment.setup.network.sites] = snapshot.moment.observation
        self._butterfly.update(attractor, trails, snapshot.moment, reading)
        self._series.update(self.variables[site], series, attractor[:, site])
        self._series.marks.update(experiment.changes, experiment.cycle)

    def layout(self) -> Layout:
        return cycle.BESIDE_A_SQUARE
