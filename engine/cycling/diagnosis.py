"""Whether a filter is in trouble, and the likeliest reason, in words."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from assimilab.engine.core.errors import OwnFunctionError
from assimilab.engine.core.own import PREFIX, Own
from assimilab.engine.core.sites import describe_sites
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.cycling.state import State
from assimilab.engine.diagnostics.weighted import has_collapsed
from assimilab.engine.methods.method import UNCONVERGED
from assimilab.engine.models.base import Trouble, is_bounded

WINDOW = 40
"""The number of recent cycles on which a diagnosis rests."""

_LOST_RATIO, _STRAINED_RATIO, _HONEST_RATIO = 3.0, 2.0, 1.4  # Of error to spread; a healthy filter has about 1.
_LATEST, _RECOVERED_SHARE = 10, 0.6  # A lost filter's error wanders, but seldom falls this far in so few cycles.
_WRONG_VARIANCE, _WRONG_CORRELATION = 2.0, 0.3
_OFTEN = 0.25  # Of the cycles.
_BEND = 0.001  # Of the predictions' spread.
_CLIMATE_SHARE = 0.8  # An error this near the truth's own variability says nothing of the truth.


class Diagnosis(NamedTuple):
    """What ``Experiment.diagnosis`` returns: a filter's trouble, in words.

    Attributes
    ----------
    lost : bool
        Whether the filter has lost the truth.
    symptom : str
        What is seen.
    cause : str
        The likeliest reason for it.
    """

    lost: bool
    symptom: str
    cause: str


class Recovery(Diagnosis):
    """The recent cycles are bad on the whole, but the trouble is passing."""


def diagnose(setup: Setup, state: State, scores: Mapping[str, Floats]) -> Diagnosis | None:
    """From the recent scores; None if nothing is wrong, or if it is too early to say."""
    if len(scores["rmse"]) < WINDOW:
        return None
    found, noted = _from_errors(setup, state, scores), trouble_in_notes(setup, scores)
    if found is None or noted is None or isinstance(found, Recovery):
        return found or noted
    return found._replace(cause=f"{noted.symptom} {noted.cause}")


def trouble_in_notes(setup: Setup, scores: Mapping[str, Floats]) -> Diagnosis | None:
    """A collapse of the weights, or iterations that do not converge, in too many of these cycles."""
    cycles, members = len(scores["rmse"]), setup.settings.members
    collapsed = int(np.sum(has_collapsed(scores.get("effective_size", np.inf), members)))
    if collapsed > _OFTEN * cycles:
        local = "narrow the taper, " if setup.is_local else "try a local filter, "
        return Diagnosis(
            False,
            f"The weights collapse: in {collapsed:,} of {cycles:,} cycles they were worth fewer than two of the "
            f"{members:,} members.",
            f"So many or such precise observations leave one member with all the weight. Add members, {local}"
            "or observe less.",
        )
    if (unconverged := int(np.nansum(scores.get("unconverged", 0)))) > _OFTEN * cycles:
        return Diagnosis(
            False,
            f"The iteration did not converge in {unconverged:,} of {cycles:,} cycles.",
            "Allow more iterations, or shorten the window: the longer it is, the more the model bends within it.",
        )
    return None


def _from_errors(setup: Setup, state: State, scores: Mapping[str, Floats]) -> Diagnosis | None:
    error, spread = (float(scores[name][-WINDOW:].mean()) for name in ("rmse", "spread"))
    observed = bool(scores["observations_used"][-WINDOW:].any()) and len(setup.network) > 0
    climate, figures = setup.model.variability(state.truth), f"error {error:.2f}, spread {spread:.2f}"
    lost = has_lost_truth(setup, state, error, spread, observed)
    unreached = _inflated_unobserved(setup, state, observed)
    if len(setup.model.scored):
        unreached = unreached[unreached < len(setup.model.scored)]
    widened = len(unreached) and state.ensemble[:, unreached].var(axis=0, ddof=1).mean() > (1.25 * climate) ** 2
    if not observed:
        cause = "No observations are used, so chaos has its way."
        if setup.filter.why_lost and not setup.filter.uses_observations:
            cause = setup.filter.why_lost
        cause += " Inflation only widens the ensemble further." * bool(len(unreached))
        return Diagnosis(True, f"The filter has lost the truth ({figures}).", cause) if lost else None
    if widened:
        sites = describe_sites(unreached, setup.geometry.size)
        return Diagnosis(
            False,
            f"The spread has grown past the truth's own variability ({figures}).",
            f"Inflation keeps widening sites that no observation reaches ({sites}). Inflate only where observed.",
        )
    early, late = (float(part.mean()) for part in np.split(scores["rmse"][-WINDOW:], [-_LATEST]))
    if late < _RECOVERED_SHARE * early and (lost or error > _STRAINED_RATIO * spread):
        symptom = f"The filter is recovering: its error has fallen from {early:.2f} to {late:.2f}."
        return Recovery(lost, symptom, "Run on before you change anything.")
    if lost and error <= _HONEST_RATIO * spread:
        cause = "Its spread says so honestly: the observations are too few or too noisy, or the inflation is too great."
        return Diagnosis(False, f"The filter knows little more than the climate ({figures}).", cause)
    if lost:
        return Diagnosis(True, f"The filter has lost the truth ({figures}).", _cause(setup, state))
    if error > max(_STRAINED_RATIO * spread, 1e-6):
        return Diagnosis(False, f"The ensemble is overconfident ({figures}).", _cause(setup, state))
    return None


def has_lost_truth(setup: Setup, state: State, error: float, spread: float, observed: bool) -> bool:
    """The error is beyond both the spread and the observations' own, or is as large as knowing nothing."""
    noise = (
        float(np.sqrt(setup.network.errors.variance.mean())) if observed and setup.network.operator == "direct" else 0.0
    )
    return error > min(
        max(_LOST_RATIO * spread, noise, 1e-6), max(_CLIMATE_SHARE * setup.model.variability(state.truth), 0.1)
    )


