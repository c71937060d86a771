"""Lines become orders. An order is one row, with its lines as lists."""

from base64 import b32encode
from functools import lru_cache
from hashlib import blake2b
from itertools import pairwise

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints, sum_by
from crossdock_core.fixed_point import to_units
from crossdock_core.frames import ORDERS
from crossdock_core.inputs.master import MasterData
from crossdock_core.orders.lanes import Lanes

# As stored in the `reasons` column; released orders keep this layout for good.
REASONS = np.dtype(
    [("cover_days", "<i2"), ("demand", "<f4"), ("safety_stock", "<f4"), ("stock", "<f4")]
)
_OF_LANE = (
    "group_id",
    "fleet_id",
    "warehouse_id",
    "partner_id",
    "partner_key",
    "plan_date",
    "own_lead_days",
)
HAS_LINES = pl.col("packs").list.len() > 0
OPTIONAL = ("shipment_id", "adjustments", "own_lead_days", "unit_costs")  # may be null


def lines_of(
    day: int, lane: Ints, item: Ints, packs: Ints, cover_days: Ints, **quantity: Ints
) -> pl.DataFrame:
    """Turn one day's lines, sorted by lane and item, into a row of lists for each lane."""
    reasons = np.zeros(len(lane), REASONS)  # bridges and the like give no `quantity`
    reasons["cover_days"] = cover_days
    for name, values in quantity.items():
        reasons[name] = to_units(values)
    lines = pl.DataFrame({"lane": lane, "items": item.astype(np.int32), "packs": packs})
    orders = lines.set_sorted("lane").group_by("lane", maintain_order=True).all()
    ends = [0, *orders["packs"].list.len().cum_sum()]
    packed = [reasons[start:end].tobytes() for start, end in pairwise(ends)]
    return orders.with_columns(
        reasons=pl.Series(packed, dtype=pl.Binary),
        day=pl.lit(day, pl.Int64),
        cut_items=pl.lit([], pl.List(pl.Int32)),
    )


def with_cuts(orders: pl.DataFrame, day: int, lane: Ints, item: Ints) -> pl.DataFrame:
    """Note on each order the items that its lane is still owed. A lane with no lines gets an empty
    order, since an edit or another batch may yet give it some."""
    if not lane.size:
        return orders
    cuts = pl.DataFrame({"lane": lane, "cut": item.astype(np.int32)}).set_sorted("lane")
    orders = orders.join(cuts.group_by("lane").all(), on="lane", how="full", coalesce=True)
    return orders.sort("lane").select(
        "lane",
        pl.col("items", "packs").fill_null([]),
        pl.col("reasons").fill_null(b""),
        day=pl.lit(day, pl.Int64),
        cut_items=pl.coalesce("cut", "cut_items"),
    )


def with_lines(days: list[pl.DataFrame], more: pl.DataFrame) -> list[pl.DataFrame]:
    """Add `more` lines to the orders of their lanes and days, or make new orders of them."""
    orders, key = pl.concat([*days, more]), ["lane", "day"]
    shared = orders.join(more, on=key, how="semi", maintain_order="left")
    return [orders.join(more, on=key, how="anti"), merged(shared, key)]


