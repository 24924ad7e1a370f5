"""An analysis in the layout of the user's ensemble: within its bounds, as one dataset, or as a file for each member."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from assimilab.engine.core.declaration import plural
from assimilab.engine.core.errors import InputError
from assimilab.engine.files import encodings, results
from assimilab.engine.offline.ensemble import Ensemble

if TYPE_CHECKING:
    import xarray as xr

_LABEL, _NAME = "{member}", "{name}"


def hold_within_bounds(ensemble: Ensemble, values: np.ndarray) -> dict[str, int]:
    """Clip the analysis, and count the values that were. One that began outside its bounds goes no farther out."""
    counts = {}
    for variable in (each for each in ensemble.variables.values() if each.bounds != encodings.Bounds()):
        old, new = ensemble.values[ensemble.span(variable)], values[ensemble.span(variable)]
        low, high = np.array(
            variable.bounds,
            ensemble.dataset[variable.name].dtype if ensemble.dataset[variable.name].dtype.kind == "f" else float,
        )
        held = np.clip(new, np.minimum(old, low), np.maximum(old, high))
        rounding = 4 * np.finfo(new.dtype).eps * abs(old).max(axis=-1, keepdims=True)
        counts[variable.name] = int(np.count_nonzero(abs(held - new) > rounding))
        new[...] = held
    return {name: count for name, count in counts.items() if count}


def went_negative(ensemble: Ensemble, values: np.ndarray) -> Iterator[str]:
    """A field that rests on zero, as rain does, has a bound that its file does not state."""
    for variable in (each for each in ensemble.variables.values() if each.bounds.low == -np.inf):
        span = ensemble.span(variable)
        valid = ensemble.valid[span, None]
        if ensemble.values[span].min(initial=1, where=valid) == 0 and (
            count := np.count_nonzero((values[span] < 0) & valid)
        ):
            yield (
                f"{variable.name} was nowhere negative, and now has {plural(int(count), 'value')} below 0. "
                f"To prevent that, set ensemble.bounds to '{variable.name}=0:'."
            )


def whole(ensemble: Ensemble, values: np.ndarray) -> "xr.Dataset":
    """The user's dataset with these values in place of its own. Members that took no part keep theirs."""
    dataset, kept = ensemble.dataset.copy(), ensemble.membership.kept
    for variable in ensemble.variables.values():
        old = ensemble.dataset[variable.name].variable
        shape = [len(kept) if dim == ensemble.member_dim else old.sizes[dim] for dim in variable.dims]
        new = (
            values[ensemble.span(variable), :, : variable.space.size]
            .reshape(shape)
            .transpose([variable.dims.index(str(dim)) for dim in old.dims])
        )
        if len(kept) < old.sizes[ensemble.member_dim]:
            new, analysed = old.values.astype(values.dtype), new
            new[(slice(None),) * old.dims.index(ensemble.member_dim) + (kept,)] = analysed
        dataset[variable.name] = encodings.with_data(old, np.array(new, encodings.floating(old)))
    return encodings.writable(dataset)


def by_member(ensemble: Ensemble, analysis: "xr.Dataset") -> Iterator["xr.Dataset"]:
    """For each of the ensemble's files, that file with its members' analysis; or else each member alone."""
    members, dim, start = ensemble.membership, ensemble.member_dim, 0
    if not members.are_in_files:
        yield from (encodings.writable(analysis.isel({dim: index})) for index in range(len(members.labels)))
        return
    for file, _ in members.files:
        count = file.dataset.sizes.get(dim, 1)
        dataset = file.dataset.assign_attrs(
            {key: each for key, each in analysis.attrs.items() if key.startswith("assimilab_")}
        )
        for name in ensemble.variables:
            old = file.dataset[name].variable
            new = analysis[name].variable.isel({dim: slice(start, start + count) if dim in old.dims else start})
            dataset[name] = encodings.with_data(old, new.transpose(*old.dims).values)
        start += count
        yield encodings.writable(dataset)


def as_stored(ensemble: Ensemble, dataset: "xr.Dataset", file: int = 0) -> "xr.Dataset":
    """For writing: with what was not analysed as that file of the ensemble has it, to the bit."""
    stored = ensemble.membership.files[file][0].stored
    same = {
        name: each
        for name, each in stored.items()
        if name in dataset.variables and name not in ensemble.variables and dataset[name].sizes == each.sizes
    }
    coordinates = {name: each for name, each in same.items() if name in dataset.coords}
    return encodings.writable(
        dataset.assign_coords(coordinates).assign({name: same[name] for name in same.keys() - coordinates})
    )


def pattern_of(out: str | os.PathLike[str], from_files: bool) -> str | None:
    """None if it names one file. For members that came from files, a folder or a * asks for files too."""
    pattern = os.fspath(out)
    if from_files:
        is_folder = os.path.isdir(pattern) or pattern.endswith(("/", os.sep))
        pattern = os.path.join(pattern, _NAME) if is_folder else pattern.replace("*", _LABEL)
    return pattern if _LABEL in pattern or _NAME in pattern else None


def member_paths(ensemble: Ensemble, out: str | os.PathLike[str]) -> dict[Path, str] | None:
    """If `out` asks for a file for each member: their paths, each with its format."""
    members = ensemble.membership
    if (pattern := pattern_of(out, members.are_in_files)) is None:
        return None
    own = [
        (label, name, file.kind.replace("GRIB", "NETCDF4"))
        for (file, label), name in zip(members.files, member_names(ensemble), strict=False)
    ]
    if not members.are_in_files:
        own = [(label, name, "NETCDF4") for label, name in zip(members.labels, member_names(ensemble), strict=True)]
    found = {Path(pattern.replace(_LABEL, _safe(label)).replace(_NAME, name)): kind for label, name, kind in own}
    if len(found) < len(own):
        raise InputError(f"The output {out} gives two members the same file.")
    return found


def checked_paths(ensemble: Ensemble, out: str | os.PathLike[str]) -> dict[Path, str]:
    """Those that `out` stands for, each with its format. None is one of the ensemble's, and all can be written."""
    several = member_paths(ensemble, out)
    paths = several or {Path(out): "NETCDF4"}
    results.check_all_apart(paths, {"ensemble": [Path(file.name) for file in ensemble.files if file.name]})
    for path in paths:
        if several:
            results.prepare_folder(path.parent)
        results.check_writable(path)
    return paths


def member_names(ensemble: Ensemble) -> list[str]:
    """Their files' own, with as much of their folders as tells them apart. GRIB is written as NetCDF."""
    members = ensemble.membership
    if not (members.are_in_files and all(file.name for file, _ in members.files)):
        return [
            f"member{_safe(label)}.nc"
            for label in ([label for _, label in members.files] if members.are_in_files else members.labels)
        ]
    paths = [os.path.abspath(file.name) for file, _ in members.files]
    names = list(map(os.path.basename, paths))
    names = (
        names if len(set(names)) == len(names) else [os.path.relpath(each, os.path.commonpath(paths)) for each in paths]
    )
    return [name + ".nc" * (file.kind == "GRIB") for name, (file, _) in zip(names, members.files, strict=True)]


def _safe(label: str) -> str:
    """A label comes from the file, and must not lead out of the folder."""
    return "".join(letter if letter.isalnum() or letter in "-_." else "_" for letter in label).lstrip(".") or "_"