def _sampling_error(setup: Setup) -> str:
    """Why the members are too few for the taper; nothing if they are enough."""
    # About a third of Lorenz-96's directions grow; the members must outnumber those within the taper.
    within = min(setup.geometry.size, 2.5 * setup.taper.scale if setup.taper.kind != "none" else np.inf)
    within = setup.geometry.most_within(setup.taper.reach) if setup.taper.kind == "step" else within
    if (freedom := setup.model.degrees_of_freedom(setup.taper)) is not None:
        within = freedom
    members = setup.settings.members
    if members >= within / 2 or not setup.filter.is_rotated:
        return ""
    fault = "no localization" if setup.taper.kind == "none" else "too little localization"
    return f"{fault}: with {members} members, distant correlations are mostly noise"


def _wide_footprint(setup: Setup) -> str:
    width = setup.network.footprint
    if setup.filter.localizes_in_model_space or setup.taper.kind == "none" or width <= setup.taper.scale:
        return ""
    return f"an observation is the mean of {width} sites, but is localized as if it lay at one; try the GETKF"


def _wrong_errors(setup: Setup) -> str:
    """How the assumed R misleads the filter; nothing if it does not."""
    network, settings = setup.network, setup.settings
    times = float(np.mean(network.errors.variance / network.variance)) if len(network) else 1.0
    if times >= _WRONG_VARIANCE:
        return f"The observations' error variance is {times:,.3g} times what the filter assumes."
    if 0 < times <= 1 / _WRONG_VARIANCE and settings.inflation.kind == "adaptive":
        return (
            f"The filter assumes {1 / times:,.3g} times the true error variance, "
            "so its adaptive inflation finds the innovations small, and stops."
        )
    if settings.observations.correlation - settings.assumed_correlation >= _WRONG_CORRELATION:
        return "Neighbours share more of their error than the filter assumes, so it counts the same evidence again."
    if settings.assumed_correlation - settings.observations.correlation >= _WRONG_CORRELATION:
        return "The filter assumes that neighbours share their error, and so takes their differences to be exact."
    return ""


