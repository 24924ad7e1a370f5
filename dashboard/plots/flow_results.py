"""Figures 2 to 12 of Bishop, Etherton and Majumdar (2001), from the data of `assimilab study targeting`."""

from typing import TYPE_CHECKING, Any

from assimilab.dashboard.plots import fields
from assimilab.dashboard.plots import flow_targeting as plots
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.labs.flow_targeting.cases import compare
from assimilab.engine.labs.flow_targeting.empirical import stand_ins

if TYPE_CHECKING:
    import xarray as xr


def figures(data: "xr.Dataset") -> list[tuple[Any, int]]:
    """Each with its height in pixels, for a page 900 wide."""

    def flat(name: str) -> Floats:
        return data[name].stack(point=("row", "column")).values

    def points(name: str) -> Integers:
        return data[name].values.reshape(-1, 2) @ [fields.SIDE, 1]

    def tiles(title: str, kind: str, values: Floats, captions: list[str], marked: list[Integers] | None = None) -> Any:
        row = fields.Tiles(title, kind, "Value", captions)
        row.update(values)
        row.site_marks(8).update(*map(fields.places, marked or []))
        return row.figure

    hours, picks, truth = [f"{hour} h" for hour in data.time.values], points("pick_site"), flat("truth")
    flight, errors = plots.FlightTiles(), plots.error_curves()
    flight.analyse(truth[0] - flat("first_guess"), flat("increment"), picks, points("peak_site"), flat("region"))
    flight.forecast(int(data.time[1]), flat("forecast"), truth[1])
    errors.update(data.lead.values, data.error.values)
    empirical, means, known = plots.EmpiricalTiles(), plots.reduction_curves(), stand_ins(flat("tried") > 0)
    empirical.update(flat("squared_signal")[:, known], flat("reduction").swapaxes(1, 2)[:, known])
    means.update(data.stage_lead.values, data.mean_reduction.values)
    cases, overall, compared = plots.CasesPlot(), plots.MeansPlot(), compare(data.case_errors.values[..., -1])
    cases.update(data.case.values, compared.changes, compared.ranked, range(int(data.case[0]), int(data.case[-1]) + 1))
    cases.figure.title.text = "The judging seeds: forecast error against the control's"
    overall.update(compared.means, compared.margins)
    numbered = zip(
        (*flight.figures[::2], errors.figure, *empirical.figures, means.figure), (4, 7, 6, 9, 10, 11, 12), strict=True
    )
    for figure, number in numbered:
        figure.title.text = f"Figure {number}. {figure.title.text}"
    leading = f"Leading eigenvector, with {float(data.leading_share):.0%} of the variance"
    return [
        (tiles("Figure 2. True vorticity, 10⁻⁵ s⁻¹", "diverging", truth, hours), 440),
        (tiles("Figure 3a", "diverging", flat("first_guess"), ["First guess"]), 360),
        (tiles("Figure 3b", "diverging", flat("leading_pattern"), [leading]), 360),
        (tiles("Figure 3c", "sequential", flat("variance"), [f"First guess's variance, {plots.UNIT}"]), 360),
        (flight.figures[0], 215),
        (
            tiles(
                f"Figure 5. Signal variance of one observation, {plots.UNIT}",
                "sequential",
                flat("signal_map"),
                ["First", "After the first pick"],
                list(picks[:, None]),
            ),
            440,
        ),
        (errors.figure, 340),
        *((figure, 215) for figure in flight.figures[1:]),
        *(
            (tiles(f"Figure 8{part}. The picks' signal variance", "sequential", field, [hour], marked), 360)
            for part, field, hour, marked in zip(
                "ab", flat("signal_field"), hours, ([points("peak_site")], []), strict=True
            )
        ),
        *((figure, 330) for figure in empirical.figures),
        (means.figure, 320),
        (cases.figure, 380),
        (overall.figure, 240),
    ]
