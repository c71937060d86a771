"""Each item that has offers gets its regular supplier and its price break, fleet by fleet.

The choice counts a year's goods, ordering and holding, and the risk that a long or doubtful lead
time or a short life brings. `model/sourcing.py` makes it.
"""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats
from crossdock_core.findings import combine, found, number
from crossdock_core.frames import CHOICE, WEIGHED_OFFERS
from crossdock_core.inputs.master import MasterData, look_up, row_number
from crossdock_core.model.common import LONGEST_CYCLE_DAYS
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.sourcing import CycleCosts, Market, best_sourcing
from crossdock_core.model.weekdays import SHORTEST_GAP, WEEK
from crossdock_core.schedule.groups import Grouping
from crossdock_core.schedule.plan import Plan, Previous, position_in, sums
from crossdock_core.schedule.totals import PairSums, summed, with_paid_holding

# Last night's supplier and price each stay until a change saves this share of the costs other than
# the goods, as those rest on estimates.
LOYALTY = 0.05
NEAR_BREAK = 0.85  # a cycle that covers this much of its break stays, and its lines are topped up
LAST_RESORT = 1e12  # added to the cost of an offer that wins only if no other can
CHOSEN, DEARER, KEPT_OUT = "chosen", "costs more", "saves too little to change"
TOO_LONG, NOT_IN_FORCE = "would not sell in time", "not in force today"
_LINE = ["group", "item"]
_ITEMS_AT_ONCE = 500  # whose stores are unpacked, to bound the memory
# Gives the annual cost of risk of some offers, at their cycles in days.
OfferRisks = Callable[[pl.DataFrame, Floats, MasterData], Floats]
_DAILY = pl.col("annual_demand") / DAYS_PER_YEAR


def with_best_offers(
    plan: Plan, offered: pl.DataFrame, previous: Previous, grouping: Grouping, risks: OfferRisks
) -> Plan:
    """Add the plan up again on the chosen terms. `offered` has the `OFFERED_ITEMS`."""
    master = grouping.master
    if (rows := _options(plan, offered, previous, master)).is_empty():
        return plan
    rows = _with_overflow(_with_falls(_with_cycle_limits(rows, master)))
    rows = rows.with_columns(risk_cost=risks(rows, _cycle_costs(rows).economic_days, master))
    weighed = pl.concat(_weighed(part, master) for part in rows.partition_by("fleet_id"))
    weighed = weighed.filter("has_offers").sort(*_LINE, ~pl.col("is_chosen"), "total", "offer")
    is_near = pl.col("is_old_price") & (pl.col("old_days") >= NEAR_BREAK * pl.col("break_days"))
    within = (pl.col("capacity_days") + 1e-9).clip(WEEK, LONGEST_CYCLE_DAYS).cast(pl.Int64)
    is_within = (pl.col("cycle_days") <= within) & (pl.col("overflow_cost") > 0)
    choices = weighed.with_columns(
        most_days=pl.when(is_within).then(within),
        offer=pl.when(~pl.col("is_own")).then("offer"),
        least_days=pl.min_horizontal(
            "break_days", "max_cycle_days", pl.when(is_near).then("old_days")
        ),
        offers=pl.struct(WEIGHED_OFFERS.names()).struct.json_encode().str.join(",").over(_LINE),
    ).unique(_LINE, keep="first")
    choices = choices.with_columns(offers="[" + pl.col("offers") + "]")
    items = plan.items[*_LINE, "annual_demand", "annual_level"].join(
        choices[*_LINE, *CHOICE, "unit_cost"], on=_LINE, how="left", maintain_order="left"
    )
    dearer = items.select(*_LINE, dearer=items["unit_cost"] - plan.items["unit_cost"])
    more = _more_holding(plan, dearer.filter(pl.col("dearer") != 0), offered)
    stores = plan.stores.with_columns(pl.col("store_holding") + more, part=0)
    items = items.drop("unit_cost")
    findings = combine([plan.findings, _unreachable_warnings(choices, master)])
    plan = replace(summed(PairSums(items, stores, plan.pairs), grouping), findings=findings)
    return with_paid_holding(plan, master)


