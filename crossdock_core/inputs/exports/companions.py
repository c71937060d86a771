"""The files beside the sales are told by the ids that they share: stock, prices and purchases."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from crossdock_core.inputs.exports.columns import Column, loosely, overlap
from crossdock_core.inputs.exports.reading import Reading
from crossdock_core.inputs.exports.sales import Sales
from crossdock_core.inputs.exports.sources import Source
from crossdock_core.inputs.exports.traps import gaps, statuses
from crossdock_core.inputs.exports.words import meanings
from crossdock_core.inputs.files.typed import EXPORT_DAY

_MONEY = ("price", "cost", "money", "extra")
_CLOSED = ("closed", "received", "complete", "completed", "done", "delivered", "billed")


def item_facts(columns: list[Column], item: Column, is_list: bool) -> dict[str, Column]:
    """Find the columns that describe an item. In a list, the lesser of two prices is a cost."""
    columns = [c for c in columns if c is not item and not c.dates]
    figures = [c for c in columns if c.is_numeric and not c.says("extra", "id", "date")]
    is_one_row_each = is_list or item.distinct == len(item.cells)
    labels = [
        c
        for c in columns
        if not c.says("store", "other", "document")
        and (is_one_row_each or c.distinct == 1 or c.follows(item) > 0.8)
    ]
    each = [  # the figures that could be for one unit
        c
        for c in figures
        if not c.says("money", "pack")
        and (is_list or not c.says("quantity") or c.says("price", "cost"))
    ]
    names = [c for c in labels if c.says("name", "item") and not c.is_numeric]
    families = [c for c in labels if c.says("family") and not c.says("money", "price", "extra")]
    suppliers = [c for c in labels if c.says("supplier") and not c.says("item", *_MONEY)]
    costs = [c for c in each if c.says("cost") and not c.says("document")]
    candidates = {
        "name": [c for c in names if not c.says("family", "supplier", "id", "variation", "status")],
        "family": sorted(
            (c for c in families if c.distinct < max(item.distinct, 2)), key=lambda c: c.is_numeric
        ),
        "supplier_id": sorted(suppliers, key=lambda c: not c.says("id")),
        "pack_size": [c for c in figures if c.says("pack") and c.is_whole and not c.says(*_MONEY)],
        "unit_cost": [c for c in costs if is_list or c.follows(item) > 0.5 or c.says("unit")],
        "unit_price": [c for c in each if c.says("price") and not c.says("cost")],
    }
    found = {name: some[0] for name, some in candidates.items() if some}
    prices = sorted(
        (c for c in each if not (c.is_whole or meanings(c.title))),
        key=lambda c: float(c.numbers.sum()) if c.numbers is not None else 0,
    )
    if is_list and len(prices) == 2 and not found.keys() & {"unit_cost", "unit_price"}:
        found |= {"unit_cost": prices[0], "unit_price": prices[1]}
    return found


@dataclass(frozen=True)
class Companion:
    """A companion is a sheet beside the sales, which may hold stock, prices or purchases."""

    source: Source
    sales: Sales
    warehouse: str

    def readings(self) -> Iterator[tuple[str, Reading]]:
        """Yield each table that the sheet can feed."""
        sold, stores = self.sales.rows["item_id"], self.sales.rows["store_id"]
        item = max(
            self.source.columns,
            key=lambda c: (round(overlap(c, sold), 1), c.says("item"), c.distinct),
            default=None,
        )
        if not item or overlap(item, sold) < 0.3:
            return
        others = [c for c in self.source.columns if c is not item]
        places = [
            c for c in others if c.says("store") or (overlap(c, stores) > 0.5 and not c.is_numeric)
        ]
        place = max(places, key=lambda c: overlap(c, stores), default=None)
        numbers = (c for c in others if c.is_numeric and c is not place)
        figures = [c for c in numbers if not (c.dates or c.is_money or c.says("id", *_MONEY))]
        if reading := self._purchases(others, figures):
            yield "open_orders", self._placed(reading, item, place, self.warehouse)
            return
        if stock := self._stock(others, figures, place):
            only = stores[0] if stores.n_unique() == 1 else self.warehouse
            yield "stock", self._placed(stock, item, place, only)
        if reading := self._items(item, [c for c in others if c is not place], stock):
            yield "items", reading

    def _items(self, item: Column, others: list[Column], stock: Reading | None) -> Reading | None:
        taken = stock.columns.values() if stock else ()
        facts = item_facts([c for c in others if c.title not in taken], item, is_list=True)
        if stock:  # beside stock, figures of no known meaning may be a whole line's value
            facts = {name: column for name, column in facts.items() if meanings(column.title)}
        has_terms = facts.keys() & {"unit_cost", "unit_price", "pack_size", "supplier_id"}
        if not facts or (stock and not has_terms):
            return None
        reading = Reading(keys={"updates": True})
        for name, column in {"item_id": item, **facts}.items():
            reading.take(name, column)
        _spell(reading, item, self.sales.rows, "item_id")
        gaps(reading, self.source.sheet, [item])
        return reading

    def _purchases(self, others: list[Column], figures: list[Column]) -> Reading | None:
        words = meanings(self.source.name)
        dated = [
            c for c in others if c.dates and not c.says("stock") and "expir" not in c.title.lower()
        ]
        if not dated or "stock" in words:
            return None
        due = max(dated, key=lambda c: (c.says("later"), c.median_date))
        is_named = words & {"document", "cost", "open"} or any(c.says("document") for c in others)
        if not (due.says("later") or (is_named and due.dates[-1] > self.sales.next_day)):
            return None
        received = next((c for c in figures if c.says("received")), None)
        units = [c for c in figures if c is not received and not c.says("pack", "family")]
        if not units:
            return None
        quantity = max(
            units, key=lambda c: (c.says("open"), c.says("quantity"), c.says("document"))
        )
        if len(units) > 1 and not quantity.says("open", "quantity", "document"):
            return None
        reading = Reading()
        reading.take("quantity", quantity)
        reading.take("due_date", due)
        if received and not quantity.says("open"):
            reading.columns["quantity"] += f" - {received.title}"
            reading.caution(f"What is still to come is {reading.columns['quantity']}.")
        numbers = (c for c in others if c.says("document") and not c.dates and c not in figures)
        if number := max(numbers, key=lambda c: c.distinct, default=None):
            reading.take("reference", number)
        for c in (c for c in others if c.says("status")):
            if closed := [v for v in c.text.drop_nulls().unique().sort() if v.lower() in _CLOSED]:
                reading.leave_out(c.title, closed)
                reading.caution(f"Rows whose {c.title} is {' or '.join(closed)} are left out.")
        statuses(reading, self.source.sheet, [c for c in others if not c.is_numeric], None, "open")
        return reading

    def _stock(
        self, others: list[Column], figures: list[Column], place: Column | None
    ) -> Reading | None:
        is_likely = "stock" in meanings(self.source.name) or place is not None
        named = [c for c in figures if c.says("stock") and not c.says("document", "open")]
        units = named or [
            c for c in figures if c.says("quantity") and not c.says("pack", "sold", "document")
        ]
        if not units and is_likely:
            units = [
                c for c in figures if not meanings(c.title) and (c.is_whole or len(figures) == 1)
            ]
        if not units or not (named or is_likely):
            return None
        best, *rivals = sorted(
            units,
            key=lambda c: (not re.search("(?i)hand|closing", c.title), not c.says("quantity")),
        )
        reading = Reading(keys={"sum": True})
        reading.take("on_hand", best)
        if rivals:
            reading.caution(
                f"The stock could also be {' or '.join(c.title for c in rivals[:3])}: change "
                "on_hand in the mapping."
            )
        day = next((c for c in others if c.dates and c.filled == 1 and not c.says("later")), None)
        pairs = self.sales.rows.n_unique(["item_id", "store_id"])
        if day and day.distinct > 1 and self.source.sheet.cells.height > 3 * pairs:
            return None  # a history of stock or of movements, and no count
        if day and day.distinct == 1:
            reading.take("as_of", day)
        else:
            reading.keys["constants"] = {"as_of": EXPORT_DAY}
        return reading

    def _placed(self, reading: Reading, item: Column, place: Column | None, only: str) -> Reading:
        """Add the item and the place to a reading. Without a column for it, the place is `only`."""
        reading.take("item_id", item)
        _spell(reading, item, self.sales.rows, "item_id")
        needed = (item.title, reading.columns.get("on_hand"))
        gaps(reading, self.source.sheet, [c for c in self.source.columns if c.title in needed])
        is_one_shop = "store_id" in self.sales.mapping.constants and place and place.distinct == 1
        if place and not is_one_shop:
            reading.take("location_id", place)
            _spell(reading, place, self.sales.rows, "store_id")
        else:
            reading.keys.setdefault("constants", {})["location_id"] = only
            where = "the warehouse" if only == self.warehouse else only
            reading.caution(f"All of it is taken to be for {where}.")
        return reading


def _spell(reading: Reading, column: Column, sales: pl.DataFrame, name: str) -> None:
    """Spell ids as the sales do, where only the case or leading zeros differ."""
    ours, theirs = sales[name].unique().sort(), column.text.drop_nulls().unique().sort()
    spelt = dict(zip(loosely(ours), ours, strict=True))
    # A spelling holds for every column, so a store's must not be an item's id, nor the reverse.
    known = pl.concat([sales["item_id"].unique(), sales["store_id"].unique()])
    odd = theirs.filter(~theirs.is_in(known.implode()))
    if found := {a: spelt[b] for a, b in zip(odd, loosely(odd), strict=True) if b in spelt}:
        reading.keys.setdefault("spellings", {}).update(found)
        example = "{!r} is {!r}".format(*next(iter(found.items())))
        reading.caution(
            f"{len(found):,} of {column.title} are spelt otherwise in the sales: {example}."
        )
