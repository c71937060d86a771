"""A seeded, generated chain with skewed demand, packs, lead times and stock. Costs are assumed."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

FIRST_NIGHT = date(2026, 1, 5)
ITEMS_PER_BLOCK = 500
SELLING_SHARE = 0.075  # of the pairs, on a day
WEEKDAYS = np.array([0.85, 0.8, 0.85, 0.95, 1.15, 1.35, 1.05])
PROMOTED_SHARE, UPLIFT = 0.05, 2  # of the items, in each week
SLOWER = 12


@dataclass(frozen=True)
class Shape:
    items: int = 10_000
    stores: int = 500
    families: int = 50
    sales_days: int = 56  # with none, demand is stated and certain, and there is no fleet
    offered: float = 0  # the share of the items that have three offers
    is_slow: bool = False  # items sell a twelfth as fast, in packs of 6, and trucks cost more
    is_troubled: bool = False  # suppliers have a record, counts have ages, and some goods perish
    has_capacities: bool = False  # the dock takes 1.1 days of sales, and each truck 2.2


class Chain:
    def __init__(self, shape: Shape, seed: int = 1) -> None:
        self.shape, self._seed, rng = shape, seed, np.random.default_rng(seed)
        self.item_ids = pl.Series("item_id", [f"I{n:06d}" for n in range(shape.items)])
        self.store_ids = pl.Series("store_id", [f"S{n:04d}" for n in range(shape.stores)])
        sizes = rng.lognormal(0, 0.6, shape.stores), rng.lognormal(-0.7, 1.1, shape.items)
        noise = rng.standard_normal((shape.stores, shape.items), np.float32)
        self.daily = np.outer(*sizes).astype(np.float32) * np.exp(0.4 * noise)
        self.daily /= SLOWER if shape.is_slow else 1
        # A pair that sells more sells both more often and in larger lots.
        self._chance = (np.sqrt(self.daily) * SELLING_SHARE / np.sqrt(self.daily).mean()).clip(0, 1)

    def tables(self) -> Iterator[tuple[str, pl.DataFrame]]:
        """The large ones come in blocks, and sales in the order of a daily feed."""
        rng, shape = np.random.default_rng([self._seed, 0]), self.shape
        yield from self._small_tables(rng)
        for first in range(0, shape.items, ITEMS_PER_BLOCK):
            ids = self.item_ids.slice(first, ITEMS_PER_BLOCK).to_frame()
            pairs = ids.join(self.store_ids.to_frame(), how="cross", maintain_order="left_right")
            daily = self.daily[:, first : first + ITEMS_PER_BLOCK].T.astype(float)
            if not shape.sales_days:
                yield (
                    "demand",
                    pairs.with_columns(annual_demand=(daily.ravel() * 365).round(1) + 0.1),
                )
            at_stores = pairs.rename({"store_id": "location_id"}).with_columns(
                on_hand=np.round(daily.ravel() * rng.uniform(0, 14, daily.size))
            )
            at_warehouse = ids.with_columns(
                location_id=pl.lit("W"),
                on_hand=np.round(daily.sum(axis=1) * rng.uniform(3, 20, ids.height)),
            )
            stock = pl.concat([at_stores, at_warehouse]).sort("item_id", "location_id")
            if shape.is_troubled:
                ages = pl.duration(days=pl.Series(rng.integers(0, 182, stock.height)))
                stock = stock.with_columns(counted_on=pl.lit(FIRST_NIGHT) - ages)
            yield "stock", stock.with_columns(as_of=FIRST_NIGHT)
        for night in range(-shape.sales_days, 0):
            yield "sales", self.sales(night)
        for week in range(-shape.sales_days // 7, 4 if shape.sales_days else 0):
            start = FIRST_NIGHT + timedelta(weeks=week)
            promoted = self.item_ids.filter(self._promoted(week)).to_frame()
            yield (
                "promotions",
                promoted.with_columns(start_date=start, end_date=start + timedelta(6)),
            )

    def sales(self, night: int) -> pl.DataFrame:
        """Of the day that is this many after the first night."""
        day = FIRST_NIGHT + timedelta(night)
        rng = np.random.default_rng([self._seed, day.toordinal()])
        factor = WEEKDAYS[day.weekday()] * np.where(self._promoted(night // 7), UPLIFT, 1)
        sells = rng.random(self.daily.shape, np.float32) < self._chance * factor.astype(np.float32)
        store, item = np.nonzero(sells)
        lot = self.daily[store, item] / self._chance[store, item]
        return pl.DataFrame([self.item_ids[item], self.store_ids[store]]).with_columns(
            sale_date=day, quantity=1 + rng.poisson((lot - 1).clip(0))
        )

    def _promoted(self, week: int) -> np.ndarray:
        rng = np.random.default_rng([self._seed, 1000 + week])
        return rng.random(self.shape.items) < PROMOTED_SHARE

    def _small_tables(self, rng: np.random.Generator) -> Iterator[tuple[str, pl.DataFrame]]:
        shape = self.shape
        family, suppliers = np.arange(shape.items) % shape.families, 4 * shape.families
        room = pl.Series(self.daily.sum(1) * 1.1 if shape.has_capacities else [None], dtype=float)
        dock = {"daily_capacity": room.sum() or None}
        yield "warehouses", pl.DataFrame({"warehouse_id": ["W"], "holding_rate": 0.15, **dock})
        yield (
            "stores",
            self.store_ids.to_frame().with_columns(
                order_cost=rng.uniform(*((30, 50) if shape.is_slow else (15, 45)), shape.stores),
                holding_rate=rng.uniform(0.35, 0.5, shape.stores),
                lead_days=rng.integers(1, 4, shape.stores),
                truck_capacity=2 * room if shape.has_capacities else None,
            ),
        )
        yield (
            "suppliers",
            pl.DataFrame({"supplier_id": [f"V{n}" for n in range(suppliers)]}).with_columns(
                order_cost=rng.uniform(2, 8, suppliers) * shape.stores,
                lead_days=rng.integers(2, 8, suppliers),
            ),
        )
        items = self.item_ids.to_frame().with_columns(
            family="F" + pl.Series(family).cast(pl.String),
            supplier_id="V"
            + pl.Series(family * 4 + rng.integers(0, 4, shape.items)).cast(pl.String),
            order_cost=rng.uniform(5, 40, shape.items),
            unit_cost=rng.lognormal(1.8, 0.7, shape.items).round(2),
            pack_size=rng.choice([6] if shape.is_slow else [1, 4, 6, 12], shape.items),
        )
        if shape.sales_days:
            items = items.with_columns(
                fleet=pl.lit("ambient"), lost_sale_cost=(pl.col("unit_cost") * 0.4).round(2)
            )
        if shape.is_troubled:  # the last fifth of the families
            is_fresh = pl.Series(family >= 0.8 * shape.families)
            lives = pl.Series(rng.choice([7, 14, 28], shape.items))
            items = items.with_columns(shelf_life_days=pl.when(is_fresh).then(lives))
            yield "deliveries", self._deliveries(items)
        yield "items", items
        if shape.offered:
            yield "offers", self._offers(items.head(round(shape.items * shape.offered)), suppliers)

    def _deliveries(self, items: pl.DataFrame) -> pl.DataFrame:
        """Each item came every four weeks for a year. A tenth came late, and a twentieth short."""
        rng = np.random.default_rng([self._seed, 3])
        ago = pl.DataFrame({"ago": np.arange(28, 365, 28)})
        rows = items.select("supplier_id", "item_id").join(ago, how="cross").sort(pl.all())
        purchase = rows.select(pl.struct("supplier_id", "ago").rank("dense")).to_series().to_numpy()
        delays = rng.integers(1, 5, rows.height + 1) * (rng.random(rows.height + 1) < 0.1)
        due = pl.lit(FIRST_NIGHT) - pl.duration(days="ago")
        return rows.with_columns(
            order_date=due - timedelta(5),
            due_date=due,
            ordered_quantity=600,
            received_on=due + pl.duration(days=pl.Series(delays[purchase])),
            received_quantity=rng.choice([600, 300], rows.height, p=[0.95, 0.05]),
        ).drop("ago")

    def _offers(self, items: pl.DataFrame, suppliers: int) -> pl.DataFrame:
        """A break at three weeks' demand, another supplier, and a dearer one that takes a day."""
        rng, size = np.random.default_rng([self._seed, 2]), items.height
        others = ("V" + pl.Series(rng.integers(0, suppliers, size)).cast(pl.String) for _ in "ab")
        terms = [
            (0.98, {"min_quantity": (21 * self.daily[:, :size].sum(0, dtype=float)).round()}),
            (rng.uniform(0.97, 1.05, size), {"supplier_id": next(others)}),
            (1.1, {"supplier_id": next(others), "lead_days": 1}),
        ]
        rows = items.select("item_id", "supplier_id", "unit_cost")
        offers = (rows.with_columns(pl.col("unit_cost") * by, **more) for by, more in terms)
        return pl.concat(offers, how="diagonal").with_columns(pl.col("unit_cost").round(2))
