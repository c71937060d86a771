"""Without a database, a night reads what the last Solution carries, and makes the next one's."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import timedelta

import polars as pl

from crossdock_core.demand.forecast import Forecast
from crossdock_core.demand.learnt import Learnt
from crossdock_core.frames import (
    BOOKED,
    LINES,
    PREVIOUS_GROUPS,
    PREVIOUS_ITEMS,
    PREVIOUS_STORES,
    PROJECTIONS,
    RELEASED,
)
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.pairs import PairTables
from crossdock_core.inputs.settings import Rules
from crossdock_core.orders.documents import map_lists, order_moves, with_loads
from crossdock_core.pipeline.carried import (
    CARRIED_ORDERS,
    CARRIED_PROJECTIONS,
    ORDER_LINES,
    Carried,
)
from crossdock_core.pipeline.publish import NewPlan
from crossdock_core.pipeline.results import Placed, Schedules
from crossdock_core.schedule.groups import Batch, Grouping
from crossdock_core.schedule.plan import Previous
from crossdock_core.stock.ledger import Ledger, first_unabsorbed_day


@dataclass
class FrameMemory:
    """This is both the `Memory` and the `Archive` of `solve`. It replaces `carried` as it goes."""

    carried: Carried
    rules: Rules
    is_regrouping: bool
    placed: list[Placed] = field(default_factory=list)
    schedules: list[Schedules] = field(default_factory=list)

    def last_grouping(self) -> Grouping | None:
        return self.carried.grouping

    def planned_groups(self) -> pl.DataFrame | None:
        schedules = self.carried.schedules
        return None if self.is_regrouping or schedules is None else schedules.policies

    def changed_partitions(self, batch: Batch, rows: PairTables) -> dict[int, int]:
        return dict.fromkeys(batch.partitions, 0)

    def previous(self, group_ids: list[str]) -> Previous:
        if self.carried.schedules is None:
            return Previous()
        groups, items, stores = self.carried.schedules
        groups = PREVIOUS_GROUPS.of(groups.with_columns(accepted_demand=pl.lit(None, pl.Float64)))
        every = Previous(groups, PREVIOUS_ITEMS.of(items), PREVIOUS_STORES.of(stores))
        if set(groups["group_id"]) <= set(group_ids):
            return every
        return every.only(groups.filter(is_listed("group_id", group_ids)))

    def learnt(self, partition_ids: list[str]) -> Learnt | None:
        learnt = self.carried.learnt
        if not learnt or set(learnt.partitions["partition_id"]) <= set(partition_ids):
            return learnt
        return learnt.only(is_listed("partition_id", partition_ids))

    def ledger(self, batch: Batch, counts: pl.DataFrame, references: list[str]) -> Ledger:
        carried, master = self.carried, batch.grouping.master
        projections = PROJECTIONS.of(batch.within(master.numbered(carried.projections)))
        since = first_unabsorbed_day(projections, counts, master, master.plan_date)

        doubtful = LINES.empty()
        if order_ids := [*references, *carried.listings["order_id"]]:
            named = carried.released.filter(is_listed("order_id", order_ids))
            named = named.explode(ORDER_LINES.keys()).with_columns(
                location_id=pl.when(kind="purchase").then("warehouse_id").otherwise("partner_id"),
                date="due_date",
                received=0.0,
                has_receipt=False,
                is_open=True,
                needs_receipt=False,
            )
            named = batch.within(master.numbered(named))
            doubtful = LINES.of(pl.concat([doubtful, named], how="diagonal"))
        recent = carried.released.filter(pl.col("due_date") >= since)
        lanes = carried.released.filter(pl.col("covers_until") >= master.plan_date)
        return Ledger(
            projections=projections,
            movements=_moves(recent, batch).filter(pl.col("date") >= since),
            released=RELEASED.of(lanes.with_columns(planned_due_date="due_date", is_live=True)),
            doubtful=doubtful,
            listings=carried.listings,
        )

    def standing_moves(self, batch: Batch, held: pl.DataFrame) -> pl.DataFrame:
        orders = self.carried.planned.join(held["group_id", "plan_date"], on="group_id")
        moves = _moves(orders.filter(pl.col("start_date") >= pl.col("plan_date")), batch)
        return moves.filter(pl.col("location") >= batch.grouping.master.stores.height)

    def booked(self, batch: Batch, standing: pl.DataFrame) -> pl.DataFrame:
        carried, master = self.carried, batch.grouping.master
        planned = carried.planned.join(standing, on="group_id", how="semi")
        orders = pl.concat([carried.released, planned])
        orders = orders.filter(pl.col("start_date") >= master.plan_date)
        return BOOKED.of(with_loads(orders, _lines(orders, master), master))

    def keep_forecast(self, forecast: Forecast) -> None:
        self.carried = replace(self.carried, forecast=forecast)

    def write(self, placed: Placed) -> None:
        self.placed.append(placed)

    def write_schedules(
        self, batch: Batch, schedules: Schedules, shared_orders: Iterable[pl.DataFrame]
    ) -> None:
        self.schedules.append(schedules)  # one batch shares no orders

    def refuse(self, new: NewPlan) -> None:
        pass

    def replace_schedules(self, new: NewPlan) -> None:
        [schedules], [placed], old = self.schedules, self.placed, self.carried.schedules
        if old and new.held:
            kept = (_of_held(rows, new) for rows in old)
            schedules = Schedules(*map(pl.concat, zip(schedules, kept, strict=True)))
        self.carried = replace(
            self.carried,
            rules=self.rules,
            grouping=placed.batch.grouping,
            schedules=schedules,
            learnt=placed.learnt or self.carried.learnt,
        )

    def replace_orders(self, new: NewPlan) -> None:
        carried, [placed] = self.carried, self.placed
        master = placed.batch.grouping.master
        item_ids, orders = master.items["item_id"], placed.orders
        orders = orders.with_columns(
            item_id=map_lists(orders["items"], item_ids),
            quantity=map_lists(orders["items"], master.items["pack_size"]) * orders["packs"],
            cut_item_ids=map_lists(orders["cut_items"], item_ids),
        )
        standing = _of_held(carried.planned, new, carried.days_ahead >= timedelta(0))
        short = placed.shortages.with_columns(items=map_lists(placed.shortages["items"], item_ids))
        stock = master.named(placed.projections).with_columns(master.warehouse_id_of("location"))
        untouched = carried.projections.join(stock, on=["item_id", "warehouse_id"], how="anti")
        listings = carried.listings
        if placed.listings.height:
            listings = pl.concat([listings, placed.listings]).unique(
                ["order_id", "item_id"], keep="last"
            )
        self.carried = replace(
            carried,
            planned=pl.concat([CARRIED_ORDERS.of(orders), standing]),
            shortages=pl.concat([short, _of_held(carried.shortages, new)]),
            projections=pl.concat([CARRIED_PROJECTIONS.of(stock), untouched]),
            listings=listings,
        )

    def withdraw_overtaken(self, new: NewPlan) -> None:
        carried, is_held = self.carried, is_listed("group_id", new.held)
        if carried.schedules is None or carried.planned.filter(is_held).is_empty():
            return
        _, items, stores = carried.schedules
        by_item, by_store = (
            rows.filter(is_held)
            .join(rows.filter(~is_held), on=key)["group_id", "group_id_right"]
            .unique()
            for rows, key in ((items, "item_id"), (stores, "store_id"))
        )
        stays = ~is_listed("group_id", by_item.join(by_store, on=by_item.columns)["group_id"])
        planned, shortages = carried.planned.filter(stays), carried.shortages.filter(stays)
        self.carried = replace(carried, planned=planned, shortages=shortages)

    def release_due(self) -> None:
        carried = self.carried
        is_due = carried.days_ahead <= timedelta(self.rules.release_fence_days)
        released = pl.concat([carried.released, carried.planned.filter(is_due)])
        self.carried = replace(carried, planned=carried.planned.filter(~is_due), released=released)

    def prune(self) -> None:
        if (released := self.carried.released).n_chunks() > 30:
            self.carried = replace(self.carried, released=released.rechunk())


def _lines(orders: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    rows = orders[list(ORDER_LINES)].with_row_index("order").explode(ORDER_LINES.keys())
    return rows.join(master.items["item_id", "item"], on="item_id")


def _moves(orders: pl.DataFrame, batch: Batch) -> pl.DataFrame:
    master = batch.grouping.master
    return batch.within(order_moves(orders, _lines(orders, master), master))


def _of_held(rows: pl.DataFrame, new: NewPlan, *conditions: pl.Expr) -> pl.DataFrame:
    return rows.filter(is_listed("group_id", new.held), *conditions) if new.held else rows.clear()
