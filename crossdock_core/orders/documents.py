"""Lines become orders: one row per order, with its lines as lists."""

from base64 import b32encode
from dataclasses import dataclass, replace
from hashlib import blake2b

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints
from crossdock_core.inputs.chain import Chain
from crossdock_core.orders.lanes import Lanes
from crossdock_core.orders.units import to_units

_REASONS = {"demand": "demands", "stock": "stocks", "safety_stock": "safety_stocks"}
ORDERS = pl.Schema(
    {
        "order_id": pl.String(),
        "kind": pl.String(),
        "group_id": pl.String(),
        "warehouse_id": pl.String(),
        "partner_id": pl.String(),
        "start_date": pl.Date(),
        "due_date": pl.Date(),
        "attempt": pl.Int32(),
        "covers_until": pl.Date(),
        "items": pl.List(pl.Int32),
        "cut_items": pl.List(pl.Int32),
        "packs": pl.List(pl.Int64),
        "cover_days": pl.List(pl.Int16),
        "demands": pl.List(pl.Float32),
        "stocks": pl.List(pl.Float32),
        "safety_stocks": pl.List(pl.Float32),
    }
)


@dataclass(frozen=True)
class Lines:
    """Lines of one day at the warehouse, with the figures that explain them."""

    day: int
    rows: pl.DataFrame
    cuts: pl.DataFrame | None = None

    @classmethod
    def of(
        cls, day: int, lane: Ints, item: Ints, packs: Ints, cover_days: Ints, **reasons: Ints
    ) -> "Lines":
        columns = {
            "lane": lane.astype(np.int32),
            "items": item.astype(np.int32),
            "packs": packs,
            "cover_days": cover_days.astype(np.int16),
            **{
                _REASONS[name]: to_units(ticks).astype(np.float32)
                for name, ticks in reasons.items()
            },
        }
        return cls(day, pl.DataFrame(columns))

    def with_cuts(self, lane: Ints, item: Ints) -> "Lines":
        cuts = pl.DataFrame({"lane": lane, "cut_items": item}).cast(pl.Int32)
        return replace(self, cuts=cuts.group_by("lane").all())


def order_id(kind: str, group_id: str, partner_id: str, yymmdd: str, attempt: int) -> str:
    """Twenty characters that depend on nothing but what the order is.

    >>> order_id("purchase", "CW/(none)", "V01", "260105", 1)
    'P260105-YMYLEGXQGI6Z'
    """
    digest = blake2b(f"{group_id}\0{partner_id}\0{attempt}".encode(), digest_size=10).digest()
    return f"{kind[0].upper()}{yymmdd}-{b32encode(digest)[:12].decode()}"


def as_orders(lines: list[Lines], lanes: Lanes) -> pl.DataFrame:
    """Empties `lines` as it goes: they can be most of a batch's memory."""
    parts: dict[int, list[Lines]] = {}
    while lines:
        parts.setdefault(lines[-1].day, []).insert(0, lines.pop())
    listed = [_by_lane(parts.pop(day)) for day in sorted(parts)]
    if not listed:
        return ORDERS.to_frame()
    orders = pl.concat(listed).with_columns(pl.col("lane").cast(pl.Int64))
    reach = lanes.next_slot(orders["lane"].to_numpy(), orders["day"].to_numpy())

    def on(day: pl.Expr) -> pl.Expr:
        return pl.col("plan_date") + pl.duration(days=day)

    day, lead = pl.col("day"), pl.col("lead_days")
    start = day - lead if lanes.kind == "purchase" else day
    dead = lanes.released.filter(~pl.col("is_live")).group_by("lane", "start_date").len("dead")
    orders = (
        orders.with_columns(lanes.rows.drop("lane")[orders["lane"]])
        .with_columns(
            start_date=on(start), due_date=on(start + lead), covers_until=on(pl.lit(reach))
        )
        .join(dead, on=["lane", "start_date"], how="left", maintain_order="left")
        .with_columns(kind=pl.lit(lanes.kind), attempt=pl.col("dead").fill_null(0) + 1)
    )
    names = orders.select(
        "kind", "group_id", "partner_id", pl.col("start_date").dt.strftime("%y%m%d"), "attempt"
    )
    ids = pl.Series([order_id(*name) for name in names.iter_rows()], dtype=pl.String)
    return orders.with_columns(order_id=ids).select(ORDERS.names()).cast(ORDERS)


def with_item_ids(orders: pl.DataFrame, chain: Chain) -> pl.DataFrame:
    """Orders as they are stored: whole in themselves, whatever later becomes of `items`."""

    def of_items(numbers: str, column: str) -> pl.Series:
        return map_lists(orders[numbers], chain.items[column])

    return orders.drop("items", "cut_items").with_columns(
        item_ids=of_items("items", "item_id"),
        pack_sizes=of_items("items", "pack_size"),
        cut_item_ids=of_items("cut_items", "item_id"),
    )


def map_lists(numbers: pl.Series, values: pl.Series) -> pl.Series:
    return numbers.list.eval(
        pl.element().replace_strict(pl.int_range(len(values), eager=True), values)
    )


def _by_lane(parts: list[Lines]) -> pl.DataFrame:
    rows = pl.concat(part.rows for part in parts)
    if len(parts) > 1:
        rows = rows.sort("lane", "items")
    orders = rows.group_by("lane").all().sort("lane")
    none = pl.lit([], pl.List(pl.Int32))
    if (cuts := parts[0].cuts) is None:
        orders = orders.with_columns(cut_items=none)
    else:
        orders = orders.join(cuts, on="lane", how="left", maintain_order="left")
    return orders.with_columns(
        pl.col("cut_items").fill_null(none), day=pl.lit(parts[0].day, pl.Int64)
    )
