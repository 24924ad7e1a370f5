"""A user's own model, as a value of `model.kind`."""

import hashlib
import re
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from assimilab.engine.config.settings import Settings
from assimilab.engine.core.configuration import flatten
from assimilab.engine.core.declaration import checked, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.own import KEYWORDS, PREFIX
from assimilab.engine.models.equations import nearby_states
from assimilab.engine.models.own import ModelFunction

MAX_SIZE = 100_000


class OwnModel(ModelFunction):
    """`OwnModel(tendency, start)`, where `tendency(state)` returns d(state)/dt, which Runge-Kutta steps integrate.

    With `stepping`, the function is instead `advance(state, dt)`, and returns the next state. The values of a state
    are sites one unit apart: along a line, or on a `ring`. `settings` are this model's defaults.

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
    ) -> Self:
        if not callable(function):
            raise InputError(f"A model must be a function, not {quoted(function)}.")
        state = _as_state(start)
        given = {
            key: value if key.startswith(KEYWORDS) else checked(key, Settings.declaration(key), value)
            for key, value in flatten(settings or {}).items()
        }
        if fixed := given.keys() & {"model.kind", "model.size"}:
            raise InputError(f"{min(fixed)} follows from the model itself, and cannot be among its settings.")
        localized = ring or "localization.scale" in given
        defaults = {"model.size": len(state), "localization.taper": "gaussian" if localized else "none", **given}
        traits = {"function": function, "start": state, "stepping": bool(stepping), "ring": bool(ring)}
        stem = re.sub(r"\W", "", getattr(function, "__name__", ""), flags=re.ASCII)[:40].lower() or "model"
        mark = _fingerprint(
            function, state, bool(stepping), (bool(ring), hasattr(function, "py_func"), sorted(defaults.items()))
        )
        model = cls._made(f"{PREFIX}{stem}-{mark}", traits | {"defaults": defaults})
        Settings({"model.kind": model, **given})
        return model


def _as_state(start: Any) -> np.ndarray:
    try:
        state = np.array(start, dtype=float)
    except (TypeError, ValueError):
        state = np.empty(0)
    if state.ndim != 1 or not 1 <= len(state) <= MAX_SIZE or not np.isfinite(state).all():
        raise InputError(f"A model's start must be a flat list of 1 to {MAX_SIZE:,} finite numbers.")
    state.flags.writeable = False
    return state


def _fingerprint(function: Callable[..., Any], start: np.ndarray, stepping: bool, traits: Any) -> str:
    """Of its code, and of what it answers near the start, which also shows at once whether it answers rightly."""
    code = getattr(getattr(function, "py_func", function), "__code__", None)
    numbers = [each for each in getattr(code, "co_consts", ()) if isinstance(each, int | float)]
    digest = hashlib.sha256(repr((traits, stepping, getattr(code, "co_code", b""), numbers)).encode() + start.tobytes())
    for state in nearby_states(start, np.random.default_rng(0), 2):
        answer = function(state, 0.01) if stepping else function(state)
        try:
            found = np.array(answer, dtype=float)
        except (TypeError, ValueError):
            found = np.empty(0)
        if found.shape != start.shape or not np.isfinite(found).all():
            raise InputError(
                f"A model must return {len(start):,} finite numbers, as many as its start has, "
                f"not {quoted(' '.join(str(answer).split()))}."
            )
        digest.update(found.astype(np.float32).tobytes())
    return digest.hexdigest()[:8]
