"""Sending work to a cluster's workers, so that it runs there just as here.

A worker must have this very engine, which a version's number does not show. And as to a user's own functions: pickle
would send only the name of one that lives in a module. A worker may not have that module, or may have imported it
before an edit, and would then answer with the old results. So the code itself is sent.
"""

import pickle
import sys
import threading
import zlib
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from assimilab.engine.core.fingerprint import users_modules
from assimilab.engine.core.own import Own

_registering = threading.Lock()


class OtherCodeError(Exception):
    """A worker's engine is not that of the machine that sent the work."""


def for_a_worker(function: Callable[..., Any], arguments: tuple) -> tuple[Any, ...]:
    """What to submit in place of the function and its arguments."""
    import cloudpickle  # Dask brings it.

    names = {name for each in _own_among(arguments) for name in users_modules(each.function)}
    modules = [sys.modules[name] for name in names - {"__main__"} if name in sys.modules]
    with _registering:
        added = [each for each in modules if each.__name__ not in cloudpickle.list_registry_pickle_by_value()]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            return _unpack_and_call, cloudpickle.dumps((function, arguments)), engine_checksum()
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


@cache
def engine_checksum() -> int:
    """Of its sources, whatever their line ends."""
    sources = Path(__file__).parents[1].rglob("*.py")
    return sum(zlib.crc32(path.read_bytes().replace(b"\r\n", b"\n")) for path in sources)


def _unpack_and_call(parcel: bytes, checksum: int) -> Any:
    """On a worker. The bytes come from `for_a_worker`, by way of Dask, and never from a file or a browser."""
    if checksum != engine_checksum():
        raise OtherCodeError(
            "a worker has another revision of Assimilab than this machine. Install the same one everywhere, and "
            "start the workers again"
        )
    function, arguments = pickle.loads(parcel)
    return function(*arguments)


def _own_among(value: Any) -> list[Own]:
    if isinstance(value, Own):
        return [value, *_own_among((vars(value).get("defaults"), vars(value).get("truth")))]
    parts = value.values() if isinstance(value, Mapping) else value if isinstance(value, tuple) else ()
    return [own for part in parts for own in _own_among(part)]
