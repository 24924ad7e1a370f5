"""A user's function as a model. `OwnModel` checks it, and names it."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Self

import numpy as np

from assimilab.engine.compiled.kernel import CompileError, is_compiled, stage_around
from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.own import PREFIX, Own
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.models.base import STEP
from assimilab.engine.models.equations import Equations, nearby_states, runge_kutta
from assimilab.engine.models.kind import ModelKind

QUESTION_DEFAULTS = {"impact": {"impact.advection": 0.0}}
DEFAULTS = {"members": 20, "lookahead.advection": 0.0}
"""Those of every user's model, beneath its own."""


class ModelFunction(Own):
    may_change = False  # Its name already holds its answers.
    start: np.ndarray
    stepping: bool
    ring: bool
    defaults: dict[str, Any]

    @classmethod
    def _made(cls, name: str, traits: dict[str, Any]) -> Self:
        return cls._alive.setdefault(name, super()._made(name, traits))

    @lazy
    def kind(self) -> ModelKind:
        def build(settings: AnySettings, is_truth: bool) -> Equations:
            return Equations(own_step(self), self.start, self.ring, settings.model.step, settings.steps_per_cycle)

        return ModelKind(self, self.words, build, has_dense_climate=True)

    @classmethod
    def adopt(cls, value: Any) -> Self | None:
        """Itself; or the one with this name, as in a saved file, if this program has made it."""
        if isinstance(value, cls):
            return value
        if callable(value):
            raise InputError("To make a function a model, give it a first state: OwnModel(function, start).")
        if not (isinstance(value, str) and value.startswith(PREFIX)):
            return None
        if (model := cls._alive.get(value)) is None:
            raise InputError(
                f"model.kind = {quoted(value)} is someone's own model: make that OwnModel in Python first."
            )
        return model


@lru_cache(maxsize=16)
def own_step(model: ModelFunction) -> Any:
    return _compiled_step(model) if is_compiled(model.function) else _plain_step(model)


def _compiled_step(model: ModelFunction) -> Any:
    function = model.function

    def integrate(states: Floats, constants: Floats) -> None:
        runge_kutta(function, states, constants)

    def repeat(states: Floats, constants: Floats) -> None:
        for row in range(len(states)):
            for _ in range(int(constants[1])):
                later = function(states[row].copy(), constants[0])
                for site in range(states.shape[1]):
                    states[row, site] = later[site]

    try:
        return stage_around(STEP, repeat if model.stepping else integrate)
    except CompileError:
        raise InputError("A compiled model must return an array, a list, or a tuple of floats alone.") from None


def _plain_step(model: ModelFunction) -> Callable[[Floats, Floats], None]:
    def one_by_one(columns: Floats, *more: float) -> Floats:
        return np.array([model.function(state, *more) for state in columns.T.copy()], dtype=float).T

    def all_at_once(columns: Floats, *more: float) -> Floats:
        return np.array(model.function(columns.copy(), *more), dtype=float)

    call = all_at_once if _agree(all_at_once, one_by_one, model) else one_by_one

    def step(states: Floats, constants: Floats) -> None:
        columns, dt = states.T, float(constants[0])
        with np.errstate(all="ignore"):  # The loop reports an overflow, with its cause.
            try:
                for _ in range(int(constants[1])):
                    columns = call(columns, dt) if model.stepping else _runge_kutta_of_arrays(call, columns, dt)
            except OverflowError:
                columns = np.full(columns.shape, np.inf)
        states[:] = columns.T

    return step


def _runge_kutta_of_arrays(tendency: Callable[[Floats], Floats], state: Floats, dt: float) -> Floats:
    first = tendency(state)
    second = tendency(state + dt / 2 * first)
    third = tendency(state + dt / 2 * second)
    return state + dt / 6 * (first + 2 * second + 2 * third + tendency(state + dt * third))


def _agree(together: Any, apart: Any, model: ModelFunction) -> bool:
    """Whether the function takes all members at once, as columns: most that are written with NumPy do."""
    more, generator = (0.01,) * model.stepping, np.random.default_rng(0)
    for count in (1, 2, 5):
        columns = nearby_states(model.start, generator, count).T
        try:
            found = together(columns, *more)
        except Exception:  # Whatever a function that expects one state makes of several.
            return False
        if found.shape != columns.shape or not np.allclose(found, apart(columns, *more), rtol=1e-13, atol=0):
            return False
    return True