def merged(parts: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    """Make one order of all the parts that have the same `key`."""
    lists = ["items", "packs", "cut_items"]
    has_prices, prices = "unit_costs" in parts, pl.col("unit_costs")
    if "adjustments" in parts:  # lists in JSON
        notes = pl.col("adjustments").str.join("").str.replace_all('"}][{"', '"},{"', literal=True)
        parts = parts.with_columns(notes.replace("", None).over(key))
    orders = parts.group_by(key, maintain_order=True).agg(
        pl.col(lists).explode(),
        pl.exclude(*lists, "reasons", "unit_costs").drop_nulls().first(),
        *[pl.when(prices.count() > 0).then(prices.explode().implode())] * has_prices,
        "reasons",
    )
    reasons = pl.Series([b"".join(each) for each in orders["reasons"].to_list()], dtype=pl.Binary)
    return orders.with_columns(reasons=reasons).select(parts.columns)


def unpacked_reasons(packed: bytes) -> pl.DataFrame:
    reasons = pl.DataFrame(np.frombuffer(packed, REASONS))
    return reasons.with_columns(pl.col(pl.Float32).cast(pl.String).cast(pl.Float64))


def order_id(kind: str, group_id: str, partner_id: str, yymmdd: str, attempt: int) -> str:
    """Give twenty characters that depend on nothing but what the order is.

    >>> order_id("purchase", "CW/(none)", "V01", "260105", 1)
    'P260105-YMYLEGXQGI6Z'
    """
    return f"{kind[0].upper()}{yymmdd}-{_digest(group_id, partner_id, attempt)}"


@lru_cache(maxsize=2**15)  # a lane has several orders
def _digest(group_id: str, partner_id: str, attempt: int) -> str:
    digest = blake2b(f"{group_id}\0{partner_id}\0{attempt}".encode(), digest_size=10).digest()
    return b32encode(digest)[:12].decode()


def as_orders(days: list[pl.DataFrame], lanes: Lanes, notes: pl.DataFrame) -> pl.DataFrame:
    """Turn each day's `lines_of` into `ORDERS`, with their dates and ids."""
    if not sum(map(len, days)):
        return ORDERS.empty()
    orders = pl.concat(days)
    lane, day = orders["lane"].to_numpy(), orders["day"].to_numpy()
    is_purchase = lanes.kind == "purchase"

    def on(days: Ints) -> pl.Expr:
        return pl.col("plan_date") + pl.duration(days=pl.lit(days))

    start, due = (lanes.order_day(lane, day), day) if is_purchase else (day, day + lanes.lead[lane])
    orders = orders.hstack(lanes.rows[_OF_LANE][orders["lane"]]).with_columns(
        start_date=on(start),
        due_date=on(due),
        covers_until=on(lanes.next_scheduled(lane, day)),
        kind=pl.lit(lanes.kind),
        attempt=1,
        adjustments=None,
        unit_costs=None,
    )
    if not lanes.released["is_live"].all():
        dead = lanes.released.filter(~pl.col("is_live")).group_by("lane", "start_date").len("dead")
        orders = orders.join(dead, on=["lane", "start_date"], how="left", maintain_order="left")
        orders = orders.with_columns(attempt=pl.col("dead").fill_null(0) + 1)
    if notes.height:
        lists = notes["lane", "day", "adjustments"].unique(["lane", "day"])
        orders = orders.drop("adjustments")
        orders = orders.join(lists, on=["lane", "day"], how="left", maintain_order="left")
    order_ids, shipment_ids = [], []
    names = orders["group_id", "fleet_id", "partner_key", "start_date", "attempt"]
    for group, fleet, partner, start_date, attempt in names.iter_rows():
        yymmdd = f"{start_date:%y%m%d}"
        order_ids.append(order_id(lanes.kind, group, partner, yymmdd, attempt))
        is_shared = fleet != group
        shipment_ids.append(
            order_id("shipment", fleet + lanes.kind, partner, yymmdd, 1) if is_shared else None
        )
    ids = [pl.Series("order_id", order_ids), pl.Series("shipment_id", shipment_ids, pl.String)]
    return ORDERS.of(orders.hstack(ids)).cast(ORDERS)


def with_loads(orders: pl.DataFrame, lines: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    """Add each order's `volume` and `value`. A line's `order` is a row of `orders`.

    One whose item has offers counts at its own `unit_cost`.
    """
    row, item, units = (lines[name].to_numpy() for name in ("order", "item", "quantity"))
    volume, price = (master.items[name].to_numpy()[item] for name in ("volume", "unit_cost"))
    if master.offers.height and "unit_cost" in lines:
        paid = lines["unit_cost"].to_numpy()
        price = np.where(np.isin(item, master.offers["item"]) & ~np.isnan(paid), paid, price)
    return orders.with_columns(
        volume=sum_by(row, units * volume, orders.height),
        value=sum_by(row, units * price, orders.height),
    )


def map_lists(numbers: pl.Series, values: pl.Series) -> pl.Series:
    """Replace the positions in each list with the `values` at those positions."""
    positions = pl.int_range(len(values), eager=True)
    return numbers.list.eval(pl.element().replace_strict(positions, values))


def order_moves(orders: pl.DataFrame, lines: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    """Give the `MOVES` of orders that go as planned. A line's `order` is a row of `orders`."""
    is_transfer = pl.col("kind") == "transfer"
    ends = orders.select(
        "start_date",
        "due_date",
        origin=master.location_of(pl.when(is_transfer).then("warehouse_id")),
        destination=master.location_of(
            pl.when(is_transfer).then("partner_id").otherwise("warehouse_id")
        ),
    )[lines["order"]]
    arrivals = lines.select(
        "item", location=ends["destination"], date=ends["due_date"], quantity="quantity"
    )
    shipments = lines.select(
        "item", location=ends["origin"], date=ends["start_date"], quantity=-pl.col("quantity")
    )
    return pl.concat([arrivals, shipments]).drop_nulls()


def count_lines(orders: pl.DataFrame) -> int:
    return int(orders["packs"].list.len().sum())
