"""Each method's analysis of the same members, by the very code that cycles, and its distance from the posterior."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from assimilab.engine.core.declaration import whole_number
from assimilab.engine.core.interruption import check_cancelled
from assimilab.engine.core.streams import Streams
from assimilab.engine.core.types import Floats
from assimilab.engine.cycling.chunk import run_chunk
from assimilab.engine.cycling.runner import Runner
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.diagnostics.statistics import margin_of_mean
from assimilab.engine.files.datasets import labelled
from assimilab.engine.labs.bayes.exact import Distribution, log_prior
from assimilab.engine.labs.bayes.settings import BayesSettings, read_moved
from assimilab.engine.labs.lab import Lab
from assimilab.engine.methods.non_gaussian.likelihood import log_likelihoods

if TYPE_CHECKING:
    import xarray as xr

SIZES, REPEATS = (10, 20, 40, 80, 160, 320), 12
"""The ensemble sizes at which each method is tried, and on how many fresh ensembles of each."""
IDEAL = "ideal"
"""Among the methods that are tried: members drawn from the exact posterior itself."""
_OF_ONE_ENSEMBLE = {"members", "prior.moved"}


class Analysis(NamedTuple):
    """All are NaN if the method blew up."""

    members: Floats
    weights: Floats
    distance: float


class BayesRun(Lab):
    """One analysis in one or two variables. `analyses` has each method's; `try_sizes` scores them at other sizes."""

    settings_class = BayesSettings
    settings: BayesSettings
    TRIALS = len(SIZES) * REPEATS

    def _start(self) -> None:
        self._runners: dict[tuple[str, int], Runner] = {}
        self._tried: list[list[float]] = []
        self.prior = Distribution(self.settings, lambda x: log_prior(self.settings, x))
        self.posterior = Distribution(self.settings, lambda x: log_prior(self.settings, x) + self.log_likelihood(x))
        self._analyse_the_members()

    def _change(self, old: BayesSettings, changed: dict[str, Any]) -> None:
        """What was tried at other sizes is kept, if it rests on none of the changes."""
        if changed.keys() <= _OF_ONE_ENSEMBLE:
            self._runners = {}
            self._analyse_the_members()
        else:
            self._start()

    def measured(self, x: Floats) -> Floats:
        """What a perfect instrument reads at each x."""
        states = np.repeat(np.asarray(x, dtype=float)[:, None], self.settings.size, axis=1)
        return self._network.observe(states)[:, 0]

    def log_likelihood(self, x: Floats) -> Floats:
        """Of the observation, at each x; up to a constant."""
        observed = self.settings.observations
        residuals = (observed.value - self.measured(x)) / np.sqrt(observed.variance)
        return log_likelihoods(self._network.errors.distribution, residuals)

    @property
    def tried(self) -> int:
        """The trials done, of TRIALS."""
        return len(self._tried)

    def try_sizes(self, trials: int = TRIALS) -> Self:
        """Score every method on so many further ensembles, as far as any are left. The smallest come first."""
        for trial in range(self.tried, min(self.TRIALS, self.tried + whole_number("trials", trials, least=0))):
            check_cancelled()
            generator, size = Streams(self.settings.seed).generator("trials", trial), SIZES[trial // REPEATS]
            members, ideal = self.prior.draw(generator, size), self.posterior.draw(generator, size)
            found = [self._analysis(kind, members, trial + 1).distance for kind in self.analyses]
            self._tried = [*self._tried, [*found, self.posterior.distance(ideal)]]
        return self

    def by_size(self) -> tuple[Floats, Floats]:
        """The mean distance as (method and then IDEAL, size), and half its 95% interval; NaN until a size is done."""
        distances = self._distances()
        return distances.mean(axis=-1), margin_of_mean(distances)

    def closest(self) -> list[str]:
        """At the largest size: the closest method, and then those that the same ensembles cannot tell from it."""
        distances, names = self._distances()[:-1, -1], list(self.analyses)
        if np.isnan(means := distances.mean(axis=1)).all():
            return []
        gaps = distances - distances[np.nanargmin(means)]
        is_tied = gaps.mean(axis=1) <= margin_of_mean(gaps, 1 - 0.05 / max(1, len(names) - 1)) + 1e-9
        return [names[index] for index in np.argsort(means, kind="stable") if is_tied[index]]

    def to_dataset(self) -> "xr.Dataset":
        members, weights, distances = map(np.array, zip(*self.analyses.values(), strict=True))
        mean, margin = self.by_size()
        variables = {
            "posterior": ("x", self.posterior.density, "the exact density of x"),
            "background": (("member", "variable"), self.background, "the members before the analysis"),
            "analysis": (("filter", "member", "variable"), members, "the members after it"),
            "weight": (("filter", "member"), weights, "their weights"),
            "distance": ("filter", distances, "Wasserstein's distance from the posterior, in its spreads"),
            "mean_distance": (("filter", "size"), mean[:-1], f"the same, as the mean over {REPEATS} fresh ensembles"),
            "margin": (("filter", "size"), margin[:-1], "half the 95% confidence interval of that"),
            "ideal_distance": ("size", mean[-1], "that of members drawn from the posterior itself"),
        }
        axes = {"filter": list(map(str, self.analyses)), "size": list(SIZES), "x": self.posterior.x}
        return labelled("bayes", self.settings, variables, **axes)

    @property
    def _network(self) -> Any:
        return self._runner(self.settings.methods()[0], self.settings.members).setup.network

    def _distances(self) -> Floats:
        found = np.full((self.TRIALS, len(self.analyses) + 1), np.nan)
        whole = self.tried - self.tried % REPEATS
        found[:whole] = np.reshape(self._tried[:whole], (whole, found.shape[1]))
        return found.T.reshape(-1, len(SIZES), REPEATS)

    def _analyse_the_members(self) -> None:
        settings = self.settings
        members = self.prior.draw(Streams(settings.seed).generator("members"), settings.members)
        for member, (x, z) in read_moved(settings.prior.moved).items():
            members[member : member + 1] = (max(x, settings.least), z)[: settings.size]
        self.background = members
        self.analyses = {kind: self._analysis(kind, members, 0) for kind in settings.methods()}

    def _runner(self, kind: str, members: int) -> Runner:
        if (kind, members) not in self._runners:
            self._runners[kind, members] = Runner(Setup(self.settings.of_method(kind, members)))
        return self._runners[kind, members]

    def _analysis(self, kind: str, members: Floats, trial: int) -> Analysis:
        """Each trial is another cycle, so that a method which draws random numbers draws new ones."""
        runner, reading = self._runner(kind, len(members)), np.array([[self.settings.observations.value]], dtype=float)
        start = replace(runner.state, cycle=trial, ensemble=np.ascontiguousarray(members))
        _, cycle, failure = run_chunk(runner.setup, start, 1, True, readings=reading)
        if failure is not None:
            raise failure
        if not len(cycle):
            check_cancelled()
            return Analysis(np.nan * members, np.nan * members[:, 0], np.nan)
        weights = cycle.weights[0, 1] if cycle.weights.size else np.full(len(members), 1 / len(members))
        return Analysis(cycle.analysis[0], weights, self.posterior.distance(cycle.analysis[0], weights))
