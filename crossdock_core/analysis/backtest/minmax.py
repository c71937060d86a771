"""The rule that ERPs use: when stock plus open orders falls below a minimum, fill to a maximum."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from crossdock_core.analysis.backtest.world import Layout, World
from crossdock_core.arrays import Floats, Ints, sum_by
from crossdock_core.orders.rationing import share_out

MOST_SIGMAS = 6.0
HALVINGS = 6


@dataclass(frozen=True)
class Forecast:
    """Per shelf, from the sales known on a night."""

    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class Tuning:
    store_sigmas: float
    warehouse_sigmas: float
    extra_cycles: float  # the maximum lies this many reviews' demand above the minimum
    supplier_reviews: int  # per supplier cycle


class MinMax:
    """It reviews on the `common` schedule's cycles, and so shares Crossdock's economies."""

    def __init__(self, layout: Layout, store_days: Ints, item_days: Ints, item_phase: Ints) -> None:
        self._layout, self._store_days, self._item_days = layout, store_days, item_days
        self._item_phase = item_phase
        items = layout.master.items[layout.plan.items["item"]]
        self._pack: Floats = items["pack_size"].to_numpy()
        self._minimum: Floats = items["min_order_quantity"].to_numpy()

    def best(
        self, forecasts: Mapping[int, Forecast], demands: Mapping[int, Floats], fill_rate: float
    ) -> tuple[Tuning, dict[str, float]]:
        """With hindsight: the cheapest setting that reaches `fill_rate`, or else the fullest."""
        scores = list(self._candidates(forecasts, demands, fill_rate))
        return min(
            scores, key=lambda s: (max(fill_rate - s[1]["fill_rate"], 0), s[1]["annual_cost"])
        )

    def _candidates(
        self, forecasts: Mapping[int, Forecast], demands: Mapping[int, Floats], fill_rate: float
    ) -> Iterator[tuple[Tuning, dict[str, float]]]:
        for others in product((0.0, 1.0, 2.0), (0.0, 1.0), (1, 2)):
            too_low, enough = 0.0, MOST_SIGMAS
            for _ in range(HALVINGS):
                tuning = Tuning((too_low + enough) / 2, *others)
                score = self._play(tuning, forecasts, demands)
                yield tuning, score
                if score["fill_rate"] >= fill_rate:
                    enough = tuning.store_sigmas
                else:
                    too_low = tuning.store_sigmas

    def _play(
        self, tuning: Tuning, forecasts: Mapping[int, Forecast], demands: Mapping[int, Floats]
    ) -> dict[str, float]:
        world = World(self._layout)
        for age, (day, demand) in enumerate(demands.items()):
            world.receive(day)
            self._buy(world, day, age, tuning, forecasts[max(day, 0)])
            self._ship(world, day, age, tuning, forecasts[max(day, 0)])
            world.trade(day, demand)
        return world.score()

    def _buy(self, world: World, day: int, age: int, tuning: Tuning, forecast: Forecast) -> None:
        """On echelon stock: the warehouse's and its stores' together."""
        layout, group_items = self._layout, len(self._pack)
        review = np.maximum(self._item_days // tuning.supplier_reviews, 1)
        is_due = ((day + layout.supplier_lead - self._item_phase) % review == 0) | (age == 0)
        if not is_due.any():
            return
        position = world.stock + world.on_order
        mean, variance = (
            sum_by(layout.group_item_of, v, group_items) for v in (forecast.mean, forecast.variance)
        )
        # A sku that groups share counts for each by its demand.
        share = mean / np.maximum(sum_by(layout.sku, mean, len(position))[layout.sku], 1e-12)
        echelon = position[layout.sku] * share + sum_by(
            layout.group_item_of, position[layout.shelf], group_items
        )
        store_low, store_high = self._store_levels(tuning, forecast)
        in_stores = (store_low + store_high) / 2 + (forecast.mean > 0) * self._pack[
            layout.group_item_of
        ] / 2
        days = layout.supplier_lead + review
        low = mean * days + tuning.warehouse_sigmas * np.sqrt(variance * days)
        low += sum_by(
            layout.group_item_of, in_stores - forecast.mean * self._store_days, group_items
        )
        group_item = np.flatnonzero(is_due & (echelon < low))
        wanted = np.maximum(low - echelon, self._minimum)[group_item]
        world.buy(
            day, group_item, np.ceil(wanted / self._pack[group_item]) * self._pack[group_item]
        )

    def _ship(self, world: World, day: int, age: int, tuning: Tuning, forecast: Forecast) -> None:
        layout = self._layout
        low, high = self._store_levels(tuning, forecast)
        position = (world.stock + world.on_order)[layout.shelf]
        is_due = (day - self._item_phase[layout.group_item_of]) % self._store_days == 0
        # The opening fill does not wait for a review, which may lie beyond the run-in.
        is_due |= age == layout.supplier_lead[layout.group_item_of]
        shelf = np.flatnonzero(is_due & (position < low))
        pack, source = (
            self._pack[layout.group_item_of[shelf]],
            layout.sku[layout.group_item_of[shelf]],
        )
        packs = np.ceil((high - position)[shelf] / pack).astype(np.int64)
        available = np.zeros(len(world.stock), np.int64)
        available[source] = np.floor(world.stock[source] / pack + 1e-9)
        short = np.flatnonzero((sum_by(source, packs, len(available)) > available)[source])
        if short.size:
            skus, claim = np.unique(source[short], return_inverse=True)
            mean = forecast.mean[shelf[short]]
            cover = position[shelf[short]] / mean
            packs[short] = share_out(
                claim, available[skus], packs[short], cover, pack[short] / mean
            )
        world.ship(day, shelf[packs > 0], (packs * pack)[packs > 0])

    def _store_levels(self, tuning: Tuning, forecast: Forecast) -> tuple[Floats, Floats]:
        days = self._layout.store_lead + self._store_days
        low = forecast.mean * days + tuning.store_sigmas * np.sqrt(forecast.variance * days)
        return low, low + tuning.extra_cycles * forecast.mean * self._store_days
