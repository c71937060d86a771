"""A group's cycles count from its anchor date, which suits its weekdays and outlives runs."""

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.model.weekdays import WAIT, WEEK, weekday_of
from crossdock_core.schedule.plan import Plan, Previous


def with_anchor(plan: Plan, previous: Previous, master: MasterData) -> Plan:
    """Add the `anchor_date` that a group's cycles count from. It outlives runs.

    A new schedule starts when a first purchase can arrive, or where the old one hands over.
    """
    old_cycles = previous.items.group_by("group_id").agg(old_cycle=pl.min("cycle_days"))
    old = previous.groups.select("group_id", old_policy="policy", old_anchor="anchor_date")
    groups = (
        plan.groups["group", "group_id", "plan_date", "policy", "is_kept"]
        .join(old.join(old_cycles, on="group_id"), on="group_id", how="left")
        .join(plan.items.group_by("group").agg(pl.min("lead_days")), on="group")
        .sort("group")
    )
    earliest = pl.col("plan_date").cast(pl.Int64) + pl.col("lead_days")
    old_anchor = pl.col("old_anchor").cast(pl.Int64)
    handover = earliest + (old_anchor - earliest) % pl.col("old_cycle")
    start = groups.select(pl.coalesce(handover, earliest)).to_series().to_numpy()

    # Within a week from there, take the day on which deliveries wait least for their weekdays.
    # A late supplier leaves stores unserved, so it counts for more than any store.
    suppliers = plan.items.with_columns(look_up(master.suppliers, "weekdays", "supplier"), shift=0)
    stores = plan.stores.with_columns(
        look_up(master.stores, "weekdays", "store"), shift="lead_days"
    )
    wait = WEEK * _mean_wait(suppliers, groups) + _mean_wait(stores, groups)
    weekdays = weekday_of(start[:, None] + np.arange(WEEK))
    fresh = pl.Series(start + np.take_along_axis(wait, weekdays, axis=1).argmin(axis=1))

    # Tailored cycles change one at a time, and the others must not move when one does.
    stays = pl.col("is_kept") | (pl.col("policy") == "tailored") & (
        pl.col("old_policy") == "tailored"
    )
    anchor = groups.select(pl.when(stays).then(old_anchor).otherwise(fresh).cast(pl.Date))
    return plan.with_group_columns(anchor_date=anchor.to_series())


def _mean_wait(members: pl.DataFrame, groups: pl.DataFrame) -> Floats:
    """Give the days that a delivery waits for its weekday, by group and warehouse weekday."""
    arrival = (np.arange(WEEK) + members["shift"].to_numpy()[:, None]) % WEEK
    row = np.searchsorted(groups["group"].to_numpy(), members["group"].to_numpy())
    total = np.zeros((groups.height, WEEK))
    np.add.at(total, row, WAIT[members["weekdays"].to_numpy()[:, None], arrival])
    return total / np.bincount(row, minlength=groups.height)[:, None]
