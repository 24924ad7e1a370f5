"""Writing results so that a failure, at any moment, leaves an existing file whole."""

import io
import json
import math
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.core.errors import InputError
from assimilab.engine.core.interruption import stage
from assimilab.engine.files.chunks import stored_as_written
from assimilab.engine.files.drafts import draft_beside
from assimilab.engine.files.long_calls import in_netcdf_library, interruptibly
from assimilab.engine.files.zarr_store import VERSIONS, names_a_store, write_store, zarr_kind

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_FORMULA = re.compile(r"(?![+-][\d.,]*\d([eE][+-]?\d+)?\Z)(\s*[=+\-@]|[\t\r])")
_ROWS_AT_ONCE = 20_000


def check_writable(path: Path) -> None:
    """Refuse now, rather than after a long run, a path to which `replacing` could not write."""
    with explained(path):
        target = Path(os.path.realpath(path))
        if names_a_store(path) and target.exists() and not _may_be_replaced(target):
            raise InputError(f"The output {path} exists, and is not a Zarr store that could be replaced.")
        if target.is_dir() and not names_a_store(path):
            raise InputError(f"The output {path} is a folder; give the name of a file.")
        if target.exists() and not (target.is_file() or target.is_dir()):
            raise InputError(f"The output {path} is not an ordinary file.")
        if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
            raise InputError(f"The output {path} is read-only.")
        if any(0xD800 <= ord(letter) <= 0xDFFF for letter in str(target.parent)):
            raise InputError(f"The output {str(path)!a} is in a folder whose name is not valid Unicode.")
        with suppress(FileNotFoundError):
            target.stat()  # Unlike `exists`, this fails for a name that is too long and for a loop of links.
        with draft_beside(target):
            pass


def _may_be_replaced(store: Path) -> bool:
    return store.is_dir() and (bool(zarr_kind(store)) or not any(store.iterdir()))


def check_apart(out: Path, inputs: Mapping[str, Path | None]) -> None:
    """Refuse an output that is one of these named files, under any of its names."""
    check_all_apart([out], {name: [given] for name, given in inputs.items() if given is not None})


def check_all_apart(outs: Iterable[Path], inputs: Mapping[str, Iterable[Path]]) -> None:
    def identity(path: Path) -> object:
        try:
            return path.stat().st_dev, path.stat().st_ino
        except OSError:
            return os.path.realpath(path)

    taken = {identity(path): name for name, paths in inputs.items() for path in paths}
    for out in outs:
        if name := taken.get(identity(out)):
            raise InputError(f"The output {out} is the {name} file.")


def prepare_folder(path: Path) -> None:
    with explained(path):
        if path.exists() and not path.is_dir():
            raise InputError(f"The output {path} is a file; give the name of a folder.")
        path.mkdir(parents=True, exist_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a new file to write. It takes the place of `path` only once it is whole and on the disk."""
    with explained(path), draft_beside(target := Path(os.path.realpath(path))) as draft:
        yield draft
        interruptibly(partial(flush, draft))
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)


@contextmanager
def _replacing_store(path: Path) -> Iterator[Path]:
    """No folder can take another's place in one step. For that moment the old store lies beside, in plain view."""
    with explained(path), draft_beside(target := Path(os.path.realpath(path)), is_folder=True) as draft:
        yield draft
        for each in filter(Path.is_file, draft.rglob("*")):
            flush(each)
        old = target.with_name(f"{target.name}{draft.stem}-replaced")
        if target.exists():
            target.rename(old)
        draft.rename(target)
        shutil.rmtree(old, ignore_errors=True)


def flush(path: Path) -> None:
    """Wait until the file is on the disk."""
    with open(path, "r+b") as file:
        os.fsync(file.fileno())


def write_netcdf(dataset: "xr.Dataset", path: Path) -> None:
    write_netcdfs({path: dataset})


def write_netcdfs(datasets: Mapping[Path, "xr.Dataset"], formats: Mapping[Path, str] | None = None) -> None:
    """No file is replaced until all are written. Each is NetCDF 4, unless `formats` names another, or its name Zarr."""
    with ExitStack() as stack:
        for path, dataset in datasets.items():
            form: Any = (formats or {}).get(path, "")
            if names_a_store(path):
                check_writable(path)
                draft = stack.enter_context(_replacing_store(path))
                write = partial(write_store, dataset, draft, form if form in VERSIONS else "ZARR3")
            else:
                draft, form = stack.enter_context(replacing(path)), form if form.startswith("NETCDF") else "NETCDF4"
                write = partial(stored_as_written(dataset).to_netcdf, draft, engine="netcdf4", format=form)
            try:
                in_netcdf_library(write)
            except RuntimeError as error:  # How the NetCDF library reports a full disk.
                raise InputError(f"The output {path} cannot be written: {error}. Is the disk full?") from None


def netcdf_bytes(dataset: "xr.Dataset") -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        write_netcdf(dataset, Path(folder) / "data.nc")
        return (Path(folder) / "data.nc").read_bytes()


def zipped(files: Mapping[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, each in files.items():
            archive.writestr(name, each)
    return content.getvalue()


def write_text(text: str, path: Path) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def to_csv(table: "pd.DataFrame") -> str:
    """For spreadsheets: with a mark of its encoding, and an apostrophe before text that looks like a formula."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    pieces = ["\ufeff"]
    for rows in _in_pieces(table.rename(columns=as_text)):
        for index in np.flatnonzero([kind.kind == "O" for kind in rows.dtypes]):
            rows.isetitem(index, list(map(as_text, rows.iloc[:, index].tolist())))
        pieces.append(rows.to_csv(index=False, header=len(pieces) == 1, lineterminator="\n"))
    return "".join(pieces)


def to_json(values: Mapping[str, Any]) -> str:
    """Strict JSON: arrays become lists, and what is undefined becomes null."""
    return json.dumps(_plain(values), allow_nan=False)


def to_json_with_rows(values: Mapping[str, Any], key: str, table: "pd.DataFrame") -> Iterator[str]:
    """The same in pieces, with a table of any length under one more key, as a list of its rows."""
    yield to_json({**values, key: []}).removesuffix("]}")
    for index, rows in enumerate(_in_pieces(table)):
        columns = [column.astype(object).where(column.notna(), None).tolist() for _, column in rows.items()]
        names = list(rows.columns)
        yield (
            ", " * bool(index)
            + json.dumps([dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)])[1:-1]
        )
    yield "]}"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _in_pieces(table: "pd.DataFrame") -> Iterator["pd.DataFrame"]:
    with stage("Writing rows", len(table)) as advance:
        for start in range(0, max(1, len(table)), _ROWS_AT_ONCE):
            rows = table.iloc[start : start + _ROWS_AT_ONCE].replace([np.inf, -np.inf], np.nan)
            yield rows
            advance(len(rows))


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn the system's failure to write into one line that names the output."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"The output {path} cannot be written: its folder does not exist.") from None
    except OSError as error:
        raise InputError(f"The output {path} cannot be written: {error.strerror or error}.") from None
