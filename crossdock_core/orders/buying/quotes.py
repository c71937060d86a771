"""A quote is one offer for one group item. Quotes say what can be bought on a day, and keep count
of the weekly capacities."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from crossdock_core.arrays import NO_LIMIT, Bools, Floats, Ints, ceil_div
from crossdock_core.dates import epoch_days
from crossdock_core.fixed_point import to_fixed, to_units
from crossdock_core.inputs.lead_times import PARTNER_KEY
from crossdock_core.inputs.master import MasterData, look_up, row_number
from crossdock_core.inputs.offers import FOR_GOOD
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.weekdays import WEEK, weekday_of
from crossdock_core.orders.lanes import Lanes
from crossdock_core.stock.sell_through import last_order_day
from crossdock_core.stock.supply import NEVER

LONGEST_DAYS = 730  # of stock that any price is worth
_METER = ["warehouse_id", "item_id", "partner_key"]  # what has one weekly capacity


@dataclass(frozen=True)
class Extra:
    """These lines are no part of the regular purchases. They arrive on their `day`."""

    quote: Ints
    day: Ints
    quantity: Ints
    cause: str
    lines: pl.DataFrame  # their `lane`, `item`, `day`, `packs` and `cover_days`


class Quotes:
    """The arrays are per quote, sorted by group item. Quantities are fixed-point."""

    def __init__(
        self,
        items: pl.DataFrame,
        lanes: Lanes,
        master: MasterData,
        edits: pl.DataFrame,
        bought: pl.DataFrame,
    ) -> None:
        """`items` are those of `OrderInputs`, and `bought` has the lines that are already firm."""
        of_item = items.select(
            *("group", "item", "item_id", "sku", "order_cost", "annual_level", "pack_size"),
            "min_order_quantity",
            group_item=row_number(),
            regular_lane="lane",
            regular_cost="unit_cost",
            regular_holding="warehouse_unit_holding",
            final_day=last_order_day(master, "location").fill_null(NEVER),
        )
        of_lane = lanes.rows.select(
            *("group", "supplier", "lane", "warehouse_id", "partner_key", "warehouse", "plan_date"),
            "min_order_value",
            supplier_cost="order_cost",
        )
        self.rows = rows = (
            of_item.join(master.offers, on="item", maintain_order="left_right")
            .join(of_lane, on=["group", "supplier"], maintain_order="left")
            .with_columns(meter=pl.struct(_METER).rank("dense").cast(pl.Int64) - 1)
        )
        self.lanes = lanes
        self.group_item, self.sku, self.lane, self.price, self.final_day, self._meter = (
            rows[name].to_numpy()
            for name in ("group_item", "sku", "lane", "unit_cost", "final_day", "meter")
        )
        self.line_cost, self.supplier_cost, self.regular_price = (
            rows[name].to_numpy() for name in ("order_cost", "supplier_cost", "regular_cost")
        )
        self.is_regular: Bools = self.lane == rows["regular_lane"].to_numpy()
        self.is_last_resort: Bools = rows["is_last_resort"].to_numpy()
        # The item's own minimum, as the plan's is that of its regular offer.
        least = look_up(master.items, "min_order_quantity", "item")
        self.is_break: Bools = rows.select(pl.col("min_quantity") > least).to_series().to_numpy()
        today = epoch_days(rows["plan_date"])
        self.first, self.last = (rows[name].to_numpy() - today for name in ("first", "last"))
        self.pack, self.case, self._least = (
            to_fixed(rows[name].to_numpy()) for name in ("pack_size", "case_size", "min_quantity")
        )
        self.case = np.rint(self.case / self.pack).clip(1).astype(np.int64) * self.pack
        self._least_alone = to_fixed(
            (rows["min_order_value"] / rows["unit_cost"]).to_numpy() + 1e-6
        )
        rate = look_up(master.warehouses, "holding_rate", "warehouse")
        holding = pl.col("regular_holding") + rate * (pl.col("unit_cost") - pl.col("regular_cost"))
        self.holding: Floats = (
            rows.select(holding).to_series().to_numpy().clip(1e-9) / DAYS_PER_YEAR
        )
        self.daily: Floats = rows["annual_level"].to_numpy().clip(1e-9) / DAYS_PER_YEAR

        capacity = rows["weekly_capacity"] * master.capacity_shares[rows["warehouse"]]
        self.has_capacity: Bools = capacity.is_not_null().to_numpy()
        self._capacity = to_fixed(capacity.fill_null(0).to_numpy())
        self._weekday = weekday_of(today)
        # The regular supplier may not bring all that is needed: in some weeks, or on average.
        is_lasting = (self.first <= 0) & (self.last > FOR_GOOD // 2)
        is_lasting &= self.is_regular & ~self.is_break
        most = np.zeros(items.height)
        weekly = capacity.fill_null(np.inf).to_numpy()
        np.maximum.at(most, self.group_item[is_lasting], weekly[is_lasting])
        self.is_limited: Bools = np.isfinite(most[self.group_item])
        self.lacking_share: Floats = (1 - most[self.group_item] / (WEEK * self.daily)).clip(0)
        worth = look_up(master.items, "lost_sale_cost", "item").fill_null(pl.col("regular_cost"))
        self.sale_worth: Floats = rows.select(worth).to_series().to_numpy()
        self._is_fall = (self.first > 0) & (self.price < self.regular_price) & ~self.has_capacity
        self._will_fall = np.isin(self.group_item, self.group_item[self._is_fall])
        self._used: dict[tuple[int, int], int] = {}  # by meter and week
        self._is_metered = np.bincount(self._meter, self.has_capacity)[self._meter] > 0
        firm = bought.with_columns(partner_key=PARTNER_KEY).join(
            rows.with_row_index("quote").unique("meter"), on=_METER
        )
        days = epoch_days(firm["start_date"]) - epoch_days(firm["plan_date"])
        self._use(firm["quote"].to_numpy(), days, to_fixed(firm["quantity"].to_numpy()))
        self._edited = np.zeros(0, np.int64)
        if edits.height:
            edited = edits.filter(kind="purchase").join(
                rows.with_row_index("quote"),
                left_on=["row", "supplier"],
                right_on=["group_item", "supplier"],
            )
            self._edited = (
                edited["quote"].cast(pl.Int64).to_numpy() * NEVER + edited["day"].to_numpy()
            )

    def of(self, group_items: Ints) -> Ints:
        return np.flatnonzero(np.isin(self.group_item, group_items))

    def extra(self, quote: Ints, day: Ints, quantity: Ints, until: Ints, cause: str) -> Extra:
        """Take up some quotes for lines that last `until` some days."""
        self.use(quote, day, quantity)
        lines = self.rows["lane", "item"][quote].with_columns(
            day=day, packs=quantity // self.pack[quote], cover_days=until - day
        )
        return Extra(quote, day, quantity, cause, lines)

    def quantities(self, quote: Ints, day: Ints, need: Ints, is_alone: bool) -> Ints:
        """Give what each quote would bring on a `day` towards a `need`, or 0 if it has nothing.

        A line that `is_alone` has to reach its supplier's minimum by itself.
        """
        lane, case = self.lane[quote], self.case[quote]
        ordered = self.lanes.order_day(lane, day)
        least = np.maximum(self._least[quote], self._least_alone[quote] * is_alone)
        quantity = ceil_div(np.maximum(need, least), case) * case
        room = np.full(len(quote), NO_LIMIT)
        rows = np.flatnonzero(self.has_capacity[quote])
        used = [self._used.get(key, 0) for key in self._weeks(quote[rows], ordered[rows])]
        room[rows] = self._capacity[quote[rows]] - np.array(used, np.int64)
        quantity = np.minimum(quantity, room // case * case)
        is_open = (self.first[quote] <= ordered) & (ordered <= self.last[quote])
        is_open &= (ordered <= self.final_day[quote]) & ~np.isin(quote * NEVER + day, self._edited)
        return np.where(is_open & (quantity >= least.clip(1)) & (need > 0), quantity, 0)

    def surplus_cost(self, quote: Ints, surplus: Ints, day: Ints, until: Ints) -> Floats:
        """Give what units beyond the need cost: their holding, and their price above what they
        would cost later. They come on a `day`, and the need lasts `until` another."""
        units, later = to_units(surplus.clip(0)), self.regular_price[quote]
        lasts = units / self.daily[quote]
        if (rows := np.flatnonzero(self._will_fall[quote] & (surplus > 0))).size:
            ordered = self.lanes.order_day(self.lane[quote[rows]], until[rows])
            prices = self.prices_after(quote[rows], ordered - 1, among=self._is_fall)
            is_inside = np.arange(LONGEST_DAYS) < lasts[rows, None]
            later[rows] = np.minimum(prices, later[rows, None]).mean(1, where=is_inside)
        held = self.holding[quote] * (until - day + lasts / 2)
        cost: Floats = units * (held + self.price[quote] - later)
        return cost

    def prices_after(self, quote: Ints, day: Ints, among: Bools | bool = True) -> Floats:
        """Give the least price that is asked for as much as each quote, with a column for each day
        of ordering after its `day`. It is infinite where nothing is offered."""
        ours = self.rows[quote].select("group_item", "min_quantity").with_row_index()
        theirs = self.rows.with_columns(other=row_number()).filter(among)
        rows = ours.join(theirs, on="group_item", suffix="_other").filter(
            pl.col("min_quantity_other") <= pl.max_horizontal("min_quantity", "min_order_quantity")
        )
        row, other = rows["index"].to_numpy(), rows["other"].to_numpy()[:, None]
        days = day[row, None] + np.arange(1, LONGEST_DAYS + 1)
        is_open = (self.first[other] <= days) & (days <= self.last[other])
        prices = np.full((len(quote), LONGEST_DAYS), np.inf)
        np.minimum.at(prices, row, np.where(is_open, self.price[other], np.inf))
        return prices

    def use(self, quote: Ints, day: int | Ints, quantity: Ints) -> None:
        """Count lines that arrive on a `day` against their capacities."""
        self._use(quote, self.lanes.order_day(self.lane[quote], day), quantity)

    def _use(self, quote: Ints, ordered: Ints, quantity: Ints) -> None:
        rows = np.flatnonzero(self._is_metered[quote])
        for key, units in zip(
            self._weeks(quote[rows], ordered[rows]), quantity[rows].tolist(), strict=True
        ):
            self._used[key] = self._used.get(key, 0) + units

    def _weeks(self, quote: Ints, ordered: Ints) -> list[tuple[int, int]]:
        week = (ordered + self._weekday[quote]) // WEEK
        return list(zip(self._meter[quote].tolist(), week.tolist(), strict=True))


def cheapest(owner: Ints, cost: Floats) -> Ints:
    """Give the row of each owner's least finite cost. Of equal ones, the first wins."""
    order = np.lexsort((np.round(cost, 6), owner))
    best = order[np.unique(owner[order], return_index=True)[1]]
    return best[np.isfinite(cost[best])]
