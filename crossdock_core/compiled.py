"""Loops over pairs that Numba compiles, where NumPy would make dozens of passes.

The machine code is cached beside the source, and renewed only when the loop's own file changes.
So a loop must call, and read constants from, nothing outside that file.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(loop: Function) -> Function:
    """For a loop that changes none of its arguments."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        machine_code = numba.njit(cache=True, **options)(loop)
    except RuntimeError:  # there is no folder to cache it in
        machine_code = numba.njit(**options)(loop)

    @wraps(loop)
    def call(*arguments: Any) -> Any:
        return machine_code(*map(_plain, arguments))

    return cast(Function, call)


def inlined(part: Function) -> Function:
    """For what a compiled loop calls."""
    options: dict[str, Any] = {"error_model": "numpy", "forceinline": True, "_nrt": False}
    return cast(Function, numba.njit(**options)(part))


def _plain(argument: Any) -> Any:
    """Numba would compile again for each mix of strided and read-only arrays."""
    if isinstance(argument, np.ndarray):
        argument = np.ascontiguousarray(argument).view()
        argument.flags.writeable = False
    elif isinstance(argument, tuple):
        return type(argument)(*map(_plain, argument))
    return argument
