"""What all the steppable runs behind the pages have in common."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import whole_number
from assimilab.engine.core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


class Lab(ABC):
    """A subclass names its `settings_class`, and writes `_start` and `to_dataset`.

    If it has time it also writes `_advance`, and if it can go on through a change of settings, `_change`.
    """

    settings_class: ClassVar[type[Configuration]]
    changes_in_place: ClassVar[bool] = False
    """Whether `_change` alters objects that the lab holds, rather than only putting new ones in their place."""

    settings: Any

    def __init__(self, settings: Mapping[str, Any] | None = None) -> None:
        self.settings = self.settings_class.of(settings)
        self._start()

    @classmethod
    def refusal(cls, settings: Mapping[str, Any]) -> str:
        """Why it cannot take this model, this method or these other settings; nothing if it can. It runs no cycle."""
        try:
            cls.settings_class.of(settings)
        except InputError as error:
            return str(error)
        return ""

    def advance(self, cycles: int) -> Self:
        """Run this many cycles. A lab that has no time stays as it is."""
        if count := whole_number("cycles", cycles, least=0):
            self._advance(count)
        return self

    def change(self, changes: Mapping[str, Any]) -> Self:
        """Take other settings. If they are refused, or the work blows up or is cancelled, nothing has changed."""
        old, settings = self.settings, self.settings.replace(changes)
        if settings == old:
            self.settings = settings  # A value that rests may differ.
            return self
        before = self.snapshot() if self.changes_in_place else copy.copy(self)
        try:
            self.settings = settings
            self._change(old, settings.changes_from(old))
        except BaseException:
            vars(self).clear()
            vars(self).update(vars(before))
            raise
        return self

    def snapshot(self) -> Self:
        """The lab as it stands now. Nothing that is done to either one afterwards touches the other."""
        return copy.deepcopy(self)

    @abstractmethod
    def to_dataset(self) -> "xr.Dataset":
        """What it has found so far, with its settings."""

    @abstractmethod
    def _start(self) -> None:
        """Begin afresh with `self.settings`."""

    def _advance(self, cycles: int) -> None:  # noqa: B027
        """Run one or more cycles."""

    def _change(self, old: Any, changed: dict[str, Any]) -> None:
        """`self.settings` are already the new ones, which differ from the `old` in the values `changed`."""
        self._start()
