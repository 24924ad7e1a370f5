"""Members that have failed: they lack what the others have, or hold nothing like it."""

import numpy as np

from assimilab.engine.core.declaration import plural
from assimilab.engine.offline.layout.members import FAILED, Members

_MOST_NAMED, _FEWEST, _SAMPLE = 5, 4, 1000
_BLANK = 20
"""A member that is one value everywhere has failed if that is this many times the others' range away from them."""
_BLOWN_UP = 10_000
"""And so has one that is this many times their size. In a single field of rain, a sound one may be."""


class Health:
    def __init__(self, members: int) -> None:
        self.has_failed, self._lacking = np.zeros(members, bool), np.zeros(members, np.int64)
        self._strange: dict[int, str] = {}

    def examine(self, name: str, values: np.ndarray, known: np.ndarray) -> None:
        """Of one variable: (field, member, point)."""
        by_any, by_all = np.logical_or.reduce(known, 1, keepdims=True), np.logical_and.reduce(known, 1, keepdims=True)
        if (by_any != by_all).any():
            gaps = np.count_nonzero(by_any & ~known, axis=2)
            self._lacking += gaps.sum(axis=0)
            self.has_failed |= (2 * gaps > by_any.sum(axis=2)).any(axis=0)
        sizes = np.zeros(len(self._lacking))
        for field in np.flatnonzero(by_all.sum(axis=(1, 2)) > 1) if len(sizes) >= _FEWEST else ():
            members = values[field][:, np.flatnonzero(by_all[field, 0])[:: 1 + values.shape[2] // _SAMPLE]].astype(
                float
            )
            sizes, is_blank = np.maximum(sizes, np.abs(members).max(axis=1)), np.ptp(members, axis=1) == 0
            if 0 < np.count_nonzero(is_blank) < len(sizes) / 2 or is_blank.all():
                member = int(np.where(is_blank, np.abs(members[:, 0] - np.median(members[:, 0])), -1).argmax())
                others = np.delete(members, member, axis=0)
                if 0 < _BLANK * np.ptp(others, axis=0).max() < abs(members[member, 0] - others.mean()):
                    self._fail(
                        member,
                        f"has {name} at {members[member, 0]:.3g} everywhere, and the others near {others.mean():.3g}",
                    )
        for member in np.flatnonzero((sizes > _BLOWN_UP * np.median(sizes)) & (np.median(sizes) > 0)).tolist():
            self._fail(
                member, f"has {name} as large as {sizes[member]:.3g}, and most others below {2 * np.median(sizes):.3g}"
            )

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
