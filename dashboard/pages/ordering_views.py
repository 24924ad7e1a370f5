"""The ordering page's three views: the plots of each, what it takes from the run, and what it says."""

from typing import Any, NamedTuple

import numpy as np
from bokeh.models import Column

from assimilab.dashboard.plots import ordering as plots
from assimilab.dashboard.plots import tables
from assimilab.dashboard.plots.ordering_results import FIGURES
from assimilab.dashboard.shell.numbers import figure_text, pattern_for
from assimilab.dashboard.shell.page import Finding, Layout, Notice, Said
from assimilab.engine import OrderingRun
from assimilab.engine.core.declaration import plural
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.diagnostics.statistics import share_and_bounds
from assimilab.engine.labs.ordering.contenders import LETKF, tagged
from assimilab.engine.labs.ordering.race import FEWEST_TO_JUDGE, SHOWN
from assimilab.engine.studies.ordering import stored
from assimilab.engine.studies.stored import Stored

AREAS = ("side", "first", "second", "third", "fourth", "fifth")


def _labels(run: OrderingRun, names: list[str]) -> list[str]:
    return [name if name == plots.MINE else tagged(name, run.settings.lookahead.against) for name in names]


class Hand(NamedTuple):
    sites: Integers
    path: Floats


class AnalysisView:
    layout = Layout(
        ("first second side", "third fourth side", "fifth fifth side"), (0.4, 0.33, 0.27), "analysis", "side"
    )

    def __init__(self) -> None:
        along = "Observations assimilated"
        self._now = [plots.RuleLines(f"{score} in this analysis", along, score) for score in ("RMSE", "Spread")]
        self._means = [plots.RuleLines("", along, score) for score in ("RMSE", "Spread")]
        self.histogram, self.hand = plots.HistogramPlot(), plots.HandPlot()
        shown: list[Any] = [self.histogram, self._now[0], self._means[0], self._now[1], self._means[1], self.hand]
        self.figures = {area: plot.figure for area, plot in zip(AREAS, shown, strict=True)}
        self.rows: list[str] = []
        self.results: dict[str, str] = {}
        self.sites = np.empty(0, dtype=np.int64)

    @staticmethod
    def snapshot(run: OrderingRun) -> Hand:
        order = run.hand_order()
        return Hand(run.sites_of(order), run.analyses.path_of(order))

    def draw(self, run: OrderingRun, hand: Hand, due: list[bool], options: Any) -> Said:
        analyses, case, chosen = run.analyses, run.analyses.case, run.settings.contenders()
        names = [name for name in chosen if name != LETKF]
        rows, (means, letkf_means) = [analyses.rules.index(name) for name in names], analyses.mean_paths()
        turns, with_mine, shows_letkf = np.arange(len(hand.path)), [*names, plots.MINE], int(LETKF in chosen)
        paths = np.concatenate([case.paths[rows], hand.path[None]])
        for index, score in enumerate(("RMSE", "Spread")):
            if due[0] or not index:
                letkf = [case.letkf[index]] * shows_letkf
                self._now[index].update(turns, paths[..., index], with_mine, _labels(run, with_mine), letkf)
            if due[1 + index]:
                letkf = [letkf_means[index]] * shows_letkf
                self._means[index].update(turns, means[rows, :, index], names, _labels(run, names), letkf)
                self._means[index].figure.title.text = f"{score}, mean of {analyses.cases:,}"
        finals = dict(zip(analyses.rules, case.paths[:, -1, 0].tolist(), strict=True))
        rmse = {plots.MINE: float(hand.path[-1, 0]), LETKF: float(case.letkf[0]), **finals}
        self.rows, self.sites = list(rmse), hand.sites
        notes = [f"{case.share_better(value):.1%} of the random orders do better" for value in rmse.values()]
        self.histogram.update(case.trials, case.collapsed, rmse, _labels(run, self.rows), notes, [*chosen, plots.MINE])
        if due[3]:
            self.hand.update(hand.sites, hand.path[:, 0])
        better, self.results = case.share_better(rmse[plots.MINE]), self._wins(run)
        numbers = {
            "Cycle": f"{analyses.experiment.cycle:,}",
            "Your RMSE": figure_text(rmse[plots.MINE], pattern_for(rmse[plots.MINE] / 1000, decimals=1)),
        }
        return numbers | {"Orders that beat it": f"{better:.1%}"}, self._notice(run, len(hand.sites))

    def _notice(self, run: OrderingRun, present: int) -> Notice:
        analyses, trials = run.analyses, run.analyses.case.trials
        if present < 2:
            return Notice("There is nothing to order.", "This cycle has fewer than two observations.")
        if len(trials) > 1 and analyses.case.collapsed:
            why = "Without localization, the serial filter is the Kalman filter, whatever the order."
            why = why if run.settings.localization.taper == "none" else "With these settings the observations commute."
            return Notice("Every order gives the same analysis.", why)
        if (diagnosis := analyses.experiment.diagnosis()) and diagnosis.lost:
            return Notice(diagnosis.symptom, diagnosis.cause, "error")
        return Finding(
            f"The order moves this RMSE by {np.ptp(trials) / trials.mean():.1%}.",
            "Play to average more analyses, and try the filter's variants.",
        )

    @staticmethod
    def _wins(run: OrderingRun) -> dict[str, str]:
        if "efso-wtob" not in run.analyses.rules:
            return {}
        won = run.analyses.won("efso-wtob", "efso-btow")
        (_, low, high), (first, second) = share_and_bounds(won), _labels(run, ["efso-wtob", "efso-btow"])
        count = f"In {won.sum():,.0f} of {plural(len(won), 'analysis', 'analyses')} so far"
        return {
            f"How often {first} beats {second}": f"{count}. With 95% confidence, the true share is between {low:.0%} "
            f"and {high:.0%}; the paper reports over 85%."
        }


