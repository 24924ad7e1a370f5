"""Writing results so that a failure, at any moment, leaves an existing file whole."""

import json
import math
import os
import re
import secrets
import shutil
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

NETCDF_LOCK = threading.RLock()
"""The library is not safe for two threads, and xarray guards only some calls."""
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def check_writable(path: Path) -> None:
    """Refuse now, rather than after a long run, a path to which `replacing` could not write."""
    with explained(path):
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise InputError(f"The output {path} is a folder; give the name of a file.")
        if target.exists() and not target.is_file():
            raise InputError(f"The output {path} is not an ordinary file.")
        if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
            raise InputError(f"The output {path} is read-only.")
        if any(0xD800 <= ord(letter) <= 0xDFFF for letter in str(target.parent)):
            raise InputError(f"The output {str(path)!a} is in a folder whose name is not valid Unicode.")
        with suppress(FileNotFoundError):
            target.stat()  # Unlike `exists`, this fails for a name that is too long and for a loop of links.
        _new_file_beside(target).unlink()


def check_apart(out: Path, inputs: Mapping[str, Path | None]) -> None:
    """Refuse an output that is one of these named files, under any of its names."""
    for name, given in inputs.items():
        if given is not None and (
            os.path.realpath(out) == os.path.realpath(given)
            or (out.exists() and given.exists() and out.samefile(given))
        ):
            raise InputError(f"The output {out} is the {name} file.")


def prepare_folder(path: Path) -> None:
    with explained(path):
        if path.exists() and not path.is_dir():
            raise InputError(f"The output {path} is a file; give the name of a folder.")
        path.mkdir(parents=True, exist_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a new file to write. It takes the place of `path` only once it is whole and on the disk."""
    with explained(path):
        target = Path(os.path.realpath(path))
        draft = _new_file_beside(target)
        try:
            yield draft
            with open(draft, "r+b") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


def write_netcdf(dataset: "xr.Dataset", path: Path) -> None:
    with replacing(path) as draft:
        try:
            with NETCDF_LOCK:
                dataset.to_netcdf(draft, engine="netcdf4")
        except RuntimeError as error:  # How the NetCDF library reports a full disk.
            raise InputError(f"The output {path} cannot be written: {error}. Is the disk full?") from None


def netcdf_bytes(dataset: "xr.Dataset") -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        write_netcdf(dataset, Path(folder) / "data.nc")
        return (Path(folder) / "data.nc").read_bytes()


def write_text(text: str, path: Path) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def to_csv(table: "pd.DataFrame") -> str:
    """For spreadsheets: with a mark of its encoding, and an apostrophe before text that looks like a formula."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    return "\ufeff" + table.map(as_text).rename(columns=as_text).to_csv(index=False, lineterminator="\n")


def to_json(values: Mapping[str, Any]) -> str:
    """Strict JSON: arrays become lists, and what is undefined becomes null."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {key: plain(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [plain(each) for each in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(plain(values), allow_nan=False)


def _new_file_beside(target: Path) -> Path:
    # A plain name: the NetCDF library rejects or rewrites some characters that the system allows.
    draft = target.with_name(f".assimilab-{secrets.token_hex(4)}.part")
    draft.touch(exist_ok=False)
    return draft


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn the system's failure to write into one line that names the output."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"The output {path} cannot be written: its folder does not exist.") from None
    except OSError as error:
        raise InputError(f"The output {path} cannot be written: {error.strerror or error}.") from None
