"""The views of the page for a visitor's own files: what each works out, and how it is drawn."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from assimilab.dashboard.pages.your_data_files import UNDERSTOOD, Files, Result, Waiting, spoken
from assimilab.dashboard.plots import tables
from assimilab.dashboard.plots.own_fields import FieldPlot, Marks
from assimilab.dashboard.plots.scales import DistancePlot, ScalePlot
from assimilab.dashboard.shell.numbers import figure_text
from assimilab.dashboard.shell.page import Finding, Layout, Notice, Said
from assimilab.dashboard.words import cell_text, counted, fit_rows
from assimilab.engine import InputError, map_targets
from assimilab.engine.core.declaration import plural
from assimilab.engine.methods.localization import Taper
from assimilab.engine.offline.analysis import Analysis
from assimilab.engine.offline.choices import chosen_field, most_observed, targeting_fields
from assimilab.engine.offline.forecasts import Impacts
from assimilab.engine.offline.scales import ScaleTrial
from assimilab.engine.offline.settings import FileSettings

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_MOST_WORK = 1e11
_MOST_ROWS = 60
_BESIDE = "main " * 7 + "side " * 5
_TITLES = {"increment": "Change of the mean", "background": "Background's mean", "analysis": "Analysis's mean"}
_TITLES |= {"spread": "Analysis's spread"}


class Drawing(NamedTuple):
    map: tuple[Any, ...]
    side: str
    rows: str
    said: Said


def counts_and_notice(summary: Mapping[str, Any], otherwise: str) -> Said:
    """If most rows are skipped, or anything else is amiss, the notice leads with that."""
    numbers = {
        "Used": summary["used"],
        "Passive": summary["passive"],
        "Skipped": summary["skipped"] - summary["passive"],
    }
    readout = {name: f"{count:,}" for name, count in numbers.items() if count or name != "Passive"}
    readout["Outliers"] = f"{summary['outliers']['count']:,}"
    counts = f"Observations: {counted(summary)}."
    words = " ".join(filter(None, [summary["warning"], *summary.get("remarks", ())]))
    if not words:
        return readout, Notice(counts, otherwise)
    return readout, _warning(f"{words} {counts}")


def _warning(words: str) -> Notice:
    first, _, rest = words.partition(". ")
    return Notice(f"{first}.", rest, "warning")


def _rows(title: str, report: "pd.DataFrame") -> str:
    hidden = ["background_spread", "analysis_spread", "used", "passive", "outlier", "rank"]
    shown = report[:_MOST_ROWS].drop(columns=hidden, errors="ignore")
    # What a row lies outside of stands beside the table already.
    problems = shown.pop("problem").where(~shown["reason"].str.startswith("outside"), "").map(spoken)
    shown = shown.iloc[:, :15].assign(**{"problem": problems} if any(problems != "") else {})
    header = [str(name) for name in shown.columns]
    note = f"The first {_MOST_ROWS} of {len(report):,} rows; the report has all." * (len(report) > _MOST_ROWS)
    return tables.table(
        title, header, ([cell_text(cell) for cell in row] for row in shown.itertuples(index=False)), note, bold=False
    )


def _marks(found: Analysis | Impacts, which: np.ndarray, column: str, **more: Any) -> Marks:
    rows = found.report[which]
    words = [f"Row {row}: {column} {cell_text(value)}" for row, value in zip(rows["row"], rows[column], strict=True)]
    return Marks(found.placed.rows.positions[which], words, **more)


class MapView:
    name: ClassVar[str]
    method: ClassVar[str]
    """Whose settings it uses."""
    call: ClassVar[tuple[str, tuple[str, ...], str]]
    """For the Python that repeats it: the function, its files, and what to take of its answer."""
    layout = Layout((_BESIDE, "rows " * 12), (0.72, 0.28), "map")

    def __init__(self) -> None:
        self._map, self._side, self._rows = FieldPlot(), tables.sheet(), tables.sheet()
        self.figures = {"main": self._map.figure, "side": self._side, "rows": self._rows}

    def draw(self, drawing: Drawing) -> Said:
        self._map.update(*drawing.map)
        self._side.text, self._rows.text = drawing.side, drawing.rows
        return drawing.said

    @staticmethod
    def dataset(found: Any) -> "xr.Dataset":
        return found.dataset


class WaitingView(MapView):
    name, layout = "waiting", Layout((_BESIDE,), (0.72,), "waiting")

    @staticmethod
    def snapshot(waiting: Waiting, view: Any) -> Drawing:
        files, ensemble = waiting.files, waiting.files.ensemble
        try:
            which = chosen_field(ensemble, waiting.settings, "field", most_observed(ensemble, None))
        except InputError:
            which = most_observed(ensemble, None)
        mean = np.where(ensemble.valid_in(which), ensemble.members_of(which).mean(axis=0), np.nan)
        space = ensemble.space_of(which)
        shown: Any = (f"Background's mean: {ensemble.name_of(which)}", space, files.raster(space), mean, "level", {})
        notice = Notice(waiting.cause, tone="info" if waiting.cause.startswith("Now open") else "error")
        if ensemble.has_failed_member and notice.tone == "info":
            notice = Notice(ensemble.gaps, waiting.cause, "warning")
        return Drawing(
            shown, tables.titled(UNDERSTOOD, files.understood()), "", ({"Members": str(ensemble.members)}, notice)
        )


class AnalysisView(MapView):
    name, method, call = "analysis", "analyse", ("analyse", ("ensemble", "observations"), ".dataset")

    @staticmethod
    def work(files: Files, settings: FileSettings) -> Analysis:
        found = Analysis(files.ensemble, files.tables(), settings, _MOST_WORK)
        chosen_field(files.ensemble, settings, "field", most_observed(files.ensemble, found.placed.used))
        return found

    @staticmethod
    def dataset(found: Analysis) -> "xr.Dataset":
        return next(iter(found.as_stored().values()))

    @staticmethod
    def snapshot(result: Result, view: Any) -> Drawing:
        found, files, ensemble = result.found, result.files, result.files.ensemble
        summary, placed = found.summary(), found.placed
        which = chosen_field(ensemble, result.settings, "field", most_observed(ensemble, placed.used))
        here, space = placed.is_located & (placed.rows.nearest_field == which), ensemble.space_of(which)
        size = np.clip(25 / max(1, here.sum()) ** 0.25, 3.5, 9)
        kinds = {
            "Used": placed.is_used & ~placed.is_outlier,
            "Passive": placed.is_passive,
            "Outlier": placed.is_outlier & ~placed.is_passive,
        }
        marks = {
            name: _marks(
                found,
                here & rows,
                "departure" if name == "Outlier" else "value",
                sizes=size + 3 * (name == "Outlier"),
                heights=placed.rows.value[here & rows] if view.field in ("background", "analysis") else None,
            )
            for name, rows in kinds.items()
        } | {"Skipped": _marks(found, ~placed.is_located, "reason", sizes=9)}
        kind = {"increment": "diverging", "spread": "sequential"}.get(view.field, "level")
        title = f"{_TITLES[view.field]}: {ensemble.name_of(which)}"
        shown = (title, space, files.raster(space), found.fields(which)[view.field], kind, marks)
        fit = tables.cells(*fit_rows(summary), bold=False) * bool(summary["fit"])
        rows = _rows("Observations, the skipped ones first", found.report.sort_values("used", kind="stable"))
        numbers, notice = counts_and_notice(
            summary, "The analysis is saved in the file's own layout. Scales finds the localization that suits it."
        )
        return Drawing(
            shown,
            tables.titled(UNDERSTOOD, files.understood(placed) + fit),
            rows,
            ({"Members": str(ensemble.members), **numbers}, notice),
        )


class TargetView(MapView):
    name, method, call = "target", "target", ("map_targets", ("ensemble",), "")
    layout = Layout((_BESIDE,), (0.85,), "target")

    @staticmethod
    def work(files: Files, settings: FileSettings) -> "xr.Dataset":
        return map_targets(files.ensemble, settings)

    @staticmethod
    def dataset(found: "xr.Dataset") -> "xr.Dataset":
        return found

    @staticmethod
    def snapshot(result: Result, view: Any) -> Drawing:
        found, ensemble = result.found, result.files.ensemble
        verified, space = map(ensemble.space_of, targeting_fields(ensemble, result.settings))
        places = np.column_stack([found[f"pick_{axis.name}"] for axis in space.axes])
        shares = found.pick_gain.values / (float(found.region_variance) or 1)
        marks = {"Pick": Marks(places, [f"Pick {pick}" for pick in found.pick.values], 20)}
        title = f"Signal variance of observing {found.targeted}"
        shown = (
            title,
            space,
            result.files.raster(space),
            found.signal.values[0].ravel(),
            "sequential",
            marks,
            found.region.values.ravel() if verified is space else None,
        )
        rows = [
            [str(n + 1), *map(cell_text, [*place, gain]), f"{share:.1%}"]
            for n, (place, gain, share) in enumerate(zip(places, found.pick_gain.values, shares, strict=True))
        ]
        facts = [
            ["Verified", found.verified],
            ["Observed", found.targeted],
            ["Its error variance", cell_text(found.observation_variance)],
        ]
        picks = tables.cells(["Pick", *(axis.name for axis in space.axes), "Gain", "Of the variance"], rows, bold=False)
        detail = (
            "Drag on the map to set the region. With few members the ETKF promises too much, so trust the "
            "pattern more than the size."
        )
        notice = Finding(
            f"The picks should take {shares.sum():.0%} from the forecast's variance in the region.", detail
        )
        return Drawing(
            shown,
            tables.pairs("The mission", facts, picks + tables.definitions((), UNDERSTOOD) + result.files.understood()),
            "",
            ({"Region's variance": f"{float(found.region_variance):.3g}"}, notice),
        )


class ImpactView(MapView):
    name, method, call = "impact", "impact", ("estimate_impacts", ("ensemble", "observations", "verifying"), ".dataset")
    layout = MapView.layout._replace(variant="impact")

    @staticmethod
    def work(files: Files, settings: FileSettings) -> Impacts:
        table = files.tables()
        if files.verifying is None:
            raise InputError("Now open a verifying field: the truth, or a later analysis, on the same grid.")
        return Impacts(files.ensemble, table, files.verifying, settings, _MOST_WORK)

    @staticmethod
    def snapshot(result: Result, view: Any) -> Drawing:
        found, summary = result.found, result.found.summary()
        impact = found.report["impact"].to_numpy()
        sizes = 3 + 13 * np.sqrt(np.abs(impact) / (np.abs(found.impact).max(initial=0) or 1))
        marks = {
            name: _marks(found, which, "impact", sizes=sizes[which])
            for name, which in (("Beneficial", impact < 0), ("Detrimental", impact > 0))
        }
        title = f"Change in squared error: {summary['verified']}"
        space = found.ensemble.space_of(found.field)
        shown = (title, space, result.files.raster(space), found.actual, "impact", marks, found.weights)
        facts = [
            ["Observations", counted(summary)],
            ["Beneficial", f"{summary['beneficial']:,}"],
            ["Detrimental", f"{summary['detrimental']:,}"],
            [
                "Mean squared error",
                f"{summary['squared_error_without']:.4g} without them, {summary['squared_error_with']:.4g} with them",
            ],
            [
                "Method",
                "No model is run: the filter's weights carry the analysis along the members' forecasts. The taper "
                "does not move with the flow, so long leads fare badly.",
            ],
        ]
        rows = _rows(
            "The greatest impacts; negative ones help", found.report.sort_values("impact", key=abs, ascending=False)
        )
        numbers = {
            "Estimated": figure_text(summary["estimated_impact"], "+.3g"),
            "Actual": figure_text(summary["actual_impact"], "+.3g"),
        }
        change = summary["actual_impact"] / (summary["squared_error_without"] or 1)
        notice = Finding(
            f"The observations change the region's squared forecast error by {figure_text(change, '+.1%')}.",
            "Drag on the map to set the region.",
        )
        side = tables.pairs("EFSO", facts, tables.definitions((), UNDERSTOOD) + result.files.understood(found.placed))
        return Drawing(
            shown, side, rows, (numbers, counts_and_notice(summary, "")[1] if summary["warning"] else notice)
        )


class ScalesView:
    name, method, call = "scales", "scales", ("compare_scales", ("ensemble", "observations"), "")
    layout = Layout((_BESIDE, "files " * 12), (1,), "scales")

    def __init__(self) -> None:
        self._errors, self._envelope = ScalePlot(), DistancePlot()
        self._understood = tables.sheet()
        self.figures = {"main": self._errors.figure, "side": self._envelope.figure, "files": self._understood}

    @staticmethod
    def work(files: Files, settings: FileSettings) -> ScaleTrial:
        return ScaleTrial(files.ensemble, files.observations, settings, most_work=_MOST_WORK)

    @staticmethod
    def dataset(found: ScaleTrial) -> "xr.Dataset":
        return found.to_dataset()

    @staticmethod
    def snapshot(result: Result, view: Any) -> tuple[Any, ...]:
        return (
            result.found.to_dataset(),
            result.found.envelope,
            result.settings.localization,
            result.files.observations is None,
            tables.titled(UNDERSTOOD, result.files.understood(result.found.placed)),
            result.found.placed.warnings() if result.found.placed else [],
        )

    def draw(self, snapshot: tuple[Any, ...]) -> Said:
        found, envelope, chosen, made_up, self._understood.text, warnings = snapshot
        self._errors.update(found, chosen.scale)
        self._envelope.update(envelope, Taper(chosen.taper, chosen.scale))
        if not len(found.truth):
            return {"Truths": "0"}, Notice("No member has played the truth yet, or all are the same.")
        best = found.sel(scale=found.best_scale)
        scale = f"{found.best_scale:g} {found.scale.units}".strip()
        places = "at random points" if made_up else "where yours are"
        detail = (
            f"That is {found.field}, with {plural(int(found.observations), 'made-up observation')} {places}. "
            "Click a scale to take it. A real truth lies farther off than a member does."
        )
        numbers = {
            "Truths": str(len(found.truth)),
            "Best scale": scale,
            "Error left": figure_text(float(best.error_left), ".3f"),
        }
        finding = Finding(f"A scale of {scale} leaves the least error.", detail)
        return numbers, _warning(f"{warnings[0]} {finding.headline}") if warnings else finding
