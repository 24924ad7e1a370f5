"""An ensemble's members: along a dimension of one file, or in a file each; and those that have failed."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from assimilab.engine.core.declaration import either, plural, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.files.gridded_file import MAX_MEMBERS, Gridded
from assimilab.engine.offline.layout.roles import Role, Roles
from assimilab.engine.offline.layout.stacking import stacked
from assimilab.engine.offline.reading import AUTO

if TYPE_CHECKING:
    import xarray as xr

FAILED = "failed"


class Likeness(NamedTuple):
    """What is known beforehand of an ensemble, as of the forecasts of an earlier one."""

    dim: str = ""
    """That of the members, though their files may lack it."""
    apart: Collection[str] = ()
    """Variables that each member has for itself, even where all have the same values."""


class Members:
    """`dataset` has them all along `dim`. Of several files, those that cannot be read are not among them."""

    def __init__(self, files: Sequence[Gridded], chosen: str, leave_out: Sequence[str], like: Likeness) -> None:
        """`chosen` and `leave_out` are the settings ensemble.members and ensemble.leave_out."""
        self._like = like
        self.leaves_out_failed = FAILED in map(str.lower, leave_out)
        self._asked = {word: False for word in leave_out if word.lower() != FAILED}
        self.unread: list[str] = []
        self.files: list[tuple[Gridded, str]] = []
        """Each with the label of its member."""
        for file, label in zip(_with_faults(files), _labels([each.name for each in files]), strict=True):
            if not file.fault:
                self.files.append((file, label))
            elif self._is_asked(label, file.name) or self.leaves_out_failed:
                self.unread.append(file.name)
            else:
                raise InputError(f"{file.fault} To go on without that member, set ensemble.leave_out to {FAILED}.")
        self.labels: list[str] = []
        self._names: list[str] = []
        """Of each member's file, if they are in several."""
        if not self.files:
            self.check_count(0)
        self.dim, self.dataset = self._of_one_file(chosen) if len(files) == 1 else self._of_files(chosen)
        self.kept = np.flatnonzero([not self._is_asked(*each) for each in zip(self.labels, self._names, strict=True)])
        """The indices of those that take part."""
        if unknown := [word for word, was_found in self._asked.items() if not was_found]:
            known = f"{self.labels[0]} to {self.labels[-1]}" if self.labels else "none"
            raise InputError(f"ensemble.leave_out names {quoted(unknown[0])}, but the members are {known}.")
        self.check_count(len(self.kept))

    def _of_one_file(self, chosen: str) -> tuple[str, "xr.Dataset"]:
        dataset = self.files[0][0].dataset
        if (dim := _dimension(dataset, chosen)) is None:
            if Roles(dataset).playing(Role.MEMBER, dataset.coords):
                self.check_count(1)
            raise InputError(
                f"The ensemble needs a dimension named {either(Role.MEMBER.names[:5])}; it has {_dims_of(dataset)}. "
                "Set ensemble.members to another, or give a file for each member."
            )
        self.labels = [f"{each:g}" if isinstance(each, float) else str(each) for each in dataset[dim].values.tolist()]
        self._names = [""] * len(self.labels)
        shared = [name for name in self._like.apart if name in dataset.data_vars and dim not in dataset[name].dims]
        return dim, dataset.assign(
            {name: dataset[name].expand_dims({dim: len(self.labels)}).variable for name in shared}
        )

    def _of_files(self, chosen: str) -> tuple[str, "xr.Dataset"]:
        datasets = [file.dataset for file, _ in self.files]
        dim = self._like.dim or next(filter(None, (_dimension(each, chosen) for each in datasets)), "member")
        for file, label in self.files:
            count = file.dataset.sizes.get(dim, 1)
            self.labels += [f"{label}.{n + 1}" for n in range(count)] if count != 1 else [label]
            self._names += [file.name] * count
        self.check_count(len(self.labels))
        names = [file.name or f"dataset {label}" for file, label in self.files]
        return dim, stacked(datasets, names, dim, self._like.apart)

    def check_count(self, count: int) -> None:
        if not 2 <= count <= MAX_MEMBERS:
            left = " left" * (count < len(self.labels) or bool(self.unread))
            raise InputError(f"The ensemble has {plural(count, 'member')}{left}; it needs from 2 to {MAX_MEMBERS:,}.")

    @property
    def are_in_files(self) -> bool:
        return len(self.files) + len(self.unread) > 1

    def name_of(self, member: int) -> str:
        is_index = self.dim not in self.dataset.variables and not self.are_in_files
        return f"member {self.labels[member]}" + (
            f" ({self._names[member]})" if self._names[member] else " (counted from 0)" * is_index
        )

    def describe(self) -> str:
        names = [file.name for file, _ in self.files if file.name]
        where = (
            f"in {len(self.files):,} files" + f", from {names[0]} to {names[-1]}"
            if names and self.are_in_files
            else f"along {self.dim}"
        )
        left = [*map(self.name_of, np.delete(np.arange(len(self.labels)), self.kept).tolist()), *self.unread]
        notes = dict.fromkeys(note for file, _ in self.files for note in file.notes)
        return "; ".join([f"{len(self.kept)}, {where}", *notes, *[f"left out: {', '.join(left)}"] * bool(left)])

    def _is_asked(self, label: str, name: str) -> bool:
        own = {label, label.lstrip("0") or "0", name, os.path.basename(name)} & self._asked.keys()
        self._asked |= dict.fromkeys(own, True)
        return bool(own)


def _with_faults(files: Sequence[Gridded]) -> Iterator[Gridded]:
    """A file that lacks a variable which most have is of a member that failed."""
    counts = Counter(name for file in files for name, each in file.dataset.data_vars.items() if each.ndim)
    for place, file in enumerate(files, 1):
        lacks = [
            name for name, count in counts.items() if 2 * count > len(files) and name not in file.dataset.variables
        ]
        fault = (
            f"{file.name or f'Dataset {place}'} lacks {quoted(lacks[0])}, which other members have." if lacks else ""
        )
        yield file._replace(fault=file.fault or fault)


def _labels(names: Sequence[str]) -> list[str]:
    """The number in which the files' names differ; failing that, their places, from 1."""
    numbers = [re.findall(r"\d+", name) for name in names]
    differing = [each for each in zip(*numbers, strict=False) if len(set(map(int, each))) == len(names)]
    return list(differing[0]) if differing else [str(place + 1) for place in range(len(names))]


def _dims_of(dataset: "xr.Dataset") -> str:
    return ", ".join(map(quoted, list(dataset.dims)[:10])) or "none"


def _dimension(dataset: "xr.Dataset", chosen: str) -> str | None:
    if chosen != AUTO:
        if chosen not in dataset.dims:
            raise InputError(
                f"ensemble.members names {quoted(chosen)}, but the ensemble's dimensions are {_dims_of(dataset)}."
            )
        return chosen
    roles = Roles(dataset)
    found = [
        str(dataset[name].dims[0])
        for name in roles.playing(Role.MEMBER, [*dataset.dims, *dataset.coords])
        if dataset[name].ndim == 1
    ]
    return min(found, key=lambda dim: dataset.sizes[dim] < 2, default=None)
