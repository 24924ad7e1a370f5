"""What the Cycle page adds when parameters are estimated, or an operator measures something other than the state."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from bokeh.models import Column

from assimilab.dashboard.plots.estimates import MeasuredPlot, ParameterPlot
from assimilab.dashboard.shell.page import figure_text, pattern_for, with_margin
from assimilab.engine import Operator, Settings
from assimilab.engine.config.estimate import first_guesses
from assimilab.engine.core.observing.operators import OPERATORS
from assimilab.engine.core.own import Own
from assimilab.engine.core.types import Floats
from assimilab.engine.core.variables import bounds_of
from assimilab.engine.labs.live_cycle import LiveCycle, Measured, Moment

_MOST_PLOTTED, _MOST_LISTED = 4, 8
_MEASURED = "measured"


class Found(NamedTuple):
    estimates: dict[str, dict[str, Floats]]
    measured: Measured | None
    by_variable: dict[str, dict[str, float]]


class Extras:
    """Its `holders` stay empty until a plot is needed."""

    def __init__(self, settings: Settings) -> None:
        self._parameters = [f"parameter-{number + 1}" for number in range(len(settings.parameter_keys))][:_MOST_PLOTTED]
        self.holders = {area: Column(sizing_mode="stretch_both") for area in (*self._parameters, _MEASURED)}
        self._plots: dict[str, Any] = {}

    def areas(self, settings: Settings) -> list[str]:
        """Those that these settings fill."""
        estimated = self._parameters[: len(first_guesses(settings))]
        return estimated if settings.observations.operator == "direct" else [*estimated, _MEASURED]

    def snapshot(self, live: LiveCycle, moment: Moment) -> Found:
        measured = live.measured(moment.ensemble) if live.settings.observations.operator != "direct" else None
        return Found(live.estimates(), measured, live.variable_means() if len(live.settings.variables) > 1 else {})

    def draw(self, live: LiveCycle, moment: Moment, found: Found, part: slice, relative: bool) -> None:
        """`part` is that of the state which the page shows."""
        experiment, network = live.experiment, live.experiment.setup.network
        for area, parameter in zip(self._parameters, experiment.setup.model.estimated, strict=False):
            plot = self._plot(area, ParameterPlot)
            plot.update(parameter.words, found.estimates[parameter.name])
            plot.marks.update(experiment.changes, experiment.cycle)
        if found.measured is not None:
            operator, has_places = network.operator, isinstance(network.operator, Operator)
            is_shown = has_places | ((network.sites >= part.start) & (network.sites < part.stop))
            places = (
                np.arange(len(network), dtype=float) if has_places else network.sites.clip(part.start, part.stop - 1)
            )
            words = operator.words if isinstance(operator, Own) else OPERATORS[operator].lower()
            plot = self._plot(_MEASURED, MeasuredPlot)
            plot.figure.xaxis.axis_label = "Observation" if has_places else "Site"
            plot.update(words, places, np.flatnonzero(is_shown & moment.reporting), moment, found.measured, relative)

    def _plot(self, area: str, kind: Any) -> Any:
        if area not in self._plots:
            self._plots[area] = kind()
            self.holders[area].children = [self._plots[area].figure]
        return self._plots[area]


def results(live: LiveCycle, found: Found, means: Mapping[str, float]) -> dict[str, str]:
    """What the method says of itself, the estimates now, and the mean scores of each variable."""
    model, said = live.experiment.setup.model, {}
    if words := " ".join(_of_the_method(live, means)):
        said[live.settings.filter_traits.abbreviation] = words
    estimates = [f"{each.words} {_estimate(found.estimates[each.name])}" for each in model.estimated]
    if estimates:
        said["Estimate ± spread"] = "; ".join(estimates) + "."
    scores = [
        f"{each.words} {_scores(found.by_variable[each.name])} {each.unit}".rstrip()
        for each in model.variables[:_MOST_LISTED]
        if each.name in found.by_variable
    ]
    if scores:
        said["RMSE (spread)"] = "; ".join(scores) + "."
        if bounds_of(model.variables).size:
            said["RMSE (spread)"] += f" Analysed values clipped to their bounds: {live.experiment.clips:,}."
    return said


def _of_the_method(live: LiveCycle, means: Mapping[str, float]) -> Iterator[str]:
    known = {name: value for name, value in means.items() if np.isfinite(value)}
    if "smoothed_rmse" in known:
        error = figure_text(known["smoothed_rmse"], pattern_for(known["rmse"], decimals=3))
        yield f"With later observations too, the mean RMSE is {error}."
    if "effective_size" in known:
        yield f"The weights are worth {known['effective_size']:,.1f} of the {live.settings.members:,} members."
    if "iterations" in known:
        short = f", and {known['unconverged']:.1%} did not converge" if known["unconverged"] else ""
        yield f"An analysis takes {known['iterations']:.1f} iterations{short}."
    if derivative := live.experiment.setup.derivative:
        yield f"Its derivative is {derivative}."


def _estimate(estimate: dict[str, Floats]) -> str:
    mean, spread, truth = (estimate[name][-1] for name in ("mean", "spread", "truth"))
    pattern = pattern_for(spread)
    words = with_margin(mean, spread, pattern)
    return f"{words} (truth {figure_text(truth, pattern)})" if np.isfinite(truth) else words


def _scores(scores: dict[str, float]) -> str:
    pattern = pattern_for(scores["rmse"], decimals=3)
    return f"{figure_text(scores['rmse'], pattern)} ({figure_text(scores['spread'], pattern)})"