class RaceView:
    layout = Layout(("first first side", "second third side"), (0.52, 0.48), "race", "side")

    def __init__(self) -> None:
        self._recent = {
            "rmse": plots.RuleLines(f"Analysis RMSE, over the last {SHOWN} cycles", "Cycles raced", "RMSE"),
            "background_rmse": plots.RuleLines("Forecast RMSE", "Cycles raced", "RMSE"),
        }
        self._running = plots.RuleLines("Mean so far", "Cycles raced", "Against random", percent=True)
        self._ranking, self.results = plots.RankingPlot(), dict[str, str]()
        shown: list[Any] = [self._ranking, *self._recent.values(), self._running]
        self.figures = {area: plot.figure for area, plot in zip(AREAS, shown, strict=False)}

    @staticmethod
    def snapshot(run: OrderingRun) -> Any:
        return run.race.standing(), run.race.is_decided()

    def draw(self, run: OrderingRun, snapshot: Any, due: list[bool], options: Any) -> Said:
        standing, decided = snapshot
        race, names, labels = run.race, standing.names, _labels(run, standing.names)
        for (score, plot), drawn in zip(self._recent.items(), (True, due[0] or due[2]), strict=True):
            if drawn:
                errors = race.recent(score)
                plot.update(np.arange(race.cycles - errors.shape[1], race.cycles) + 1, errors, names, labels)
        if due[1] or due[3]:
            ends, running = race.running_change()
            self._running.update(ends, running, names, labels)
            self._running.fit_to(running[:, len(ends) // 5 :])  # The first cycles' scatter would hide the rest.
        self._ranking.update(names, labels, standing.rmse, standing.change, standing.margin)
        numbers = {"Cycles raced": f"{race.cycles:,}", "RMSE of random": figure_text(standing.rmse[0], ".4f")}
        self.results = {"Verdict": _verdict(race.cycles, labels, decided * np.sign(standing.change))}
        return numbers, self._notice(run, labels)

    def _notice(self, run: OrderingRun, labels: list[str]) -> Notice:
        diagnoses = (runner.diagnosis() for runner in run.race.runners.values())
        for label, diagnosis in zip(labels, diagnoses, strict=True):
            if diagnosis and diagnosis.lost:
                return Notice(f"With {label}: {diagnosis.symptom}", diagnosis.cause, "error")
        if len(run.settings.contenders()) == 1:
            return Notice("Random has no rival.", "Choose some rules in the settings.")
        return Notice(
            "Effects of 1% take some 100,000 cycles to show.",
            "By chance, one interval in twenty misses zero at any moment, so a verdict needs more than that.",
        )


def _verdict(cycles: int, labels: list[str], signs: Floats) -> str:
    if cycles < FEWEST_TO_JUDGE:
        return f"None yet: it takes at least {FEWEST_TO_JUDGE:,} cycles. Press Play."
    groups = {"Better than random": signs < 0, "Worse than random": signs > 0}
    found = [f"{words}: {', '.join(np.array(labels)[which])}." for words, which in groups.items() if which.any()]
    return " ".join(found) or "No rule can be told from random yet."


class ResultsView:
    layout = Layout(("first " * 6 + "side " * 5,), (1.0,), "results")

    def __init__(self) -> None:
        self._made: dict[str, list[Any]] = {}
        self.results: dict[str, str] = {}
        self.figures = {"side": tables.sheet(), "first": Column(sizing_mode="stretch_both")}

    @staticmethod
    def snapshot(run: OrderingRun) -> Stored:
        return stored.load()

    def draw(self, run: OrderingRun, results: Stored, due: list[bool], options: Any) -> Said:
        figure = options.view.figure
        if figure not in self._made:
            self._made[figure] = FIGURES[figure](results.data)
        self.figures["first"].children = self._made[figure]
        self.figures["side"].text = tables.findings("The paper's claims, and what we measure", results.findings)
        verdicts, truths = [finding.verdict for finding in results.findings], results.data.truths
        numbers = {
            name.capitalize(): str(verdicts.count(name)) for name in ("reproduced", "not reproduced", "inconclusive")
        }
        return numbers, Notice(
            "Stored results,",
            f"on Lorenz-96, from runs of {int(results.data.run_length.max()):,} cycles on "
            f"{int(truths.where(truths > 0).min())} to {int(truths.max())} truths; hover for each. "
            f"To make them again: {results.command}",
        )


VIEWS: dict[str, Any] = {"analysis": AnalysisView, "race": RaceView, "results": ResultsView}
