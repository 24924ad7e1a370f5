"""The views of one case of targeting on the plane: the plots of each, what it takes from the case, and what it says."""

from typing import Any, NamedTuple

import numpy as np

from assimilab.dashboard.plots import fields
from assimilab.dashboard.plots import flow_targeting as plots
from assimilab.dashboard.plots.gains import GainBars
from assimilab.dashboard.shell.numbers import figure_text
from assimilab.dashboard.shell.page import Finding, Layout, Notice, Said
from assimilab.engine import TargetingCase
from assimilab.engine.core.types import Floats
from assimilab.engine.diagnostics.targeting.schemes import SCHEMES
from assimilab.engine.labs.flow_targeting.empirical import stand_ins
from assimilab.engine.labs.flow_targeting.flight import RUNS, trial_leads
from assimilab.engine.labs.flow_targeting.forecast import EVERY, HOURS
from assimilab.engine.labs.flow_targeting.routes import write_places
from assimilab.engine.labs.flow_targeting.settings import CHOSEN_SEED
from assimilab.engine.labs.flow_targeting.situation import Choice, Situation
from assimilab.engine.studies.findings import Estimate

AREAS = ("main", "first", "second", "third", "fourth", "line")
_TOO_SURE = 5  # By chance, one case's error can be a few times what a sound ensemble expects.
_NOWHERE = np.empty(0, dtype=np.int64)


def _gain(value: float) -> str:
    return figure_text(value, ".4f" if value < 1 else ".3f")


class Plan(NamedTuple):
    left: Floats
    own_value: float
    own_sum: float
    choice: Choice | None
    """None while the best tracks are still to be found."""
    targeted_guess: Floats
    now: list[Floats | None]
    """Truth, first guess, spread and signal variance at the clock's time."""


