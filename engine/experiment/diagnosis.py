"""Whether a filter is in trouble, and the likeliest reason, in words."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import Floats, Integers
from assimilab.engine.experiment.plan import Plan, State
from assimilab.engine.models.base import is_bounded
from assimilab.engine.settings.models import GLOBE, GLOBE_SITES
from assimilab.engine.settings.sites import describe_sites

WINDOW = 40
"""The number of recent cycles on which a diagnosis rests."""

_LOST_RATIO, _STRAINED_RATIO, _HONEST_RATIO = 3.0, 2.0, 1.4  # Of error to spread; a healthy filter has about 1.
_CLIMATE_SHARE = 0.8  # An error this near the truth's own variability says nothing of the truth.


class Diagnosis(NamedTuple):
    lost: bool
    symptom: str
    cause: str


def diagnose(plan: Plan, state: State, scores: Mapping[str, Floats]) -> Diagnosis | None:
    """From the recent scores; None if nothing is wrong, or if it is too early to say."""
    if len(scores["rmse"]) < WINDOW:
        return None
    error, spread = (float(scores[name][-WINDOW:].mean()) for name in ("rmse", "spread"))
    observed = bool(scores["observations_used"][-WINDOW:].any()) and len(plan.network) > 0
    climate, figures = plan.model.variability(state.truth), f"error {error:.2f}, spread {spread:.2f}"
    lost = has_lost_truth(plan, state, error, spread, observed)
    unreached = _inflated_unobserved(plan, state, observed)
    if len(plan.model.scored):
        unreached = unreached[unreached < len(plan.model.scored)]
    widened = len(unreached) and state.ensemble[:, unreached].var(axis=0, ddof=1).mean() > (1.25 * climate) ** 2
    if not observed:
        cause = "No observations are used, so chaos has its way."
        cause += " Inflation only widens the ensemble further." * bool(len(unreached))
        return Diagnosis(True, f"The filter has lost the truth ({figures}).", cause) if lost else None
    if widened:
        sites = describe_sites(unreached, plan.geometry.size)
        return Diagnosis(
            False,
            f"The spread has grown past the truth's own variability ({figures}).",
            f"Inflation keeps widening sites that no observation reaches ({sites}). Inflate only where observed.",
        )
    if lost and error <= _HONEST_RATIO * spread:
        cause = "Its spread says so honestly: the observations are too few or too noisy, or the inflation is too great."
        return Diagnosis(False, f"The filter knows little more than the climate ({figures}).", cause)
    if lost:
        return Diagnosis(True, f"The filter has lost the truth ({figures}).", _cause(plan))
    if error > max(_STRAINED_RATIO * spread, 1e-6):
        return Diagnosis(False, f"The ensemble is overconfident ({figures}).", _cause(plan))
    return None


def has_lost_truth(plan: Plan, state: State, error: float, spread: float, observed: bool) -> bool:
    """The error is beyond both the spread and the observations' own, or is as large as knowing nothing."""
    noise = float(np.sqrt(plan.network.variance.mean())) if observed else 0.0
    return error > min(
        max(_LOST_RATIO * spread, noise, 1e-6), max(_CLIMATE_SHARE * plan.model.variability(state.truth), 0.1)
    )


def _sampling_error(plan: Plan) -> str:
    """Why the members are too few for the taper; nothing if they are enough."""
    # About a third of Lorenz-96's directions grow; the members must outnumber those within the taper.
    within = min(plan.geometry.size, 2.5 * plan.taper.scale if plan.taper.kind != "none" else np.inf)
    within = plan.geometry.most_within(plan.taper.reach) if plan.taper.kind == "step" else within
    if plan.settings.model.kind == GLOBE:  # There, about one to an observation.
        within = (
            (plan.taper(plan.model.grid.distances(np.zeros((1, 2))))[0] > 0.5) @ plan.model.grid.areas * GLOBE_SITES
        )
    members = plan.settings.members
    if members >= within / 2 or plan.filter.fixed_covariance or not plan.filter.uses_observations:
        return ""
    fault = "no localization" if plan.taper.kind == "none" else "too little localization"
    return f"{fault}: with {members} members, distant correlations are mostly noise"


def _wide_footprint(plan: Plan) -> str:
    width = plan.network.footprint
    if plan.settings.filter.kind in ("getkf", "3dvar") or plan.taper.kind == "none" or width <= plan.taper.scale:
        return ""
    return f"an observation is the mean of {width} sites, but is localized as if it lay at one; try the GETKF"


