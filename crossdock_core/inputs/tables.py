"""The one definition of each input table. Readers, checks, templates and the manual follow it."""

from dataclasses import dataclass
from typing import Literal

import polars as pl

from crossdock_core.model.common import LONGEST_CYCLE_DAYS

Kind = Literal["text", "number", "integer", "date", "boolean"]
DTYPES: dict[Kind, pl.DataType] = {
    "text": pl.String(),
    "number": pl.Float64(),
    "integer": pl.Float64(),  # so that 2.9 is reported, not rounded
    "date": pl.Date(),
    "boolean": pl.Boolean(),
}
MOST_UNITS = 1e9
MOST_MONEY = 1e15
MOST_LEAD_DAYS = 730


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    meaning: str
    required: bool = False
    bounds: tuple[float, float] | None = None


@dataclass(frozen=True)
class Table:
    name: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    named_by: tuple[str, ...] = ()  # what tells its rows apart in a message, if it has no key
    one_of: tuple[str, ...] = ()

    @property
    def schema(self) -> pl.Schema:
        return pl.Schema({column.name: DTYPES[column.kind] for column in self.columns})

    @property
    def location_column(self) -> str:
        return "store_id" if "store_id" in self.schema else "location_id"

    def empty(self) -> pl.DataFrame:
        return pl.DataFrame(schema=self.schema)


def _id(name: str, meaning: str) -> Column:
    return Column(name, "text", meaning, required=True)


def _cost(name: str, meaning: str, required: bool = False) -> Column:
    return Column(name, "number", meaning, required, (0, MOST_MONEY))


def _lead_days(meaning: str) -> Column:
    return Column("lead_days", "integer", meaning, bounds=(0, MOST_LEAD_DAYS))


_HOLDING = (
    _cost("holding_cost", "Cost of holding one unit for a year"),
    _cost("holding_rate", "The same as a share of `unit_cost`, such as 0.25. The two add up"),
)
_HOLDING_NAMES = tuple(column.name for column in _HOLDING)
_ACTIVE = Column("active", "boolean", "False keeps it out of every plan. Default: true")
_ITEM = _id("item_id", "An item")
_STORE = _id("store_id", "A store")
_LOCATION = _id("location_id", "A store or a warehouse")

WAREHOUSES = Table(
    "warehouses",
    (
        _id("warehouse_id", "Must differ from every `store_id`"),
        *_HOLDING,
        Column("timezone", "text", "Such as `America/Chicago`. Default: the `timezone` setting"),
    ),
    key=("warehouse_id",),
    one_of=_HOLDING_NAMES,
)
STORES = Table(
    "stores",
    (
        _STORE,
        Column("warehouse_id", "text", "Its warehouse. Needed when there are several"),
        Column("region", "text", "Used by `--by region`"),
        _cost("order_cost", "Cost of one delivery, whatever it carries", required=True),
        *_HOLDING,
        _lead_days("Calendar days from warehouse to store. Default: 0"),
        Column("delivery_days", "text", "Weekdays of arrival: `Mon,Thu`, `Mon-Fri`. Default: all"),
        Column("opened_on", "date", "Earlier days do not count as sales history"),
        _ACTIVE,
    ),
    key=("store_id",),
    one_of=_HOLDING_NAMES,
)
ITEMS = Table(
    "items",
    (
        _ITEM,
        Column("family", "text", "Used by `--by family`"),
        Column("supplier_id", "text", "Default: a supplier of its own, named like the item"),
        _cost("order_cost", "Cost of having the item on a purchase", required=True),
        _cost("unit_cost", "What holding rates apply to. Default: 0"),
        Column("pack_size", "number", "Units in a pack. Default: 1", bounds=(1e-6, MOST_UNITS)),
        Column("min_order_quantity", "number", "Fewest units to purchase", bounds=(0, MOST_UNITS)),
        Column(
            "max_cycle_days",
            "integer",
            "Shelf life: the greatest age that a schedule may let a unit reach",
            bounds=(1, 100 * LONGEST_CYCLE_DAYS),
        ),
        Column("fill_rate", "number", "Overrides the setting; 0 for none", bounds=(0, 0.9999)),
        Column("listed_on", "date", "Earlier days do not count as sales history"),
        _ACTIVE,
    ),
    key=("item_id",),
)
SUPPLIERS = Table(
    "suppliers",
    (
        _id("supplier_id", "A supplier"),
        _cost("order_cost", "Cost of one purchase, on top of its items' costs. Default: 0"),
        _lead_days("Calendar days from order to arrival. Default: 0"),
        Column("delivery_days", "text", "Weekdays of arrival at the warehouse. Default: all"),
    ),
    key=("supplier_id",),
)
DEMAND = Table(
    "demand",
    (_ITEM, _STORE, Column("annual_demand", "number", "Units a year", True, (0, MOST_MONEY))),
    key=("item_id", "store_id"),
)
SALES = Table(
    "sales",
    (
        _ITEM,
        _STORE,
        Column("sale_date", "date", "The warehouse's local date", required=True),
        Column("quantity", "number", "Units; negative for returns", True, (-1e12, 1e12)),
    ),
    named_by=("item_id", "store_id"),
)
STOCK = Table(
    "stock",
    (
        _LOCATION,
        _ITEM,
        Column("on_hand", "number", "Units counted", True, (-MOST_UNITS, MOST_UNITS)),
        Column("as_of", "date", "The count holds at the start of this day", required=True),
    ),
    key=("location_id", "item_id"),
)
OPEN_ORDERS = Table(
    "open_orders",
    (
        _LOCATION,
        _ITEM,
        Column("quantity", "number", "Units on their way", True, (0, MOST_UNITS)),
        Column("due_date", "date", "Day of arrival", required=True),
        Column("reference", "text", "A row with our `order_id` or `erp_reference` is skipped"),
    ),
    named_by=("location_id", "item_id", "due_date"),
)
CLOSURES = Table(
    "closures",
    (
        Column("closed_date", "date", "A day with no deliveries", required=True),
        Column("location_id", "text", "A store or a warehouse"),
        Column("supplier_id", "text", "A supplier"),
    ),
    named_by=("closed_date", "location_id", "supplier_id"),
    one_of=("location_id", "supplier_id"),
)

TABLES = {
    table.name: table
    for table in (WAREHOUSES, STORES, ITEMS, SUPPLIERS, DEMAND, SALES, STOCK, OPEN_ORDERS, CLOSURES)
}
