"""A network whose instruments are at other sites in every cycle."""

from dataclasses import dataclass

import numpy as np

from assimilab.engine.core.streams import Streams, uniform
from assimilab.engine.core.types import Flags, Integers

NETWORKS = {"fixed": "Stay where they are", "moving": "Move along", "random": "Are drawn at random"}


@dataclass(frozen=True)
class Schedule:
    """Every site has an instrument, and those that report are as many as the `usual` ones, in each `family`."""

    usual: Flags
    family: Integers
    shift: int | None
    """The sites by which the usual ones move in a cycle; None if they are drawn anew."""

    def reporting(self, streams: Streams, cycles: range) -> Flags:
        """(cycle, observation)."""
        found = np.empty((len(cycles), len(self.usual)), dtype=bool)
        for family in np.unique(self.family):
            own = np.flatnonzero(self.family == family)
            if self.shift is None:
                turn = streams.draw("observed sites", uniform, cycles, self.usual.shape)[:, own].argsort(axis=1)
            else:
                turn = (np.arange(len(own)) - self.shift * np.arange(cycles.start, cycles.stop)[:, None]) % len(own)
            found[:, own] = self.usual[own[turn]]
        return found
