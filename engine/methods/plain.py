"""Calling a filter or an inflation that is written for plain arrays, and checking its answer."""

import inspect
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import is_compiled
from assimilab.engine.core.errors import CancelledError, InputError, OwnFunctionError
from assimilab.engine.core.fingerprint import names_used, uncompiled
from assimilab.engine.core.own import OwnFunction
from assimilab.engine.core.streams import Streams
from assimilab.engine.core.types import Floats
from assimilab.engine.methods import FILTERS
from assimilab.engine.methods.observations import PresentObservations, Source, Tables
from assimilab.engine.methods.own import OwnFilter

_DIVERGED = 1000


class PlainMethod:
    """A function `(ensemble, observations) -> ensemble`, with the values of its keywords."""

    def __init__(self, own: OwnFunction, keywords: Mapping[str, Any], tables: Tables, streams: Streams) -> None:
        self.own, self.keywords = own, keywords
        self.source = Source(tables, partial(streams.generator, f"own {own.role}"))
        self.is_compiled = is_compiled(own.function)
        self.names = names_used(own.function) if self.is_compiled else set()
        """Those that a compiled function mentions, which decide what it is handed."""
        if self.is_compiled:  # numba knows no default of an argument that comes after a star.
            further = list(inspect.signature(uncompiled(own.function)).parameters.values())[2:]
            self.keywords = {each.name: keywords.get(each.name, each.default) for each in further}
        if "memory" in self.names:
            raise InputError(
                f"Your {own.role} {own.words} is compiled, and numba cannot hold observations.memory. "
                "Keep the memory in a plain function, and let that hand its arrays to the compiled one."
            )
        if "observe" in self.names and tables.observe is not None:
            raise InputError(
                f"Your {own.role} {own.words} is compiled, and there observations.observe needs a linear operator and "
                "independent errors. Use observations.predicted, or leave the function plain."
            )

    def apply(self, ensemble: Floats, observations: PresentObservations, cycle: int | None) -> Floats:
        """The function gets a copy of the ensemble (member, value). There is no cycle on files."""
        try:
            handed = observations.compiled(self.names) if self.is_compiled else observations
            answer = self.own.function(ensemble.copy(), handed, **self.keywords)
        except (CancelledError, OwnFunctionError):  # The second is an operator's, which the function has called.
            raise
        except Exception as error:
            cause = self._with_traceback(error, ensemble, observations)
            raise self.own.raised(_when(cycle), cause) from cause
        is_usual = type(answer) is np.ndarray and answer.shape == ensemble.shape and answer.dtype is ensemble.dtype
        if is_usual and math.isfinite(np.vdot(answer, answer)):  # The quickest look at every value.
            return answer
        return self.own.checked_answer(_when(cycle), answer, ensemble.shape, "which is (member, value)")

    def _with_traceback(self, error: Exception, ensemble: Floats, observations: PresentObservations) -> Exception:
        """Compiled code leaves no traceback, so its source is run to get one."""
        try:
            if self.is_compiled:
                uncompiled(self.own.function)(ensemble.copy(), observations, **self.keywords)
        except Exception as traced:
            return traced
        return error


def plain_inflation(settings: Mapping[str, Any], tables: Tables, streams: Streams) -> PlainMethod | None:
    """A user's own, if there is one."""
    kind = settings.get("inflation.kind")
    return PlainMethod(kind, kind.keywords_in(settings), tables, streams) if isinstance(kind, OwnFunction) else None


def plain_filter(settings: Mapping[str, Any], tables: Tables, streams: Streams) -> PlainMethod | None:
    """A user's own, or a built-in one that has no kernel: both enter by the same door."""
    name = settings["filter.kind"]
    if isinstance(name, OwnFunction):
        return PlainMethod(name, name.keywords_in(settings), tables, streams)
    if FILTERS[name].fixed_covariance and tables.observe is not None:
        return PlainMethod(
            OwnFilter.registered(FILTERS[name]), {"covariance": lambda: tables["covariance"]}, tables, streams
        )
    if FILTERS[name].kernel is not None or FILTERS[name].method is not None:
        return None
    keywords = {key.rpartition(".")[2]: settings[key] for key in FILTERS[name].settings if key in settings}
    return PlainMethod(OwnFilter.registered(FILTERS[name]), keywords, tables, streams)


def has_diverged(value: Floats, variance: Floats, predicted: Floats) -> bool:
    """Whether the members were so far out already that a function's failure on them is no fault of its own."""
    return bool(len(value) and np.abs(predicted).max() > _DIVERGED * (np.abs(value).max() + np.sqrt(variance.max())))


def _when(cycle: int | None) -> str:
    return "on your files" if cycle is None else f"in cycle {cycle:,}"
