"""Loops over pairs that Numba compiles, where NumPy would make dozens of passes.

The machine code is cached beside the source, and renewed only when the loop's own file changes.
So a loop must call, and read constants from, nothing outside that file.
"""

from collections.abc import Callable
from functools import cache, wraps
from threading import Lock
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
_parts: list[Callable[..., Any]] = []  # that Numba has yet to be told of
_lock = Lock()


def compiled(loop: Function) -> Function:
    """For a loop that changes none of its arguments."""
    return _wrapped(loop, changed=0)


def compiled_in_place(loop: Function) -> Function:
    """For a loop that changes its first argument."""
    return _wrapped(loop, changed=1)


def _wrapped(loop: Function, changed: int) -> Function:
    @wraps(loop)
    def call(*arguments: Any) -> Any:
        with _lock:
            machine_code = _machine_code(loop)
        return machine_code(*arguments[:changed], *map(_plain, arguments[changed:]))

    return cast(Function, call)


def inlined(part: Function) -> Function:
    """For what a compiled loop calls."""
    _parts.append(part)
    return part


@cache
def _machine_code(loop: Callable[..., Any]) -> Any:
    import numba.extending  # takes half a second, which most commands need not spend

    while _parts:
        register: Any = numba.extending.register_jitable
        register(error_model="numpy", forceinline=True, _nrt=False)(_parts.pop())
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(loop)
    except RuntimeError:  # there is no folder to cache it in
        return numba.njit(**options)(loop)


def _plain(argument: Any) -> Any:
    """Numba would compile again for each mix of strided and read-only arrays."""
    if isinstance(argument, np.ndarray):
        argument = np.ascontiguousarray(argument).view()
        argument.flags.writeable = False
    elif isinstance(argument, tuple):
        return type(argument)(*map(_plain, argument))
    return argument
