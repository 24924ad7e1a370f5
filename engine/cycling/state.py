"""What an experiment carries from cycle to cycle, and what its cycles leave behind."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from assimilab.engine.core.types import Flags, Floats, Integers, Shared


@dataclass(frozen=True)
class State(Shared):
    """All that an experiment carries from one cycle to the next. Its arrays are never changed in place."""

    cycle: int
    truth: Floats
    """As the forecast's model has it: a member that was right would be this."""
    ensemble: Floats
    prior_factor: Floats
    memory: Floats
    """That of the filter's kernel."""
    clips: int = 0
    whole_truth: Floats | None = None
    """The state of the truth's own model, if that has other values than the forecast's."""
    plain_memory: dict[str, dict[Any, Any]] = field(default_factory=dict)
    """The `observations.memory` of a filter and an inflation on plain arrays, by the key that names each."""
    past_truths: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """(cycle, value): those of the cycles before this one that lie in a smoother's window."""


@dataclass
class Cycles:
    """Some consecutive cycles; each array's first axis is the cycle. Slicing gives fewer of them."""

    cycle: Integers
    scores: Floats
    by_variable: Floats
    truth: Floats
    observation: Floats
    order: Integers
    background: Floats
    analysis: Floats
    prior_factor: Floats
    impact: Floats
    """What the look-ahead expected of each observation. This and the next have no columns without one."""
    rejected: Flags
    memory: Floats
    plain_memory: np.ndarray
    """This and the last are the state's before each cycle. It is kept only with the ensembles."""
    notes: Floats
    """This and the rest have no columns unless the filter has such a thing. See `Outputs`."""
    weights: Floats
    smoothed: Floats
    smoothed_truth: Floats
    """The truth at the start of the window; NaN until the window is full."""
    trail: Floats

    def __len__(self) -> int:
        return len(self.cycle)

    def __getitem__(self, which: slice) -> "Cycles":
        return Cycles(*[values[which] for values in vars(self).values()])

    def arrays(self) -> dict[str, np.ndarray]:
        return dict(vars(self))