def _operator_bends(setup: Setup, state: State) -> bool:
    """Whether the members' mean prediction differs from their mean's, as with a linear operator it cannot."""
    if setup.network.operator == "direct":
        return False
    try:
        predicted = setup.network.observe(np.vstack([state.ensemble.mean(axis=0), state.ensemble]))
    except OwnFunctionError:
        return True
    return bool((np.abs(predicted[0] - predicted[1:].mean(axis=0)) > _BEND * predicted[1:].std(axis=0) + 1e-9).any())


def _has_other_truth(setup: Setup) -> bool:
    return setup.true_model.step is not setup.model.step or setup.true_model.parameters != setup.model.parameters


def has_known_fault(setup: Setup) -> bool:
    """Whether the settings alone show why a filter would lose the truth."""
    lacks_inflation = not _inflates(setup) and not setup.filter.why_lost
    is_unobserved = not len(setup.network) or not setup.filter.uses_observations
    return (
        bool(_wrong_errors(setup) or _wide_footprint(setup) or _sampling_error(setup))
        or lacks_inflation
        or is_unobserved
    )


def _cause(setup: Setup, state: State) -> str:
    """Faults that are enough by themselves come first."""
    settings = setup.settings
    if fault := _wrong_errors(setup):
        return f"Likely cause: the wrong R. {fault}"
    if isinstance(settings.filter.kind, Own) and _inflates(setup):
        return f"Likely cause: {setup.filter.abbreviation} itself, or too little inflation or localization for it."
    if fault := _wide_footprint(setup) or _sampling_error(setup):
        return f"Likely cause: {fault}."
    if not _inflates(setup) and not setup.filter.why_lost:
        return "Likely cause: no inflation. The spread shrinks until the filter ignores the observations."
    if settings.model.forcing_error:
        return "Likely cause: model error. The ensemble's forcing is wrong; more inflation would make up for it."
    if _has_other_truth(setup):
        return "Likely cause: model error. The truth comes from another model; more inflation would make up for it."
    if setup.model.estimated:
        return "Likely cause: a parameter that is still wrong. Widen its first guess, or inflate the state more."
    if _operator_bends(setup, state):
        return (
            "Likely cause: the operator. It bends within the ensemble's spread, and the filter takes it to be straight."
        )
    if setup.network.bias.any():
        return "Likely cause: a biased instrument, which the filter takes at its word."
    if setup.filter.why_lost:
        return f"Likely cause: {setup.filter.why_lost}"
    count = len(setup.network) if setup.network.schedule is None else setup.network.schedule.usual.sum()
    share = count * (1 - setup.network.missing) / np.prod(settings.site_shape)
    if share <= 0.6 or settings.observations.interval > 3.001 * settings.default_here("observations.interval"):
        return "Likely cause: too few observations. Errors grow in the gaps faster than they are corrected."
    return "Likely cause: too little inflation for so few members. Raise it, add members or narrow the taper."


