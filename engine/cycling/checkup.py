"""A twin's innovations for the doctor, and its advice in the twin's settings. It reads only what the filter knew."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.core.declaration import SAME
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.observing.network import Network
from assimilab.engine.core.observing.operators import Operator
from assimilab.engine.core.sites import describe_sites, site_indices
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.core.variables import families
from assimilab.engine.cycling.history import History
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.cycling.state import Cycles
from assimilab.engine.diagnostics.doctor import remedies
from assimilab.engine.diagnostics.doctor.examination import SPIN_UP, examine
from assimilab.engine.diagnostics.doctor.findings import BIAS, OUTLIER, SPREAD, STATION, Checkup, Finding
from assimilab.engine.diagnostics.doctor.sample import Innovations, Sample
from assimilab.engine.diagnostics.innovations import Fit

MOST_CYCLES, LIVE_ROWS, _FEWEST_CYCLES, _COLUMNS = 1000, 60_000, 12, 5
LIVE_BYTES = 2 * 8 * _COLUMNS * LIVE_ROWS


class Instruments(NamedTuple):
    """What the filter knows of each."""

    variance: Floats
    variable: Integers
    variables: list[str]
    site: Integers
    """As `observations.sites` counts them."""
    place: Floats

    @classmethod
    def of(cls, setup: Setup) -> "Instruments":
        network, variables = setup.network, setup.model.variables
        place = np.reshape(network.positions, (len(network), -1 if len(network) else 1)).astype(float)
        if isinstance(network.operator, Operator):
            return cls(network.variance, np.zeros(len(network), int), ["the operator"], np.arange(len(network)), place)
        singles = ", ".join(each.name for each in variables if each.size == 1)
        names = [singles, *(each.name for each in variables), "the readings"]
        place = np.column_stack([place, network.sites]) if singles else place
        variable = families(variables, network.sites) + 1
        return cls(network.variance, variable, names, setup.model.site_numbers(network), place)


def moments(members: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """Of (cycle, member, observation)."""
    if weights is None:
        mean = members.mean(axis=1)
        apart = members - mean[:, None]
        return mean, np.einsum("cmo,cmo->co", apart, apart) / (members.shape[1] - 1)
    mean = np.einsum("cm,cmo->co", weights, members)
    freedom = np.maximum(1 - (weights**2).sum(axis=1, keepdims=True), 1 / weights.shape[1])
    return mean, np.einsum("cm,cmo->co", weights, (members - mean[:, None]) ** 2) / freedom


class Logbook:
    """The latest cycles' innovations: of at most about `rows` observations, and so of only some of a huge network."""

    def __init__(self, setup: Setup, rows: int = LIVE_ROWS, variance: Floats | None = None) -> None:
        """`variance` is that which a record says the filter assumed."""
        self._variance = setup.network.variance if variance is None else variance
        self._setup, count = setup, max(1, len(setup.network))
        self._some = slice(None, None, -(-count * _FEWEST_CYCLES // rows))
        self._kept = History(min(MOST_CYCLES, rows // len(range(count)[self._some])))

    def __len__(self) -> int:
        return len(self._kept)

    @property
    def capacity(self) -> int:
        return self._kept.capacity

    def note(self, cycles: Cycles) -> None:
        """They must have their ensembles."""
        own = cycles[-self.capacity :]
        weights = own.weights.swapaxes(0, 1) if own.weights.size else (None, None)
        self.note_arrays(own.cycle, own.observation, own.order, own.background, own.analysis, own.prior_factor, weights)

    def note_arrays(
        self,
        cycle: Integers,
        values: Floats,
        order: Integers,
        background: Floats,
        analysis: Floats,
        factor: Floats,
        weights: Any,
    ) -> None:
        """`weights` are the background's and the analysis's, or None each."""
        network: Network = self._setup.network
        (before, prior), after = map(moments, map(network.observe, (background, analysis)), weights)
        prior *= factor.take(network.sites, axis=1, mode="clip")
        prior += self._setup.inflation.additive * network.reads_values
        columns = np.stack([taken(values, order), before, prior, *after], axis=1)[..., self._some]
        self._kept.extend({"cycle": cycle, "columns": columns, "factor": factor.mean(axis=1)})

    def checkup(self) -> Checkup:
        kept = self._kept.latest() or {
            "cycle": np.empty(0, int),
            "columns": np.empty((0, _COLUMNS, 0)),
            "factor": np.ones(1),
        }
        everyone = Instruments.of(self._setup)._replace(variance=self._variance)
        own = Instruments(*(each if isinstance(each, list) else each[self._some] for each in everyone))  # type: ignore[arg-type]
        remedy = TwinRemedy(self._setup.settings, self._setup, float(kept["factor"].mean()))
        return examine(innovations_of(kept["cycle"], kept["columns"], own), remedy)


def taken(values: Floats, order: Integers) -> Floats:
    """(cycle, observation): NaN for those that the analysis did not take."""
    is_taken = np.zeros((len(values), values.shape[1] + 1), bool)
    np.put_along_axis(is_taken, order.astype(np.int64), True, axis=1)
    return np.where(is_taken[:, :-1], values, np.nan)


def innovations_of(cycle: Integers, columns: Floats, instruments: Instruments) -> Innovations:
    """`columns` are (cycle, the value and then the moments of the background and the analysis, observation)."""
    has_settled = cycle > cycle.max(initial=0) // SPIN_UP
    row, which = np.nonzero(np.isfinite(columns[:, 0]) & has_settled[:, None])
    value, *others = (columns[:, index][row, which] for index in range(_COLUMNS))
    sites, station = np.unique(instruments.site, return_inverse=True)
    return Innovations(
        Fit(value, instruments.variance[which], *others),
        cycle[row],
        instruments.variable[which],
        station[which],
        instruments.place[which],
        np.ones(len(row), bool),
        instruments.variables,
        [f"site {each}" for each in sites],
    )


@dataclass(frozen=True)
class TwinRemedy:
    settings: Mapping[str, Any]
    setup: Setup | None
    """None for a user's own model, of which a record has only the name."""
    adaptive_factor: float

    def __call__(self, finding: Finding, sample: Sample) -> Finding:
        found = self._advised(finding, sample)
        try:
            is_idle = self.setup and self.setup.settings.replace(found.settings) == self.setup.settings
        except InputError:
            is_idle = True
        return finding._replace(advice="No setting of this method mends it.") if is_idle and found.settings else found

    def _advised(self, finding: Finding, sample: Sample) -> Finding:
        settings = self.settings
        if finding.kind == STATION:
            return self._without(finding)
        if finding.kind == OUTLIER:
            return finding._replace(advice="A twin rejects no reading; on files, qc.outlier = 4 would.")
        if finding.kind == BIAS:
            wanted = remedies.rounded(settings.get("observations.assumed_bias", 0) + finding.estimate)
            return remedies.advised(
                finding, {"observations.assumed_bias": wanted}, "If it is the instruments, run it with"
            )
        if finding.kind == SPREAD:
            return remedies.of_inflation(finding, sample, settings, self.adaptive_factor)
        assumed = settings.get("observations.assumed_variance", SAME)
        if assumed == SAME:  # Then the filter was told the instruments' own, of which this is the common one.
            assumed = settings.get("observations.variance", float(np.mean(sample.error**2)))
        wanted = remedies.rounded(assumed * remedies.safe_ratio(finding))
        return remedies.advised(finding, {"observations.assumed_variance": wanted})

    def _without(self, finding: Finding) -> Finding:
        if self.setup is None or isinstance(self.setup.network.operator, Operator) or self.setup.network.schedule:
            return finding._replace(advice="Leave those instruments out.")
        chosen, bad = self.setup.settings, [int(name.split()[-1]) for name in finding.stations]
        left = np.setdiff1d(site_indices("observations.sites", chosen.observations.sites, chosen.site_shape), bad)
        found = remedies.advised(finding, {"observations.sites": describe_sites(left, int(np.prod(chosen.site_shape)))})
        is_short = len(found.advice) < 120
        return (
            found
            if is_short
            else found._replace(advice=f"Take {', '.join(finding.stations[:8])} out of observations.sites.")
        )
