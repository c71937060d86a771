"""This is the public Python API. Import these names from `crossdock_core`."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import polars as pl
from pydantic import ValidationError

from crossdock_core.analysis.sensitivity import sensitivity, what_if
from crossdock_core.errors import UsageError
from crossdock_core.findings import note
from crossdock_core.inputs.files.read import read_files, read_frames
from crossdock_core.inputs.settings import Rules, Settings, explain_invalid
from crossdock_core.inputs.tables import TABLES
from crossdock_core.model.optimum import Totals, cost_parts
from crossdock_core.pipeline.solution import Solution, carried_by, solve_source

__all__ = ["Costs", "Solution", "cost", "schemas", "sensitivity", "solve", "what_if"]

_KEYWORDS = (*Rules.model_fields, "sales_period")
# Each input table's Pandera schema, with which a feed can check itself.
schemas = MappingProxyType({name: table.schema for name, table in TABLES.items()})


@dataclass(frozen=True)
class Costs:
    """These are the four annual costs of a policy (Eqs. 4 to 7)."""

    warehouse_ordering_cost: float
    warehouse_holding_cost: float
    store_ordering_cost: float
    store_holding_cost: float

    @property
    def annual_cost(self) -> float:
        return float(sum(vars(self).values()))


def solve(
    inputs: Mapping[str, Any] | str | PathLike[str],
    *,
    by: str | None = None,
    plan_date: date | None = None,
    policy: str | None = None,
    compare: bool = False,
    history_days: int = 56,
    fill_rate: float | None = None,
    horizon_days: int = 0,
    previous: Solution | None = None,
    forecast: str | None = None,
    missing_stock: str | None = None,
    switch_saving: float | None = None,
    jump_factor: float | None = None,
    release_fence_days: int | None = None,
    timezone: str | None = None,
    level_days: bool | None = None,
    receipts: str | None = None,
    sales_period: str | None = None,
    share_trucks: bool | None = None,
) -> Solution:
    """Return policies, schedules and `horizon_days` of orders, with no database and no Prefect.

    `inputs` is a folder or workbook, or maps table names to frames (or to anything that
    `polars.DataFrame` takes). Groups with bad data are left out, and named in `findings`.
    `previous` is last night's solution, whose due orders count as released. The other keywords are
    the settings of those names. None takes the default, but `by`, `policy`, `forecast` and
    `share_trucks` last from a `previous` plan of orders.

    >>> solution = solve({
    ...     "warehouses": {"warehouse_id": ["W"], "holding_cost": [1]},
    ...     "stores": {"store_id": ["S"], "order_cost": [25], "holding_cost": [5]},
    ...     "items": {"item_id": ["I"], "order_cost": [100]},
    ...     "demand": {"item_id": ["I"], "store_id": ["S"], "annual_demand": [800]},
    ... })
    >>> solution.policies.select("a_star", "t_star_years", "annual_cost").row(0)
    (4, 0.5, 800.0)
    """
    given = {name: value for name, value in locals().items() if name in _KEYWORDS}
    if not isinstance(previous, Solution | None):
        raise UsageError("previous must be the Solution of an earlier call, or None.")
    if receipts == "expected" and previous is not None:
        raise UsageError("receipts can be expected only by a database, where the ERP reports them.")
    try:
        settings = Settings.model_validate({k: v for k, v in given.items() if v is not None})
    except ValidationError as error:
        raise UsageError(explain_invalid(error, {})) from None
    if isinstance(inputs, Mapping):
        frames = {
            name: pl.DataFrame(inputs[name], strict=False) for name in inputs if name in TABLES
        }
        files, unknown = read_frames(frames, settings), inputs.keys() - frames.keys()
    else:
        files, unknown = read_files([Path(inputs)], settings), set()
    message = f"There is no such table, so it is left out. Choose from {', '.join(TABLES)}."
    warnings = [note("warning", str(name), None, message) for name in unknown]
    rules = settings.rules_without_database(carried_by(previous).rules)
    return solve_source(
        files.as_source(), rules, plan_date or datetime.now(UTC), previous, warnings
    )


def cost(totals: Mapping[str, Any], a: float, t_years: float) -> Costs:
    """Return K(a, T), the annual costs of `a` store deliveries per supplier cycle of `t_years`.

    `totals` is a row of `Solution.policies`, or any mapping with its `inbound_cost` (A),
    `delivery_cost` (A'), `store_holding` (Δ) and `warehouse_holding` (β).

    >>> paper = dict(
    ...     inbound_cost=1591, delivery_cost=127, store_holding=1219239, warehouse_holding=250310
    ... )
    >>> round(cost(paper, a=7, t_years=28 / 365).annual_cost, 2)
    62148.83
    """
    if not (1 <= a < np.inf and 0 < t_years < np.inf):
        raise UsageError("a must be at least 1 and t_years above 0, and both finite.")
    parts = cost_parts(Totals.from_row(totals), np.array([a], float), np.array([t_years], float))
    return Costs(**{name: part.item() for name, part in parts.items()})
