"""Where one more observation would help a twin's forecast, and what missions that were flown gained."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from assimilab.dashboard.figures import ground, marks
from assimilab.dashboard.figures import reading as read
from assimilab.dashboard.figures.envelopes import at_lead, lead_words
from assimilab.dashboard.figures.reading import along, table, with_unit
from assimilab.dashboard.figures.registry import draws
from assimilab.dashboard.figures.sheet import Row, Sheet
from assimilab.dashboard.shell import colours
from assimilab.engine.core.declaration import plural
from assimilab.engine.diagnostics.statistics import mean_and_error
from assimilab.engine.labs.targeting_settings import OWN, STRATEGIES

if TYPE_CHECKING:
    import xarray as xr

SIGNAL = "Signal variance"
_PICKS = "The ETKF's picks"


@draws("targeting", having="rmse")
def targeting(data: "xr.Dataset") -> Sheet:
    plane, leads, picks = ground.plane_of(data), along(data, "lead"), table(data, "pick_site", "pick")
    worth, signal = (table(data, name, "lead", "site") for name in ("signal_map", "signal_field"))
    lead = int(np.abs(leads - read.settings_of(data)["targeting.lead"]).argmin())
    ground.check_whole(data)
    unit = read.squared(ground.variable_named(data).unit)

    def maps(*panels: Axes) -> None:
        assert plane is not None
        model = ground.model_of(data)
        assert model is not None
        # The worth is shown for the variable of the first pick, and the signal for the first variable.
        picked = picks[0] // plane.size if picks[0] < len(model.fields) * plane.size else 0
        drawn = (("Worth of observing", worth, picked), ("The signal", signal, 0))
        for axes, (title, values, field) in zip(panels, drawn, strict=True):
            own, variable = values[lead, field * plane.size :][: plane.size], model.variables[field]
            look = marks.shades("sequential", own, from_zero=True)
            picture = plane.draw(axes, f"{title}: {variable.words.lower()}", own, look)
            plane.bar(picture, with_unit(SIGNAL, unit))
            plane.mark(axes, plane.positions[picks], _PICKS, **ground.PICKED)

    def row(left: Axes, right: Axes) -> None:
        sites = np.arange(worth.shape[1])
        left.plot(
            sites, worth[lead], color=colours.SERIES[0], marker="o" * (len(sites) < 9), label="The first observation"
        )
        left.plot(picks, worth[lead, picks], label=_PICKS, **ground.PICKED)
        marks.label(left, "Worth of observing here", "Site", "Signal in the region")
        left.set_ylim(bottom=0)
        look = marks.shades("sequential", signal, share=0.99, from_zero=True)
        marks.colour_bar(marks.mesh(right, sites, leads, signal, look), SIGNAL)
        marks.label(right, "Where the signal goes", "Site", lead_words(data))
        for axes in (left, right):
            ground.site_axis(axes, data)

    rows = [plane.row(maps, 2) if plane else Row(row, 2, 2.0)]
    note = f"{read.experiment_words(data)} {at_lead(data, leads[lead])}."
    if flown := len(table(data, "gain", "mission", "strategy")):
        rows.append(Row(partial(_missions, data, unit), 2, 1.7))
        note += f" Means of {plural(flown, 'mission')}, ± 2 standard errors."
    return Sheet(rows, note)


def _missions(data: "xr.Dataset", unit: str, gains: Axes, errors: Axes) -> None:
    strategies = [(STRATEGIES | {OWN: "Your sites"})[each] for each in read.names(data, "strategy")]
    for axes, name, shift, look in (
        (gains, "predicted", -0.15, {"color": colours.SERIES[0], "label": "Predicted", "marker": "s"}),
        (gains, "gain", 0.15, {"color": colours.SERIES[1], "label": "Realised"}),
        (errors, "rmse", 0, {"color": colours.BACKGROUND, "label": "Forecast"}),
    ):
        mean, error = mean_and_error(table(data, name, "mission", "strategy"))
        marks.intervals(axes, np.arange(len(mean)) + shift, mean, 2 * error, lying=True, **look)
        marks.name_rows(axes, strategies)
    marks.rule(gains, x=0)
    marks.label(gains, "Gain", with_unit("Drop in the region's mean squared error", unit))
    marks.label(errors, "Error left", with_unit("RMSE in the region", ground.variable_named(data).unit))
    ground.beside(errors)
