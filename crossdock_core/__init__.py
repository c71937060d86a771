"""Crossdock's public Python API: the names below. Every submodule is private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from crossdock_core.errors import CrossdockError

if TYPE_CHECKING:
    from crossdock_core.analysis.sensitivity import sensitivity, what_if
    from crossdock_core.api import Costs, cost, schemas, solve
    from crossdock_core.pipeline.solution import Solution

__all__ = [
    "Costs",
    "CrossdockError",
    "Solution",
    "cost",
    "schemas",
    "sensitivity",
    "solve",
    "what_if",
]


def __getattr__(name: str) -> Any:
    # On first use, so that `crossdock --help` need not wait for Polars and Pandera.
    if name in __all__:
        return getattr(import_module("crossdock_core.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