class PlanView:
    layout = Layout(
        tuple(
            "main " * 10 + f"{left} " * 4 + f"{right} " * 4 for left, right in (AREAS[1:3], AREAS[3:5], ["line"] * 2)
        ),
        (0.37, 0.37, 0.26),
        "plan",
    )

    def __init__(self) -> None:
        self.map, self.line = plots.PlanMap(), plots.TimeLine()
        kinds = {
            "Truth": "diverging",
            "First guess": "diverging",
            "Spread": "sequential",
            "Signal variance": "sequential",
        }
        self._tiles = {name: fields.Tiles("", kind, name) for name, kind in kinds.items()}
        self._truth, self._region = (
            self._tiles["First guess"].contour_marks(),
            self._tiles["Signal variance"].region_marks(),
        )
        shown: list[Any] = [self.map, *self._tiles.values(), self.line]
        self.figures = {area: plot.figure for area, plot in zip(AREAS, shown, strict=True)}

    @staticmethod
    def snapshot(case: TargetingCase, clock: int) -> Plan:
        situation, survey, nature = case.situation, case.survey, case.situation.nature
        choice = situation.choice if situation.is_searched or case.settings.targeting.platform == "sites" else None
        signal = (
            survey.signal(situation.flown, clock) * (clock >= survey.time)
            if choice or len(situation.own.sites)
            else None
        )
        now = [nature.truth(clock), nature.first_guess(clock), np.sqrt(survey.variance_at(clock)), signal]
        values = (situation.own_value, situation.own_values_alone.sum())
        return Plan(situation.map_left, *values, choice, nature.first_guess(survey.time), now)

    def draw(self, case: TargetingCase, plan: Plan, clock: int, options: Any) -> Said:
        situation, settings, chosen, hour = case.situation, case.settings, case.settings.targeting, EVERY * clock
        placed, by_site = len(situation.own.sites), chosen.platform == "sites"
        title = (
            "What is left to gain, after yours"
            if placed
            else f"Predicted gain of observing each site at {chosen.time} h"
        )
        self.map.update(
            f"{title}, {plots.UNIT}", plan.left, plan.targeted_guess, case.survey.weights, settings.stations()
        )
        pair = situation.pair if by_site and situation.is_searched else None
        picks = plan.choice.sites if plan.choice else _NOWHERE[:, None]
        self.map.mark(situation.own.sites, settings.own_tracks(), picks, pair.sites if pair else _NOWHERE)
        whose = "Your" if placed else "The picks’"
        titles = (f"Truth at {hour} h", "First guess, truth outlined", "Spread", f"{whose} signal variance")
        for index, (tiles, title, values) in enumerate(zip(self._tiles.values(), titles, plan.now, strict=True)):
            tiles.figure.title.text = title
            if values is not None:
                tiles.update(values, fields.VORTICITY if index < 2 else None)
        self._truth.update(fields.contours(plan.now[0]))  # type: ignore[arg-type]
        self._region.update(*[fields.outline(case.survey.weights > 0)] * (not case.survey.weights.all()))
        if situation.is_searched:
            self.line.update(EVERY * np.arange(case.survey.verification + 1), situation.variance_by_time, HOURS)
        self.line.mark(chosen.time, chosen.verification, hour)
        numbers = {
            "Hour": str(hour),
            "Placed": str(len(situation.own.sites)),
            "Yours": _gain(plan.own_value) if placed else "none",
            "ETKF's": _gain(plan.choice.gains.sum()) if plan.choice else "…",
        }
        numbers |= {"Best pair": _gain(pair.gain) if pair else "…"} if by_site else {}
        return numbers, self._notice(situation, plan)

    def _notice(self, situation: Situation, plan: Plan) -> Notice:
        chosen, variance = situation.settings.targeting, situation.survey.region_variance
        by_site, placed = chosen.platform == "sites", len(situation.own.sites)
        if plan.choice is None:
            return Notice("Searching the straight tracks…")
        if not placed:
            where = " then ".join(write_places([site]) for site in plan.choice.sites[:8, 0]) + " and more" * (
                len(plan.choice.sites) > 8
            )
            gain = plan.choice.gains.sum()
            share = figure_text(gain / (variance or np.nan), ".0%")
            return Finding(
                f"{'Observe at row/column' if by_site else 'Fly from row/column'} {where}.",
                f"That should take {_gain(gain)}, or {share}, off the region's forecast variance. "
                + ("Click the map to place your own." if by_site else "Drag on the map to draw your own track."),
            )
        count = placed if by_site else len(situation.settings.own_tracks())
        rivals = (situation.picks.gains if by_site else plan.choice.gains)[:count]
        what = "site" if by_site else "track"
        mine = f"Your {what} is" if count == 1 else f"Your {count} {what}s are"
        theirs = f"best {'straight ' * (not by_site)}{what}" if len(rivals) == 1 else f"{len(rivals)} serial picks"
        detail = (
            f"That is {plan.own_value / (rivals.sum() or np.inf):.0%} of the ETKF's {theirs}, {_gain(rivals.sum())}."
        )
        if placed > 1:
            detail += f" One by one, the sites would sum to {_gain(plan.own_sum)}: values do not add."
        return Finding(f"{mine} worth {_gain(plan.own_value)}.", detail)


