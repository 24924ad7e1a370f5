"""Targeting on a cycling experiment: today's map, and missions that test its predictions."""

from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from assimilab.engine.core.declaration import either, plural, quoted, whole_number
from assimilab.engine.core.describing import Facts, figures, printed_briefly
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.interruption import counting, long_call
from assimilab.engine.core.streams import normal, uniform
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.cycling.experiment import Experiment
from assimilab.engine.cycling.history import History
from assimilab.engine.diagnostics.statistics import mean_and_error
from assimilab.engine.diagnostics.targeting import signal
from assimilab.engine.diagnostics.targeting.survey import Survey
from assimilab.engine.files.datasets import labelled
from assimilab.engine.labs.lab import Lab
from assimilab.engine.labs.targeting_forecast import Case
from assimilab.engine.labs.targeting_settings import BY_SIGNAL, LEADS, NO_FLIGHT, OWN, TargetingSettings
from assimilab.engine.models.dynamics import within

if TYPE_CHECKING:
    import xarray as xr

RESULTS = {
    "predicted": "predicted signal variance in the region",
    "signal": "realised mean square change of the region's forecast",
    "gain": "realised drop in the region's mean squared forecast error",
    "rmse": "root mean square error of the region's forecast",
}
REMEMBERED = 5000
_SPACING = 4  # Cycles between one-off missions, so that each meets somewhat new weather.


@printed_briefly
class Flight(NamedTuple):
    """One strategy's mission; the errors are by site, at the verification time."""

    sites: Integers
    error_without: Floats
    error_with: Floats
    results: Floats  # In the order of RESULTS.
    analysis: Floats


