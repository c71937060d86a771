"""Stock beyond what the schedule needs: pack surplus and safety stock, and what each costs."""

from dataclasses import replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats
from crossdock_core.demand.interface import Demand
from crossdock_core.findings import combine, found, number
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.safety import safety_stock
from crossdock_core.model.weekdays import LONGEST_GAP
from crossdock_core.policy.echelon import echelon_of
from crossdock_core.policy.service import ServiceModel, follows_forecast
from crossdock_core.schedule.plan import Plan, position_in, sums

_DAILY = pl.col("annual_level") / DAYS_PER_YEAR
BUFFER_COSTS = (
    "pack_surplus_cost",
    "safety_stock_cost",
    "expected_stock_value",
    "lost",
    "lost_cost",
)
_FILL_RATE = pl.col("fill_rate")
# A short warehouse hits every store at once, so it gets only this share of the allowed loss.
WAREHOUSE_LOSS_SHARE = 0.5
# The stores' safety stock and pack surplus also bridge a short warehouse. In backtests, counting
# this much of them saved stock and kept the fill rate; counting all of them did not.
STORE_STOCK_CREDIT = 1 / 3


def with_buffers(plan: Plan, demand: Demand, master: MasterData, is_auto: bool) -> Plan:
    """Add `safety_stock` to the pairs and items, and the `BUFFER_COSTS` to the items. Where it
    `follows_forecast`, this is tonight's, and each order will have its own."""
    columns = [look_up(master.items, name, "item") for name in ("pack_size", "fill_rate")]
    follows = follows_forecast(master) if is_auto else pl.lit(False)
    pairs = plan.pairs.with_columns(*columns, safety_stock=0.0, follows_forecast=follows)
    of_item, item_follows = (
        position_in(plan.items, pairs, "item"),
        np.zeros(plan.items.height, bool),
    )
    item_follows[of_item] = pairs["follows_forecast"].to_numpy()
    minimum = look_up(master.items, "min_order_quantity", "item")
    items = plan.items.with_columns(
        *columns, minimum, safety_stock=0.0, follows_forecast=item_follows
    )
    steady = _FILL_RATE.fill_null(0) * ~pl.col("follows_forecast")
    pairs, items = pairs.with_columns(steady), items.with_columns(steady)
    if (items["fill_rate"] > 0).any():
        pairs, items = _with_safety_stock(pairs, items, plan.stores)
    lost = lost_cost = np.zeros(pairs.height)
    if item_follows.any():
        service = ServiceModel(replace(plan, pairs=pairs), demand, master)
        in_stores, at_warehouse, lost = expected_buffers(service, plan)
        lost_cost = lost * service.lost_sale_cost
        pairs, items = (
            rows.with_columns(pl.col("safety_stock") + pl.Series(more))
            for rows, more in ((pairs, in_stores), (items, at_warehouse))
        )

    def costs(
        rows: pl.DataFrame, scheduled: pl.Expr, surplus: pl.Expr, unit_holding: str
    ) -> pl.DataFrame:
        units = scheduled + surplus + pl.col("safety_stock")
        return rows.select(
            pack_surplus_cost=surplus * pl.col(unit_holding),
            safety_stock_cost=pl.col("safety_stock") * pl.col(unit_holding),
            expected_stock_value=units * look_up(master.items, "unit_cost", "item"),
        )

    # Rounding up leaves half a pack in the store on average, and a minimum half of its excess.
    excess = (pl.col("min_order_quantity") - _DAILY * pl.col("cycle_days")).clip(0)
    t = items["cycle_days"].to_numpy()[of_item]
    u = plan.stores["cycle_days"].to_numpy()[position_in(plan.stores, pairs, "store")]
    cycle_stock = _DAILY * pl.Series(t - np.gcd(t, u) + u) / 2  # at the warehouse, then the store
    of_pairs = costs(pairs, cycle_stock, pl.col("pack_size") / 2, "store_unit_holding")
    own = costs(items, pl.lit(0.0), excess / 2, "warehouse_unit_holding")
    items = items.with_columns(
        pl.Series(part.name, np.bincount(of_item, part, items.height), pl.Float64)
        + own.get_column(part.name, default=0)
        for part in of_pairs.with_columns(lost=lost, lost_cost=lost_cost)
    )
    return replace(plan, items=items, pairs=pairs)


def with_buffer_costs(plan: Plan, items: pl.DataFrame, is_auto: bool) -> Plan:
    """Add up the `BUFFER_COSTS` of every batch's `items` for their groups."""
    totals = sums(items.sort("group", "item"), ["group"], "annual_level", *BUFFER_COSTS)
    groups = plan.groups.join(totals, on="group", maintain_order="left").with_columns(
        expected_fill_rate=pl.when(is_auto).then(1 - pl.col("lost") / pl.col("annual_level")),
        expected_lost_sales_cost=pl.when(is_auto).then("lost_cost"),
    )
    return replace(plan, groups=groups)


def expected_buffers(service: ServiceModel, plan: Plan) -> tuple[Floats, Floats, Floats]:
    """Tonight's safety stock of each pair and of each item, and each pair's lost sales a year."""
    every, items = np.arange(plan.pairs.height), plan.items
    exposure = service.transfer(every, 0, service.cycle)
    in_stores = service.safety_stock(every, exposure)
    lost = service.lost_share(every, exposure, in_stores) * plan.pairs["annual_level"].to_numpy()
    lead, cycle = (items[name].to_numpy() for name in ("lead_days", "cycle_days"))
    system = echelon_of(service, np.arange(items.height), lead, cycle)
    return in_stores.clip(0), system.safety_stock, lost


