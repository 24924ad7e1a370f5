"""An analysis in the layout of the user's ensemble: as one dataset, or as a file for each member."""

import os
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.core.errors import InputError
from assimilab.engine.files import encodings, results
from assimilab.engine.files.zarr_store import names_a_store
from assimilab.engine.offline.ensemble import Ensemble

if TYPE_CHECKING:
    import xarray as xr

_LABEL, _NAME = "{member}", "{name}"


def whole(ensemble: Ensemble, values: Any, others: Mapping[str, np.ndarray]) -> "xr.Dataset":
    """The user's dataset with these values in place of its own. Members that took no part keep theirs.

    `others` are new values, of the members that took part, for variables that lie on no grid.
    """
    dataset, kept = ensemble.dataset.copy(), ensemble.membership.kept
    for name, new in (
        {name: ensemble.laid_out(each, values) for name, each in ensemble.variables.items()} | {**others}
    ).items():
        old = ensemble.dataset[name].variable
        axis, everyone = old.dims.index(ensemble.member_dim), np.arange(old.sizes[ensemble.member_dim])
        if len(kept) < len(everyone):
            takes_part = np.isin(everyone, kept).reshape(-1, *[1] * (old.ndim - axis - 1))
            new = np.where(
                takes_part, np.take(new, np.minimum(kept.searchsorted(everyone), len(kept) - 1), axis), old.data
            )
        dataset[name] = encodings.with_data(old, new.astype(encodings.floating(old)))
    return encodings.writable(dataset)


def by_member(ensemble: Ensemble, analysis: "xr.Dataset", changed: Collection[str]) -> Iterator["xr.Dataset"]:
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
        for name in changed:
            old = file.dataset[name].variable
            new = analysis[name].variable.isel({dim: slice(start, start + count) if dim in old.dims else start})
            dataset[name] = encodings.with_data(old, new.transpose(*old.dims).data)
        start += count
        yield encodings.writable(dataset)


def as_stored(ensemble: Ensemble, dataset: "xr.Dataset", changed: Collection[str], file: int = 0) -> "xr.Dataset":
    """For writing: with what was not analysed as that file of the ensemble has it, to the bit."""
    stored = ensemble.membership.files[file][0].stored
    same = {
        name: each
        for name, each in stored.items()
        if name in dataset.variables and name not in changed and dataset[name].sizes == each.sizes
    }
    coordinates = {name: each for name, each in same.items() if name in dataset.coords}
    return encodings.writable(
        dataset.assign_coords(coordinates).assign({name: same[name] for name in same.keys() - coordinates})
    )


def pattern_of(out: str | os.PathLike[str], from_files: bool) -> str | None:
    """None if it names one file. For members that came from files, a folder or a * asks for files too."""
    pattern = os.fspath(out)
    if from_files:
        is_folder = (os.path.isdir(pattern) or pattern.endswith(("/", os.sep))) and not names_a_store(pattern)
        pattern = os.path.join(pattern, _NAME) if is_folder else pattern.replace("*", _LABEL)
    return pattern if _LABEL in pattern or _NAME in pattern else None


def member_paths(ensemble: Ensemble, out: str | os.PathLike[str]) -> dict[Path, str] | None:
    """If `out` asks for a file for each member: their paths, each with its format."""
    members = ensemble.membership
    if (pattern := pattern_of(out, members.are_in_files)) is None:
        return None
    own = [(label, name, file.kind) for (file, label), name in zip(members.files, member_names(ensemble), strict=False)]
    if not members.are_in_files:
        own = [(label, name, "NETCDF4") for label, name in zip(members.labels, member_names(ensemble), strict=True)]
    found = {Path(pattern.replace(_LABEL, safe(label)).replace(_NAME, name)): kind for label, name, kind in own}
    if len(found) < len(own):
        raise InputError(f"The output {out} gives two members the same file.")
    return found


def checked_paths(ensemble: Ensemble, out: str | os.PathLike[str]) -> dict[Path, str]:
    """Those that `out` stands for, each with its format. None is one of the ensemble's, and all can be written."""
    several = member_paths(ensemble, out)
    paths = several or {Path(out): ensemble.files[0].kind if names_a_store(out) else "NETCDF4"}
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
            f"member{safe(label)}.nc"
            for label in ([label for _, label in members.files] if members.are_in_files else members.labels)
        ]
    paths = [os.path.abspath(file.name) for file, _ in members.files]
    names = list(map(os.path.basename, paths))
    names = (
        names if len(set(names)) == len(names) else [os.path.relpath(each, os.path.commonpath(paths)) for each in paths]
    )
    return [name + ".nc" * (file.kind == "GRIB") for name, (file, _) in zip(names, members.files, strict=True)]


def safe(label: str) -> str:
    """A label comes from the file, and must not lead out of the folder."""
    return "".join(letter if letter.isalnum() or letter in "-_." else "_" for letter in label).lstrip(".") or "_"