class TargetingRun(Lab):
    """A lab that predicts where an extra observation would most improve a forecast, and then tests the prediction.

    The ensemble transform Kalman filter, or ETKF, predicts an observation's signal variance: what it would take from
    the forecast's variance in a region (Bishop, Etherton and Majumdar 2001). A mission really takes the observations,
    and forecasts again. Each mission is flown by four strategies: the ETKF's picks (``"etkf"``), the largest
    ``"spread"``, ``"random"`` sites, and ``"none"``. With ``targeting.sites`` there is also your ``"own"``. All meet
    the same truth, routine observations and instrument noise.

    The filter first settles, for 200 cycles on most models. ``advance`` runs cycles with no missions.

    Parameters
    ----------
    settings : mapping, optional
        Those of an experiment, by default with 60 members; and the ``targeting`` keys, such as ``targeting.region``,
        ``targeting.lead`` and ``targeting.picks``.

    Attributes
    ----------
    experiment : Experiment
        The filter that takes the routine observations.
    flights : dict
        Today's mission by strategy, each with the ``sites`` that it observed. It is empty until that is flown.

    Examples
    --------
    >>> import assimilab as al
    >>> lab = al.TargetingRun({"targeting.region": "20-25"})
    >>> lab.survey().map().shape
    (40,)
    >>> lab.fly(100).missions()["rmse"].shape
    (100, 4)
    >>> gap, error = lab.error_gap("none")
    >>> gap < 0
    True
    """

    settings_class = TargetingSettings
    changes_in_place = True
    settings: TargetingSettings
    case: Case
    flights: dict[str, Flight]

    def _start(self) -> None:
        self.experiment = Experiment(self.settings, history=100).advance(self.settings.settling)
        self._start_campaign()

    @property
    def cycle(self) -> int:
        """The number of cycles that the experiment has completed."""
        return self.experiment.cycle

    def _advance(self, cycles: int) -> None:
        """Routine cycles, without flights."""
        self._move(cycles)

    def _change(self, old: TargetingSettings, changed: dict[str, Any]) -> None:
        """The filter runs on, and the missions' record starts afresh."""
        self.experiment.change(self.settings).advance(max(0, self.settings.settling - self.cycle))
        self._start_campaign()

    @long_call("Flying")
    def fly(self, missions: int = 1) -> Self:
        """Fly some missions with every strategy: today's, unless it has been flown, and then each next one.

        They are four cycles apart. With ``targeting.cycled`` they are one apart, and each strategy's filter keeps what
        it has observed.

        Parameters
        ----------
        missions : int
            How many to fly.

        Returns
        -------
        TargetingRun
            Itself, so that calls can be chained.
        """
        flown = 0
        with counting("Missions", lambda: (flown, missions)):
            for _ in range(whole_number("missions", missions, least=0)):
                if self.flights:
                    self._move(1 if self.settings.targeting.cycled else _SPACING)
                self.flights = {strategy: self._flight(strategy) for strategy in self.settings.strategies()}
                results = np.array([flight.results for flight in self.flights.values()])
                self._record.extend({"cycle": np.array([self.cycle]), "results": results[None]})
                flown += 1
        return self

    def survey(self, *, routine: bool = False) -> Survey:
        """Give today's forecast as a ``Survey``, which predicts the worth of any sites, pairs or tracks.

        Parameters
        ----------
        routine : bool
            Whether it counts what the routine network will observe until the verification time.

        Returns
        -------
        Survey
            Its times are leads, in cycles from today.

        Raises
        ------
        InputError
            If the model has more than one field.
        """
        return self.case.survey(routine)

    def missions(self) -> dict[str, Floats]:
        """Give the results of the missions since the last change, up to the latest 5,000.

        Returns
        -------
        dict of str to numpy.ndarray
            Each is (mission, strategy), and is a mean over the region. ``predicted`` is the signal variance, ``signal``
            the real mean square change of the forecast, and ``gain`` the real drop in its mean squared error; those are
            in the square of the state's unit. ``rmse`` is the error that is left.
        """
        results = self._record.latest().get("results", np.empty((0, len(self.settings.strategies()), len(RESULTS))))
        return {name: results[:, :, index] for index, name in enumerate(RESULTS)}

    def summary(self) -> dict[str, tuple[Floats, Floats]]:
        """Give, for each result of ``missions``, its mean and the standard error of that, as two arrays (strategy)."""
        return {name: mean_and_error(values) for name, values in self.missions().items()}

    def error_gap(self, strategy: str) -> tuple[float, float]:
        """Compare the forecast error that the ETKF's picks leave with that of another strategy.

        Parameters
        ----------
        strategy : {"spread", "random", "none", "own"}
            The rival.

        Returns
        -------
        gap : float
            The ETKF's mean error less the rival's, so it is negative if the ETKF does better.
        error : float
            The standard error of the gap, from the same missions.
        """
        errors = dict(zip(self.settings.strategies(), self.missions()["rmse"].T, strict=True))
        if strategy not in errors:
            raise InputError(f"strategy must be {either(errors)}, not {quoted(strategy)}.")
        gap, error = mean_and_error(errors[BY_SIGNAL] - errors[strategy])
        return float(gap), float(error)

    def to_dataset(self) -> "xr.Dataset":
        """Give today's maps and all the missions, labelled.

        Returns
        -------
        xarray.Dataset
            ``signal_map`` (lead, site) is the worth of observing each site, and ``signal_field`` (lead, site) shows
            where the signal of the chosen sites travels. ``pick_site`` and ``pick_gain`` (pick) are the ETKF's picks.
            The results of ``missions`` are over (mission, strategy).
        """
        by_lead, case = ("lead", "site"), self.case
        variables = {
            "signal_map": (
                by_lead,
                case.map_by_lead(),
                "signal variance in the region of observing this site",
            ),
            "signal_field": (by_lead, case.signal_by_lead(), "signal variance here of your sites, or else the picks"),
            "pick_site": ("pick", case.picks.sites, "the serial picks"),
            "pick_gain": ("pick", case.picks.gains, "each pick's signal variance, given the earlier ones"),
            **{name: (("mission", "strategy"), values, RESULTS[name]) for name, values in self.missions().items()},
        }
        dataset = labelled("targeting", self.settings, variables, lead=LEADS, strategy=list(self.settings.strategies()))
        return dataset.assign_attrs(cycle=self.cycle)

    def _facts(self) -> Facts:
        errors = self.missions()["rmse"]
        means = dict(zip(self.settings.strategies(), errors.mean(axis=0), strict=True)) if len(errors) else {}
        return {"flown": plural(len(errors), "mission"), "error left": figures(means)}

    def _start_campaign(self) -> None:
        self._rivals: dict[str, Experiment] = {}
        if self.settings.targeting.cycled:
            self._rivals = {name: self.experiment.fork() for name in self.settings.strategies() if name != BY_SIGNAL}
        self._record = History(REMEMBERED)
        self.flights = {}
        self.case = Case(self.experiment, self.settings)

    def _move(self, cycles: int) -> None:
        for strategy, experiment in {BY_SIGNAL: self.experiment, **self._rivals}.items():
            if self._rivals and self.flights:
                experiment.ensemble = self.flights[strategy].analysis
            experiment.advance(cycles)
        self.flights = {}
        self.case = Case(self.experiment, self.settings)

    def _flight(self, strategy: str) -> Flight:
        case = Case(self._rivals[strategy], self.settings) if strategy in self._rivals else self.case
        chosen, setup, truth = case.chosen, case.setup, case.state.truth[case.sites]
        today = range(self.cycle, self.cycle + 1)
        if strategy == "random":
            luck = setup.truth_streams.draw("random targets", uniform, today, truth.shape)[0]
            sites = np.argsort(luck + (setup.model.grid.areas == 0))[: chosen.picks]
        elif strategy == NO_FLIGHT:
            sites = np.empty(0, dtype=np.int64)
        elif strategy == OWN:
            sites = case.own_sites
        else:
            sites = case.widest_sites() if strategy == "spread" else case.picks.sites
        instruments = max(chosen.picks, len(sites))
        noise = setup.truth_streams.draw("extra observations", normal, today, (instruments,))[0, : len(sites)]
        values = truth[sites] + np.sqrt(chosen.variance) * noise
        analysis, forecast = case.state.ensemble, case.forecast
        if len(sites):
            analysis = within(signal.assimilate(analysis, sites, values, chosen.variance), setup.model.bounds)
            analysis = setup.model.projected(analysis)
            forecast = case.verified(analysis)
        verifying = setup.nature.future(case.state, chosen.lead)[-1, case.field]
        without, with_it = case.forecast.mean(axis=0) - verifying, forecast.mean(axis=0) - verifying
        results = [
            case.value(sites),
            case.weights @ (with_it - without) ** 2,
            case.weights @ (without**2 - with_it**2),
            np.sqrt(case.weights @ with_it**2),
        ]
        return Flight(sites, without, with_it, np.array(results), analysis)
