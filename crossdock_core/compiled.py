"""These decorators have Numba compile loops over pairs, where NumPy would make dozens of passes.

The machine code is cached beside the source, and renewed only when the loop's own file changes.
So a loop must call, and read constants from, nothing outside that file.
"""

from collections.abc import Callable
from functools import cache, wraps
from threading import Lock
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
Arrays = TypeVar("Arrays", bound=tuple[Any, ...])
_parts: list[Callable[..., Any]] = []  # that Numba has yet to be told of
_lock = Lock()


def compiled(loop: Function) -> Function:
    """Compile a loop that changes none of its arguments, on its first call."""
    return _wrapped(loop, changed=0)


def compiled_in_place(loop: Function) -> Function:
    """Compile a loop that changes its first argument, on its first call."""
    return _wrapped(loop, changed=1)


def _wrapped(loop: Function, changed: int) -> Function:
    @wraps(loop)
    def call(*arguments: Any) -> Any:
        with _lock:
            machine_code = _machine_code(loop)
        return _native(machine_code(*arguments[:changed], *map(_plain, arguments[changed:])))

    return cast(Function, call)


def inlined(part: Function) -> Function:
    """Let compiled loops call this function, and return it unchanged."""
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
        machine_code: Any = numba.njit(cache=True, **options)(loop)
    except RuntimeError:  # there is no folder to cache it in
        return numba.njit(**options)(loop)
    for step in ("load_overload", "save_overload"):
        setattr(machine_code._cache, step, _or_none(getattr(machine_code._cache, step)))
    return machine_code


def _or_none(step: Callable[..., Any]) -> Callable[..., Any]:
    """A cache that is full or damaged only costs the time to compile."""

    def attempt(*arguments: Any) -> Any:
        try:
            return step(*arguments)
        except Exception:  # a damaged pickle can fail in any way
            return None

    return attempt


def _plain(value: Any) -> Any:
    """Make an array contiguous and read-only, or Numba would compile again for each mix."""
    if isinstance(value, np.ndarray) and (value.flags.writeable or not value.flags.c_contiguous):
        value = np.ascontiguousarray(value).view()
        value.setflags(write=False)
    return value


def _native(value: Any) -> Any:
    """Give arrays NumPy's own dtypes. A cached loop has copies, on which `ufunc.at` crawls.

    >>> copied = np.zeros(2, np.dtype(float, copy=True))
    >>> [each.dtype is np.dtype(float) for each in (copied, *_native((copied,)))]
    [False, True]
    """
    if type(value) is tuple:
        return tuple(map(_native, value))
    return value.view(value.dtype.type) if isinstance(value, np.ndarray) else value


def read_only(arrays: Arrays) -> Arrays:
    """Return a named tuple of arrays as loops take it. It is converted once, not in each call."""
    return type(arrays)(*map(_plain, arrays))
