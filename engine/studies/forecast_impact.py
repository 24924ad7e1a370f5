"""What the impact and envelope runs share: their settings, and EFSO on a stretch of real cycles."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import param

from assimilab.engine.compiled.kernel import Floats, Integers
from assimilab.engine.errors import BlowUpError, InputError
from assimilab.engine.experiment.experiment import Experiment
from assimilab.engine.experiment.history import History
from assimilab.engine.experiment.plan import Cycles, Plan
from assimilab.engine.impact.efso import actual_impact, unlocalized_impact
from assimilab.engine.models import Model
from assimilab.engine.models.base import is_bounded
from assimilab.engine.settings import Settings
from assimilab.engine.settings.declaration import Need, number
from assimilab.engine.settings.models import RING
from assimilab.engine.settings.sites import site_indices

MAX_SITES = 400
"""These runs hold a table of every observation by every site."""
SPINUP = 200
WITHOUT_ENSEMBLE_GAIN = ("3dvar", "none")
TAPERS = {"none": "None", "step": "Step", "static": "Static taper", "advected": "Advected taper"}
ENVELOPES = {"rcf": "RCF envelope", "rcf-rescaled": "RCF less its floor"}


def advection(*needs: Need) -> param.Parameter:
    return number(
        0.3,
        "Advection speed",
        "How fast the advected taper's centre moves downstream.",
        bounds=(-5, 5),
        slider=(-0.6, 1),
        step=0.05,
        unit="sites a cycle",
        needs=needs,
    )


def check_ensemble_gain(settings: Settings, method: str) -> None:
    if settings.filter.kind in WITHOUT_ENSEMBLE_GAIN:
        raise InputError(f"filter.kind must be ensrf, letkf, etkf or enkf here: {method} needs an ensemble's own gain.")
    if settings.observations.sites == "none":
        raise InputError(f"observations.sites must name at least one site here: {method} is about observations.")
    check_sites(settings, method)


def check_sites(settings: Settings, method: str) -> None:
    if settings.model.kind != RING:
        count = len(site_indices("observations.sites", settings.observations.sites, settings.shape))
        if count > MAX_SITES:
            raise InputError(f"observations.sites must name at most {MAX_SITES} sites for {method}, not {count:,}.")
    elif settings.model.size > MAX_SITES:
        raise InputError(f"model.size must be at most {MAX_SITES} for {method}, not {settings.model.size:,}.")


def region_mask(settings: Settings, key: str) -> Floats:
    """One inside the verification region that the setting names, zero outside."""
    mask = np.zeros(settings.shape).ravel()
    mask[site_indices(key, settings[key], settings.shape)] = 1
    if not mask.any():
        raise InputError(f"{key} must hold at least one site.")
    return mask


@contextmanager
def all_or_nothing(run: Any) -> Iterator[None]:
    """If the block blows up or is cancelled, the run's attributes are put back as they were."""
    before = {
        name: value.fork() if isinstance(value, Experiment) else value.copy() if isinstance(value, History) else value
        for name, value in vars(run).items()
    }
    try:
        yield
    except BaseException:
        vars(run).update(before)
        raise


def finite_forecasts(model: Model, states: Floats, leads: Integers) -> Floats:
    """`model.trajectory`, refusing to hand on an overflow."""
    path = model.trajectory(states, leads)
    if not is_bounded(path[-1]):
        raise BlowUpError(
            "A forecast blew up: the members are too far apart for the model. Lower the inflation or model.step."
        )
    return path


class Impacts(NamedTuple):
    """For some cycles at one lead."""

    unlocalized: Floats  # (cycle, observation, site)
    actual: Floats  # (cycle, site)


class Forecasts:
    """The forecasts that EFSO needs from each of some cycles, at each of some leads."""

    def __init__(self, plan: Plan, cycles: Cycles, leads: Integers) -> None:
        means = np.stack([cycles.analysis.mean(axis=1), cycles.background.mean(axis=1)])
        self._members = finite_forecasts(plan.model, cycles.analysis, leads)
        self._means = finite_forecasts(plan.model, means, leads)
        self._observed = plan.network.observe(cycles.analysis)
        self._innovation = cycles.observation - plan.network.observe(means[1])
        if cycles.rejected.size:
            self._innovation[cycles.rejected] = 0
        self._variance = plan.network.variance

    def impacts(self, index: int, verifying: Floats, norm: Floats) -> Impacts:
        """At the lead with this index, against verifying states (cycle, site)."""
        errors = self._means[index] - verifying
        unlocalized = unlocalized_impact(
            self._observed, self._members[index], self._innovation, self._variance, errors.sum(axis=0), norm
        )
        return Impacts(unlocalized, actual_impact(errors[0], errors[1], norm))


def cycles_at_once(plan: Plan, tables: int = 1) -> int:
    """How many cycles' tables of observation by site stay in the cache."""
    return max(1, 2**17 // (tables * plan.geometry.size * max(len(plan.network), plan.settings.members)))