def shelf_life_warnings(plan: Plan, master: MasterData) -> pl.DataFrame:
    """What a schedule cannot see: packs, minimums and uneven weekdays that outlast an item."""
    life = pl.col("max_cycle_days")
    perishable = plan.items.join(master.items.filter("has_shelf_life"), on="item", how="semi")
    if perishable.is_empty():
        return combine([])
    longest_gap = pl.lit(pl.Series(LONGEST_GAP)).gather(look_up(master.stores, "weekdays", "store"))
    pairs = plan.pairs.join(
        perishable.select("group", "item", "group_id", "item_id", life), on=["group", "item"]
    ).with_columns(look_up(master.stores, "store_id", "store"))

    def worst_store(days: pl.Expr) -> pl.DataFrame:
        too_long = pairs.with_columns(days=days).filter(pl.col("days") > life)
        return too_long.sort("days", "store").unique(["group", "item"], keep="last")

    minimums = perishable.with_columns(days=pl.col("min_order_quantity") / _DAILY)
    # The schedule keeps the cycles within the shelf life, but these days come on top.
    cycles = plan.stores.select("group", "store", "lead_days", served="cycle_days")
    warehouse = perishable.select(
        "group", "item", "cycle_days", bought="lead_days", spare=pl.col("safety_stock") / _DAILY
    )
    pairs = (
        pairs.drop("lead_days", "cycle_days", strict=False)
        .join(cycles, on=["group", "store"])
        .join(warehouse, on=["group", "item"])
    )
    t, u = (pairs[name].to_numpy() for name in ("cycle_days", "served"))
    pairs = pairs.with_columns(scheduled=t - np.gcd(t, u) + u)
    age = (
        pl.col("scheduled")
        + pl.col("bought")
        + pl.col("lead_days")
        + (pl.col("spare") + pl.col("safety_stock") / _DAILY).floor()
    )
    cases = {
        "lead_days": (
            worst_store(age),
            pl.format(
                "With lead times and safety stock, a unit can be {} days old at store {}",
                number("days", 0),
                "store_id",
            ),
            "Lower max_cycle_days if it is the true shelf life, or expect waste.",
        ),
        "pack_size": (
            worst_store(pl.col("pack_size") / _DAILY),
            pl.format("A pack lasts {} days at store {}", number("days", 0), "store_id"),
            "Use a smaller pack, or expect waste.",
        ),
        "min_order_quantity": (
            minimums.filter(pl.col("days") > life),
            pl.format("The minimum order lasts {} days", number("days", 0)),
            "Lower it, or expect waste.",
        ),
        "max_cycle_days": (
            worst_store(longest_gap),
            pl.format("Store {} can go {} days between its delivery days", "store_id", "days"),
            "Add a delivery day, or expect waste.",
        ),
    }
    return combine(
        found(
            rows,
            "warning",
            "items",
            "max_cycle_days" if column == "lead_days" else column,
            pl.format("{}, beyond max_cycle_days ({}). " + remedy, fact, life),
            ["item_id"],
        )
        for column, (rows, fact, remedy) in cases.items()
    )


def _with_safety_stock(
    pairs: pl.DataFrame, items: pl.DataFrame, stores: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    item = ["group", "item"]
    # A few weeks of one store's sales often miss its large purchases; the item's other stores
    # do not.
    own = pl.col("dispersion")
    pooled = sums(pairs.with_columns(variance=own * _DAILY), item, "variance", "annual_level")
    pooled = pooled.select(*item, pooled=(pl.col("variance") / _DAILY))
    pairs = (
        pairs.join(pooled, on=item, maintain_order="left")
        .join(
            stores.select("group", "store", "lead_days", "cycle_days"),
            on=["group", "store"],
            maintain_order="left",
        )
        .with_columns(dispersion=pl.max_horizontal(own, "pooled"))
    )
    store_side = pairs.group_by(item).agg(pl.min("sales_days"))
    items = items.join(pooled, on=item, maintain_order="left").join(
        store_side, on=item, maintain_order="left"
    )
    at_warehouse = items.with_columns(
        dispersion="pooled",
        fill_rate=pl.when(_FILL_RATE > 0).then(1 - (1 - _FILL_RATE) * WAREHOUSE_LOSS_SHARE),
        pack_size=1.0,
    )
    pairs = pairs.with_columns(safety_stock=_sized(pairs))
    spare = pairs.with_columns(spare=pl.col("safety_stock") + pl.col("pack_size") / 2)
    in_stores = sums(spare, item, "spare")["spare"]
    own_stock = (_sized(at_warehouse) - in_stores * STORE_STOCK_CREDIT).clip(0).round(3)
    return pairs, items.with_columns(safety_stock=own_stock)


def _sized(rows: pl.DataFrame) -> pl.Series:
    exposure = pl.col("lead_days") + pl.col("cycle_days")
    # The mean is itself an estimate, and its error adds up over the days of exposure.
    doubt = (1 + exposure / pl.col("sales_days")).fill_null(1)
    wanted = (rows["fill_rate"].fill_null(0) > 0).to_numpy()
    arguments = rows.filter(wanted).select(
        lead_demand=_DAILY * pl.col("lead_days"),
        cycle_demand=_DAILY * pl.col("cycle_days"),
        dispersion=pl.col("dispersion") * doubt,
        pack="pack_size",
        fill_rate="fill_rate",
    )
    stock = np.zeros(rows.height)
    stock[wanted] = safety_stock(**{column.name: column.to_numpy() for column in arguments})
    return pl.Series(stock)
