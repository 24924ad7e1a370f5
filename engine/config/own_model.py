"""A user's own model, as a value of `model.kind`."""

import hashlib
import re
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from assimilab.engine.config import own_parts
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.configuration import flatten
from assimilab.engine.core.declaration import checked, quoted, whole_number
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.fingerprint import fingerprint
from assimilab.engine.core.own import KEYWORDS, PREFIX
from assimilab.engine.core.variables import bounds_of
from assimilab.engine.models.dynamics import within
from assimilab.engine.models.equations import SPIN_UP, nearby_states
from assimilab.engine.models.own import THE_TIME, ModelFunction
from assimilab.engine.models.own_derivative import check_derivative

MAX_SIZE = 100_000
MAX_SPIN_UP = 10_000_000


class OwnModel(ModelFunction):
    """`OwnModel(tendency, start)`, where `tendency(state)` returns d(state)/dt, which Runge-Kutta steps integrate.

    With `stepping`, the function is instead `advance(state, dt)`, and returns the next state. It may go on to take its
    `parameters` by name, and the time as `t` or `time`. `settings` are this model's defaults.

    The values of a state are sites one unit apart, along a line or on a `ring`, unless they have `positions`; a ring
    of those has a `period`. `variables` names the state's parts, as in `{"u": 8, "v": 256}`. `bounds` are a pair, or
    pairs by name. `noise` is a variance per unit time. `truth` is another model, which then makes the truth. The first
    truth is `spin_up` time steps from the start.

    For 4D-Var and the extended Kalman filter, give the derivative of the function in one of three forms:
    `jacobian(state)` returns its matrix, dense or sparse; `tangent(state, direction)` and `adjoint(state, direction)`
    return that matrix, or its transpose, times the direction. Each goes on to take what the function takes.

    As text it is its name, which ends in a fingerprint: saved work is never resumed with a model that has changed.
    """

    def __new__(
        cls,
        function: Callable[..., Any],
        start: Any,
        *,
        stepping: bool = False,
        ring: bool = False,
        settings: Mapping[str, Any] | None = None,
        parameters: Mapping[str, float] | None = None,
        positions: Any = None,
        period: float | None = None,
        variables: Any = None,
        bounds: Any = None,
        noise: Any = 0.0,
        truth: Any = None,
        spin_up: int = SPIN_UP,
        jacobian: Callable[..., Any] | None = None,
        tangent: Callable[..., Any] | None = None,
        adjoint: Callable[..., Any] | None = None,
    ) -> Self:
        if not callable(function):
            raise InputError(f"A model must be a function, not {quoted(function)}.")
        state, values = _as_state(start), own_parts.as_parameters({} if parameters is None else parameters)
        parts, length = own_parts.placed(own_parts.as_variables(variables, len(state)), positions, ring, period)
        parts, parameter_bounds = own_parts.bounded(parts, bounds, state, values)
        variance, noise_shape = own_parts.as_noise(0.0 if noise is None else noise, parts)
        given = _as_defaults(settings)
        localized = length is not None or positions is not None or "localization.scale" in given
        defaults = {"model.size": len(state), "localization.taper": "gaussian" if localized else "none"}
        traits = {
            "function": function,
            "start": state,
            "stepping": bool(stepping),
            "ring": length is not None,
            "defaults": defaults | ({"model.noise": variance} if variance else {}) | given,
            "variables": parts,
            "period": length,
            "parameters": values,
            "parameter_bounds": parameter_bounds,
            "further": own_parts.further_arguments(function, 1 + bool(stepping), list(values)),
            "noise_shape": noise_shape,
            "spin_up": whole_number("spin_up", spin_up, 0, MAX_SPIN_UP),
            "truth": _of_the_truth(truth, len(state)),
        }
        says_more = any(each is not None for each in (parameters, positions, period, variables, bounds, truth))
        says_more = says_more or noise_shape is not None or spin_up != SPIN_UP
        stem = re.sub(r"\W", "", getattr(function, "__name__", ""), flags=re.ASCII)[:40].lower() or "model"
        name = f"{PREFIX}{stem}-{_fingerprint(traits, says_more)}"
        forms = {"jacobian": jacobian, "tangent": tangent, "adjoint": adjoint}
        derivatives = [(form, each) for form, each in forms.items() if each is not None]
        for form, derivative in derivatives:
            check_derivative(form, derivative, function, *_trial(traits))
        traits["derivative"] = derivatives[0] if derivatives else None
        model = cls._made(name + (fingerprint(derivatives[0][1])[:4] if derivatives else ""), traits)
        Settings({"model.kind": model, **given})
        return model


