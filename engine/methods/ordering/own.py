"""A user's own rule: what it is shown, and the check of what it answers."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.compiled.lanes import LANES
from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.methods.ordering.choices import OrderingRule
from assimilab.engine.methods.ordering.rules import RULES, Rule
from assimilab.engine.methods.ordering.situation import Situation


class ObservationsToOrder(NamedTuple):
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
    observations, order = now.observations, now.observations.order
    if not len(order):
        return order
    block, lane = np.divmod(observations.column[order], LANES)
    site = now.predictor.covered[order, now.predictor.covered.shape[1] // 2]
    known = {"truth": now.truth[block, 0, lane]} if rule.truth else {}
    known |= {"impacts": now.impact[order]} if rule.impacts else {}
    background, anomalies = now.mean[block, 0, lane], now.anomalies[block, :, lane].T
    shown = ObservationsToOrder(
        site, observations.value[order], observations.variance[order], background, anomalies, known
    )
    try:
        return order[_permutation(rule, rule(shown), len(order))]
    except Exception as error:
        error.add_note(f"Your ordering rule {rule.words} failed in cycle {observations.cycle:,}.")
        raise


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
