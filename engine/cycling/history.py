"""The latest rows of some arrays, in bounded memory."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np


class History:
    """Named arrays that share a first axis. Past `capacity` rows, the oldest are overwritten."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.clear()

    def clear(self) -> None:
        self._arrays: dict[str, np.ndarray] = {}
        self._end = self._length = 0

    def __len__(self) -> int:
        return self._length

    def extend(self, arrays: Mapping[str, np.ndarray]) -> None:
        count = min(self.capacity, len(next(iter(arrays.values()))))
        if count == 0:
            return
        start = self._end % self.capacity
        head = min(count, self.capacity - start)
        for name, values in arrays.items():
            if name not in self._arrays:
                # The system hands over this memory only as it is written.
                self._arrays[name] = np.empty((self.capacity, *values.shape[1:]), dtype=values.dtype)
            rows = values[-count:]
            self._arrays[name][start : start + head] = rows[:head]
            self._arrays[name][: count - head] = rows[head:]
        self._end += count
        self._length = min(self.capacity, self._length + count)

    def copy(self) -> "History":
        twin = History(self.capacity)
        if self._length:
            twin.extend(self.latest())
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> "History":
        return self.copy()

    def drop_last(self, count: int) -> None:
        count = min(count, self._length)
        self._end -= count
        self._length -= count

    def latest_at(self, name: str, part: tuple) -> np.ndarray:
        """One part of every row of one array, without copying the rest."""
        return self._arrays[name][part][np.arange(self._end - self._length, self._end) % self.capacity]

    def backwards(self, count: int) -> Iterator[dict[str, np.ndarray]]:
        """The last `count` rows as they lie in memory, with no copy: in at most two parts, the later one first."""
        end, left = self._end, min(count, self._length)
        while left:
            stop = (end - 1) % self.capacity + 1
            taken = min(left, stop)
            yield {name: values[stop - taken : stop] for name, values in self._arrays.items()}
            end, left = end - taken, left - taken

    def latest(self, count: int | None = None) -> dict[str, np.ndarray]:
        """Copies of the last `count` rows, or of all, oldest first."""
        count = self._length if count is None else min(count, self._length)
        rows = np.arange(self._end - count, self._end)
        return {name: values.take(rows % self.capacity, axis=0) for name, values in self._arrays.items()}
