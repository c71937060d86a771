"""Under the `tailored` policy, each item and each store of a group gets a cycle of its own."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from crossdock_core.arrays import NO_LIMIT, Ints, ceil_div, least_by
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.settings import Rules
from crossdock_core.model.bound import relax
from crossdock_core.model.common import LONGEST_CYCLE_DAYS
from crossdock_core.model.network import Cycles, Network
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.tailored import best_tailored
from crossdock_core.progress import progress
from crossdock_core.schedule.plan import Plan, sums

# Estimates of risk move from night to night, so a change must save this many times as much.
RISK_STEADINESS = 6
# A day of the supplier cycle wastes this much more than one of the store's, as it is bought sooner.
WAREHOUSE_WASTE = 1.2
OVERLOAD = 1.1  # a cycle is kept until its load exceeds the truck by this factor
# A break that comes near an item's life could leave no schedule, so its lines are only topped up.
_LEAST_DAYS = pl.min_horizontal(
    pl.when(pl.col("offer").is_not_null()).then("least_days").otherwise(1),
    pl.col("max_cycle_days") // 2,
)


def tailor(plan: Plan, master: MasterData, rules: Rules) -> Plan:
    """Record the bound and the tailored cost; under that policy, adopt its cycles too."""
    if plan.groups.is_empty():
        return plan
    whole, has_demand = plan, pl.col("annual_demand") > 0
    is_tailored = rules.policy == "tailored"
    stores = plan.stores.with_columns(full_truck_days=_full_truck_days(plan, master))
    items, stores, pairs = (rows.filter(has_demand) for rows in (plan.items, stores, plan.pairs))
    plan = replace(plan, items=items, stores=stores, pairs=pairs)
    bounds, best_costs, costs, kept, chosen, gains = [], [], [], [], [], []
    for index, (items, stores, pairs) in enumerate(_each_group(plan)):
        progress(f"Tailoring group {index + 1} of {plan.groups.height}")
        network = _network(items, stores, pairs)
        common = Cycles(items["cycle_days"].to_numpy(), stores["cycle_days"].to_numpy())
        relaxed, real = relax(network), network
        bounds.append(relaxed.bound)
        if "store_risk" in pairs and pairs["follows_forecast"].any():
            real = _network(items, stores, pairs, with_risk=True)
            relaxed = relax(real)
        saving = rules.switch_saving * (1 if real is network else RISK_STEADINESS)
        best = _old_cycles(items, stores, network, common)
        is_all_known = not (items["old_days"].has_nulls() or stores["old_days"].has_nulls())
        # Where the bound shows that no cycles could save that much, there is nothing to search for.
        is_steady = is_all_known and real is not network and is_tailored
        if not is_steady or real.cost(best) * (1 - saving) > relaxed.bound:
            best = best_tailored(real, relaxed, common) or common
        old = _old_cycles(items, stores, network, best)
        old_cost = real.cost(old) if items["old_days"].count() else np.inf
        keep = bool(
            np.isfinite(old_cost)
            and (old_cost <= network.cost(common) or real is not network)
            and real.cost(best) >= old_cost * (1 - saving)
        )
        best_costs.append(network.cost(best))
        costs.append(network.cost(old) if keep else best_costs[-1])
        kept.append(keep)
        chosen.append(old if keep else best)
        ours, other = (chosen[-1], common) if is_tailored else (common, best)
        gains.append(real.cost(ours) - real.cost(other))

    whole = whole.with_group_columns(
        lower_bound=pl.Series(bounds),
        tailored_annual_cost=pl.Series(best_costs),
        other_policy_saving=pl.Series(
            [gain if np.isfinite(gain) else None for gain in gains], dtype=pl.Float64
        ),
    )
    if not is_tailored:
        return whole

    def adopting(members: pl.DataFrame, days: list[Ints], *alike: str) -> pl.DataFrame:
        """Set the cycles. A member without demand takes that of its likes, or the common one."""
        if len(chosen := np.concatenate(days)) == members.height:
            return members.with_columns(cycle_days=chosen)
        own = pl.Series([None] * members.height, dtype=pl.Int64)
        own = own.scatter(members.select(has_demand.arg_true()).to_series(), chosen)
        theirs = pl.col("own").min().over("group", *alike) if alike else None
        return (
            members.with_columns(own=own)
            .with_columns(cycle_days=pl.coalesce("own", theirs, "cycle_days"))
            .drop("own")
        )

    return replace(
        whole.with_group_columns(scheduled_annual_cost=pl.Series(costs), is_kept=pl.Series(kept)),
        items=adopting(whole.items, [c.item_days for c in chosen], "supplier"),
        stores=adopting(whole.stores, [c.store_days for c in chosen]),
    )


def _full_truck_days(plan: Plan, master: MasterData) -> pl.Expr:
    """Give each store's longest cycle whose average load fits its truck."""
    if not master.stores["truck_capacity"].count():
        return pl.lit(LONGEST_CYCLE_DAYS)
    volume = pl.col("annual_demand") * look_up(master.items, "volume", "item") / DAYS_PER_YEAR
    daily = sums(plan.pairs.with_columns(volume=volume), ["group", "store"], "volume")["volume"]
    days, old = look_up(master.stores, "truck_capacity", "store") / daily, pl.col("old_days")
    days = pl.max_horizontal(days + 1e-9, pl.when(old <= days * OVERLOAD).then(old), "gap")
    has_limit = look_up(master.stores, "truck_capacity", "store").is_not_null()
    return (
        pl.when(has_limit)
        .then(days.clip(0, LONGEST_CYCLE_DAYS))
        .otherwise(LONGEST_CYCLE_DAYS)
        .cast(pl.Int64)
    )


