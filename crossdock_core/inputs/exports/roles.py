"""The columns of a list of sales are weighed for each role: date, quantity, item and store."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from crossdock_core.inputs.exports.columns import MOSTLY, Column, follows, overlap, products

Scores = dict[Column, float]
ENOUGH, MARGIN = 2, 1  # the score that a choice needs, and its lead over a different reading
# Meanings of a header that speak against a role.
_NO_QUANTITY = ("extra", "open", "stock", "pack", "later", "received", "year", "month", "week")
_MORE_THAN_AN_ITEM = ("family", "supplier", "status", "variation", "unit", "other", "store")
_NO_ITEM = ("store", "other", "area", "supplier", "status", "unit")
_NO_STORE = ("item", "family", "document", "date", "supplier")


@dataclass(frozen=True)
class Choice:
    column: Column | None  # None if nothing stands out
    rivals: list[Column]  # the other plausible ones, the likeliest first


def chosen(scores: Scores, same: bool = False) -> Choice:
    """Take a column that is good and clearly best. With `same`, its synonyms are no rivals."""
    ranked = sorted(scores, key=lambda column: -scores[column])
    if not ranked:
        return Choice(None, [])
    best = ranked[0]
    others = [
        c for c in ranked[1:] if not (best.cells.equals(c.cells) or (same and are_alike(best, c)))
    ]
    # Two codes of the item, both named so, are as good as each other.
    close = [
        c for c in others if not all(each.says("item") and each.says("id") for each in (best, c))
    ]
    if scores[best] < ENOUGH or (close and scores[best] - scores[close[0]] < MARGIN):
        return Choice(None, [c for c in ranked if scores[c] > scores[best] - 3])
    return Choice(best, [c for c in others if scores[c] >= max(scores[best] - 2.5, ENOUGH)])


def are_alike(one: Column, other: Column) -> bool:
    """Say whether two columns name the same things, as an id and a name do."""
    if one.distinct == other.distinct in (1, len(one.cells)):
        return True
    return min(one.follows(other), other.follows(one)) > 0.8


@dataclass(frozen=True)
class Roles:
    """Each role gives every column a score, from its header and its values."""

    columns: list[Column]
    elsewhere: list[Column]  # those of the other files

    @cached_property
    def products(self) -> list[tuple[Column, Column, Column]]:
        return products(self.columns)

    @cached_property
    def date(self) -> Choice:
        dated = [column for column in self.columns if column.dates]
        # Of several, the day of the sale comes before those of shipping and paying.
        by_age = sorted(dated, key=lambda column: column.median_date)
        scores = {
            c: 3 * c.filled
            + c.says("date")
            + c.says("sold", "document")
            - 2 * c.says("later", "other")
            - 3 * (c.says("id") and c.is_whole and not c.says("date"))
            + (c.distinct > 1)
            - 0.1 * by_age.index(c)
            for c in dated
        }
        ranked = sorted((c for c in dated if scores[c] > 0), key=lambda column: -scores[column])
        return Choice(ranked[0], ranked[1:]) if ranked else Choice(None, [])

    def _goes_with_the_date(self, column: Column) -> bool:
        """A receipt's number has one date, and a weekday or a year follows from it."""
        if not (day := self.date.column) or column.distinct == 1:
            return False
        is_receipt = follows(day.day_codes, column.codes) > MOSTLY
        return is_receipt or follows(column.codes, day.day_codes) > 0.97

    @cached_property
    def labels(self) -> list[Column]:
        """List the columns that could name a thing, which is sold or sells on several days."""
        return list(filter(self._is_label, self.columns))

    def _is_label(self, c: Column) -> bool:
        if c.is_numeric and not c.says("id"):
            is_figure = c.says("quantity", "price", "cost", "money", "extra") or c.is_money
            if is_figure or not c.is_whole or any(c in product for product in self.products):
                return False
        is_date = c.dates and (not c.is_numeric or c is self.date.column)
        if is_date or c.text.str.contains(r"^\d\d?:\d\d").all():
            return False
        never_repeats = (
            len(c.values) == c.cells.count() and c.distinct > MOSTLY * len(c.values) > 20
        )
        return c.says("item", "store") or not (self._goes_with_the_date(c) or never_repeats)

    @cached_property
    def quantity(self) -> Choice:
        words = [c for c in self.labels if (not c.is_numeric or c.is_code) and c.distinct > 1]
        scores: Scores = {}
        for c in self.columns:
            if c.numbers is None or c is self.date.column:
                continue
            sizes = c.numbers.abs().drop_nulls().to_numpy()
            # A pack or a price belongs to its item, and a quantity varies.
            is_fixed = any(c.follows(label) > 0.8 for label in words)
            counts = np.unique(sizes, return_counts=True)[1]
            is_skewed = counts.max() > 1.5 * np.median(counts) and sizes.mean() >= np.median(sizes)
            scores[c] = (
                4 * c.says("quantity")
                + 1.5 * (c.title.isalpha() and c.says("quantity"))
                + 1.5 * c.says("sold")
                + c.says("document") * c.says("quantity")
                + 2 * any(c is factor for factor, _, _ in self.products)
                + 1.5 * c.is_whole
                + (np.median(sizes) <= 100)
                + is_skewed
                - 2 * (is_fixed and not c.says("quantity"))
                - 5 * (c.is_money or c.says("price", "cost", "id"))
                - 3 * c.says(*_NO_QUANTITY)
                - (0.5 if c.says("quantity") else 3)
                * c.says("money", "item", "store", "other", "family", "supplier")
                - 3 * (not c.says("quantity") and (c.is_code or self._goes_with_the_date(c)))
                - 2 * any(c is total for _, _, total in self.products)
                - 2 * (not c.is_whole and not c.says("quantity"))
                - 3 * (1 - c.filled)
                - 3 * (not sizes.any())
            )
        if len(scores) == 1 and min(scores.values()) > -1:  # the only figures that there are
            return Choice(next(iter(scores)), [])
        return chosen(scores)

    def _finest(self, labels: list[Column]) -> list[Column]:
        """Leave out those that follow from a finer one, as a family does from the item."""
        return [
            c
            for c in labels
            if c.distinct > 1
            and not any(
                other.distinct > c.distinct
                and c.follows(other) > MOSTLY
                and not are_alike(c, other)
                for other in labels
            )
        ]

    def _as_an_id(self, c: Column) -> float:
        """Of columns that say the same, this prefers one that is full, shared and short."""
        is_shared = any(overlap(other, c.text) > 0.5 for other in self.elsewhere)
        length = c.text.str.len_chars().to_numpy()
        return (
            0.5 * is_shared
            + 0.3 * c.says("id")
            - 0.002 * float(np.nanmean(length))
            - 4 * (1 - c.filled)
            - 0.6 * (c.filled < 0.97)
        )

    def item(self, taken: list[Column]) -> Choice:
        labels = [c for c in self.labels if c not in taken]
        unnamed = [
            c for c in labels if not c.says("store", "other", "area", "document") or c.says("item")
        ]
        finest = self._finest(unnamed)
        prices = [c for c in self.columns if c.is_numeric and c not in taken and c not in labels]
        scores: Scores = {}
        for c in labels:
            fewer = [other.distinct for other in finest if not (other is c or are_alike(c, other))]
            is_only_named = not c.says(*_MORE_THAN_AN_ITEM)
            scores[c] = (
                (4 if is_only_named else 1.5) * c.says("item")
                + is_only_named * (2 * c.says("name") + c.says("id")) * (not c.says("item"))
                + 0.2 * ("sku" in c.title.lower())
                + (c in finest) * (1 + 1.5 * (c.distinct >= 2 * max(fewer, default=0)))
                + 2 * any(price.follows(c) > 0.35 for price in prices) * (c in finest)
                - 3 * (c.says(*_NO_ITEM) and not c.says("item"))
                - 2 * c.says("document", "variation")
                - 3 * (self._goes_with_the_date(c) and len(c.cells) > 20)
                - 3 * (bool(self.date.column) and len(c.values) == len(c.cells) > 20)
                + self._as_an_id(c)
            )
        return chosen(scores, same=True)

    def store(self, taken: list[Column], item: Column | None) -> Choice:
        """Choose the store. With no column and no rivals, all sales are at one."""
        labels = [
            c
            for c in self.labels
            if c not in (*taken, item)
            and (c.says("store") or not (item and c.follows(item) > MOSTLY))
        ]
        named = [
            c
            for c in labels
            if c.says("store")
            and not c.says(*_NO_STORE)
            and c.filled > 0.5
            and (c.says("id", "name") or not c.says("other", "area", "extra"))
        ]
        if named:
            most = max(c.distinct for c in named)
            scores = {c: 4 + 1.5 * (c.distinct >= most / 2) + self._as_an_id(c) for c in named}
            return chosen(scores, same=True)
        known = (*_NO_STORE, "status", "variation", "unit", "name", "pack")
        finest = self._finest([c for c in labels if not c.says(*known) and c.filled > MOSTLY])
        unnamed = [c for c in finest if not c.says("other", "area")]
        if item and not item.says("item") and len(labels) == 1 == labels[0].distinct:
            unnamed = labels
        best = chosen({c: 3 + self._as_an_id(c) for c in unnamed}, same=True)
        store = best.column
        if store and item and (not item.says("item") or self._completes_the_key(store, item)):
            return best
        return Choice(None, [c for c in finest if not c.says("other")])

    def _completes_the_key(self, store: Column, item: Column) -> bool:
        """Say whether each item has one row a day at each of these, and several without them."""
        if not self.date.column:
            return False
        keys = pl.DataFrame([item.codes, self.date.column.day_codes, store.codes])
        return keys.n_unique() == keys.height > 1.2 * keys[:, :2].n_unique()
