"""Where a study's pieces of work are done: on an executor, with their cost stated, and saved as they finish."""

import json
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from assimilab.engine.batch.executors import Executor
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.own import fingerprints
from assimilab.engine.files import results
from assimilab.engine.files.journal import claimed, open_journal

Key = TypeVar("Key", bound=Hashable)
Numbers = dict[str, np.ndarray]

FORMAT_VERSION = 1

_FIRST_KEYS = frozenset(
    """
    seed members initial_spread model.kind model.size model.forcing model.forcing_error model.step model.truncation
    land.side land.water land.rain_error land.sensor land.brightness_error land.profiles land.profile_interval
    land.profile_error observations.interval observations.sites observations.variance observations.unequal
    observations.variance_by_site observations.biased_sites observations.bias observations.missing
    observations.footprint filter.kind filter.order filter.rotate filter.variant filter.climate_share
    localization.taper localization.scale localization.patch localization.layers gain.kept gain.form gain.shift
    gain.rank_correction inflation.kind inflation.factor inflation.relaxation inflation.additive
    inflation.adaptive_variance inflation.floor inflation.observed_only inflation.daily_noise ordering.truth_trials
    ordering.forecast_trials ordering.window_start ordering.window_length pqc.share lookahead.lead lookahead.against
    lookahead.advection
    """.split()  # noqa: SIM905
)
"""The settings that there were when journals were first saved. This list never changes."""


class Piece(NamedTuple):
    function: Callable[..., Mapping[str, Any]]
    """Returns numbers, or arrays of them, by name."""
    arguments: tuple
    """Plain values. With the function's name they identify the piece, so any study that needs it can resume it."""
    seconds: Callable[[], float]
    """Its cost on one core of this machine; asked only if it is still to do."""
    bulky: tuple = ()
    """Further arguments, too large for its name. One of the others must stand for them."""
    needs: tuple[str, ...] = ()
    """Results that an earlier release did not save. If a saved piece lacks one, it is done again."""

    @property
    def name(self) -> str:
        chosen = [value for each in self.arguments if isinstance(each, Mapping) for value in each.values()]
        arguments = [_as_first_named(each) if isinstance(each, Mapping) else each for each in self.arguments]
        return json.dumps([self.function.__name__, *arguments, *fingerprints(chosen).values()], sort_keys=True)


def _as_first_named(values: Mapping[str, Any]) -> dict[str, Any]:
    """A later setting counts only if it is not at its default, so that adding one renames no saved piece."""
    later = Settings.declared().keys() - _FIRST_KEYS
    return {key: value for key, value in values.items() if key not in later or value != Settings.default(key)}


class Cost(NamedTuple):
    pieces: int
    resumed: int
    seconds: float
    """For those still to do, on one core."""
    longest: float
    workers: int
    what: str = "runs"


Watcher = Callable[[Cost], AbstractContextManager[Callable[[float], object]]]
"""Told the cost before the work starts. What it gives is told the seconds of each piece that is finished."""


class Workbench:
    def __init__(self, executor: Executor, journal: Path | None = None, watcher: Watcher | None = None) -> None:
        self.executor, self._journal = executor, journal
        self.folder = None if journal is None else journal.parent
        self.watcher = watcher or (lambda cost: nullcontext(lambda seconds: None))

    def complete(self, pieces: Mapping[Key, Piece]) -> dict[Key, Numbers]:
        wanted = {piece.name: piece for piece in pieces.values()}
        finished: dict[str, Numbers] = {}

        def recall(entry: Mapping[str, Any]) -> None:
            piece, result = wanted.get(entry["piece"]), entry["result"]
            # An empty result is a run that blew up, as it would again.
            if entry["format_version"] == FORMAT_VERSION and piece and (not result or {*piece.needs} <= {*result}):
                finished[entry["piece"]] = _as_numbers(result)

        with ExitStack() as stack:
            journal = None
            if self._journal is not None:
                results.check_writable(self._journal)
                stack.enter_context(claimed(self._journal.parent, "study or sweep"))
                journal = stack.enter_context(open_journal(self._journal, recall))
            seconds = {name: piece.seconds() for name, piece in wanted.items() if name not in finished}
            longest = max(seconds.values(), default=0)
            cost = Cost(len(wanted), len(finished), sum(seconds.values()), longest, self.executor.threads)
            advance = stack.enter_context(self.watcher(cost))
            # The longest first, so that no worker is left with one at the end.
            names = sorted(seconds, key=seconds.__getitem__, reverse=True)
            work = ((name, (wanted[name].function, wanted[name].arguments + wanted[name].bulky)) for name in names)
            done: Iterator[tuple[str, Any]] = stack.enter_context(closing(self.executor.each(_call, work)))
            for name, result in done:
                finished[name] = _as_numbers(result)
                if journal is not None:
                    journal.note({"format_version": FORMAT_VERSION, "piece": name, "result": finished[name]})
                advance(seconds[name])
        return {key: finished[piece.name] for key, piece in pieces.items()}


def _call(function: Callable[..., Any], arguments: tuple) -> Any:
    return function(*arguments)


def _as_numbers(result: Mapping[str, Any]) -> Numbers:
    return {name: np.array(values, dtype=float) for name, values in dict(result).items()}
