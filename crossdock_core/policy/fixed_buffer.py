"""The policy for the `average` forecast keeps a fixed safety stock, sized for a fill rate."""

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Floats
from crossdock_core.demand.interface import Demand
from crossdock_core.inputs.master import MasterData
from crossdock_core.model.safety import safety_stock
from crossdock_core.policy.buffers import DAILY
from crossdock_core.policy.interface import Policy, SafetyStock
from crossdock_core.schedule.plan import Plan, sums
from crossdock_core.stock.suppliers import setbacks

# A short warehouse hits every store at once, so it gets only this share of the allowed loss.
WAREHOUSE_LOSS_SHARE = 0.5
# The stores' safety stock and pack surplus also bridge a short warehouse. In backtests, counting
# this much of them saved stock and kept the fill rate; counting all of them did not.
STORE_STOCK_CREDIT = 1 / 3


class FixedBuffer(Policy):
    weighs_money = False

    @staticmethod
    def safety_stock(plan: Plan, demand: Demand, master: MasterData) -> SafetyStock:
        return fixed_safety_stock(plan, master, np.zeros(plan.pairs.height, bool))


def fixed_safety_stock(plan: Plan, master: MasterData, follows_forecast: Bools) -> SafetyStock:
    """Size the safety stock of the items that have a fill rate, unless they follow the forecast."""
    item_follows = np.zeros(plan.items.height, bool)
    item_follows[plan.item_of] = follows_forecast
    fill_rate = np.nan_to_num(master.items["fill_rate"].to_numpy()[plan.items["item"].to_numpy()])
    in_stores = nothing = np.zeros(plan.pairs.height)
    at_warehouse = np.zeros(plan.items.height)
    if (fill_rate := fill_rate * ~item_follows).any():
        in_stores, at_warehouse = _for_fill_rates(plan, fill_rate)
    late = np.zeros(plan.items.height)
    bought = (plan.items[name].to_numpy() for name in ("item", "supplier", "cycle_days"))
    if risks := setbacks(master, *bought):
        # Without a price for a lost sale, it keeps what its supplier takes on average.
        late = (risks.mean_days * plan.items.select(DAILY).to_series().to_numpy()).round(3)
        late *= ~item_follows
    return SafetyStock(
        in_stores=in_stores,
        follows_forecast=follows_forecast,
        lost=nothing,
        lost_cost=nothing,
        level=nothing,
        for_doubt=nothing,
        at_warehouse=at_warehouse + late,
        item_follows_forecast=item_follows,
        for_setbacks=late,
    )


def _for_fill_rates(plan: Plan, fill_rates: Floats) -> tuple[Floats, Floats]:
    item, own, fill_rate = ["group", "item"], pl.col("dispersion"), pl.col("fill_rate")
    # A few weeks of one store's sales often miss its large purchases; the item's other stores
    # do not.
    pooled = sums(plan.pairs.with_columns(variance=own * DAILY), item, "variance", "annual_level")
    items = plan.items.with_columns(
        pooled.select(dispersion=pl.col("variance") / DAILY).to_series(),
        plan.pairs.group_by(item).agg(pl.min("sales_days")).sort(item)["sales_days"],
        fill_rate=fill_rates,
    )
    pairs = plan.pairs.with_columns(
        *plan.stores["lead_days", "cycle_days"][plan.store_of],
        *items["fill_rate", "pack_size"][plan.item_of],
        dispersion=pl.max_horizontal(own, items["dispersion"][plan.item_of]),
    )
    at_warehouse = items.with_columns(
        fill_rate=pl.when(fill_rate > 0).then(1 - (1 - fill_rate) * WAREHOUSE_LOSS_SHARE),
        pack_size=1.0,
    )
    in_stores = _sized(pairs)
    spare = sums(pairs.with_columns(spare=pl.col("pack_size") / 2 + in_stores), item, "spare")
    own_stock = (_sized(at_warehouse) - spare["spare"] * STORE_STOCK_CREDIT).clip(0).round(3)
    return in_stores.to_numpy(), own_stock.to_numpy()


def _sized(rows: pl.DataFrame) -> pl.Series:
    exposure = pl.col("lead_days") + pl.col("cycle_days")
    # The mean is itself an estimate, and its error adds up over the days of exposure.
    doubt = (1 + exposure / pl.col("sales_days")).fill_null(1)
    wanted = (rows["fill_rate"].fill_null(0) > 0).to_numpy()
    arguments = rows.filter(wanted).select(
        lead_demand=DAILY * pl.col("lead_days"),
        cycle_demand=DAILY * pl.col("cycle_days"),
        dispersion=pl.col("dispersion") * doubt,
        pack="pack_size",
        fill_rate="fill_rate",
    )
    stock = np.zeros(rows.height)
    stock[wanted] = safety_stock(**{column.name: column.to_numpy() for column in arguments})
    return pl.Series(stock)
