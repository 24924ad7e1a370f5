"""One entrant's way through a comparison: its tuning runs, and then its scored ones."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from assimilab.engine.batch.entrants import Entrant
from assimilab.engine.batch.trial import Trial, run_trial
from assimilab.engine.batch.tuner import Candidate, Tuner
from assimilab.engine.core.errors import BlowUpError, InputError
from assimilab.engine.cycling.experiment import Experiment

Run = tuple[Candidate, int]
"""The tuned values, and the seed."""

_WARMING_CYCLES = 50


class Outcome(NamedTuple):
    """What came of a run."""

    trial: Trial
    seconds: float
    """The processor time of its thread."""
    failure: str = ""
    """Why it could not be finished, if a user's function raised or its settings were refused."""


def timed_trial(values: Mapping[str, Any], cycles: int, spinup: int, warm_up: bool) -> Outcome:
    """One run. To `warm_up`, a few cycles are first run apart, so that compiling is not counted in its time."""
    started = time.thread_time()
    try:
        if warm_up:
            with suppress(BlowUpError):
                Experiment(values, history=1).advance(min(_WARMING_CYCLES, spinup + cycles))
            started = time.thread_time()
        return Outcome(run_trial(values, cycles, spinup), time.thread_time() - started)
    except InputError as error:
        return Outcome(Trial.blown_up(), 0.0, str(error))


class Contest:
    """It holds every outcome so far, and knows from those which runs are due. Another thread may read it."""

    def __init__(self, entrant: Entrant, budget: int, seeds: Sequence[int], tuning_seeds: Sequence[int]) -> None:
        self.entrant, self.tuner = entrant, Tuner(entrant.ranges, budget)
        self.outcomes: dict[Run, Outcome] = {}
        self.is_tuned = False
        self._budget, self._seeds, self._tuning_seeds = budget if entrant.ranges else 0, seeds, tuning_seeds

    def due(self) -> list[Run]:
        """The runs that can be done now. Rounds whose outcomes are all known are closed first."""
        while wanted := self.tuner.wanted:
            runs = {each: (each[0], self._tuning_seeds[each[1]]) for each in wanted}
            if missing := [run for run in runs.values() if run not in self.outcomes]:
                return missing
            self.tuner.tell({each: self.outcomes[run].trial for each, run in runs.items()})
        self.is_tuned = True
        return [(self._best, seed) for seed in self._seeds if (self._best, seed) not in self.outcomes]

    def values(self, run: Run) -> dict[str, Any]:
        """All the settings of a run."""
        return self.entrant.fixed | self.entrant.tuned(run[0]) | {"seed": run[1]}

    def scored(self) -> list[Outcome | None]:
        """The outcome on each scored seed, or None where there is none yet."""
        return [self.outcomes.get((self._best, seed)) if self.is_tuned else None for seed in self._seeds]

    def tuning(self) -> list[Outcome]:
        """The outcomes of the tuning so far."""
        return [outcome for (_, seed), outcome in self.outcomes.copy().items() if seed in self._tuning_seeds]

    def tuned(self) -> dict[str, Any]:
        """The best values by key, once the tuning has ended."""
        return self.entrant.tuned(self._best) if self.is_tuned else {}

    def progress(self) -> tuple[int, int]:
        """The runs finished, of all that it has to do."""
        tuning = self._budget if self.is_tuned else max(self.tuner.spent, len(self.tuning()))
        return tuning + sum(each is not None for each in self.scored()), self._budget + len(self._seeds)

    @property
    def _best(self) -> Candidate:
        assert self.tuner.best is not None
        return self.tuner.best