def blow_up_cause(setup: Setup, state: State) -> str:
    """Why the cycle after `state` overflowed."""
    settings, inflation = setup.settings, setup.settings.inflation
    trouble = Trouble(
        settings,
        state.cycle,
        state.truth,
        state.ensemble,
        setup.cycles_ahead,
        bool(setup.network.bias.any()),
        setup.filter.why_lost.rstrip(".") if "effective_size" in setup.filter.notes else _sampling_error(setup),
    )
    if words := setup.model.blow_up_words(trouble):
        return words
    too_long = f"model.step = {settings.model.step:g} is too long for {setup.model.strained_by}"
    wrong_forcing = f"{too_long} with model.forcing_error = {settings.model.forcing_error:g}"
    amounts = {
        key: settings[key]
        for key in ("inflation.factor", "inflation.additive", "inflation.relaxation")
        if key in settings
    }
    users = (each.own for each in setup.plain_methods.values() if each.own.startswith(PREFIX))
    own = " or ".join(f"{each.role} {each.words}" for each in users)
    if not setup.model.is_forced and len(setup.nature.path(state, 5)) < 5:
        cause = f"{too_long}, and the truth itself overflows"
    elif state.cycle < 3 and settings.initial_spread > 10:
        cause = f"initial_spread = {settings.initial_spread:g} puts members where the model is unstable"
    elif setup.model.estimated and not is_bounded(setup.model.forecast(_with_each_guess(setup, state), 5, state.cycle)):
        cause = "some members have a parameter with which the model overflows; lower estimate.spread or estimate.offset"
    elif own and not settings.model.forcing_error:
        cause = f"the {own}, with these settings, put members where the model overflows"
    elif "unconverged" in setup.filter.notes and len(state.memory) and state.memory[UNCONVERGED]:
        cause = "the iteration had stopped converging; raise window.iterations, or shorten the window"
    elif setup.derivative:
        cause = (
            f"{setup.filter.abbreviation} takes errors to grow as the tangent-linear model says, and here they outgrow "
            "it; try more observations, a shorter cycle or window, or an ensemble filter"
        )
    elif settings.model.forcing_error and not is_bounded(setup.model.forecast(state.truth, 20)):
        cause = wrong_forcing
    elif inflation.factor < 1.5 and _operator_bends(setup, state):
        cause = (
            "the operator bends so much within the ensemble's spread that the analyses overshoot; "
            "try a smaller initial_spread, more members, or a larger observations.assumed_variance"
        )
    elif inflation.factor < 1.5 and _wrong_errors(setup):
        cause = f"the analyses follow the observations' noise. {_wrong_errors(setup).rstrip('.')}"
    elif inflation.factor < 1.5 and _wide_footprint(setup):
        cause = _wide_footprint(setup)
    elif inflation.factor < 1.2 and inflation.additive + inflation.relaxation == 0 and _sampling_error(setup):
        cause = f"{_sampling_error(setup)}; lower localization.scale, or raise members"
    elif amounts and _inflates(setup) and not (inflation.kind == "adaptive" and state.prior_factor.max() < 1.2):
        ((key, amount),) = amounts.items()
        has_grown = inflation.kind == "adaptive" and state.prior_factor.max() > amount
        size = f"adaptive, and by now up to {state.prior_factor.max():.3g}" if has_grown else f"{key} = {amount:g}"
        cause = f"inflation ({size}) widened the ensemble until the model overflowed"
        if len(_inflated_unobserved(setup, state, len(setup.network) > 0)):
            cause += "; try inflation.observed_only = true"
    elif abs(settings.model.forcing_error) > 10:
        cause = wrong_forcing
    else:
        cause = (
            "the analyses pushed members to where the model overflows; "
            "try a shorter model.step, a smaller localization.scale or more members"
        )
    return (
        f"The run blew up in cycle {state.cycle + 1:,}{', or in its look-ahead' * bool(setup.cycles_ahead)}: {cause}."
    )


def _with_each_guess(setup: Setup, state: State) -> Floats:
    """The true state, with each member's parameters."""
    return np.where(np.arange(setup.model.size) < setup.geometry.size, state.truth, state.ensemble)


def _inflates(setup: Setup) -> bool:
    chosen = setup.settings.inflation
    return (
        setup.inflation.is_own
        or chosen.kind == "adaptive"
        or chosen.factor > 1
        or chosen.additive > 0
        or chosen.relaxation > 0
    )


def _inflated_unobserved(setup: Setup, state: State, observed: bool) -> Integers:
    """The sites that are widened every cycle, and never narrowed."""
    widened = (setup.applied_factor(state.prior_factor) > 1) | (setup.inflation.additive > 0)
    unreached = setup.unreached_points() if observed else np.arange(setup.geometry.size)
    return unreached[widened[unreached] & (not setup.inflation.observed_only)]
