"""A plan becomes the tables that users read, and Pandera schemas guard their publishing."""

import sys
from dataclasses import dataclass, field
from typing import NamedTuple

import pandera.polars as pa
import polars as pl

from crossdock_core.demand.learnt import Learnt
from crossdock_core.errors import CrossdockError
from crossdock_core.frames import (
    COUNT_REQUESTS,
    COUNT_TOTALS,
    EXCESS,
    LISTINGS,
    ORDERS,
    PROJECTIONS,
    RESERVES,
    RESULTS,
    SHORTAGES,
)
from crossdock_core.inputs.checks import schema_errors
from crossdock_core.inputs.schema import between, row_check
from crossdock_core.orders.documents import OPTIONAL, count_lines
from crossdock_core.schedule.groups import Batch
from crossdock_core.schedule.plan import TOTALS, Plan


def _each(column: pa.Column, *names: str) -> dict[str, pa.Column]:
    return dict.fromkeys(names, column)


_TEXT, _DATE = pa.Column(pl.String), pa.Column(pl.Date)
_AMOUNT = pa.Column(pl.Float64, between(0, sys.float_info.max))
_COUNT = pa.Column(pl.Int64, between(1, sys.float_info.max))
_GROUP = _each(_TEXT, "group_id", "warehouse_id")
_GROUP |= _each(pa.Column(pl.String, nullable=True), "family", "region")
_CYCLE = _each(_AMOUNT, "annual_demand", "order_size") | {"cycle_days": _COUNT}
_CYCLE |= {"phase_days": pa.Column(pl.Int64, nullable=True)}
_COSTS = [f"{at}_{of}_cost" for at in ("warehouse", "store") for of in ("ordering", "holding")]

POLICIES = pa.DataFrameSchema(
    _GROUP
    | {"plan_date": _DATE, "a_star": _COUNT, "is_tie": pa.Column(pl.Boolean)}
    | _each(_AMOUNT, "t_star_years", "t_star_days", "store_cycle_days", "orders_per_year")
    | _each(_AMOUNT, "annual_cost", *_COSTS, "annual_demand", "warehouse_order_size")
    | _each(_AMOUNT, "scheduled_annual_cost", "pack_surplus_cost")
    | _each(pa.Column(pl.Float64, nullable=True), "lower_bound", "tailored_annual_cost")
    | {"safety_stock_cost": _AMOUNT, "policy": _TEXT, "anchor_date": _DATE}
    | _each(_AMOUNT, *TOTALS)
    | _each(_COUNT, "store_gap_days", "supplier_gap_days", "max_cycle_days")
    | _each(pa.Column(pl.Float64, nullable=True), "expected_fill_rate", "expected_lost_sales_cost")
    | _each(pa.Column(pl.Float64, nullable=True), "expected_stock_value", "other_policy_saving")
    | {"fleet": pa.Column(pl.String, nullable=True)}
    | _each(pa.Column(pl.Float64, nullable=True), "levelling_cost", "expected_waste_cost")
    | {"purchase_cost": _AMOUNT},
    row_check(
        "annual_cost", pl.sum_horizontal(_COSTS).is_close(pl.col("annual_cost")), "is no sum"
    ),
    name="policies",
    unique=["group_id"],
)
ITEM_SCHEDULES = pa.DataFrameSchema(
    _GROUP
    | _each(_TEXT, "item_id", "supplier_id")
    | _CYCLE
    | {"unit_cost": _AMOUNT, "offers": pa.Column(pl.String, nullable=True)}
    | {"reserve": pa.Column(pl.Float64, nullable=True)},
    name="item_schedules",
    unique=["group_id", "item_id"],
)
UNSHOWN = ("offers", "reserve")  # of those columns
STORE_SCHEDULES = pa.DataFrameSchema(
    _GROUP | {"store_id": _TEXT} | _CYCLE, name="store_schedules", unique=["group_id", "store_id"]
)
_PACKS = pl.col("packs").list
PLANNED_ORDERS = pa.DataFrameSchema(
    {name: pa.Column(dtype, nullable=name in OPTIONAL) for name, dtype in ORDERS.items()},
    [
        row_check("packs", _PACKS.min() > 0, "has an empty line"),
        row_check("items", pl.col("items").list.len() == _PACKS.len(), "lacks a line's packs"),
        row_check("due_date", pl.col("due_date") >= pl.col("start_date"), "is before the start"),
    ],
    name="orders",
    unique=["order_id"],
)
PROJECTED_SHORTAGES = pa.DataFrameSchema(
    {name: pa.Column(dtype) for name, dtype in SHORTAGES.items()},
    row_check("quantities", pl.col("quantities").list.min() >= 0, "is negative"),
    name="shortages",
)


@dataclass(frozen=True)
class Placed:
    """This is all that a batch has made. `frames.py` declares each frame under its name."""

    batch: Batch
    learnt: Learnt | None
    buffer_costs: pl.DataFrame
    findings: pl.DataFrame
    projections: pl.DataFrame = field(default_factory=PROJECTIONS.empty)
    listings: pl.DataFrame = field(default_factory=LISTINGS.empty)
    count_totals: pl.DataFrame = field(default_factory=COUNT_TOTALS.empty)
    excess: pl.DataFrame = field(default_factory=EXCESS.empty)
    count_requests: pl.DataFrame = field(default_factory=COUNT_REQUESTS.empty)
    orders: pl.DataFrame = field(default_factory=ORDERS.empty)
    shortages: pl.DataFrame = field(default_factory=SHORTAGES.empty)
    results: pl.DataFrame = field(default_factory=RESULTS.empty)
    reserves: pl.DataFrame = field(default_factory=RESERVES.empty)

    def __len__(self) -> int:
        return count_lines(self.orders)


@dataclass(frozen=True)
class Result:
    """This sums up what some batches have written, for `publish`."""

    fingerprints: dict[int, int]  # of the partitions that were planned
    policies: pl.DataFrame
    findings: pl.DataFrame
    orders: pl.DataFrame  # the `group_id` and `kind` of each

    def __len__(self) -> int:
        return self.policies.height


class Schedules(NamedTuple):
    policies: pl.DataFrame
    item_schedules: pl.DataFrame
    store_schedules: pl.DataFrame


def schedules_of(plan: Plan) -> Schedules:
    def of(members: pl.DataFrame, schema: pa.DataFrameSchema) -> pl.DataFrame:
        rows = plan.with_group(members, "warehouse_id", "family", "region")
        return rows[list(schema.columns)].sort(schema.unique)

    policies = plan.groups[list(POLICIES.columns)].sort("group_id")
    return Schedules(policies, of(plan.items, ITEM_SCHEDULES), of(plan.stores, STORE_SCHEDULES))


def check_result(schema: pa.DataFrameSchema, rows: pl.DataFrame) -> None:
    """Raise if any rows break their schema. This is the last guard before the ERP."""
    for error in schema_errors(rows, schema):
        raise CrossdockError(
            f"Nothing is published, as the computed {schema.name} fail a check "
            f"({error.schema.name}, {error.check}). This is a fault in Crossdock: report it."
        )
