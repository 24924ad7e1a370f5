"""What the ETKF predicts from one analysis of a cycling experiment and its forecast."""

import numpy as np

from assimilab.engine.core.describing import printed_briefly
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.types import Floats, Integers, Shared
from assimilab.engine.cycling.experiment import Experiment
from assimilab.engine.diagnostics.targeting import signal
from assimilab.engine.diagnostics.targeting.survey import Carried, Survey
from assimilab.engine.labs import forecast_impact as shared
from assimilab.engine.labs.targeting_settings import LEADS, TargetingSettings
from assimilab.engine.models.base import finite_forecasts


@printed_briefly
class Case(Shared):
    """One analysis and its forecast, and what the ETKF makes of them."""

    def __init__(self, experiment: Experiment, settings: TargetingSettings) -> None:
        self.setup, self.state, self.chosen = experiment.setup, experiment.state, settings.targeting
        self.region, self.own_sites = shared.region_mask(settings, "targeting.region"), settings.own_sites()
        model = self.setup.model
        mask = self.region * model.grid.areas
        if not mask.any():
            raise InputError("targeting.region must hold a point that is not masked.")
        self.weights = mask / mask.sum()
        self.sites, self.field = model.field(model.fields[0]), model.field(self.chosen.variable)
        """Where a state holds what can be observed, which comes first in it; and what is verified."""
        self.targeted = signal.perturbations(self.state.ensemble[:, self.sites])
        self.forecast = self.verified(self.state.ensemble)
        self.verification = signal.verification_matrix(signal.perturbations(self.forecast), self.weights)

    def verified(self, ensemble: Floats) -> Floats:
        return self._forecasts(ensemble, np.array([self.chosen.lead]))[0, :, self.field]

    def _forecasts(self, ensemble: Floats, leads: Integers) -> Floats:
        return finite_forecasts(self.setup.model, ensemble, leads, self.state.cycle)

    @lazy
    def picks(self) -> signal.Picks:
        return signal.serial_picks(self.targeted, self.verification, self.chosen.variance, self.chosen.picks)

    @lazy
    def _by_lead(self) -> Floats:
        return signal.perturbations(self._forecasts(self.state.ensemble, LEADS)[..., self.field])

    def map_by_lead(self) -> Floats:
        """The signal variance in the region of one observation at each site, for each lead: (lead, site)."""
        verification = signal.verification_matrix(self._by_lead, self.weights)
        return signal.signal_map(self.targeted, verification, self.chosen.variance)

    def signal_by_lead(self) -> Floats:
        """Where the signal of the user's sites travels, or else that of the picks: (lead, site)."""
        return signal.signal_field(self._by_lead, signal.transform(self.targeted, self._followed, self.chosen.variance))

    def value(self, sites: Integers) -> float:
        """The predicted gain of observing these sites together."""
        return signal.set_value(self.targeted, self.verification, sites, self.chosen.variance)

    def signal_at_the_lead(self) -> Floats:
        """One row of `signal_by_lead`, with no further forecast."""
        change = signal.transform(self.targeted, self._followed, self.chosen.variance)
        return signal.signal_field(signal.perturbations(self.forecast), change)

    @property
    def _followed(self) -> Integers:
        return self.own_sites if len(self.own_sites) else self.picks.sites

    def survey(self, routine: bool) -> Survey:
        lead, network = self.chosen.lead, self.setup.network
        if len(self.setup.model.fields) > 1:
            raise InputError(f"A survey needs a model of one field, and {self.setup.settings.model.kind} has layers.")
        path = self._forecasts(self.state.ensemble, np.arange(lead + 1))[..., self.sites]
        carried = Carried.nothing(len(self.state.ensemble))
        reporting = network.reporting(
            self.setup.truth_streams, range(self.state.cycle + 1, self.state.cycle + 1 + lead)
        )
        for members, present in zip(path[1:], reporting, strict=True) if routine else ():
            predicted = network.decorrelated(network.observe(members), present)
            carried = carried.after(predicted[:, present], np.diag(network.variance[present]))
        return Survey(path.__getitem__, carried, 0, lead, self.weights, self.chosen.variance)

    def region_variance(self) -> float:
        return float(np.trace(self.verification))

    def widest_sites(self) -> Integers:
        """Serial picks by spread alone: the variance that each pick removes is taken into account."""
        targeted, sites = self.targeted, np.zeros(self.chosen.picks, dtype=np.int64)
        for pick in range(len(sites)):
            sites[pick] = np.argmax(np.sum(targeted**2, axis=1))
            targeted = targeted @ signal.transform(targeted, sites[pick : pick + 1], self.chosen.variance)
        return sites
