"""A planner looks at single items: their sales, their forecast, their orders and their stock."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from crossdock_core.analysis.item_days import item_days
from crossdock_core.db.line_codes import decoded_lines
from crossdock_core.desk.results import sum_or_null
from crossdock_core.desk.revisit import Revisit, Revisited
from crossdock_core.errors import UsageError
from crossdock_core.frames import MOVES
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.master import look_up
from crossdock_core.model.weekdays import WEEK
from crossdock_core.orders.documents import order_moves

MOST_SUGGESTED = 8


@dataclass(frozen=True)
class Item:
    about: dict[str, Any]
    days: pl.DataFrame
    stores: pl.DataFrame
    orders: pl.DataFrame


def days_of(
    current: Revisit, part: Revisited, item_ids: Collection[str], by_store: bool = False
) -> pl.DataFrame | None:
    """Give the `item_days` of those of some items that are in one revisited batch."""
    (batch, plan, ahead, ledger), master = part, current.context.master
    own, today = current.plan.connection, current.plan.run["plan_date"]
    wanted = master.items.filter(is_listed("item_id", item_ids))
    # Items that replace each other share their demand.
    items = master.items.join(wanted, on="successor", how="semi")
    is_wanted = pl.col("item").is_in(items["item"].implode())
    if (pairs := plan.pairs.filter(is_wanted)).is_empty():
        return None
    orders = own.frame("replayed_lines", group_ids=plan.groups["group_id"].to_list(), since=today)
    orders = orders.filter("is_planned")
    lines = decoded_lines(own, orders, master, items["item_id"].to_list())
    planned = MOVES.of(batch.within(order_moves(orders, lines, master)))
    ledger = replace(ledger.only(is_wanted), sales=ledger.sales.filter(is_wanted))
    ledger = ledger.with_moves(planned)
    history, horizon = current.context.history, current.plan.rules.horizon_days
    rows = item_days(
        plan.with_pairs(pairs), ahead.demand, ledger, master, history, horizon, by_store
    )
    return rows.join(wanted["item", "item_id"], on="item", maintain_order="left").drop("item")


def item(current: Revisit, item_id: str, store_id: str | None) -> Item:
    """Give one item's days and orders, at one store or at all together."""
    plan, master = current.plan, current.context.master
    item_id = _meant(current, item_id)
    schedules = plan.solution.item_schedules.filter(item_id=item_id)
    group_ids, parts, shelves = schedules["group_id"].to_list(), [], []
    for part in current.batches(group_ids) if group_ids else ():
        if (rows := days_of(current, part, [item_id], by_store=True)) is not None:
            shelves.append(
                rows.with_columns(store_id=look_up(master.locations, "location_id", "location"))
            )
            if (whole := days_of(current, part, [item_id])) is not None:
                parts.append(whole)
    if not shelves:
        raise UsageError(
            f"The plan has no demand for {item_id}. `crossdock show` lists the findings that say "
            "why."
        )
    places = (
        pl.concat(shelves)
        .filter(pl.col("location") < master.stores.height)
        .drop("location", "item_id")
    )
    orders = plan.connection.frame(
        "lines_of_item", item_id=item_id, group_ids=group_ids, since=plan.run["plan_date"]
    )
    days = summed_days(pl.concat(parts))
    if store_id is not None:
        if store_id not in places["store_id"]:
            raise UsageError(
                f"No store {store_id!r} has {item_id}. These do: "
                f"{', '.join(places['store_id'].unique().sort().head(MOST_SUGGESTED))}."
            )
        places = places.filter(store_id=store_id)
        orders = orders.filter(kind="transfer", partner_id=store_id)
        days = places.drop("store_id", "at_warehouse")
    day, date = pl.col("day"), (plan.run["plan_date"] + pl.duration(days="day")).alias("date")
    stores = (
        places.with_columns(date)
        .group_by("store_id", maintain_order=True)
        .agg(
            sold_in_four_weeks=pl.col("sold").filter(day >= -4 * WEEK).sum(),
            forecast_for_four_weeks=pl.col("forecast").filter(day < 4 * WEEK).sum(),
            stock=pl.col("in_stores").filter(day == 0).first(),
            arriving=pl.sum("arrives"),
            short=pl.sum("short"),
            runs_out_on=pl.col("date").filter(pl.col("short") > 1e-3).min(),
        )
    )
    about = master.items.filter(item_id=item_id).select(
        "item_id", "name", "family", "pack_size", "case_size", "lost_sale_cost"
    )
    about = about.hstack(schedules["supplier_id", "cycle_days", "unit_cost"].head(1))
    days = days.select(date, pl.exclude("day", "item_id"))
    return Item(about.row(0, named=True) | {"store_id": store_id}, days, stores, orders)


def summed_days(days: pl.DataFrame) -> pl.DataFrame:
    """Add up each item's days over the warehouses that were read apart."""
    key = ("item_id", "day")
    return days.group_by(key, maintain_order=True).agg(sum_or_null(pl.exclude(key)))


def _meant(current: Revisit, text: str) -> str:
    """Give the id of the one item that has this id or code, or these words in its name."""
    master = current.context.master
    text = str(dict(master.item_codes["code", "item_id"].rows()).get(text, text))
    if text in master.items["item_id"]:
        return text
    label = pl.concat_str("item_id", "name", separator=" ", ignore_nulls=True)
    words = (
        label.str.to_lowercase().str.contains(word, literal=True) for word in text.lower().split()
    )
    found = master.items.filter(True, *words).select("item_id", "name", label=label)
    exact = found.filter(pl.col("name").str.to_lowercase() == text.lower())
    if 1 in (exact.height, found.height):
        return str((exact if exact.height == 1 else found)["item_id"][0])
    some = "; ".join(found["label"].head(MOST_SUGGESTED))
    hint = f" Did you mean one of these? {some}." if found.height else ""
    raise UsageError(f"There is no item {text!r}.{hint}")
