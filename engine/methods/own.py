"""A user's own filter and inflation, as the values of settings. `door.py` calls them."""

from typing import Self

from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.own import OwnFunction
from assimilab.engine.methods.filter import Filter


class OwnFilter(OwnFunction):
    role, key, arguments = "filter", "filter.kind", ("ensemble", "observations")

    @classmethod
    def registered(cls, built_in: Filter) -> Self:
        """A built-in filter's plain function. Its keywords are settings that it declares itself."""
        return cls._made(built_in.name, {"function": built_in.analyse})

    @lazy
    def filter(self) -> Filter:
        """It is offered all that it might use: a taper, an order, and inflation around it."""
        return Filter(self, self.words, self.words, self.function, is_serial=True, is_confined=False)


class OwnInflation(OwnFunction):
    role, key, arguments = "inflation", "inflation.kind", ("ensemble", "observations")
