"""Members that have failed: they lack what the others have, or hold nothing like it."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from assimilab.engine.core.declaration import plural
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.offline.layout.members import FAILED, Members

_MOST_NAMED, _FEWEST, _SAMPLE = 5, 4, 1000
_BLANK = 20
"""A member that is one value everywhere has failed if that is this many times the others' range away from them."""
_BLOWN_UP = 10_000
"""And so has one that is this many times their size. In a single field of rain, a sound one may be."""


Block = tuple[slice, slice, np.ndarray, np.ndarray]
"""A run of fields and one of points; their values (field, member, point); and which of those are known."""


class _Seen(NamedTuple):
    """Of a run of one field's points."""

    points: int
    known_to_any: int
    gaps: Integers
    sample: Floats


class Health:
    def __init__(self, members: int) -> None:
        self.has_failed, self._lacking = np.zeros(members, bool), np.zeros(members, np.int64)
        self._strange: dict[int, str] = {}

    def examine(self, name: str, size: int, blocks: Iterable[Block]) -> None:
        """Of one variable, on a grid of that size."""
        sizes, stride = np.zeros(len(self._lacking)), 1 + size // _SAMPLE
        seen = defaultdict[int, list[_Seen]](list)
        for fields, points, values, known in blocks:
            by_any, by_all = np.logical_or.reduce(known, 1), np.logical_and.reduce(known, 1)
            for index, field in enumerate(range(fields.start, fields.stop)):
                has_gaps = (by_any[index] != by_all[index]).any()
                gaps = np.count_nonzero(by_any[index] & ~known[index], axis=1) if has_gaps else 0 * self._lacking
                sampled = slice(-points.start % stride, None, stride)
                sample = values[index, :, sampled][:, by_all[index, sampled]].astype(float)
                seen[field].append(_Seen(values.shape[2], int(by_any[index].sum()), gaps, sample))
                if sum(each.points for each in seen[field]) == size:
                    sizes = np.maximum(sizes, self._examine_field(name, seen.pop(field)))
        for member in np.flatnonzero((sizes > _BLOWN_UP * np.median(sizes)) & (np.median(sizes) > 0)).tolist():
            self._fail(
                member, f"has {name} as large as {sizes[member]:.3g}, and most others below {2 * np.median(sizes):.3g}"
            )

    def _examine_field(self, name: str, parts: list[_Seen]) -> Floats | float:
        """It gives each member's greatest size."""
        gaps, members = sum(each.gaps for each in parts), np.hstack([each.sample for each in parts])
        self._lacking += gaps
        self.has_failed |= 2 * gaps > sum(each.known_to_any for each in parts)
        if len(members) < _FEWEST or members.shape[1] < 2:
            return 0.0
        is_blank = np.ptp(members, axis=1) == 0
        if 0 < np.count_nonzero(is_blank) < len(members) / 2 or is_blank.all():
            member = int(np.where(is_blank, np.abs(members[:, 0] - np.median(members[:, 0])), -1).argmax())
            others = np.delete(members, member, axis=0)
            if 0 < _BLANK * np.ptp(others, axis=0).max() < abs(members[member, 0] - others.mean()):
                self._fail(
                    member,
                    f"has {name} at {members[member, 0]:.3g} everywhere, and the others near {others.mean():.3g}",
                )
        return np.abs(members).max(axis=1)

    def _fail(self, member: int, words: str) -> None:
        self.has_failed[member] = True
        self._strange.setdefault(member, words)

    def words(self, members: Members) -> str:
        """On those that have failed; or else on any that lack far more than the rest."""
        notable = self.has_failed if self.has_failed.any() else self._lacking > 2 * np.median(self._lacking)
        said = [
            f"{members.name_of(members.kept[n])} "
            + self._strange.get(n, f"lacks {plural(int(self._lacking[n]), 'value')} that other members have")
            for n in sorted(np.flatnonzero(notable).tolist(), key=lambda n: -self._lacking[n])[:_MOST_NAMED]
        ]
        advice = f" To go on without, set ensemble.leave_out to {FAILED}." * bool(self.has_failed.any())
        return f"M{'; '.join(said)[1:]}.{advice}" if said else ""
