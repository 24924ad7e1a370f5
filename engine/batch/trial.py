"""The piece of work of which sweeps and searches are made: one experiment, boiled down to a few numbers."""

import math
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import numpy as np

from assimilab.engine.batch.executors import Executor
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.errors import BlowUpError
from assimilab.engine.core.own import fingerprints
from assimilab.engine.core.types import Floats, Shared
from assimilab.engine.cycling.diagnosis import WINDOW, has_lost_truth
from assimilab.engine.cycling.experiment import Experiment
from assimilab.engine.cycling.hindsight import SMOOTHED_RMSE, smoothed_cycles
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.diagnostics import scores as all_scores

Key = TypeVar("Key")

SCORES = ("rmse", "spread", "crps")
DESCRIPTIONS = {SMOOTHED_RMSE: "root mean square error of the smoothed mean", **all_scores.SCORES}
BATCHES = 10
_CYCLES_AT_ONCE = 4096
_TIMED_SECONDS = 0.03


class Status(IntEnum):
    """In rising order of trouble, so that the worst of several seeds is their maximum."""

    PENDING, OK, LOST, BLEW_UP = range(4)

    def __str__(self) -> str:
        return ("pending", "ok", "lost the truth", "blew up")[self]


class Trial(NamedTuple):
    status: Status
    means: Floats
    """(score); NaN after a blow-up."""
    batches: Floats
    """(score, batch): means over consecutive tenths of the cycles, which are nearly independent."""
    smoothed_rmse: float = math.nan
    """The mean over the cycles that have one; NaN for a filter."""

    @classmethod
    def blown_up(cls) -> "Trial":
        """A trial that ended before it had any scores."""
        return cls(Status.BLEW_UP, np.full(len(SCORES), np.nan), np.full((len(SCORES), BATCHES), np.nan))

    @classmethod
    def from_journal(cls, saved: Mapping[str, Any]) -> "Trial":
        """The trial of which `for_journal` gave these numbers."""
        means = np.array(saved["means"], dtype=float).reshape(len(SCORES))
        batches = np.array(saved["batches"], dtype=float).reshape(len(SCORES), BATCHES)
        return cls(Status(saved["status"]), means, batches, float(saved.get(SMOOTHED_RMSE, math.nan)))

    def for_journal(self) -> dict[str, Any]:
        """Its numbers by name, to be saved as JSON."""
        smoothed = {SMOOTHED_RMSE: self.smoothed_rmse} if math.isfinite(self.smoothed_rmse) else {}
        return {"status": int(self.status), "means": self.means, "batches": self.batches, **smoothed}


def run_trial(
    values: Mapping[str, Any],
    cycles: int,
    spinup: int,
    group: int = 0,
    watch: Callable[[Mapping[str, np.ndarray]], object] = lambda scores: None,
) -> Trial:
    """The scores that `run` gives, in memory that does not grow with the cycles. `watch` sees them go by."""
    sums, counts = np.zeros((len(SCORES), BATCHES)), np.zeros(BATCHES)
    smoothed_sum, smoothed_count = 0.0, 0
    try:
        experiment = Experiment(values, history=_history(cycles), group=group).advance(spinup)
        for done in range(0, cycles, _CYCLES_AT_ONCE):
            count = min(_CYCLES_AT_ONCE, cycles - done)
            scores, batch = experiment.advance(count).scores(count), np.arange(done, done + count) * BATCHES // cycles
            watch(scores)
            sums += [np.bincount(batch, scores[name], BATCHES) for name in SCORES]
            counts += np.bincount(batch, minlength=BATCHES)
            if SMOOTHED_RMSE in scores:
                smoothed_sum += float(np.nansum(scores[SMOOTHED_RMSE]))
                smoothed_count += int(np.count_nonzero(~np.isnan(scores[SMOOTHED_RMSE])))
    except BlowUpError:
        return Trial.blown_up()
    means, setup, state = sums.sum(axis=1) / cycles, experiment.setup, experiment.state
    ending = experiment.diagnosis()
    lost = has_lost_truth(setup, state, means[0], means[1], observed=len(setup.network) > 0) or (ending and ending.lost)
    smoothed = smoothed_sum / smoothed_count if smoothed_count else math.nan
    return Trial(Status.LOST if lost else Status.OK, means, sums / np.where(counts > 0, counts, np.nan), smoothed)


def check_trial(settings: Settings, cycles: int) -> None:
    """InputError if a trial of so many cycles would pass a limit of size."""
    smoothed_cycles(Setup(settings), _history(cycles), _history(cycles))


def _history(cycles: int) -> int:
    return min(_CYCLES_AT_ONCE, max(cycles, WINDOW))


def seconds_a_cycle(settings: Settings) -> float:
    """Timed here, after a first cycle that may have to compile."""
    cycles, seconds = 1, 0.0
    try:
        experiment = Experiment(settings, history=1).step()
        while seconds < _TIMED_SECONDS:
            cycles, started = 4 * cycles, time.thread_time()
            experiment.advance(cycles)
            seconds = time.thread_time() - started
    except BlowUpError:
        return 0.0
    return seconds / cycles


class Trials(Shared):
    """Runs trials on an executor. The last `remember` of them are not run twice."""

    def __init__(self, executor: Executor, remember: int = 0) -> None:
        self._executor, self._remember = executor, remember
        self._known: OrderedDict[tuple, Trial] = OrderedDict()

    def run(self, wanted: Iterable[tuple[Key, Settings]], cycles: int, spinup: int) -> Iterator[tuple[Key, Trial]]:
        """Each key with its trial, as they finish."""
        recalled: deque[tuple[Key, Trial]] = deque()

        def new_work() -> Iterator[tuple[tuple[Key, tuple], tuple]]:
            for key, settings in wanted:
                values = settings.changed()
                name = (*values.items(), *fingerprints(values.values()).values(), cycles, spinup)
                if (known := self._known.get(name)) is not None:
                    recalled.append((key, known))
                else:
                    yield (key, name), (values, cycles, spinup)

        for (key, name), trial in self._executor.each(run_trial, new_work()):
            self._known[name] = trial
            if len(self._known) > self._remember:
                self._known.popitem(last=False)
            while recalled:
                yield recalled.popleft()
            yield key, trial
        yield from recalled
