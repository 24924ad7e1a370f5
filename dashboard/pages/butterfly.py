"""A filter at work on Lorenz-63, or on any model of two or three variables."""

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
    model = "lorenz63"
    guide = (
        "Each forecast stretches the ensemble along the attractor; near the middle it may split between the two wings. "
        "The observation then gathers it again. Step through both stages, or lengthen the cycle until it is torn apart."
    )
    settings_class, view_class = PageSettings, ButterflyView
    controls: ClassVar = {
        "Filter": ("model.kind", "filter.kind", "members", "inflation.kind", "inflation.factor", "filter.rotate"),
        "Observations": ("observations.sites", "observations.variance", "observations.interval"),
        "Show through time": ("view.site",),
        "Harder experiments": ("estimate.parameters", "observations.operator"),
    }

    def make_state_plots(self) -> dict[str, Any]:
        settings = self.settings
        names = [each.name for each in settings.variables]
        self._names = names if len(names) == settings.size else [f"Site {site}" for site in range(settings.size)]
        model = settings.model_traits.build(settings, False)
        self._butterfly, self._series = (
            ButterflyPlot(self._names, isinstance(model, Equations) and model.is_map),
            SeriesPlot(),
        )
        return {"state": self._butterfly.figure, "field": self._series.figure}

    def state_snapshot(self) -> Any:
        setup = self.live.experiment.setup
        assert isinstance(setup.true_model, Equations)
        series = {name: values[:, self.options.view.site] for name, values in self.live.fields().items()}
        return setup.nature.seen(setup.true_model.attractor())[:, : len(self._names)], self.live.trails(), series

    def draw_state(self, snapshot: cycle.Snapshot, stepping: bool) -> None:
        (attractor, trails, series), experiment, site = snapshot.state, self.live.experiment, self.options.view.site
        reading, network = np.full(len(self._names), np.nan), experiment.setup.network
        if network.operator == "direct":
            reading[network.sites] = snapshot.moment.observation
        self._butterfly.update(attractor, trails, snapshot.moment, reading)
        self._series.update(self._names[site], series, attractor[:, site])
        self._series.marks.update(experiment.changes, experiment.cycle)

    def layout(self) -> Layout:
        return self.beside_a_square()
