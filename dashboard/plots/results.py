"""Finished results as HoloViews objects, for a notebook or a report."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import holoviews as hv
import numpy as np
from bokeh.embed import components
from bokeh.models import Column
from bokeh.resources import INLINE

from assimilab.dashboard.plots import flow_results, gain_form, globe_results, land, ordering_results, tables
from assimilab.dashboard.plots.two_variable import STYLES
from assimilab.dashboard.shell import theme
from assimilab.engine.core.declaration import as_text
from assimilab.engine.studies.findings import StudyResult

if TYPE_CHECKING:
    import xarray as xr

hv.renderer("bokeh")
_SIZE = {"frame_width": 340, "frame_height": 260}


def plot_run(record: "xr.Dataset") -> Any:
    """A run's error and spread by cycle, any parameters' estimates, and with ensembles the error at every site."""
    curves = [
        hv.Curve((record.cycle.values, record[name].values), "Cycle", "Root mean square", label=label).opts(
            color=colour, line_width=1
        )
        for name, label, colour in (
            ("rmse", "Analysis RMSE", theme.TRUTH),
            ("spread", "Analysis spread", theme.ANALYSIS),
            ("smoothed_rmse", "Smoothed RMSE", theme.OBSERVATION),
        )
        if name in record
    ]
    scores = hv.Overlay(curves).opts(frame_width=700, frame_height=220)
    names = record["parameter"].values if "parameter" in record.coords else ()
    panels = [scores, *(_estimate(record.sel(parameter=name), str(name)) for name in names)]
    if "analysis" not in record:
        return hv.Layout(panels).cols(1) if len(panels) > 1 else scores
    error = (record.analysis.mean("member") - record.truth).transpose("site", "cycle")
    picture = hv.Image((record.cycle.values, record.site.values, error.values), ["Cycle", "Site"], "Analysis error")
    look = {"cmap": list(theme.palette("diverging")), "symmetric": True, "colorbar": True, "title": "Analysis error"}
    return hv.Layout([*panels, picture.opts(frame_width=700, frame_height=220, **look)]).cols(1)


def _estimate(record: "xr.Dataset", name: str) -> Any:
    cycles, mean, reach = record.cycle.values, record.parameter_mean.values, 2 * record.parameter_spread.values
    band = hv.Spread((cycles, mean, reach), "Cycle", [name, "reach"], label="Twice its spread")
    return hv.Overlay(
        [
            band.opts(fill_color=theme.ANALYSIS, fill_alpha=0.2, line_alpha=0),
            hv.Curve((cycles, mean), "Cycle", name, label="Estimate").opts(color=theme.ANALYSIS),
            hv.Curve((cycles, record.parameter_truth.values), "Cycle", name, label="Truth").opts(color=theme.TRUTH),
        ]
    ).opts(frame_width=700, frame_height=160)


def plot_two_variable(data: "xr.Dataset") -> Any:
    """Figure 1 of Kotsuki et al. (2017), and the order effect over L and the correlation."""

    def departures(name: str, symbol: str, title: str) -> Any:
        curves = [
            hv.Curve(
                (data.factor.values, 100 * data[name].sel(localization=method).values), "L", f"{symbol}, %", label=label
            ).opts(color=colour, line_dash=dash)
            for method, (label, colour, _, dash) in STYLES.items()
        ]
        return hv.Overlay(curves).opts(title=title, legend_position="bottom", legend_cols=3, **_SIZE)

    effect = hv.Image(
        (data.map_factor.values, data.correlation.values, 100 * data.order_effect.values),
        ["L", "Prior correlation"],
        "Order effect",
    )
    look = {"cmap": list(theme.palette("sequential")), "colorbar": True, "title": "Order effect, % of the increment"}
    return (
        departures("alpha", "α", "x₁'s mean, against Ploc's")
        + departures("beta", "β", "x₁'s variance, against Ploc's")
        + effect.opts(**look, **_SIZE)
    )


def plot_sweep(data: "xr.Dataset") -> Any:
    """RMSE against the one varied key, or over the first two; of any further keys, the best values are taken.

    Cells that lost the truth or blew up are crossed out, not drawn as scores.
    """
    keys = [str(key) for key in data.rmse.dims]
    sound = data.rmse.where(data.status == "ok")
    rmse = sound.min(keys[2:]).values if keys[2:] else sound.values
    names = [[as_text(value) for value in data[key].values.tolist()] for key in keys[:2]]
    title = "Analysis RMSE" + f", at the best {' and '.join(keys[2:])}" * bool(keys[2:])
    frame = {"title": title, "frame_width": 560, "frame_height": 380, "xrotation": 45 * (len(names[0]) > 12)}
    crossed = {"marker": "x", "size": 9, "color": theme.DETRIMENTAL, "line_width": 2}
    failed, label = np.argwhere(np.isnan(rmse)), "Lost the truth, or blew up"
    if len(keys) == 1:
        top = np.fmax.reduce(rmse, initial=0) or 1
        line = hv.Curve((names[0], rmse), keys, "RMSE").opts(color=theme.ANALYSIS)
        dots = hv.Scatter((names[0], rmse), keys, "RMSE").opts(color=theme.ANALYSIS, size=6, tools=["hover"])
        crosses = hv.Scatter([(names[0][at], 1.05 * top) for (at,) in failed], keys, "RMSE", label=label)
        picture = line * dots
    else:
        cells = [(names[0][i], names[1][j], value) for (i, j), value in np.ndenumerate(rmse)]
        look = {"cmap": list(theme.palette("score")), "colorbar": True, "tools": ["hover"]}
        picture = hv.HeatMap(cells, keys[:2], "RMSE").opts(clipping_colors={"NaN": theme.GRID}, **look)
        crosses = hv.Points([(names[0][i], names[1][j]) for i, j in failed], keys[:2], label=label)
    layers = [picture, crosses.opts(**crossed)] if len(failed) else [picture]
    return hv.Overlay(layers).opts(legend_position="top", **frame)


def sweep_html(data: "xr.Dataset") -> str:
    return _page(hv.render(plot_sweep(data)), "sweep")


def _ordering(result: StudyResult) -> Any:
    drawn = [
        each for name, figure in ordering_results.FIGURES.items() if name != "variants" for each in figure(result.data)
    ]
    return _report(result, [(figure, 480) for figure in drawn])


def _report(result: StudyResult, figures: list[tuple[Any, int]]) -> Any:
    """The findings, and then figures with their heights."""
    parts = [(tables.sheet(tables.findings(result.source, result.findings)), 66 * len(result.findings))]
    parts += [(tables.sheet(tables.named_rows(*each)), 70 + 23 * len(each[1])) for each in result.more_tables.items()]
    parts += figures
    for figure, height in parts:
        figure.update(sizing_mode="fixed", width=900, height=height)
    return Column(*(figure for figure, _ in parts), spacing=24)


_STUDY_PLOTS: dict[str, Callable[[StudyResult], Any]] = {
    "two-variable": lambda result: hv.render(plot_two_variable(result.data)),
    "ordering": _ordering,
    "impact": lambda result: _report(result, globe_results.figures(result.data)),
    "gain-form": lambda result: _report(result, gain_form.study_figures(result.data)),
    "published": lambda result: _report(result, []),
    "land": lambda result: _report(result, land.study_figures(result.data)),
    "targeting": lambda result: _report(result, flow_results.figures(result.data)),
}


def study_html(name: str, result: StudyResult) -> str:
    """A study's figures as one page that needs no network."""
    return _page(_STUDY_PLOTS[name](result), name)


def _page(figure: Any, name: str) -> str:
    """Bokeh's own `file_html` would also link scripts of Panel's, which the figure does not need."""
    script, place = components(figure)
    library = "".join(f"<script>{code}</script>" for code in INLINE.js_raw)
    return f'<!DOCTYPE html><meta charset="utf-8"><title>Assimilab: {name}</title>{library}{place}{script}'