def _unreachable_warnings(choices: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    message = pl.format(
        "Is {}, of which this warehouse's share is {}: less than a case or the minimum quantity, "
        "so none is bought from this supplier. Raise it, or add another offer.",
        number("weekly_capacity"),
        number(pl.col("weekly_capacity") * _share(master)),
    )
    rows = choices.filter("is_unreachable")
    return found(rows, "warning", "offers", "weekly_capacity", message, ["item_id", "supplier_id"])


def _more_holding(plan: Plan, dearer: pl.DataFrame, offered: pl.DataFrame) -> Floats:
    """Give what each store's holding rises by, as it is charged on the price that is paid."""
    more, each = np.zeros(plan.stores.height), ["store", "rate_at_store"]
    for some in dearer.iter_slices(_ITEMS_AT_ONCE):
        pairs = some.join(offered[*_LINE, *each], on=_LINE, maintain_order="left").explode(each)
        costs = pairs["rate_at_store"] * pairs["dearer"] / 2
        np.add.at(more, position_in(plan.stores, pairs, "store"), costs.to_numpy())
    return more


def _options(
    plan: Plan, offered: pl.DataFrame, previous: Previous, master: MasterData
) -> pl.DataFrame:
    """Give a row for each offer of each group item, and for the other items of those suppliers."""
    demand, holding = pl.col("annual_demand"), ("holding_cost", "holding_rate")
    totals = offered.drop("store", "rate_at_store").with_columns(has_offers=True)
    items = (
        plan.with_group(plan.items, "fleet_id", "warehouse", "plan_date")
        .filter(demand > 0)
        .join(totals, on=_LINE, how="left", maintain_order="left")
        .with_columns(pl.col("variance").fill_null(0), pl.col("has_offers").fill_null(False))
        .with_columns(own_cost="unit_cost", part=demand / demand.sum().over("warehouse", "item"))
    )
    terms = [name for name in master.offers.columns if name != "item" and name in items]
    offers = master.offers.with_columns(offer=row_number())
    rows = items.filter("has_offers").drop("offer", *terms).join(offers, on="item")
    others = items.filter(~pl.col("has_offers")).join(rows, on=["fleet_id", "supplier"], how="semi")
    others = others.with_columns(min_quantity="min_order_quantity", is_own=True)
    today = pl.col("plan_date").cast(pl.Int64)
    old = previous.items.select(
        "group_id", "item_id", old_id="supplier_id", old_cost="unit_cost", old_days="cycle_days"
    )
    stores = plan.with_group(plan.stores, "fleet_id")
    trucks = stores.with_columns(
        pl.col("order_cost") * pl.struct("fleet_id", "store").is_first_distinct()
    )
    trucks = sums(trucks, ["fleet_id"], "order_cost", "store_holding").select(
        "fleet_id",
        store_days=DAYS_PER_YEAR * (pl.col("order_cost") / pl.col("store_holding")).sqrt(),
    )

    def holding_cost(cost: pl.Expr, rate: pl.Expr) -> pl.Expr:
        return cost + rate * pl.col("unit_cost")

    here = holding_cost(*(look_up(master.warehouses, name, "warehouse") for name in holding))
    there = pl.when("has_offers").then(holding_cost(*(pl.col(f"store_{n}") for n in holding)))
    return (
        pl.concat([rows, others], how="diagonal")
        .filter(pl.col("last").fill_null(today) >= today)
        .join(old, on=["group_id", "item_id"], how="left")
        .join(trucks, on="fleet_id")
        .with_columns(
            *(look_up(master.suppliers, n, "supplier") for n in ("supplier_id", "lead_days")),
            supplier_cost=look_up(master.suppliers, "order_cost", "supplier"),
            gap=pl.lit(pl.Series(SHORTEST_GAP)).gather(
                look_up(master.suppliers, "weekdays", "supplier")
            ),
            # Goods wait wherever that is cheaper.
            holding=pl.min_horizontal(here * demand, there) / 2,
            goods=demand * pl.col("unit_cost"),
            is_in_force=pl.col("first").fill_null(today) <= today,
        )
        .with_columns(is_old=(pl.col("supplier_id") == pl.col("old_id")).fill_null(False))
        .with_columns(
            is_old_price=pl.col("is_old") & pl.col("unit_cost").eq_missing(pl.col("old_cost"))
        )
        .sort("supplier", "item", "group", "offer")
    )


def _with_cycle_limits(rows: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    """Add the days that each offer's least quantity lasts, and those in which it must sell."""
    case = pl.col("case_size")
    least = (pl.col("min_quantity") / case - 1e-9).ceil().clip(1) * case
    until = (look_up(master.items, "buy_until", "item") - pl.col("plan_date")).dt.total_days()
    is_break = pl.col("min_quantity") > pl.col("min_order_quantity")
    most = pl.col("max_cycle_days").clip(pl.col("gap"))
    in_time = pl.min_horizontal(most, until, pl.when(master.is_replaced).then(0))
    rows = rows.with_columns(lasts=least / _DAILY, max_cycle_days=most)
    days = (pl.col("lasts") - 1e-9).ceil().clip(1, most).cast(pl.Int64)
    # No item comes more often than the stores' trucks leave.
    trucks = pl.col("store_days").fill_nan(1).clip(1, most).cast(pl.Int64)
    step = pl.when(pl.col("gap") == WEEK).then(WEEK).otherwise(1)
    weekly = (pl.col("weekly_capacity") * _share(master) / case + 1e-9).floor() * case
    return rows.with_columns(
        break_days=pl.when(pl.col("min_quantity") > 0).then(days).otherwise(1),
        least_days=pl.max_horizontal(days, trucks).clip(upper_bound=most // step * step),
        is_too_long=is_break & (pl.col("lasts") > in_time),
        is_unreachable=(least > weekly + 1e-9).fill_null(False),
        capacity_days=(weekly * pl.col("part") / _DAILY).fill_null(np.inf),
        worth=look_up(master.items, "lost_sale_cost", "item").fill_null(pl.col("own_cost")),
    )


def _with_falls(rows: pl.DataFrame) -> pl.DataFrame:
    """Mark the breaks of which less than half would sell before a lower price starts."""
    later = rows.filter(~pl.col("is_in_force"), pl.col("weekly_capacity").is_null())
    pairs = rows.join(later[*_LINE, "first", "unit_cost", "min_quantity"], on=_LINE).filter(
        pl.col("min_quantity") > pl.col("min_order_quantity"),
        pl.col("min_quantity_right") <= pl.col("min_quantity"),
        pl.col("unit_cost_right") < pl.col("unit_cost"),
        pl.col("first_right") - pl.col("plan_date").cast(pl.Int64) < pl.col("lasts") / 2,
    )
    marked = pairs.select("group", "offer", is_before_fall=pl.lit(True)).unique()
    return rows.join(marked, on=["group", "offer"], how="left", maintain_order="left")


def _share(master: MasterData) -> pl.Expr:
    return pl.lit(master.capacity_shares).gather("warehouse")


def _with_overflow(rows: pl.DataFrame) -> pl.DataFrame:
    """Price what exceeds a capacity at the cheapest offer that has none, or as a lost sale."""
    is_open = pl.col("capacity_days").is_infinite() & pl.col("is_in_force")
    is_open &= pl.col("min_quantity") <= pl.col("min_order_quantity")

    def cheapest(column: str) -> pl.Expr:
        return pl.col(column).filter(is_open).sort_by(pl.col("goods").filter(is_open)).first()

    lost = pl.col("annual_demand") * (pl.col("own_cost") + pl.col("worth"))
    nexts = rows.group_by(_LINE).agg(
        next_goods=cheapest("goods"), next_cost=cheapest("supplier_cost")
    )
    return rows.join(nexts, on=_LINE, maintain_order="left").with_columns(
        overflow_cost=(pl.col("next_goods").fill_null(lost) - pl.col("goods")).clip(0),
        overflow_order_cost=(pl.col("next_cost") + pl.col("order_cost")).fill_null(0),
    )


def _cycle_costs(rows: pl.DataFrame) -> CycleCosts:
    return CycleCosts(*(rows[field.name].to_numpy() for field in fields(CycleCosts)))


def _weighed(rows: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    """Choose for one fleet, and give every offer its costs and its verdict."""
    cycles = _cycle_costs(rows)
    is_barred = pl.any_horizontal(
        ~pl.col("is_in_force"), "is_too_long", "is_before_fall", "is_unreachable", "is_last_resort"
    ).fill_null(False)
    rows = rows.with_columns(at_best=cycles.at(cycles.economic_days[:, None])[:, 0])
    estimates = pl.col("risk_cost") + pl.col("at_best")
    loyalty = LOYALTY * estimates.min().over(_LINE) * pl.sum_horizontal("is_old", "is_old_price")
    # An offer that only matches the item's own row does not replace it.
    others = pl.col("risk_cost") - loyalty + is_barred * LAST_RESORT - pl.col("is_own") * 1e-6
    suppliers, supplier = np.unique(rows["supplier"].to_numpy(), return_inverse=True)
    cost, minimum, weekdays = master.suppliers[suppliers][
        "order_cost", "min_order_value", "weekdays"
    ]
    best = best_sourcing(
        Market(
            np.unique(rows["item"] * 2**32 + rows["group"], return_inverse=True)[1],
            supplier,
            rows["goods"].to_numpy(),
            rows.select(others).to_series().to_numpy(),
            cycles,
            cost.to_numpy(),
            minimum.to_numpy(),
            SHORTEST_GAP[weekdays],
        )
    )
    days, is_chosen = best.cycle_days, np.isin(np.arange(rows.height), best.chosen)
    overflow = cycles.overflow_cost * cycles.overflow(days[:, None])[:, 0]
    holding = cycles.holding * days / DAYS_PER_YEAR
    costs = ("purchase_cost", "ordering_cost", "holding_cost", "risk_cost")
    total = pl.col("total")
    verdict = (
        pl.when("is_chosen")
        .then(pl.lit(CHOSEN))
        .when(~pl.col("is_in_force"))
        .then(pl.lit(NOT_IN_FORCE))
        .when("is_too_long")
        .then(pl.lit(TOO_LONG))
        .when("is_before_fall")
        .then(pl.lit("a lower price comes soon"))
        .when("is_unreachable")
        .then(pl.lit("exceeds its own capacity"))
        .when("is_last_resort")
        .then(pl.lit("has no price"))
        .when(total >= total.filter("is_chosen").first().over(_LINE))
        .then(pl.lit(DEARER))
        .when(pl.col("is_old_price").filter("is_chosen").first().over(_LINE))
        .then(pl.lit(KEPT_OUT))
        .otherwise(pl.lit("costs more with the supplier's other items"))
    )
    return (
        rows.with_columns(
            is_chosen=is_chosen,
            cycle_days=days,
            purchase_cost=rows["goods"] + overflow,
            ordering_cost=cycles.at(days[:, None])[:, 0] - overflow - holding + best.shared_cost,
            holding_cost=holding,
        )
        .with_columns(pl.col(costs).round(2), total=pl.sum_horizontal(costs))
        .with_columns(verdict=verdict)
    )


def weighed_offers(item_schedules: pl.DataFrame | None) -> pl.DataFrame:
    """Unpack some item schedules' `offers` into `WEIGHED_OFFERS`, with their groups and items."""
    ids = dict.fromkeys(("group_id", "item_id"), pl.String())
    if item_schedules is None or not item_schedules["offers"].count():
        return pl.DataFrame(schema=ids | WEIGHED_OFFERS)
    offers = pl.col("offers").str.json_decode(pl.List(pl.Struct(WEIGHED_OFFERS)))
    rows = item_schedules.drop_nulls("offers").select(*ids, offers)
    return rows.explode("offers").unnest("offers")
