"""A long or doubtful lead time calls for safety stock and loses sales, and a large lot of a fresh
item is partly wasted. This prices both, roughly and quickly, to compare offers by."""

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats
from crossdock_core.inputs.master import MasterData
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.reorder_point import shortfall
from crossdock_core.model.safety import cycle_risk
from crossdock_core.stock.suppliers import setbacks, unmet_shares


def offer_risks(offers: pl.DataFrame, cycle: Floats, master: MasterData) -> Floats:
    """Give the annual cost of risk of each of a plan's `offers`, if it is bought every `cycle`."""
    item, supplier, lead, lasts = (
        offers[name].to_numpy() for name in ("item", "supplier", "lead_days", "lasts")
    )
    demand, holding, worth, price = (
        offers[name].to_numpy() for name in ("annual_demand", "holding", "worth", "unit_cost")
    )
    daily, variance = demand / DAYS_PER_YEAR, offers["variance"].to_numpy()
    spread, usual_days = variance * (lead + cycle), np.zeros(offers.height)
    if record := setbacks(master, item, supplier, cycle.astype(np.int64)):
        spread = spread + daily**2 * (record.more_days**2 * record.chances).sum(1)
        usual_days = record.usual_days
    per_unit = 2 * holding / demand * cycle / DAYS_PER_YEAR
    cost = cycle_risk(np.sqrt(spread), per_unit, worth) + per_unit * daily * usual_days
    life = master.items["shelf_life_days"].to_numpy()[item]
    if (fresh := np.flatnonzero(~np.isnan(life))).size:
        days = np.maximum(cycle, lasts)
        bought, sells = (daily * days + np.sqrt(spread))[fresh], (daily * life)[fresh]
        waste = (bought - sells + shortfall(sells, (variance * life)[fresh], bought)).clip(0)
        cost[fresh] += waste * (price * cycle / days)[fresh]
    annual: Floats = cost * DAYS_PER_YEAR / cycle + unmet_shares(master, supplier) * demand * worth
    return annual
