"""What an experiment remembers of a method: its notes, its weights, and its smoothed estimates."""

import copy
from typing import Self

import numpy as np

from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import Floats
from assimilab.engine.cycling.history import History
from assimilab.engine.cycling.runner import MAX_HISTORY_BYTES
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.cycling.state import Cycles, State
from assimilab.engine.methods.method import AGE, NOTES, parts_of_memory, slot

SMOOTHED_RMSE = "smoothed_rmse"
USUAL_TRAIL_BYTES = 2**26


def trail_bytes(setup: Setup) -> int:
    """What a smoother that goes back over the whole run keeps of each cycle; nothing for any other filter."""
    method = setup.filter.method
    return 8 * (method.trail(setup) + setup.model.size) if method and method.smooth else 0


def smoothed_cycles(setup: Setup, asked: int | None, remembered: int) -> int:
    """How many cycles such a smoother goes back over; InputError if those asked for would take too much memory."""
    if not (each := trail_bytes(setup)):
        return remembered
    if asked is None:
        return max(1, min(remembered, USUAL_TRAIL_BYTES // each))
    if asked * each > MAX_HISTORY_BYTES:
        raise InputError(
            f"filter.kind = {setup.filter.name} keeps {each / 2**10:,.0f} KiB of each cycle for its backward pass. "
            f"{asked:,} cycles would pass the limit of {MAX_HISTORY_BYTES / 2**30:g} GiB; with these settings cycles "
            f"can be at most {MAX_HISTORY_BYTES // each:,}. A smoother with a window has no such limit."
        )
    return asked


class Hindsight:
    """It covers the latest cycles since the method began. Of any earlier ones it answers NaN."""

    def __init__(self, setup: Setup, capacity: int, smoothed: int, keeps_ensembles: bool) -> None:
        self._setup, self._keeps_ensembles = setup, keeps_ensembles
        self._kept, self._trail = History(capacity), History(smoothed)

    def note(self, chunk: Cycles) -> None:
        kept = {"notes": chunk.notes} if self._setup.filter.notes else {}
        if self._setup.layout.lag:
            kept["error"] = self._errors(chunk.smoothed.mean(axis=1), chunk.smoothed_truth)
        if self._keeps_ensembles and self._setup.filter.method:
            kept |= {"weights": chunk.weights, "smoothed": chunk.smoothed}
        if kept:
            self._kept.extend(kept)
        if chunk.trail.shape[1]:
            self._trail.extend({"trail": chunk.trail, "truth": chunk.truth})

    def drop_last(self, cycles: int) -> None:
        self._kept.drop_last(cycles)
        self._trail.drop_last(cycles)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._kept, twin._trail = self._kept.copy(), self._trail.copy()
        return twin

    def scores(self, state: State, cycles: int) -> dict[str, Floats]:
        """For the last so many cycles up to the state's: the filter's notes, and a smoother's error at each."""
        setup, found = self._setup, {}
        if not setup.filter.notes and not self.smooths:
            return {}
        if self.smooths:
            means, truths = self._recent(state, cycles, members=False)
            errors = self._errors(means[:, 0], truths)
            if setup.layout.lag:
                errors = np.append(self._latest("error", cycles), errors)
            found[SMOOTHED_RMSE] = _padded(errors, cycles)
        notes = _padded(self._latest("notes", cycles).reshape(-1, len(NOTES)), cycles)
        return found | {name: notes[:, list(NOTES).index(name)] for name in setup.filter.notes}

    def ensembles(self, state: State, cycles: int) -> dict[str, Floats]:
        """For those cycles: any `weights` (cycle, 2, member), and any `smoothed` members."""
        found, layout = {}, self._setup.layout
        if layout.weights:
            found["weights"] = _padded(self._latest("weights", cycles).reshape(-1, 2, layout.weights), cycles)
        if self.smooths:
            members = self._recent(state, cycles, members=True)[0]
            if layout.lag:
                earlier = self._latest("smoothed", cycles).reshape(-1, *members.shape[1:])
                earlier[np.isnan(self._latest("error", cycles))] = np.nan
                members = np.concatenate([earlier, members])
            found["smoothed"] = _padded(members, cycles)
        return found

    @property
    def smooths(self) -> bool:
        return bool(self._setup.layout.lag or trail_bytes(self._setup))

    def _recent(self, state: State, cycles: int, members: bool) -> tuple[Floats, Floats]:
        """The estimates that later cycles would still improve, up to the state's own, and their truths."""
        setup, method = self._setup, self._setup.filter.method
        latest = state.ensemble if members else state.ensemble.mean(axis=0, keepdims=True)
        if not setup.layout.lag:
            assert method is not None
            smoothed, behind = [np.empty((0, *latest.shape))], [np.empty((0, setup.model.size))]
            for part in self._trail.backwards(cycles):
                smoothed.append(np.empty((len(part["trail"]), *latest.shape)))
                latest = method.smooth(part["trail"], len(state.ensemble), latest.copy(), smoothed[-1])
                behind.append(part["truth"])
            return np.concatenate(smoothed[::-1]), np.concatenate(behind[::-1])
        notes, _, past, _ = parts_of_memory(state.memory, setup.layout, *state.ensemble.shape)
        window = [slot(past, state.cycle - back) for back in range(setup.layout.lag - 1, 0, -1)]
        found = np.array([*window, state.ensemble])
        found[: max(0, len(found) - 1 - int(notes[AGE]))] = np.nan
        truths = _padded(np.vstack([state.past_truths.reshape(-1, len(state.truth)), state.truth]), len(found))
        return (found if members else found.mean(axis=1, keepdims=True)), truths

    def _latest(self, name: str, cycles: int) -> Floats:
        parts = [part[name] for part in self._kept.backwards(cycles) if name in part]
        return np.concatenate(parts[::-1]) if parts else np.empty(0)

    def _errors(self, means: Floats, truths: Floats) -> Floats:
        weights = self._setup.norm.ravel()[: means.shape[1]]
        return np.sqrt(np.square((means - truths)[:, : len(weights)]) @ weights / means.shape[1])


def _padded(rows: Floats, count: int) -> Floats:
    """The last so many."""
    return np.concatenate(
        [np.full((max(0, count - len(rows)), *rows.shape[1:]), np.nan), rows[max(0, len(rows) - count) :]]
    )
