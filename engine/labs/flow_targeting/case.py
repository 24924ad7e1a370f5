"""One case of the paper's experiment, to plan on, to fly, and to set beside other cases."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from assimilab.engine.batch.executors import Executor, LocalExecutor
from assimilab.engine.core.declaration import either, quoted, whole_number
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats
from assimilab.engine.diagnostics.targeting.survey import Survey
from assimilab.engine.labs.flow_targeting import record
from assimilab.engine.labs.flow_targeting.cases import final_errors
from assimilab.engine.labs.flow_targeting.empirical import SPACINGS, EmpiricalMaps
from assimilab.engine.labs.flow_targeting.flight import RUNS, Flight, fly
from assimilab.engine.labs.flow_targeting.scheme_search import LENGTHS, SchemeSearch, gains_at
from assimilab.engine.labs.flow_targeting.settings import MISSION_KEYS, CaseSettings
from assimilab.engine.labs.flow_targeting.situation import Nature, Situation
from assimilab.engine.labs.lab import Lab

if TYPE_CHECKING:
    import xarray as xr

MAX_CASES = 1000
_OF_ONE_CASE = {"seed", "targeting.sites", "targeting.tracks"}


class TargetingCase(Lab):
    """Bishop, Etherton and Majumdar's experiment. Only a new `seed` or truth needs a new forecast."""

    settings_class = CaseSettings
    settings: CaseSettings
    _flight: Flight | None

    def _start(self) -> None:
        self._meet(Situation(self.settings, Nature(self.settings)))
        self.maps = EmpiricalMaps(self.situation)
        self.scored: dict[int, Floats] = {}

    @property
    def survey(self) -> Survey:
        """For questions of your own: the value of any observations at any times."""
        return self.situation.survey

    @property
    def flight(self) -> Flight:
        self._flight = self._flight or fly(self.situation)
        return self._flight

    def _change(self, old: CaseSettings, changed: dict[str, Any]) -> None:
        """Empirical maps and scored cases are kept if the change has no bearing on them."""
        keys = changed.keys() | old.changes_from(self.settings).keys()
        self._meet(self.situation_for(self.settings))
        if keys.difference(MISSION_KEYS):
            self.maps = EmpiricalMaps(self.situation)
        if keys - _OF_ONE_CASE:
            self.scored = {}

    def situation_for(self, settings: CaseSettings) -> Situation:
        return self.situation.under(settings)

    def try_sites(self, spacing: int = 1, executor: Executor | None = None) -> Self:
        """Fill in the empirical maps, at every site or at every 2nd, 4th or 8th in both directions."""
        if isinstance(spacing, bool) or spacing not in SPACINGS:
            raise InputError(f"spacing must be {either(map(str, SPACINGS[::-1]))}, not {quoted(spacing)}.")
        maps = self.maps
        with _workers(executor) as workers:
            maps.fill(spacing, workers)
        return self

    def search_schemes(
        self, executor: Executor | None = None, watch: Callable[[], object] = lambda: None
    ) -> SchemeSearch:
        """The paper's search for 3DVAR's length and the hybrid's weight, on this case. `watch` is told of each length.

        Pass its `best` to `change`, and judge those settings on other seeds.
        """
        found, situation = {}, self.situation
        with _workers(executor) as workers:
            for length, gains in workers.each(gains_at, ((length, (situation, length)) for length in LENGTHS)):
                found[length] = gains
                watch()
        return SchemeSearch(np.array([found[length] for length in LENGTHS]))

    def score_cases(self, count: int, executor: Executor | None = None, *, first: int = 1) -> Self:
        """Fly the ETKF's picks on `count` seeds from the `first`, with these settings.

        Seeds 1 to 8 chose the model's constants, and flatter the ETKF. To judge it, start from 501.
        """
        situation, scored = self.situation, self.scored
        shared = {key: value for key, value in situation.settings.changed().items() if key not in _OF_ONE_CASE}
        first, count = whole_number("first", first, 0, 2**31), whole_number("count", count, 1, MAX_CASES)
        seeds = [seed for seed in range(first, first + count) if seed not in scored]
        with _workers(executor) as workers:
            for seed, errors in workers.each(final_errors, ((seed, (shared | {"seed": seed},)) for seed in seeds)):
                scored[seed] = errors
        return self

    def case_errors(self) -> tuple[list[int], Floats]:
        """The seeds scored so far, and their final errors as (seed, run)."""
        scored = self.scored.copy()
        return sorted(scored), np.array([scored[seed] for seed in sorted(scored)]).reshape(-1, len(RUNS))

    def to_dataset(self) -> "xr.Dataset":
        numbers = record.numbers_of(self.situation, self.flight, self.maps if self.maps.tried.any() else None)
        seeds, errors = self.case_errors()
        if not seeds:
            return record.to_dataset(self.settings, numbers)
        return record.to_dataset(self.settings, numbers | {"case_error": errors}, case=seeds)

    def _meet(self, situation: Situation) -> None:
        self.situation = situation
        self._flight = None


def _workers(executor: Executor | None) -> AbstractContextManager[Executor]:
    return LocalExecutor() if executor is None else nullcontext(executor)
