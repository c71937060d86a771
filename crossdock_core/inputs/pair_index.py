"""A pair is an item at a store or at a warehouse. This is the one way to number pairs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Ints, positions
from crossdock_core.dates import epoch_days
from crossdock_core.inputs.master import MasterData


def pair_keys(rows: pl.DataFrame, master: MasterData) -> Ints:
    """Give each row one number that sorts like its `item` and then its `location`."""
    keys: Ints = rows["item"].to_numpy() * master.locations.height + rows["location"].to_numpy()
    return keys


@dataclass(frozen=True)
class PairIndex:
    """This lists distinct pairs by item and location. A pair's number is its place in the list."""

    master: MasterData
    keys: Ints
    item: Ints
    location: Ints

    @classmethod
    def of(cls, master: MasterData, *frames: pl.DataFrame) -> "PairIndex":
        """Number every pair that the `item` and `location` columns of these frames name."""
        each = [_without_repeats(pair_keys(rows, master)) for rows in frames]
        keys = _without_repeats(np.sort(np.concatenate(each), kind="stable"))
        return cls(master, keys, *np.divmod(keys, max(master.locations.height, 1)))

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def pairs(self) -> pl.DataFrame:
        return pl.DataFrame({"item": self.item, "location": self.location})

    @cached_property
    def plan_day(self) -> Ints:
        """Give each pair's plan date, which is that of its warehouse, in days since 1970."""
        days: Ints = epoch_days(self.master.locations["plan_date"])[self.location]
        return days

    @cached_property
    def is_store(self) -> Bools:
        return self.location < self.master.stores.height

    @property
    def sku(self) -> Ints:
        """Give each pair a number that it shares with its item's other pairs at its warehouse and
        that one's stores. It is the warehouse times the count of items, plus the item."""
        home = self.master.locations["warehouse"].to_numpy()[self.location]
        numbers: Ints = home * self.master.items.height + self.item
        return numbers

    def find(self, rows: pl.DataFrame) -> Ints:
        """Give the number of each row's pair, or -1 if it is none of these."""
        return positions(self.keys, pair_keys(rows, self.master))

    def numbered(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Keep the rows that name one of these pairs, and add its number as `pair`."""
        pair = self.find(rows)
        rows, is_known = rows.with_columns(pair=pair), pair >= 0
        return rows if is_known.all() else rows.filter(is_known)

    def spread(self, pairs: Ints, values: Ints | Bools | bool, elsewhere: int) -> Ints:
        """Make an array for all pairs, with `values` at `pairs` and `elsewhere` at the others."""
        everywhere = np.full(len(self), elsewhere)
        everywhere[pairs] = values
        return everywhere


def _without_repeats(keys: Ints) -> Ints:
    is_new = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=is_new[1:])
    return keys[is_new]
