"""The two kinds of outside model. Each makes one member's forecast, from one NetCDF file into another."""

import inspect
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import CancelledError, InputError
from assimilab.engine.core.own import OwnFunction
from assimilab.engine.files import encodings, results
from assimilab.engine.files.gridded_file import read_gridded

_PLACES = re.compile(r"\{(in|out|hours|member|time)\}")
_POLL_SECONDS = 0.02


class Program(NamedTuple):
    """Its words go to the system as they are. No shell sees them."""

    words: tuple[str, ...]
    folder: str
    """That in which it runs."""

    @classmethod
    def of(cls, command: str | Sequence[str | os.PathLike[str]]) -> "Program":
        """One string is cut into words at its spaces, but for those in quotation marks."""
        try:
            words = _split(command) if isinstance(command, str) else [os.fspath(word) for word in command]
        except (ValueError, TypeError) as error:
            raise InputError(f"The forecast {quoted(command)} cannot be cut into words: {error}.") from None
        if lacking := [place for place in ("{in}", "{out}") if not any(place in word for word in words[1:])]:
            raise InputError(
                f"The forecast needs {lacking[0]} among its words, as in 'model {{in}} {{out}} {{hours}}'."
            )
        return cls(tuple(words), os.getcwd())

    @property
    def name(self) -> list[str]:
        return list(self.words)

    def check_it_is_here(self) -> None:
        if not (_PLACES.search(first := self.words[0]) or shutil.which(first) or self._is_script):
            why = "may not be run; chmod +x allows that" if os.path.isfile(first) else "is not found"
            hint = f"; write it as .{os.sep}{first}" * (os.path.basename(first) == first and os.access(first, os.X_OK))
            raise InputError(
                f"The forecast's program {quoted(first, 200)} {'is not on the PATH' if hint else why}{hint}."
            )

    @property
    def _is_script(self) -> bool:
        """One that cannot be run by itself is run by Assimilab's own Python."""
        path = os.path.join(self.folder, self.words[0])
        return path.endswith(".py") and os.path.isfile(path) and (os.name == "nt" or not os.access(path, os.X_OK))

    def run(self, places: Mapping[str, Any], log: Path, seconds: float | None, heed: Callable[[], None]) -> str:
        """It gives why it failed, or nothing. `heed` raises if the work is no longer wanted."""
        texts = {name: f"{each:.12g}" if isinstance(each, float) else str(each) for name, each in places.items()}
        words = [sys.executable] * self._is_script + [_PLACES.sub(lambda at: texts[at[1]], each) for each in self.words]
        with results.explained(log), open(log, "wb") as output:
            try:
                process = subprocess.Popen(
                    words, stdin=subprocess.DEVNULL, stdout=output, stderr=output, cwd=self.folder
                )
            except (OSError, ValueError) as error:
                return f"its program could not be started ({error})"
        started = time.monotonic()
        try:
            while process.poll() is None:
                heed()
                if seconds and time.monotonic() - started > seconds:
                    return f"its program was stopped at the time limit of {seconds:g} seconds"
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_POLL_SECONDS)
        finally:
            _stop(process)
        if process.returncode < 0:
            return f"its program was killed by signal {-process.returncode} ({signal.strsignal(-process.returncode)})"
        return f"its program ended with status {process.returncode}" if process.returncode else ""


class OwnForecast(OwnFunction):
    """`forecast(state, hours)`, from one member's Dataset to another. It may also take `member` and `time`."""

    role, key, arguments = "forecast", "forecast", ("state", "hours")

    @property
    def keywords(self) -> dict[str, inspect.Parameter]:
        try:
            inspect.signature(self.function).bind(*self.arguments, **dict.fromkeys(self._further))
        except TypeError as error:
            raise InputError(f"Your forecast is called as {self.words}(state, hours): {error}.") from None
        return {}

    @property
    def _further(self) -> set[str]:
        return {"member", "time"} & set(list(inspect.signature(self.function).parameters)[2:])

    @property
    def name(self) -> str:
        """Without its fingerprint: like a program, it may be mended, and the run resumed."""
        return f"{self.words}()"

    def run(self, places: Mapping[str, Any], log: Path, seconds: float | None, heed: Callable[[], None]) -> str:
        import xarray as xr

        file = read_gridded(places["in"], str(places["in"]))
        try:
            answer = partial(self.function, **{name: places[name] for name in self._further})(
                file.dataset, places["hours"]
            )
        except CancelledError:
            raise
        except Exception as error:
            own = error.__traceback__ and error.__traceback__.tb_next
            results.write_text("".join(traceback.format_exception(type(error), error, own)), log)
            return f"your function {self.words} raised {type(error).__name__}"
        if isinstance(answer, xr.DataArray) and answer.name in file.dataset.data_vars:
            answer = file.dataset.assign({answer.name: answer})
        if not isinstance(answer, xr.Dataset):
            return f"your function {self.words} returned a {type(answer).__name__}, and not an xarray Dataset"
        results.write_netcdf(encodings.writable(answer), places["out"])
        return ""


def model_of(forecast: Any) -> Program | OwnForecast:
    return OwnForecast(forecast) if callable(forecast) else Program.of(forecast)


def _split(command: str) -> list[str]:
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", "" if os.name == "nt" else "\\"
    return list(lexer)


def _stop(process: subprocess.Popen) -> None:
    """With all that it has started, as a script starts the model itself."""
    import psutil

    if process.poll() is None:
        with suppress(psutil.Error):
            for each in [parent := psutil.Process(process.pid), *parent.children(recursive=True)]:
                with suppress(psutil.Error):
                    each.kill()
        process.wait()
