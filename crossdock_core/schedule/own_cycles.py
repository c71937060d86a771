"""Under `common`, an item that is bought on an offer may skip cycles, as to reach a price break."""

from dataclasses import dataclass, fields

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints
from crossdock_core.model.common import CommonSchedule, Limits, common_cost
from crossdock_core.model.optimum import DAYS_PER_YEAR, Totals, best_cycle_years
from crossdock_core.model.sourcing import CycleCosts, days_to_try
from crossdock_core.schedule.plan import Plan

_COLUMNS = [field.name.replace("holding", "warehouse_holding") for field in fields(CycleCosts)]


@dataclass(frozen=True)
class _Choices:
    """One group's items on offers have their best cycle for each common one among `days`."""

    rows: Ints  # of the plan's items
    days: Ints
    item_days: Ints  # by row and day
    extra_cost: Floats  # by day, beyond what the common cycle would cost


class OwnCycles:
    """This costs a range of common cycles for each group that buys on offers.

    Its methods take one cycle per group, which must be the `best` or among the `tries`.
    """

    def __init__(self, plan: Plan, totals: Totals, tries: list[Ints]) -> None:
        self._groups: dict[int, _Choices] = {}
        if not plan.items["offer"].count():
            return
        longest = 2 * DAYS_PER_YEAR * best_cycle_years(totals, np.ones(1))
        is_plain = pl.col("offer").is_null() & (pl.col("annual_demand") > 0)
        items = plan.items.with_row_index("row").with_columns(
            is_shared=is_plain.any().over("group", "supplier"),
            number=plan.groups["group"].search_sorted(plan.items["group"]),
        )
        for (number,), rows in items.drop_nulls("offer").group_by("number"):
            costs = CycleCosts(*(rows[name].to_numpy() for name in _COLUMNS))
            alone = DAYS_PER_YEAR * (rows["supplier_cost"] / rows["warehouse_holding"]).sqrt()
            most = (alone.to_numpy() + costs.economic_days).clip(0, costs.max_cycle_days).max()
            days = days_to_try(max(longest[number], most), rows.height)
            days = np.union1d(days, [each[number] for each in tries if each[number]])
            self._groups[number] = _choices(rows, costs, days.astype(np.int64))

    def extra_cost(self, item_days: Ints) -> Floats:
        extra = np.zeros(len(item_days))
        for number, choices in self._groups.items():
            extra[number] = choices.extra_cost[np.searchsorted(choices.days, item_days[number])]
        return extra

    def best(self, common: CommonSchedule, totals: Totals, limits: Limits) -> CommonSchedule:
        """Choose the common cycles again, counting what the items' own cycles add or save."""
        best = CommonSchedule(*(each.copy() for each in vars(common).values()))
        for number, choices in self._groups.items():
            column, store_column = np.nonzero(choices.days[:, None] % choices.days == 0)
            t, u, group = choices.days[column], choices.days[store_column], np.array([number])
            cost = common_cost(totals[group], limits[group], t, u) + choices.extra_cost[column]
            if np.isfinite(cost[at := np.round(cost, 6).argmin()]):
                best.item_days[number], best.store_days[number] = t[at], u[at]
                best.cost[number] = cost[at]
        return best

    def item_days(self, common: pl.Series, item_days: Ints) -> pl.Series:
        """Give each of the plan's items its cycle, which is the `common` one for most."""
        days = common.to_numpy().copy()
        for number, choices in self._groups.items():
            column = np.searchsorted(choices.days, item_days[number])
            days[choices.rows] = choices.item_days[:, column]
        return pl.Series(days)


def _choices(rows: pl.DataFrame, costs: CycleCosts, days: Ints) -> _Choices:
    item_days, cost = costs.best_multiples(days)
    # Where no multiple reaches a break within the item's life, its lines are topped up or miss it.
    item_days = np.where(np.isfinite(cost), item_days, days)
    cost = costs.at(item_days) + np.isinf(cost) * costs.holding[:, None]
    common = (
        DAYS_PER_YEAR * costs.order_cost.sum() / days + costs.holding.sum() * days / DAYS_PER_YEAR
    )
    extra, is_multiple = cost.sum(0) - common, days[:, None] % days == 0
    # A supplier that brings only such items need not come in every cycle either.
    own = rows.with_row_index("at").filter(~pl.col("is_shared"), pl.col("supplier_cost") > 0)
    for _, at, order_cost in (
        own.group_by("supplier", maintain_order=True).agg("at", pl.first("supplier_cost")).rows()
    ):
        total = cost[at].sum(0) + DAYS_PER_YEAR * order_cost / days
        step = np.where(is_multiple, total[:, None], np.inf).argmin(0)
        extra += total[step] - total
        item_days[at] = item_days[at][:, step]
    return _Choices(rows["row"].to_numpy(), days, item_days, extra)
