"""Contenders that each cycle on by themselves, from one ensemble and on one truth: the paper's figure 4."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from assimilab.engine.config.settings import Settings
from assimilab.engine.core.errors import BlowUpError
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.cycling.experiment import Experiment
from assimilab.engine.diagnostics.statistics import margin_of_mean

SHOWN = 120
_FIRST_BLOCK, _MOST_BLOCKS = 20, 400
_SHORTEST_BATCH, _FEWEST_BATCHES, _MOST_BATCHES = 100, 4, 20
_AT_ONCE = 2000


class Standing(NamedTuple):
    """Each array has one value for each contender. Changes are shares of `random`'s RMSE."""

    names: list[str]
    rmse: Floats
    change: Floats
    margin: Floats
    """Half the confidence interval of the change, from paired batches; NaN until there are enough."""


class Race:
    """Keeps each contender's errors as sums over blocks of cycles. Blocks merge, so memory is flat."""

    def __init__(self, contenders: Mapping[str, Settings], spinup: int) -> None:
        """`random` must be the first."""
        start = Experiment(contenders["random"], history=_AT_ONCE).advance(spinup)
        self.runners = {name: start.fork().change(settings) for name, settings in contenders.items()}
        self.cycles = 0
        self._block, self._sums = _FIRST_BLOCK, np.zeros((len(contenders), _MOST_BLOCKS))

    def advance(self, cycles: int) -> None:
        """If one blows up, or the work is cancelled, all are left at the same cycle."""
        end = self.cycles + cycles
        while self.cycles < end:
            count = min(end - self.cycles, _AT_ONCE - SHOWN, self._block * _MOST_BLOCKS - self.cycles)
            blocks = np.arange(self.cycles, self.cycles + count) // self._block
            self._sums += [np.bincount(blocks, errors, _MOST_BLOCKS) for errors in self._run(count)]
            self.cycles += count
            if self.cycles == self._block * _MOST_BLOCKS:
                merged = self._sums[:, ::2] + self._sums[:, 1::2]
                self._block, self._sums = 2 * self._block, np.hstack([merged, np.zeros_like(merged)])

    def keep(self, names: list[str]) -> None:
        """The others leave the race."""
        self._sums = self._sums[[list(self.runners).index(name) for name in names]]
        self.runners = {name: self.runners[name] for name in names}

    def recent(self, score: str) -> Floats:
        """(contender, cycle), over the last few cycles."""
        return np.array([runner.scores(min(SHOWN, self.cycles))[score] for runner in self.runners.values()])

    def standing(self) -> Standing:
        rmse, whole = self._sums.sum(axis=1) / max(1, self.cycles), self.cycles // self._block
        batches = min(_MOST_BATCHES, whole * self._block // _SHORTEST_BATCH)
        reference, margin = rmse[0] or np.nan, np.full(len(rmse), np.nan)
        if batches >= _FEWEST_BATCHES:
            parts = np.array_split(self._sums[:, :whole] - self._sums[0, :whole], batches, axis=1)
            margin = margin_of_mean(np.column_stack([part.mean(axis=1) for part in parts])) / self._block / reference
        return Standing(list(self.runners), rmse, rmse / reference - 1, margin)

    def running_change(self) -> tuple[Integers, Floats]:
        """The cycles that end each block, and the change as it stood then: (contender, block)."""
        totals = np.cumsum(self._sums[:, : self.cycles // self._block], axis=1)
        return self._block * np.arange(1, totals.shape[1] + 1), totals / np.where(totals[0] > 0, totals[0], np.nan) - 1

    def _run(self, count: int) -> list[Floats]:
        before, errors = [runner.checkpoint() for runner in self.runners.values()], []
        try:
            for name, runner in self.runners.items():
                try:
                    errors.append(runner.advance(count).scores(count)["rmse"])
                except BlowUpError as error:
                    raise BlowUpError(f"With {name}: {error}") from None
        except BaseException:
            for runner, checkpoint in zip(self.runners.values(), before, strict=True):
                runner.rewind(checkpoint)
            raise
        return errors
