"""The views of many cases of targeting on the plane: some that are flown now, and the stored study."""

from typing import Any

import numpy as np

from assimilab.dashboard.plots import flow_targeting as plots
from assimilab.dashboard.plots import tables
from assimilab.dashboard.plots.gains import GainBars
from assimilab.dashboard.shell.numbers import figure_text
from assimilab.dashboard.shell.page import Finding, Layout, Notice, Said
from assimilab.engine import TargetingCase
from assimilab.engine.diagnostics.targeting.schemes import SCHEMES
from assimilab.engine.labs.flow_targeting.cases import compare
from assimilab.engine.labs.flow_targeting.flight import RUNS
from assimilab.engine.labs.flow_targeting.settings import FIRST_FRESH_SEED
from assimilab.engine.studies.findings import Estimate
from assimilab.engine.studies.stored import Stored
from assimilab.engine.studies.targeting import stored
from assimilab.engine.studies.targeting.protocol import AS_SET, DRAWN, TUNED
from assimilab.engine.studies.targeting.reading import Reading

_FEWEST_TO_JUDGE = 20  # A few seeds gain or lose hugely, so a handful understates the scatter.


def fresh_seeds(count: int) -> range:
    return range(FIRST_FRESH_SEED, FIRST_FRESH_SEED + count)


def _on_average(gain: Estimate, on_3dvar: Estimate) -> str:
    def sign(estimate: Estimate) -> int:
        return int(np.sign(estimate.mean)) if abs(estimate.mean) > estimate.margin else 0

    alone = {1: "the ETKF gains", 0: "the ETKF's gain cannot be told from none", -1: "the ETKF does harm"}
    against = {1: "beats 3DVAR", 0: "cannot be told from 3DVAR", -1: "loses to 3DVAR"}
    return f"{alone[sign(gain)]}, and it {against[sign(on_3dvar)]}"


class CasesView:
    layout = Layout(("main " * 5 + "first first",), (1.0,), "cases")

    def __init__(self) -> None:
        self.cases, self._means = plots.CasesPlot(), plots.MeansPlot()
        self.figures = {"main": self.cases.figure, "first": self._means.figure}

    @staticmethod
    def snapshot(case: TargetingCase, clock: int) -> Any:
        return case.case_errors()

    def draw(self, case: TargetingCase, snapshot: Any, clock: int, options: Any) -> Said:
        wanted = fresh_seeds(options.view.cases)
        shown = np.isin(snapshot[0], wanted)
        seeds, errors = np.array(snapshot[0], dtype=np.int64)[shown], snapshot[1][shown]
        compared, by_run = compare(errors), dict(zip(RUNS, errors.T, strict=True))
        self.cases.update(seeds, compared.changes, compared.ranked, wanted)
        self._means.update(compared.means, compared.margins)
        gain, on_3dvar = (Estimate.of_known(by_run[rival] - by_run["etkf"]) for rival in ("control", "3dvar"))
        numbers = {
            "Cases": str(len(seeds)),
            "Paper's ranking": str(compared.ranked.sum()),
            "ETKF's mean gain": f"{gain:+z.2f}" if len(seeds) else "–",
        }
        detail = f"These seeds, from {wanted[0]}, chose no setting. Results has hundreds of them."
        if len(seeds) < len(wanted):
            return numbers, Notice("Not all seeds are flown yet.", f"Press Resume for the rest. {detail}")
        if len(seeds) < _FEWEST_TO_JUDGE:
            return numbers, Notice(f"It takes at least {_FEWEST_TO_JUDGE} seeds to judge.", detail)
        return numbers, Finding(f"On these {len(seeds)} seeds, {_on_average(gain, on_3dvar)}.", detail)


class ResultsView:
    layout = Layout(
        tuple(f"{area} " * 6 + "main " * 5 for area in ("first", "second", "third")), (0.32, 0.32, 0.36), "results"
    )

    def __init__(self) -> None:
        self._bars = {AS_SET: GainBars(""), TUNED: GainBars(""), DRAWN: GainBars("% of the control's")}
        self.figures = dict(
            zip(("first", "second", "third"), (each.figure for each in self._bars.values()), strict=True)
        )
        self.figures["main"] = tables.sheet()

    @staticmethod
    def snapshot(case: TargetingCase, clock: int) -> Stored:
        return stored.load()

    def draw(self, case: TargetingCase, results: Stored, clock: int, options: Any) -> Said:
        data = results.data
        readings = {name: Reading.of(data, name) for name in self._bars}
        excess = {
            name: many.error("control", 0).mean / many.mean("expected_error").mean for name, many in readings.items()
        }
        gains = {
            name: [many.in_percent(each) for each in (many.mean("predicted_gain"), *map(many.gain, SCHEMES))]
            for name, many in readings.items()
        }
        span = np.ravel([(each.mean - each.margin, each.mean + each.margin) for row in gains.values() for each in row])
        titles = {
            AS_SET: f"The paper's lagged truth: the error is {excess[AS_SET]:.0f} times what the ensemble expects",
            TUNED: f"The same with D = {data.searched_length:,.0f} km, a = {data.searched_share:g}, the ETKF scaled",
            DRAWN: f"A truth drawn from the ensemble: the error is {excess[DRAWN]:.1f} times what it expects",
        }
        for name, bars in self._bars.items():
            bars.update(titles[name], gains[name], "{:+z.1f}%", span)
        self.figures["main"].text = tables.findings("The paper's claims, and what we measure", results.findings)
        name, truth = (DRAWN, "a drawn") if case.settings.truth.kind == "drawn" else (AS_SET, "the lagged")
        many, (predicted, realised) = readings[name], gains[name][:2]
        numbers = {
            "Error over expected": figure_text(excess[name], ".1f"),
            "Predicted gain": f"{predicted:z.1f}%",
            "Realised gain": f"{realised:z.1f}%",
            "Seeds harmed": f"{many.harmed('etkf'):.0%}",
        }
        return numbers, Finding(
            f"With {truth} truth, {_on_average(realised, many.gain('etkf', '3dvar'))}.",
            f"These are stored means of {data.sizes['case']} seeds that chose nothing, with 95% intervals. "
            f"To make them again: {results.command}",
        )
