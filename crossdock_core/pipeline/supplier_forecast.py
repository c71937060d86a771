"""This tells each supplier what to expect in the next thirteen weeks."""

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints
from crossdock_core.dates import epoch_day, epoch_days
from crossdock_core.demand.forecast import Forecast
from crossdock_core.fixed_point import to_units
from crossdock_core.frames import SUPPLIER_FORECAST
from crossdock_core.inputs.master import look_up
from crossdock_core.model.weekdays import WEEK
from crossdock_core.schedule.groups import Grouping
from crossdock_core.stock.results import monday_of
from crossdock_core.stock.sell_through import last_order_day
from crossdock_core.stock.supply import NEVER

WEEKS = 13
_LINE = ["group_id", "item_id"]


def supplier_forecast(
    lines: pl.DataFrame,
    schedules: pl.DataFrame,
    policies: pl.DataFrame,
    ahead: Forecast,
    grouping: Grouping,
    horizon: int,
) -> pl.DataFrame:
    """Give the `SUPPLIER_FORECAST` of the items that `ahead` has, by the Monday of each order.

    Within the horizon that is the purchase `lines`. After it, each scheduled purchase brings what
    the forecast needs until the next, beyond the `reserve` of the item's schedule, in whole cases.
    """
    master = grouping.master
    pairs = ahead.rates.select(
        "pair",
        look_up(master.items, "item_id", "item"),
        look_up(master.stores, "lead_days", "location"),
        look_up(grouping.groups, "group_id", grouping.group_of("item", "location")),
    )
    usual = master.suppliers.unique("supplier_id", keep="first")["supplier_id", "lead_days"]
    items = (
        master.numbered(schedules.join(pairs, on=_LINE, how="semi"), "warehouse_id")
        .join(policies["group_id", "anchor_date", "plan_date"], on="group_id")
        .join(usual, on="supplier_id")
        .filter(
            pl.col("reserve").is_not_null(),
            plan_date=look_up(master.locations, "plan_date", "location"),
        )
        .with_columns(
            look_up(master.items, "case_size", "item"), last=last_order_day(master, "location")
        )
    )
    is_own = pl.col("supplier_id") == look_up(master.items, "supplier_id", "item")
    own_lead = look_up(master.suppliers, "lead_days", look_up(master.items, "supplier", "item"))
    items = items.with_columns(lead_days=pl.when(is_own).then(own_lead).otherwise("lead_days"))
    lines = lines.join(pairs, on=_LINE, how="semi")
    pairs = pairs.join(items.select(_LINE).with_row_index("row"), on=_LINE)
    pair, row, road = (pairs[name].to_numpy() for name in ("pair", "row", "lead_days"))
    lead, cycle, reserve, case = (
        items[n].to_numpy() for n in ("lead_days", "cycle_days", "reserve", "case_size")
    )
    today, last = epoch_days(items["plan_date"]), items["last"].fill_null(NEVER).to_numpy()
    anchor = epoch_days(items["anchor_date"]) + items["phase_days"].fill_null(0).to_numpy() - today

    def bought_before(day: Ints) -> Floats:
        until = np.minimum(day, last + 1).clip(0) + lead
        until += (anchor - until) % cycle
        needed = np.bincount(
            row, to_units(ahead.demand.expected(pair, 0, until[row] + road)), len(lead)
        )
        has_one = until - cycle - lead >= horizon
        return np.asarray(np.ceil((needed - reserve).clip(0) / case - 1e-6) * case * has_one)

    weeks = monday_of(epoch_day(master.plan_date)) + WEEK * np.arange(WEEKS + 1)
    later = np.diff([bought_before(monday - today) for monday in weeks], axis=0)
    mondays = pl.Series("order_date", weeks).cast(pl.Date)
    parts = [
        items.select("supplier_id", "item_id", "unit_cost", order_date=monday, quantity=quantity)
        for monday, quantity in zip(mondays, later, strict=False)
    ]
    lines = lines.filter(pl.col("order_date") < mondays[-1])
    rows = pl.concat([*parts, lines[parts[0].columns]]).filter(pl.col("quantity") > 0)
    totals = rows.group_by(
        "supplier_id", "item_id", week=pl.col("order_date").dt.truncate("1w")
    ).agg(pl.sum("quantity").round(6), value=pl.col("quantity").dot("unit_cost").round(6))
    return SUPPLIER_FORECAST.of(totals).sort("supplier_id", "item_id", "week")