class FlyView:
    layout = Layout(
        tuple(
            f"{area} " * 4 + f"{side} {side}" for area, side in zip(AREAS[1:4], ("line", "main", "main"), strict=True)
        ),
        (0.35, 0.35, 0.30),
        "fly",
        flat=AREAS[1:4],
    )

    def __init__(self) -> None:
        self._tiles, self._errors, self._gains = plots.FlightTiles(), plots.error_curves(expected=True), GainBars()
        self.figures = dict(zip(AREAS, [self._errors.figure, *self._tiles.figures], strict=False))
        self.figures["line"] = self._gains.figure

    @staticmethod
    def snapshot(case: TargetingCase, clock: int) -> Any:
        situation, nature, time = case.situation, case.situation.nature, case.survey.time
        wanted = nature.truth(time) - nature.first_guess(time)
        return case.flight, wanted, nature.truth(clock), situation.predicted_gain, situation.expected_errors

    def draw(self, case: TargetingCase, snapshot: Any, clock: int, options: Any) -> Said:
        (flight, wanted, truth, predicted, expected), lead, situation = (
            snapshot,
            clock - case.survey.time,
            case.situation,
        )
        self._tiles.analyse(wanted, flight.increments, situation.flown.sites, flight.peaks, case.survey.weights)
        self._tiles.forecast(EVERY * clock, flight.forecasts[:, lead], truth)
        self._errors.update(EVERY * np.arange(flight.errors.shape[1]), np.vstack([flight.errors, expected]))
        whose = "your observations" if len(situation.own.sites) else "the picks"
        gains = [predicted, *flight.gains[1 : 1 + len(SCHEMES)]]
        self._gains.update(f"The gain of {whose}", [Estimate(gain, np.nan) for gain in gains])
        self._errors.clock.location = EVERY * lead
        now, final = (dict(zip(RUNS.values(), flight.errors[:, at], strict=True)) for at in (lead, -1))
        numbers = {
            "Hour": str(EVERY * clock),
            **{name: figure_text(now[name], ".3f") for name in ("Control", "ETKF", "3DVAR")},
            "Predicted": figure_text(gains[0], ".3f"),
            "Realised": figure_text(gains[1], ".3f"),
        }
        if blown := [name for name, error in final.items() if np.isnan(error)]:
            cause = "The analysis has winds too strong for the model. Assume a larger error variance."
            return numbers, Notice(f"The forecast blew up: {', '.join(blown)}.", cause, "error")
        headline = (
            f"The ETKF predicted a gain of {numbers['Predicted']} for {whose}, and realised {numbers['Realised']}."
        )
        detail = (
            f"The first guess's error is {figure_text(flight.errors[0, 0], '.3f')}, where the ensemble expected "
            f"{figure_text(expected[0], '.3f')}"
        )
        if flight.errors[0, 0] > _TOO_SURE * expected[0]:
            detail += ": it is far too sure of itself, so its prediction can only rank sites"
        else:
            detail += ". Even so, the prediction is only a mean over all the errors that might have been"
        picked = " This seed was picked." * (case.settings.seed == CHOSEN_SEED)
        return numbers, Finding(headline, f"{detail}.{picked} One case proves little; see Results.")


class EmpiricalView:
    layout = Layout(
        tuple(
            f"{area} " * 3 + f"{side} {side}" for area, side in zip(AREAS[1:4], ("main", "main", "line"), strict=True)
        ),
        (1 / 3,) * 3,
        "sites",
        flat=AREAS[1:4],
    )

    def __init__(self) -> None:
        self._tiles, self._means = plots.EmpiricalTiles(), plots.reduction_curves()
        self._predicted = fields.Tiles("What the ETKF predicted: signal variance", "sequential", "Signal variance")
        self.figures = dict(zip(AREAS, [self._predicted.figure, *self._tiles.figures], strict=False))
        self.figures["line"] = self._means.figure

    @staticmethod
    def snapshot(case: TargetingCase, clock: int) -> Any:
        maps = case.maps
        tried, known = int(maps.tried.sum()), stand_ins(maps.tried)
        return (
            tried,
            maps.signal[:, known],
            maps.reduction[:, known],
            maps.mean_reduction(),
            maps.against_prediction(),
            case.survey.map(),
        )

    def draw(self, case: TargetingCase, snapshot: Any, clock: int, options: Any) -> Said:
        tried, signal, reduction, means, correlations, predicted = snapshot
        self._tiles.update(signal, reduction)
        self._predicted.update(predicted)
        self._means.update(EVERY * trial_leads(case.situation), means)
        numbers = {"Sites tried": f"{tried:,}", "Forecasts": f"{len(SCHEMES) * tried:,}"}
        if np.isnan(means).all():
            return numbers, Notice("Too few sites are tried yet.", "Press Resume.")
        named = ", ".join(
            f"{name} {figure_text(value)}" for name, value in zip(SCHEMES.values(), correlations, strict=True)
        )
        detail = "Each site is observed alone, and forecast by each scheme. Green helps and red harms."
        detail += " Untried sites borrow from a neighbour; press Resume." * (tried < len(predicted))
        detail += " Blank sites blew up." * bool(np.isnan(signal).any())
        return numbers, Finding(f"Correlation of the real signal with the prediction: {named}.", detail)
