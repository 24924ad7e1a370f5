"""A user's own rule: what it is shown, and the check of what it answers."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import Floats, Integers
from assimilab.engine.compiled.lanes import LANES
from assimilab.engine.errors import InputError
from assimilab.engine.ordering.rules import RULES, Rule
from assimilab.engine.ordering.situation import Situation
from assimilab.engine.settings.declaration import quoted
from assimilab.engine.settings.ordering import OrderingRule


class Observations(NamedTuple):
    """Those present in one cycle, shuffled, so that a sort breaks ties at random. The arrays are copies."""

    site: Integers
    value: Floats
    variance: Floats
    background: Floats
    """The mean at each observation."""
    anomalies: Floats
    """(member, observation): member minus mean, after inflation."""
    known: dict[str, Floats]

    @property
    def truth(self) -> Floats:
        return self._declared("truth")

    @property
    def impact(self) -> Floats:
        """By EFSO; negative is beneficial."""
        return self._declared("impacts")

    def _declared(self, name: str) -> Floats:
        if name not in self.known:
            raise InputError(f"A rule that uses the {name} must say so: OrderingRule(function, {name}=True).")
        return self.known[name]


def rule_for(order: str) -> Rule:
    return Rule(partial(_arrange, order)) if isinstance(order, OrderingRule) else RULES[order]


def _arrange(rule: OrderingRule, now: Situation) -> Integers:
    batch, order = now.batch, now.batch.order
    if not len(order):
        return order
    block, lane = np.divmod(batch.column[order], LANES)
    site = batch.column[order] % (LANES * len(now.mean) // (2 if batch.gain.footprint > 1 else 1))
    known = {"truth": now.truth[block, 0, lane]} if rule.truth else {}
    known |= {"impacts": now.impact[order]} if rule.impacts else {}
    background, anomalies = now.mean[block, 0, lane], now.anomalies[block, :, lane].T
    answer = rule(Observations(site, batch.value[order], batch.variance[order], background, anomalies, known))
    return order[_permutation(rule, answer, len(order))]


def _permutation(name: str, answer: Any, count: int) -> Integers:
    try:
        places = np.asarray(answer)
    except ValueError:  # Rows of unequal length.
        places = np.empty(0)
    if places.dtype.kind not in "iu" or places.shape != (count,) or (np.sort(places) != np.arange(count)).any():
        raise InputError(
            f"filter.order = {name} must return each of the indices 0 to {count - 1} once, as np.argsort does, "
            f"not {quoted(' '.join(str(answer).split()))}."
        )
    return places
