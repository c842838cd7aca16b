"""Carry plug-ins to worker processes, which may lie on other machines."""

import pickle
import sys
from functools import lru_cache, partial
from io import BytesIO
from typing import Any

import cloudpickle

from simstudy.study.plugins.fingerprint import is_users_own
from simstudy.study.plugins.printing import prints_to_stderr
from simstudy.study.plugins.sources import Sources, private_name, serve

_CACHED = lru_cache(abs)


def pack(value: object, sources: Sources) -> bytes:
    """Pickle a value together with the users' files that it refers to."""
    # A function handed over from a user's own module may differ from that module's file by now, and
    # the worker may not have the file, so such modules travel by value.
    modules = _modules_named(value) - {"__main__", *map(private_name, sources)}
    live = [sys.modules[name] for name in modules if name in sys.modules and is_users_own(name)]
    live = [m for m in live if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in live:
        cloudpickle.register_pickle_by_value(module)
    try:
        body = _dumps(value)
    except Exception:  # it holds something that only an import can make
        body = None
    finally:
        for module in live:
            cloudpickle.unregister_pickle_by_value(module)
    return pickle.dumps((sources, body or _dumps(value)))


def unpack(packed: bytes) -> Any:
    sources, body = pickle.loads(packed)
    serve(sources)
    with prints_to_stderr():  # this imports the plug-ins
        return pickle.loads(body)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, found: Any) -> Any:
        # A cached function pickles as its name, which a worker cannot find if it is a notebook's.
        if type(found) is type(_CACHED) and is_users_own(found.__module__):
            return partial(_cached, **found.cache_parameters()), (found.__wrapped__,)
        return super().reducer_override(found)


def _cached(function: Any, **parameters: Any) -> Any:
    return lru_cache(**parameters)(function)


def _dumps(value: object) -> bytes:
    _Pickler(stream := BytesIO()).dump(value)
    return stream.getvalue()


def _modules_named(value: object) -> set[str]:
    modules: set[str] = set()

    class Spy(_Pickler):
        def reducer_override(self, found: object) -> Any:
            if callable(found) and isinstance(name := getattr(found, "__module__", None), str):
                modules.add(name)
            return super().reducer_override(found)

    Spy(BytesIO()).dump(value)
    return modules
