"""The view of how a visitor's ensemble fits her observations, before the analysis and after."""

from typing import TYPE_CHECKING, Any, NamedTuple

from assimilab.dashboard.pages.your_data_files import UNDERSTOOD, Result
from assimilab.dashboard.pages.your_data_views import AnalysisView, counts_and_notice
from assimilab.dashboard.plots import tables
from assimilab.dashboard.plots.cycling import RankPlot
from assimilab.dashboard.plots.fit import CountPlot, DeparturePlot, ErrorPlot
from assimilab.dashboard.plots.own_fields import plain
from assimilab.dashboard.shell.page import Layout, Said
from assimilab.dashboard.views.checkup import checkup_html
from assimilab.dashboard.words import cell_text, diagnostic_rows, worst_first
from assimilab.engine.offline.analysis import Analysis
from assimilab.engine.offline.choices import chosen_field, most_observed
from assimilab.engine.offline.layout.variables import Variable

if TYPE_CHECKING:
    import pandas as pd

_MOST_STATIONS, _MOST_ROWS, _LONGEST_NAME = 14, 60, 16
_LEGEND = (
    "Each pair is before and after the analysis. A bias is the observation less the ensemble's mean. The total spread "
    "has the observations' error too, and should match the RMSE. R is their error variance, and HBHᵀ the background's "
    "variance at their places: as given, and as found from the innovations (Desroziers et al. 2005), which takes "
    "many rows."
)


class _Drawing(NamedTuple):
    departures: tuple[Any, ...]
    ranks: tuple[str, Any]
    errors: tuple[Any, ...]
    counts: tuple[Any, ...]
    rows: str
    understood: str
    checkup: str
    said: Said


class FitView:
    name, method, call = "fit", "analyse", ("analyse", ("ensemble", "observations"), ".all_diagnostics()")
    layout = Layout(
        ("main " * 7 + "side " * 5, "groups " * 7 + "counts " * 5, "checkup " * 6 + "files " * 6, "rows " * 12),
        (0.46, 0.54),
        "fit",
        "main",
    )
    work, dataset = staticmethod(AnalysisView.work), staticmethod(AnalysisView.dataset)

    def __init__(self) -> None:
        self._departures = DeparturePlot()
        self._ranks = RankPlot()
        self._errors = ErrorPlot()
        self._counts = CountPlot()
        self._ranks.figure.xaxis.axis_label = "Members, with errors, below the observation"
        self._rows, self._understood, self._checkup = tables.sheet(), tables.sheet(), tables.sheet()
        plots: dict[str, Any] = {
            "main": self._departures,
            "side": self._ranks,
            "groups": self._errors,
            "counts": self._counts,
        }
        self.figures = {area: plot.figure for area, plot in plots.items()} | {
            "rows": self._rows,
            "checkup": self._checkup,
            "files": self._understood,
        }

    @staticmethod
    def snapshot(result: Result, view: Any) -> _Drawing:
        found: Analysis = result.found
        ensemble, summary = found.ensemble, found.summary()
        variable = ensemble.variable_of(
            chosen_field(ensemble, result.settings, "field", most_observed(ensemble, found.placed.used))
        )
        by = view.by if view.by in found.groupings else "variable"
        table = worst_first(found.diagnostics(by)) if by == "station" else found.diagnostics(by)
        header, rows = diagnostic_rows(table[:_MOST_ROWS])
        more = f" These are {_MOST_ROWS} of {len(table):,} groups; Save diagnostics gives all." * (
            len(table) > _MOST_ROWS
        )
        lacking = f" These files have no {view.by}s, so the groups are variables." * (by != view.by)
        ranks = found.rank_histogram().groupby("variable").sum().reindex([variable.name], fill_value=0).to_numpy()[0]
        checkup, usual = found.checkup(), "With the right errors and spread, the bars follow the dashed lines."
        return _Drawing(
            (variable.name, found.departure_counts(variable.name), summary["outliers"]["beyond"]),
            (variable.name, ranks / max(1, ranks.sum())),
            *_plotted(table, by, variable),
            tables.table(f"The fit by {by}", header, rows, _LEGEND + more + lacking, bold=False),
            tables.titled(UNDERSTOOD, result.files.understood(found.placed)),
            checkup_html(checkup, result.settings.declarations),
            counts_and_notice(summary, f"{checkup.findings[0].what} More is below." if checkup.findings else usual),
        )

    def draw(self, drawing: _Drawing) -> Said:
        self._departures.update(*drawing.departures)
        self._ranks.figure.title.text = plain(f"Rank histogram of {drawing.ranks[0]}")
        self._ranks.update(drawing.ranks[1])
        self._errors.update(*drawing.errors)
        self._counts.update(*drawing.counts)
        self._rows.text, self._understood.text, self._checkup.text = drawing.rows, drawing.understood, drawing.checkup
        return drawing.said


def _plotted(table: "pd.DataFrame", by: str, variable: Variable) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """The groups of one variable; or all variables, each over its total spread, since their units differ."""
    title, label, unit = f"Error and spread of {variable.name}", by.capitalize(), variable.unit or "In its own unit"
    if by == "variable":
        scaled = table.filter(regex="bias|rmse|total_spread").div(table["background_total_spread"], axis=0)
        title, unit, table = "Error and spread", "Over the background's total spread", table.assign(**scaled)
    else:
        table = table[table["variable"] == variable.name]
    if by == "level" and (levels := variable.levels):
        table = table.sort_values("level", ascending=levels.counts_downwards)
        label = f"{levels.name}, {levels.unit}".rstrip(", ")
    elif len(table) > _MOST_STATIONS and by == "station":
        title, table = f"{title}: the {_MOST_STATIONS} worst stations", table[:_MOST_STATIONS]
    names = [
        (cell_text(name, _LONGEST_NAME) or "–") + " (passive)" * passive
        for name, passive in zip(table[by], table["passive"], strict=True)
    ]
    return (title, label, names, table, unit), (label, names, table)
