"""The rules and the LETKF as contenders: each one's settings, and its name as it is to be shown."""

import re
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from assimilab.engine.config.settings import Settings, is_of_the_cycle
from assimilab.engine.core.declaration import AnyOf, Need, quoted, suggestion
from assimilab.engine.core.errors import InputError
from assimilab.engine.methods import FILTERS
from assimilab.engine.methods.ordering.choices import ORDERS, TAGS, OrderingRule, privileges

LETKF = "letkf"
CONTENDERS = ("random", LETKF, *list(ORDERS)[1:])
TAGS_EXPLAINED = "Rules marked (truth) use the truth, and those marked (future) use future observations."


class Contenders(str):
    """Some of them, in the usual order and with `random` first, from text or a list. A user's own come last."""

    names: tuple[str, ...]

    def __new__(cls, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        given = (
            re.findall(r"[^\s,;]+", value.lower()) if isinstance(value, str) else [value] if callable(value) else value
        )
        own = [OrderingRule.of(each) for each in given if callable(each)]
        named = {"random", *(str(each).lower() for each in given if not callable(each))}
        if unknown := named - {*CONTENDERS, "all"}:
            raise InputError(f"{quoted(min(unknown))} is not a rule.{suggestion(min(unknown), CONTENDERS)}")
        names = (*(name for name in CONTENDERS if name in named or "all" in named), *dict.fromkeys(own))
        made = super().__new__(cls, ",".join(names))
        made.names = names
        return made


class ContestSettings(Settings):
    """What all contenders share. A setting that only some rules use is passed to those."""

    reserved: ClassVar[tuple[str, ...]] = ("filter.kind", "filter.order", "filter.climate_share", "pqc.share")

    def unmet_need(self, key: str) -> Need | AnyOf | None:
        if key == "lookahead.advection" and self._values["localization.taper"] == "none":
            return super().unmet_need("localization.scale")
        return None if key.startswith(("ordering.", "lookahead.")) else super().unmet_need(key)

    def of_contender(self, name: str, changes: Mapping[str, Any] | None = None) -> Settings:
        shared = {key: value for key, value in self.items() if is_of_the_cycle(key)}
        own = {"filter.kind" if name in FILTERS else "filter.order": name}
        return Settings.where_they_apply({**shared, **own, **(changes or {})})


def uses(name: str, against: str = "analysis") -> tuple[str, ...]:
    return () if name in FILTERS else privileges(name, against)


def tagged(name: str, against: str = "analysis") -> str:
    """`best-t (truth)`: the name, and what the rule knows that a forecaster would not."""
    used = uses(name, against)
    return f"{name} ({', '.join(TAGS[each] for each in used)})" if used else str(name)
