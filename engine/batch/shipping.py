"""Sending a user's own functions to a cluster's workers.

Pickle would send only the name of a function that lives in a module. A worker may not have that module, or may have
imported it before an edit, and would then answer with the old results. So the code itself is sent.
"""

import pickle
import sys
import threading
from collections.abc import Callable, Mapping
from typing import Any

from assimilab.engine.core.fingerprint import users_modules
from assimilab.engine.core.own import Own

_registering = threading.Lock()


def with_own_code(function: Callable[..., Any], arguments: tuple) -> tuple[Any, ...]:
    """What to submit in place of the function and its arguments."""
    names = {name for each in _own_among(arguments) for name in users_modules(each.function)}
    modules = [sys.modules[name] for name in names - {"__main__"} if name in sys.modules]
    if not modules:
        return function, *arguments
    import cloudpickle  # Dask brings it.

    with _registering:
        added = [each for each in modules if each.__name__ not in cloudpickle.list_registry_pickle_by_value()]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            return _unpack_and_call, cloudpickle.dumps((function, arguments))
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


def _unpack_and_call(parcel: bytes) -> Any:
    """On a worker. The bytes come from `with_own_code`, by way of Dask, and never from a file or a browser."""
    function, arguments = pickle.loads(parcel)
    return function(*arguments)


def _own_among(value: Any) -> list[Own]:
    if isinstance(value, Own):
        return [value, *_own_among((vars(value).get("defaults"), vars(value).get("truth")))]
    parts = value.values() if isinstance(value, Mapping) else value if isinstance(value, tuple) else ()
    return [own for part in parts for own in _own_among(part)]