def _as_state(start: Any) -> np.ndarray:
    state = own_parts.numbers(start)
    if state.ndim != 1 or not 1 <= len(state) <= MAX_SIZE or not np.isfinite(state).all():
        raise InputError(f"A model's start must be a flat list of 1 to {MAX_SIZE:,} finite numbers.")
    state.flags.writeable = False
    return state


def _as_defaults(settings: Mapping[str, Any] | None) -> dict[str, Any]:
    given = {
        key: value if key.startswith(KEYWORDS) else checked(key, Settings.declaration(key), value)
        for key, value in flatten(settings or {}).items()
    }
    if fixed := given.keys() & {"model.kind", "model.size"}:
        raise InputError(f"{min(fixed)} follows from the model itself, and cannot be among its settings.")
    return given


def _of_the_truth(truth: Any, size: int) -> dict[str, Any]:
    """From an `OwnModel`, a built-in model's name, or settings that choose one."""
    if truth is None:
        return {}
    if not isinstance(truth, str | Mapping):
        raise InputError("A model's truth must be another OwnModel, or the name or the settings of a built-in model.")
    other = Settings({"model.kind": truth} if isinstance(truth, str) else truth)
    if not other.model_traits.is_row_of_sites or other.size < size:
        raise InputError(f"The truth's model must be a row of at least the {size:,} values that this one has.")
    return {"model.kind": other.model.kind} | {
        key: value for key, value in other.changed().items() if key.startswith(("model.", KEYWORDS))
    }


def _trial(traits: dict[str, Any]) -> tuple[np.ndarray, tuple[float, ...]]:
    """Two states near the start, and the further arguments with which the function is tried on them."""
    values = list(traits["parameters"].values())
    more = (*(0.01,) * traits["stepping"], *(0.3 if each == THE_TIME else values[each] for each in traits["further"]))
    return within(nearby_states(traits["start"], np.random.default_rng(0), 2), bounds_of(traits["variables"])), more


def _fingerprint(traits: dict[str, Any], says_more: bool) -> str:
    """Of its code, and of what it answers near the start, which also shows at once whether it answers rightly.

    What a model `says_more` counts only if it does, so that the others keep the names under which work was saved.
    """
    function, start, stepping = traits["function"], traits["start"], traits["stepping"]
    code = getattr(getattr(function, "py_func", function), "__code__", None)
    numbers = [each for each in getattr(code, "co_consts", ()) if isinstance(each, int | float)]
    plain = (traits["ring"], hasattr(function, "py_func"), sorted(traits["defaults"].items()))
    digest = hashlib.sha256(repr((plain, stepping, getattr(code, "co_code", b""), numbers)).encode() + start.tobytes())
    if says_more:
        named = [traits[name] for name in ("period", "parameters", "parameter_bounds", "further", "spin_up", "truth")]
        digest.update(repr((named, [(each.name, int(each.size), each.unit) for each in traits["variables"]])).encode())
        arrays = [part for each in traits["variables"] for part in (*each.bounds, each.positions, each.weights)]
        for array in (*arrays, traits["noise_shape"]):
            digest.update(np.array(array, dtype=np.float32).tobytes())
    states, more = _trial(traits)
    for state in states:
        answer = function(state, *more)
        found = own_parts.numbers(answer)
        if found.shape != start.shape or not np.isfinite(found).all():
            raise InputError(
                f"A model must return {len(start):,} finite numbers, as many as its start has, "
                f"not {quoted(' '.join(str(answer).split()))}."
            )
        digest.update(found.astype(np.float32).tobytes())
    return digest.hexdigest()[:8]