def _each_group(plan: Plan) -> Iterator[list[pl.DataFrame]]:
    frames = (plan.items, plan.stores, plan.pairs)
    starts = [
        [*np.searchsorted(f["group"].to_numpy(), plan.groups["group"]), f.height] for f in frames
    ]
    for index in range(plan.groups.height):
        yield [f[start[index] : start[index + 1]] for f, start in zip(frames, starts, strict=True)]


def _old_cycles(items: pl.DataFrame, stores: pl.DataFrame, network: Network, new: Cycles) -> Cycles:
    """Give last night's cycles. An item that is new to its supplier gets its `new` one. It is
    fitted to that supplier's days, as is any that no longer suits, so that it moves no other."""
    item_days, store_days = (rows["old_days"].fill_null(0).to_numpy() for rows in (items, stores))
    step = least_by(network.supplier_of, np.where(item_days > 0, item_days, NO_LIMIT))
    item_days = np.where(item_days > 0, item_days, new.item_days)
    step = np.where(step < NO_LIMIT, step, network.supplier_days(item_days))[network.supplier_of]
    fewest = ceil_div(np.maximum(network.least_days, step), step)
    item_days = step * np.maximum(item_days // step, fewest)
    return Cycles(item_days, np.where(store_days > 0, store_days, new.store_days))


def _network(
    items: pl.DataFrame, stores: pl.DataFrame, pairs: pl.DataFrame, with_risk: bool = False
) -> Network:
    cell = (
        np.searchsorted(items["item"].to_numpy(), pairs["item"].to_numpy()),
        np.searchsorted(stores["store"].to_numpy(), pairs["store"].to_numpy()),
    )
    store_holding, warehouse_holding = np.zeros((2, items.height, stores.height))
    store_holding[cell] = pairs["store_holding"].to_numpy() / DAYS_PER_YEAR
    warehouse_holding[cell] = pairs["annual_demand"].to_numpy() / (2 * DAYS_PER_YEAR)
    warehouse_holding *= items["warehouse_unit_holding"].to_numpy()[:, None]
    if with_risk:
        store_holding[cell] += (pairs["store_risk"] + pairs["waste_risk"]).to_numpy()
        warehouse_holding[cell] += WAREHOUSE_WASTE * pairs["waste_risk"].to_numpy()
        warehouse_holding[cell] += pairs["warehouse_risk"].to_numpy()
    _, first_item, supplier_of = np.unique(
        items["supplier"].to_numpy(), return_index=True, return_inverse=True
    )
    return Network(
        item_cost=items["line_cost" if with_risk else "order_cost"].to_numpy(),
        store_cost=stores["order_cost"].to_numpy(),
        supplier_cost=items["supplier_cost"].to_numpy()[first_item],
        supplier_of=supplier_of,
        store_holding=store_holding,
        warehouse_holding=warehouse_holding,
        item_gap=items["gap"].to_numpy(),
        store_gap=stores["gap"].to_numpy(),
        max_cycle_days=items["max_cycle_days"].to_numpy(),
        least_days=items.select(_LEAST_DAYS).to_series().to_numpy(),
        most_days=items["most_days"].fill_null(LONGEST_CYCLE_DAYS).to_numpy(),
        full_truck_days=stores["full_truck_days"].to_numpy(),
    )
