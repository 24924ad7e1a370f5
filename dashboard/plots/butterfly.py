"""A model of two or three variables: its attractor with the ensemble on it, and one variable through time."""

from collections.abc import Mapping, Sequence

import numpy as np

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots.cycling import ChangeMarks, time_canvas
from assimilab.dashboard.shell import theme
from assimilab.engine.core.types import Floats
from assimilab.engine.labs.live_cycle import Moment, Weights

_MOST_MEMBERS = 40


class ButterflyPlot:
    """The first variable across, and the last one up."""

    def __init__(self, names: Sequence[str], is_map: bool) -> None:
        """A map jumps from state to state, so its attractor is dots, and its members leave no trails."""
        self._is_map = is_map
        self.figure = plot = kit.canvas("The state, on the attractor", names[0], names[-1])
        plot.ygrid.visible = False
        names = ("attractor", "trails", "path", "background", "truth", "reading")
        self._sources = sources = {name: kit.source("x", "y") for name in names}
        self._across, self._up = kit.source("x"), kit.source("y")
        if is_map:
            plot.scatter("x", "y", source=sources["attractor"], color=theme.FAINT, alpha=0.7, size=2, line_width=0)
        else:
            plot.line("x", "y", source=sources["attractor"], color=theme.FAINT, alpha=0.5, width=0.8)
        trails = plot.line("x", "y", source=sources["trails"], color=theme.BACKGROUND, alpha=0.55)
        path = plot.line("x", "y", source=sources["path"], color=theme.TRUTH, width=2)
        look = {"line_color": theme.OBSERVATION, "line_dash": [4, 3]}
        plot.vspan("x", source=self._across, **look)
        plot.hspan("y", source=self._up, **look)
        self._analysis = kit.source("x", "y", "size")
        before = plot.scatter("x", "y", source=sources["background"], color=theme.BACKGROUND, size=7, alpha=0.85)
        after = plot.scatter("x", "y", source=self._analysis, color=theme.ANALYSIS, size="size", fill_alpha=0.6)
        truth = plot.scatter("x", "y", source=sources["truth"], size=11, color=theme.TRUTH, line_color=theme.SURFACE)
        reading = plot.scatter("x", "y", source=sources["reading"], marker="diamond", size=15, color=theme.OBSERVATION)
        marks = {"Truth": [path, truth][is_map:], "Forecasts": [trails, before][is_map:]}
        kit.legend(plot, marks | {"Analysis": after, "Observation": reading})

    def update(
        self, attractor: Floats, trails: Floats, moment: Moment, reading: Floats, weights: Weights | None
    ) -> None:
        """`trails` (step, state, variable) are the members' and then the truth's, through the latest forecast.

        An analysed member that has one of the `weights` gets an area to match.
        """
        analysed, nothing = moment.stage in ("observation", "analysis"), np.full((1, len(reading)), np.nan)
        trails = trails[-1 if self._is_map else 0 :, :, : len(reading)]
        members = trails[:, :-1][:, :_MOST_MEMBERS]
        shown = {"attractor": attractor, "path": trails[:, -1], "background": members[-1], "truth": trails[-1:, -1]}
        dots = (moment.ensemble if weights is None else weights.members)[:, : len(reading)] if analysed else nothing
        areas = np.ones(len(dots)) if weights is None or not analysed else weights.values * min(len(dots), 100)
        kit.put(self._analysis, x=dots[:, 0], y=dots[:, -1], size=np.maximum(7 * np.sqrt(areas), 1).clip(max=40))
        for name, states in (shown | {"reading": reading[None]}).items():
            kit.put(self._sources[name], x=states[:, 0], y=states[:, -1])
        kit.put(self._sources["trails"], x=kit.as_one_line(members[..., 0].T), y=kit.as_one_line(members[..., -1].T))
        # A variable that is observed alone is known only as a line.
        kit.put(self._across, x=reading[:1][np.isnan(reading[-1:]) & np.isfinite(reading[:1])])
        kit.put(self._up, y=reading[-1:][np.isnan(reading[:1]) & np.isfinite(reading[-1:])])
        kit.fit_around(self.figure.x_range, attractor[:, 0])
        kit.fit_around(self.figure.y_range, attractor[:, -1])


class SeriesPlot:
    CYCLES = 60

    def __init__(self) -> None:
        self.figure = plot = time_canvas("", " ", self.CYCLES)
        self._source = kit.source("x", "truth", "mean", "low", "high")
        band = plot.varea("x", "low", "high", source=self._source, color=theme.ANALYSIS, alpha=0.2)
        truth = plot.line("x", "truth", source=self._source, color=theme.TRUTH, width=1.5)
        mean = plot.line("x", "mean", source=self._source, color=theme.ANALYSIS, width=1.5)
        kit.legend(plot, {"Truth": truth, "Analysis, with twice its spread": [band, mean]})
        kit.hover(plot, [truth], {"Truth": "@truth{0.00}", "Analysis": "@mean{0.00}"}, "vline")
        self.marks = ChangeMarks(plot)

    def update(self, name: str, series: Mapping[str, Floats], climate: Floats) -> None:
        truth, error, spread = (series.get(key, np.empty(0))[-self.CYCLES :] for key in ("truth", "error", "spread"))
        mean = truth + error
        self.figure.title.text, self.figure.yaxis.axis_label = f"{name}, through time", name
        kit.put(
            self._source,
            x=np.arange(1 - len(truth), 1),
            truth=truth,
            mean=mean,
            low=mean - 2 * spread,
            high=mean + 2 * spread,
        )
        kit.fit_around(self.figure.y_range, climate)
