"""An ensemble's members: along a dimension of one file, or in a file each; and those that have failed."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from assimilab.engine.core.declaration import either, plural, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.files import encodings
from assimilab.engine.files.gridded_file import MAX_MEMBERS, Gridded
from assimilab.engine.offline.axes import unit_of
from assimilab.engine.offline.layout.roles import TIMES, Role, Roles, holds_times
from assimilab.engine.offline.reading import AUTO

if TYPE_CHECKING:
    import xarray as xr

FAILED = "failed"


class Members:
    """`dataset` has them all along `dim`. Of several files, those that cannot be read are not among them."""

    def __init__(self, files: Sequence[Gridded], chosen: str, leave_out: Sequence[str]) -> None:
        """`chosen` and `leave_out` are the settings ensemble.members and ensemble.leave_out."""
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
        if len(files) == 1 or not self.files:
            self.dataset, dim = files[0].dataset, _dimension(files[0].dataset, chosen)
            self.dim, names = dim or "", [""] * self.dataset.sizes.get(dim, 1)
            self.labels = (
                [f"{each:g}" if isinstance(each, float) else str(each) for each in self.dataset[dim].values.tolist()]
                if dim
                else []
            )
            if dim is None and self.files and not Roles(self.dataset).playing(Role.MEMBER, self.dataset.coords):
                raise InputError(
                    f"The ensemble needs a dimension named {either(Role.MEMBER.names[:5])}; it has "
                    f"{', '.join(map(quoted, list(self.dataset.dims)[:10])) or 'none'}. "
                    "Set ensemble.members to another, or give a file for each member."
                )
        else:
            self.dim, self.dataset, counts = _stacked([file for file, _ in self.files], chosen)
            own = [
                (file.name, label + f".{n + 1}" * (count > 1))
                for (file, label), count in zip(self.files, counts, strict=True)
                for n in range(count)
            ]
            names, self.labels = [name for name, _ in own], [label for _, label in own]
            self.counts = counts
        self._names = names
        self.kept = np.flatnonzero([not self._is_asked(*each) for each in zip(self.labels, names, strict=False)])
        """The indices of those that take part."""
        if unknown := [word for word, was_found in self._asked.items() if not was_found]:
            known = f"{self.labels[0]} to {self.labels[-1]}" if self.labels else "none"
            raise InputError(f"ensemble.leave_out names {quoted(unknown[0])}, but the members are {known}.")
        self.check_count(len(self.kept) if self.labels else len(self.files))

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


def _dimension(dataset: "xr.Dataset", chosen: str) -> str | None:
    if chosen != AUTO:
        if chosen not in dataset.dims:
            listed = ", ".join(map(quoted, list(dataset.dims)[:10])) or "none"
            raise InputError(f"ensemble.members names {quoted(chosen)}, but the ensemble's dimensions are {listed}.")
        return chosen
    roles = Roles(dataset)
    found = [
        str(dataset[name].dims[0])
        for name in roles.playing(Role.MEMBER, [*dataset.dims, *dataset.coords])
        if dataset[name].ndim == 1
    ]
    return min(found, key=lambda dim: dataset.sizes[dim] < 2, default=None)


def _stacked(files: Sequence[Gridded], chosen: str) -> tuple[str, "xr.Dataset", list[int]]:
    """What is the same in all the files does not get the members' dimension."""
    import xarray as xr

    datasets, names = (
        [file.dataset for file in files],
        [file.name or f"dataset {n + 1}" for n, file in enumerate(files)],
    )
    dim = next(filter(None, (_dimension(each, chosen) for each in datasets)), "member")
    counts, first, roles = [each.sizes.get(dim, 1) for each in datasets], datasets[0], Roles(datasets[0])
    variables: dict[str, xr.Variable] = {}
    for key in dict.fromkeys(str(key) for each in datasets for key in each.variables if key != dim):
        lacking = [name for name, each in zip(names, datasets, strict=True) if key not in each.variables]
        role = roles[key] if key in first.variables else None
        is_incidental = role in (*TIMES, Role.MEMBER)
        if lacking:
            if is_incidental or not any(each[key].ndim for each in datasets if key in each.variables):
                continue
            raise InputError(f"{lacking[0]} lacks {quoted(key)}, which other members' files have.")
        own = [each.variables[key] for each in datasets]
        if dim not in own[0].dims and all(own[0].equals(each) for each in own[1:]):
            variables[key] = own[0]
            continue
        shape = {name: size for name, size in own[0].sizes.items() if name != dim}
        for name, each in zip(names, own, strict=True):
            differs = (
                "in its dimensions" if shape != {key: size for key, size in each.sizes.items() if key != dim} else ""
            )
            differs = differs or "in its unit" * (unit_of(each) != unit_of(own[0]) and not holds_times(each))
            if differs or (
                key in first.coords
                and not is_incidental
                and (role or each.ndim)
                and dim not in each.dims
                and not _is_close(each, own[0])
            ):
                raise InputError(
                    f"{quoted(key)} of {name} differs {differs or 'in its values'} from that of {names[0]}."
                )
        if key in first.coords and not is_incidental and dim not in own[0].dims:
            variables[key] = own[0]
        else:  # A dimension's own coordinate cannot also lie along the members.
            variables[key + "_of_member" * (key in first.dims)] = _joined(own, dim, counts)
    if not any(dim in each.dims for key, each in variables.items() if key in first.data_vars):
        raise InputError(f"The {len(files):,} members' files all hold the same values.")
    stated = [np.ravel(each[dim]) for each in datasets if dim in each.variables]
    if len(stated) == len(datasets) and len(set(numbers := np.concatenate(stated))) == sum(counts):
        variables[dim] = xr.Variable(dim, numbers, first[dim].attrs)
    stacked = xr.Dataset(variables, attrs=first.attrs)
    return dim, stacked.set_coords([key for key in variables if key not in first.data_vars]), counts


def _is_close(one: "xr.Variable", other: "xr.Variable") -> bool:
    if one.dtype.kind != "f":
        return one.equals(other)
    return bool(np.allclose(one.transpose(*other.dims), other, rtol=1e-6, atol=0, equal_nan=True))


def _joined(own: list["xr.Variable"], dim: str, counts: Sequence[int]) -> "xr.Variable":
    import xarray as xr

    # Each file may be packed in a way of its own.
    own = [
        encodings.with_data(each, each.values) if encodings.is_packed(each) else each.to_base_variable() for each in own
    ]
    order = own[0].dims if dim in own[0].dims else (dim, *own[0].dims)
    parts = [
        each.set_dims({dim: count, **each.sizes}).transpose(*order) for each, count in zip(own, counts, strict=True)
    ]
    joined = xr.Variable.concat(parts, dim)
    joined.attrs = dict(own[0].attrs)
    for key in (
        key
        for key in encodings.RANGES
        if not all(np.array_equal(each.attrs.get(key, ()), own[0].attrs.get(key, ())) for each in own)
    ):
        joined.attrs.pop(key, None)
    joined.encoding = {
        key: value for key, value in own[0].encoding.items() if key not in ("chunksizes", "original_shape")
    }
    return joined
