"""The tuning page's three views. Each has a main plot and two small ones."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from assimilab.dashboard.plots import comparison, landscape
from assimilab.dashboard.shell.numbers import figure_text, with_margin
from assimilab.dashboard.shell.page import Finding, Notice, Said
from assimilab.engine import Settings, TuningRun
from assimilab.engine.batch.search import Search
from assimilab.engine.batch.trial import Status
from assimilab.engine.core.declaration import as_text, plural
from assimilab.engine.core.own import Own
from assimilab.engine.labs.tuning import filter_values
from assimilab.engine.methods.filter import Filter
from assimilab.engine.methods.ordering.choices import with_privileges

SCORES = {"rmse": "RMSE", "crps": "CRPS", "ratio": "Spread / RMSE"}
AREAS = ("main", "upper", "lower")


def judged_by(score: str) -> str:
    """A ratio near one is not a score to be minimised, so with it the best is still that of the least RMSE."""
    return "rmse" if score == "ratio" else score


def _by_label(values: Mapping[str, Any], settings: Settings) -> str:
    return ", ".join(f"{settings.declarations[key].label} = {as_text(_said(value))}" for key, value in values.items())


class _View:
    def __init__(self, *plots: Any) -> None:
        self.plots, self.results = plots, dict[str, str]()
        self.figures = {area: plot.figure for area, plot in zip(AREAS, plots, strict=True)}


class MapView(_View):
    def __init__(self) -> None:
        super().__init__(landscape.LandscapePlot(), landscape.SectionPlot(True), landscape.SectionPlot(False))

    def draw(self, run: TuningRun, score: str) -> Said:
        sweep, table, judge = run.sweep, run.table.copy(), judged_by(score)
        best, tied = table.best(judge), np.zeros(sweep.cells, dtype=bool)
        if best is not None:
            tied[table.tied_with(judge, best)] = True
        values = table.spread_over_error() if score == "ratio" else table.mean(score)
        margins = np.full(sweep.cells, np.nan) if score == "ratio" else table.margin(score)
        across, up = (landscape.Axis(run.settings.declarations[key].label, each) for key, each in sweep.axes.items())
        place, shape = None if best is None else divmod(best, sweep.shape[1]), sweep.shape
        fields = values.reshape(shape), margins.reshape(shape), table.status().reshape(shape)
        picture = landscape.Landscape(across, up, SCORES[score], *fields, place, tied.reshape(shape))
        search = run.search
        is_tuned = search is not None and search.complete
        self.plots[0].update(picture, *((list(search.tried), list(search.path)) if search else ((), ())), is_tuned)
        for section in self.plots[1:]:
            section.update(picture)
        mean = "–" if best is None else with_margin(table.mean(judge)[best], table.margin(judge)[best])
        numbers = {f"Best {SCORES[judge]}": mean, "Runs": f"{table.finished:,}"}
        cell = "None has kept the truth." if best is None else f"{_by_label(sweep.varied(best), run.settings)}."
        self.results = {}
        if search is not None and is_tuned:
            found, notice = _tuned(search)
            self.results = {"Best cell": cell, "Tuned": found}
            return numbers, notice
        if best is None:
            return numbers, Notice("No cell has kept the truth.", "Try more members, or other values.", "warning")
        detail = f"{plural(int(tied.sum()), 'other cell')} cannot be told from it (paired, 95%). "
        detail += "As the least of many, its score flatters it."
        return numbers, Finding(f"Best: {cell}", detail)


def _tuned(search: Search) -> tuple[str, Notice]:
    """What was found, and what to make of it."""
    found, unseen, name = search.path[-1], search.unseen, SCORES[search.score]
    seeds, values = (
        f"{search.effort.unseen_seeds} seeds that the search never saw",
        _by_label(found.values, search.settings),
    )
    failed = int(np.count_nonzero(unseen.statuses > Status.OK))
    if failed:
        score = f"But it lost the truth, or blew up, on {failed} of {seeds}: it is too near the edge."
    else:
        score = f"{name} {with_margin(unseen.mean(search.score)[0], unseen.margin(search.score)[0])} on {seeds}."
    detail = f"on its own seeds, the search saw {figure_text(found.score, '.3f')}. Click the diamond to watch it."
    return f"{values}. {score}", Notice("Tuned:", detail, "warning" if failed else "info")


class CompareView(_View):
    def __init__(self) -> None:
        super().__init__(
            comparison.IntervalsPlot(True),
            comparison.IntervalsPlot(False),
            comparison.BatchesPlot(),
        )

    def draw(self, run: TuningRun, score: str) -> Said:
        table, score = run.table.copy(), judged_by(score)
        status, name = table.status(), SCORES[score]
        sound = np.where(status == Status.OK, 1.0, np.nan)
        reference = table.reference()
        difference, margin = table.differences(score, reference) if len(status) else (sound, sound)
        difference, letter = difference * sound, comparison.LETTERS[reference]
        words = [
            _in_words(pin) + (f": {Status(each)}" if each > Status.OK else "")
            for pin, each in zip(run.pinned, status, strict=True)
        ]
        title = f"Paired differences from {letter}, with 95% intervals"
        self.plots[0].update(title, f"{name} less {letter}'s; to the left is better", difference, margin, words)
        self.plots[1].update("Each by itself", name, table.mean(score) * sound, table.margin(score))
        self.plots[2].update(name, table.batches(score) * sound[:, None])
        numbers = {"Pinned": str(len(status)), "Runs": f"{table.finished:,}"}
        if len(status) < 2:
            return numbers, Notice("Pin at least two set-ups.", "Set a filter in the settings, and press Pin this one.")
        others = np.arange(len(status)) != reference
        groups = {
            f"Better than {letter}": difference < -margin,
            "Worse": difference > margin,
            "Cannot be told from it": others & (np.abs(difference) <= margin),
            "Lost the truth or blew up": status > Status.OK,
        }
        said = [
            f"{verdict}: {', '.join(comparison.LETTERS[row] for row in np.flatnonzero(rows))}."
            for verdict, rows in groups.items()
            if rows.any()
        ]
        verdict = " ".join(said) if table.finished == table.statuses.size else "There is no verdict until all have run."
        return numbers, Finding(
            verdict, "Intervals rest on means over batches of cycles, which are nearly independent."
        )


def _said(choice: Any) -> Any:
    return choice.words if isinstance(choice, Own) else choice


def _in_words(setup: Settings) -> str:
    """The filter and its size, then its localization and inflation, then whatever else is not the default."""
    words = [setup.filter_traits.abbreviation, f"{setup.members} members"]
    if "localization.taper" in setup:
        taper = setup.localization.taper
        words.append("no taper" if taper == "none" else f"{_said(taper)} σ {setup.localization.scale:g}")
    amounts = [key for key in ("inflation.factor", "inflation.relaxation", "inflation.additive") if key in setup]
    if "inflation.kind" in setup:
        words.append(" ".join(["inflation", _said(setup.inflation.kind), *(f"{setup[key]:g}" for key in amounts)]))
    said = {"filter.kind", "members", "localization.taper", "localization.scale", "inflation.kind", *amounts}
    rest = {key: value for key, value in filter_values(setup).items() if key not in said}
    return with_privileges(", ".join(words + [_by_label(rest, setup)] * bool(rest)), setup.uses)


class SizesView(_View):
    def __init__(self, filters: Mapping[str, Filter]) -> None:
        by_size = partial(comparison.BySizePlot, {name: each.abbreviation for name, each in filters.items()})
        super().__init__(
            by_size("Each filter, tuned at each size; hollow if it still lost the truth", "RMSE", True),
            by_size("The inflation found", "Prior factor", False),
            by_size("The localization found", "Scale σ, sites", False),
        )

    def draw(self, run: TuningRun, score: str) -> Said:
        table = run.sizes_table()
        for plot, name in zip(self.plots, ("rmse", "inflation.factor", "localization.scale"), strict=True):
            plot.update(list(run.filters), run.sizes, table, name)
        least = [
            f"{each.abbreviation} {run.sizes[np.argmax(kept)] if kept.any() else 'none of these'}"
            for each, kept in zip(run.filters.values(), table["status"] == Status.OK, strict=True)
        ]
        detail = "Each point is a short search, scored on three seeds that it never saw."
        numbers = {"Points tuned": f"{np.count_nonzero(table['status'])} of {table['status'].size}"}
        return numbers, Finding(f"The fewest members that kept the truth: {', '.join(least)}.", detail)


VIEWS: dict[str, Any] = {"map": MapView, "compare": CompareView}