def _cause(plan: Plan) -> str:
    """Faults that are enough by themselves come first."""
    settings = plan.settings
    if fault := _wide_footprint(plan) or _sampling_error(plan):
        return f"Likely cause: {fault}."
    if not _inflates(plan) and not plan.filter.fixed_covariance:
        return "Likely cause: no inflation. The spread shrinks until the filter ignores the observations."
    if settings.model.forcing_error:
        return "Likely cause: model error. The ensemble's forcing is wrong; more inflation would make up for it."
    if plan.network.bias.any():
        return "Likely cause: a biased instrument, which the filter takes at its word."
    if plan.filter.fixed_covariance:
        return "Likely cause: the fixed covariance does not fit the real errors. Raise its share of the climate."
    share = len(plan.network) * (1 - plan.network.missing) / np.prod(settings.site_shape)
    if share <= 0.6 or settings.observations.interval > 3.001 * settings.default_here("observations.interval"):
        return "Likely cause: too few observations. Errors grow in the gaps faster than they are corrected."
    return "Likely cause: too little inflation for so few members. Raise it, add members or narrow the taper."


def blow_up_cause(plan: Plan, state: State) -> str:
    """Why the cycle after `state` overflowed."""
    settings, inflation = plan.settings, plan.settings.inflation
    if plan.model.is_forced:
        return f"The run blew up in cycle {state.cycle + 1:,}: the analysis overflowed. Lower the inflation."
    if settings.model.kind == GLOBE:
        return f"A layer ran dry in cycle {state.cycle + 1:,}: {_drying_cause(plan, state)}."
    flow = "this forcing" if "model.forcing" in settings else "these winds"
    too_long = f"model.step = {settings.model.step:g} is too long for {flow}"
    wrong_forcing = f"{too_long} with model.forcing_error = {settings.model.forcing_error:g}"
    amounts = {
        key: settings[key]
        for key in ("inflation.factor", "inflation.additive", "inflation.relaxation")
        if key in settings
    }
    if not is_bounded(plan.true_model.forecast(state.truth, 5)):
        cause = f"{too_long}, and the truth itself overflows"
    elif state.cycle < 3 and settings.initial_spread > 10:
        cause = f"initial_spread = {settings.initial_spread:g} puts members where the model is unstable"
    elif settings.model.forcing_error and not is_bounded(plan.model.forecast(state.truth, 20)):
        cause = wrong_forcing
    elif inflation.factor < 1.5 and _wide_footprint(plan):
        cause = _wide_footprint(plan)
    elif inflation.factor < 1.2 and inflation.additive + inflation.relaxation == 0 and _sampling_error(plan):
        cause = f"{_sampling_error(plan)}; lower localization.scale, or raise members"
    elif _inflates(plan) and not (inflation.kind == "adaptive" and state.prior_factor.max() < 1.2):
        ((key, amount),) = amounts.items()
        cause = f"inflation ({key} = {amount:g}) widened the ensemble until the model overflowed"
        if len(_inflated_unobserved(plan, state, len(plan.network) > 0)):
            cause += "; try inflation.observed_only = true"
    elif abs(settings.model.forcing_error) > 10:
        cause = wrong_forcing
    else:
        cause = (
            "the analyses pushed members to where the model overflows; "
            "try a shorter model.step, a smaller localization.scale or more members"
        )
    return f"The run blew up in cycle {state.cycle + 1:,}{', or in its look-ahead' * bool(plan.cycles_ahead)}: {cause}."


def _drying_cause(plan: Plan, state: State) -> str:
    settings = plan.settings
    if not is_bounded(plan.true_model.forecast(state.truth, 1 + plan.cycles_ahead)):
        return "its thickness fell to zero in the truth itself; try another seed"
    where = "an analysis" if is_bounded(plan.model.forecast(state.ensemble, 1)) else "a member's forecast"
    if state.cycle < 3 and settings.initial_spread > 1:
        cure = f"initial_spread = {settings.initial_spread:g} puts members beyond the climate"
    elif settings.inflation.factor > 1.3 or settings.inflation.daily_noise > 0.3 or settings.inflation.relaxation > 1:
        cure = "inflation widened the ensemble too far; lower inflation.factor or inflation.daily_noise"
    elif plan.network.bias.any():
        cure = f"the filter believed instruments whose observations.bias is {settings.observations.bias:g} m"
    else:
        cure = (
            _sampling_error(plan) or "the increments were too large; try more members, or a smaller localization.scale"
        )
    return f"its thickness fell to zero in {where}. Likely cause: {cure}"


def _inflates(plan: Plan) -> bool:
    chosen = plan.settings.inflation
    return chosen.kind == "adaptive" or chosen.factor > 1 or chosen.additive > 0 or chosen.relaxation > 0


def _inflated_unobserved(plan: Plan, state: State, observed: bool) -> Integers:
    """The sites that are widened every cycle, and never narrowed."""
    widened = (plan.applied_factor(state.prior_factor) > 1) | (plan.inflation.additive > 0)
    unreached = plan.unreached_points() if observed else np.arange(plan.geometry.size)
    return unreached[widened[unreached] & (not plan.inflation.observed_only)]
