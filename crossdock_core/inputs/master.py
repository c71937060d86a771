"""This module checks the small tables, fills in their defaults and gives every id a number."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Ints
from crossdock_core.dates import local_date
from crossdock_core.findings import combine, note
from crossdock_core.frames import OFFERS
from crossdock_core.inputs import offers as terms
from crossdock_core.inputs import tables
from crossdock_core.inputs.checks import Rule, broken_rules, findings_of, is_listed, set_aside
from crossdock_core.inputs.item_codes import sound_codes
from crossdock_core.inputs.lead_times import (
    QUOTE,
    LeadTimes,
    delivery_day_rule,
    one_row_per_lead_time,
    weekday_masks,
    with_quoted_days,
)
from crossdock_core.inputs.master_rules import (
    HAS_LIKE_STORE,
    assumptions,
    circle_rule,
    item_rules,
    long_closures,
    rate_rule,
    spellings,
    store_rules,
)
from crossdock_core.inputs.schema import Table
from crossdock_core.inputs.settings import Rules
from crossdock_core.inputs.source import Source
from crossdock_core.model.common import LONGEST_CYCLE_DAYS

NONE = "(none)"
_DEFAULTS: dict[str, float] = {
    "order_cost": 0,
    "holding_cost": 0,
    "holding_rate": 0,
    "unit_cost": 0,
    "lead_days": 0,
    "pack_size": 1,
    "min_order_quantity": 0,
    "max_cycle_days": LONGEST_CYCLE_DAYS,
    "volume": 1,
    "min_order_value": 0,
    "active": True,
    "no_sales": False,
}


@dataclass(frozen=True)
class MasterData:
    """These are the small tables, sorted by id. A row's position is its `item`, `store` and so on.

    A value with an error is replaced by its default. That is safe, as it holds all who use it.
    """

    warehouses: pl.DataFrame
    stores: pl.DataFrame
    items: pl.DataFrame
    suppliers: pl.DataFrame  # a row for each lead time; see `lead_times.py`
    offers: pl.DataFrame  # `OFFERS`
    item_codes: pl.DataFrame
    closures: pl.DataFrame
    events: pl.DataFrame  # `event` numbers their names
    findings: pl.DataFrame
    rules: Rules
    as_read: dict[str, pl.DataFrame]  # the tables that it was made from
    plan_date: date = date.min  # the earliest of the warehouses' local dates

    def on(self, when: date | datetime) -> "MasterData":
        """Return the tables with a `plan_date` for each warehouse and store.

        `when` is the plan date, or an instant that gives each warehouse its local date.
        """
        usual = self.rules.timezone
        days = [local_date(when, zone or usual) for zone in self.warehouses["timezone"]]
        warehouses = self.warehouses.with_columns(plan_date=pl.Series(days, dtype=pl.Date))
        stores = self.stores.with_columns(look_up(warehouses, "plan_date", "warehouse"))
        first = min(days, default=local_date(when, usual))
        return replace(self, warehouses=warehouses, stores=stores, plan_date=first)

    @cached_property
    def locations(self) -> pl.DataFrame:
        """List the stores and then the warehouses, so that a store's `location` is its `store`."""
        return pl.concat(
            [
                self.stores.select("warehouse", "plan_date", location_id="store_id"),
                self.warehouses.select("warehouse", "plan_date", location_id="warehouse_id"),
            ]
        ).with_columns(location=row_number())

    @cached_property
    def lead_times(self) -> LeadTimes:
        return LeadTimes(self.suppliers, self.closures)

    @cached_property
    def sources(self) -> pl.DataFrame:
        """List each `item` with every `supplier` that it may be bought from, and their ids."""
        rows = pl.concat(each["item", "supplier"] for each in (self.items, self.offers)).unique()
        return rows.sort("item", "supplier").with_columns(
            look_up(self.items, "item_id", "item"),
            look_up(self.suppliers, "supplier_id", "supplier"),
        )

    @cached_property
    def capacity_shares(self) -> pl.Series:
        """Give each warehouse's share of a supplier's capacity: its share of the stores."""
        stores = self.stores.filter("active")["warehouse"].to_numpy()
        counts = np.bincount(stores, minlength=self.warehouses.height)
        return pl.Series("share", counts / max(len(stores), 1))

    @property
    def is_active(self) -> pl.Expr:
        """Say for each row whether its item and its store are both active."""
        return look_up(self.items, "active", "item") & look_up(self.stores, "active", "location")

    @property
    def is_replaced(self) -> pl.Expr:
        """Say for each row whether its `item` has a successor other than itself."""
        return look_up(self.items, "successor", "item") != pl.col("item")

    @property
    def is_delisted(self) -> pl.Expr:
        """Say for each row whether its `delisted_on` has passed at its store."""
        today = look_up(self.stores, "plan_date", "location")
        return (pl.col("delisted_on") < today).fill_null(False)

    @cached_property
    def is_fresh(self) -> Bools:
        """Say for each item whether it has a shelf life."""
        return self.items["shelf_life_days"].is_not_null().to_numpy()

    @cached_property
    def has_limits(self) -> bool:
        """Say whether any shipment has a capacity or a minimum."""
        capacities = (
            self.stores["truck_capacity"].count() + self.warehouses["daily_capacity"].count()
        )
        return bool(capacities or self.suppliers["min_order_value"].sum())

    @cached_property
    def has_fresh(self) -> bool:
        return bool(self.is_fresh.any())

    @cached_property
    def has_replacements(self) -> bool:
        return self.items["is_in_succession"].any()

    def warehouse_id_of(self, location: str) -> pl.Expr:
        return look_up(
            self.warehouses, "warehouse_id", look_up(self.locations, "warehouse", location)
        )

    def named(self, rows: pl.DataFrame, location_column: str = "location_id") -> pl.DataFrame:
        """Add the ids that each row's `item` and `location` numbers stand for."""
        location = look_up(self.locations, "location_id", "location").alias(location_column)
        return rows.with_columns(look_up(self.items, "item_id", "item"), location)

    def numbered(self, rows: pl.DataFrame, location_column: str = "location_id") -> pl.DataFrame:
        """Add `item` and `location`, which are null for an unknown id."""
        if rows.is_empty():
            lacking = [name for name in ("item", "location") if name not in rows]
            return rows.hstack([pl.Series(name, dtype=pl.Int64) for name in lacking])
        ids = pl.col(location_column)
        is_of_stores = location_column == "store_id"
        location = _row_of(ids, self.stores["store_id"]) if is_of_stores else self.location_of(ids)
        item = _row_of(pl.col("item_id"), self.items["item_id"])
        return rows.with_columns(item=item, location=location)

    def location_of(self, ids: pl.Expr) -> pl.Expr:
        known = self.locations["location_id"]
        if known.n_unique() == len(known):
            return _row_of(ids, known)
        # An id that is both a store's and a warehouse's means the store.
        first = self.locations.unique("location_id", keep="first")
        return pl.lit(first["location"]).gather(_row_of(ids, first["location_id"]))


def row_number() -> pl.Expr:
    return pl.int_range(pl.len(), dtype=pl.Int64)


def look_up(table: pl.DataFrame, column: str, number: str | pl.Expr) -> pl.Expr:
    """Give, for each row, the value of `column` in row `number` of a numbered table."""
    return pl.lit(table[column]).gather(number).alias(column)


def _row_of(ids: pl.Expr, known: pl.Series) -> pl.Expr:
    """Give the position of each id among the distinct `known` ones, or null."""
    if known.is_empty():
        return pl.lit(None, pl.Int64)
    return ids.cast(pl.Enum(known), strict=False).to_physical().cast(pl.Int64)


def read_master_data(source: Source, rules: Rules, known: MasterData | None = None) -> MasterData:
    """Read and check the small tables. As that is slow, return `known` if nothing has changed."""
    raw = {table.name: source.read(table) for table in tables.SMALL_TABLES}
    if known and known.rules == rules and all(raw[n].equals(known.as_read[n]) for n in raw):
        return known
    as_read = dict(raw)
    findings: list[pl.DataFrame] = []

    def checked(table: Table, *more_rules: Rule) -> pl.DataFrame:
        key = table.key[0]
        rows = raw[table.name]
        if nameless := rows[key].null_count():
            message = f"{nameless} rows have no id and are set aside. Give them one."
            findings.append(note("warning", table.name, key, message))
        rows = rows.drop_nulls(key).sort(rows.columns)
        broken = broken_rules(rows, table)
        findings.append(findings_of(rows, table, [*broken, rate_rule(), *more_rules]))
        findings.extend([*assumptions(rows, table), *spellings(rows, table)])
        for rule in (rule for rule in broken if rule.column != key):
            rows = rows.with_columns(pl.when(rule.holds).then(rule.column))
        return _with_defaults(rows.unique(key, keep="first", maintain_order=True), table)

    warehouses = checked(tables.WAREHOUSES)
    if warehouses.height == 1:
        only = pl.col("warehouse_id").fill_null(warehouses["warehouse_id"][0])
        raw["stores"] = raw["stores"].with_columns(only)
    stores = checked(tables.STORES, *store_rules(warehouses["warehouse_id"]))
    suppliers = checked(tables.SUPPLIERS, delivery_day_rule(raw["suppliers"]))
    of_items = item_rules(suppliers, [warehouses, stores], raw["offers"], rules.by)
    items = checked(tables.ITEMS, *of_items)

    stores = stores.with_columns(pl.col("warehouse_id").fill_null(NONE))
    warehouses = _completed(warehouses, stores, tables.WAREHOUSES)
    warehouses = warehouses.with_columns(warehouse=row_number())
    stores = stores.with_columns(
        warehouse=_row_of(pl.col("warehouse_id"), warehouses["warehouse_id"]),
        store=row_number(),
        weekdays=weekday_masks(stores["delivery_days"]),
    )

    items, suppliers, offers, of_offers = _with_terms(items, suppliers, raw["offers"])
    codes, of_codes = sound_codes(raw["item_codes"], items["item_id"])
    findings += [of_offers, of_codes]
    margin = pl.col("unit_price") - pl.col("unit_cost")
    items = items.with_columns(
        pl.col("max_cycle_days").clip(upper_bound=LONGEST_CYCLE_DAYS),
        pl.col("fill_rate").fill_null(pl.lit(rules.fill_rate, pl.Float64)),
        pl.col("lost_sale_cost").fill_null(pl.when(margin > 0).then(margin)),
        has_age_limit=(pl.col("max_cycle_days") < LONGEST_CYCLE_DAYS)
        & pl.col("shelf_life_days").is_null(),
    )
    items = _with_successors(items)
    findings.append(findings_of(items, tables.ITEMS, [circle_rule()]))
    stores = stores.with_columns(pl.when(HAS_LIKE_STORE).then("like_store"))

    closures = raw["closures"]
    location_ids = [*stores["store_id"], *warehouses["warehouse_id"]]
    closure_rules = [
        *broken_rules(closures, tables.CLOSURES),
        set_aside("location_id", is_listed("location_id", location_ids), "stores or warehouses"),
        set_aside("supplier_id", is_listed("supplier_id", suppliers["supplier_id"]), "suppliers"),
    ]
    findings.append(findings_of(closures, tables.CLOSURES, closure_rules))
    closures = closures.drop_nulls("closed_date").unique()
    findings.append(long_closures(closures, stores))
    closures = _with_defaults(closures, tables.CLOSURES)
    events = raw["events"]
    findings.append(findings_of(events, tables.EVENTS, broken_rules(events, tables.EVENTS)))
    events = events.drop_nulls().unique().sort("event_date", "name")
    events = events.with_columns(event=pl.col("name").rank("dense").cast(pl.Int64) - 1)
    return MasterData(
        warehouses,
        stores,
        items,
        suppliers,
        offers,
        codes,
        closures,
        events,
        combine(findings),
        rules,
        as_read,
    )


def _with_terms(
    items: pl.DataFrame, suppliers: pl.DataFrame, offers: pl.DataFrame
) -> tuple[pl.DataFrame, ...]:
    """Number the items and suppliers, and give them with the `OFFERS` and the findings on those."""
    pack = pl.col("pack_size").round(6)
    case = pl.col("case_size").fill_null(pack)
    items = items.with_columns(_own_supplier(items, suppliers), pack, case, item=row_number())
    offers, findings = terms.sound_offers(offers, items, suppliers)
    named = pl.concat(rows.select("supplier_id") for rows in (items, offers))
    suppliers = _completed(suppliers, named, tables.SUPPLIERS)
    items = with_quoted_days(terms.with_known_costs(items, offers), suppliers)
    if offers.is_empty():
        suppliers, offers = one_row_per_lead_time(suppliers, items), OFFERS.empty()
    else:
        offers = terms.completed(offers, items, suppliers)
        findings = combine([findings, terms.contradictions(offers)])
        suppliers = one_row_per_lead_time(suppliers, items, offers)
        offers = terms.in_force(offers, items, suppliers)
    items = items.join(suppliers[*QUOTE, "supplier"], on=QUOTE, maintain_order="left")
    return items, suppliers, offers, findings


def _with_successors(items: pl.DataFrame) -> pl.DataFrame:
    """Add each item's `successor`, which is the last in its line of replacements, or itself.

    A replaced item is planned with that one, active or not, until its stock is gone.
    """
    own = np.arange(items.height)
    successor = direct = _next_active(items)
    for _ in range(items.height.bit_length()):
        successor = successor[successor]
    is_circle = direct[successor] != successor  # a circle replaces nothing
    successor = np.where(is_circle, own, successor)
    return items.with_columns(
        pl.col("family", "fleet", "active").gather(successor),
        successor=successor,
        is_in_succession=np.bincount(successor, minlength=items.height)[successor] > 1,
    )


def _next_active(items: pl.DataFrame) -> Ints:
    """Give the active item that replaces each one, directly or through inactive ones, or itself."""
    old = items.select(_row_of(pl.col("replaces"), items["item_id"]).fill_null(-1))
    replaced, is_active = old.to_series().to_numpy(), items["active"].to_numpy()
    following = np.arange(items.height)
    heir = item = following[is_active]
    while item.size:
        item = replaced[item]
        is_open = (item >= 0) & (following[item] == item) & (item != heir)
        heir, item = heir[is_open], item[is_open]
        following[item[::-1]] = heir[::-1]  # of two, the first
        heir, item = heir[~is_active[item]], item[~is_active[item]]
    return following


def _with_defaults(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    names = (_DEFAULTS.keys() & rows.columns) - ({"lead_days"} if table is tables.ITEMS else set())
    defaults = (pl.col(name).fill_null(_DEFAULTS[name]) for name in names)
    return rows.with_columns(defaults).cast(dict.fromkeys(table.of_kind("integer"), pl.Int64))


def _completed(rows: pl.DataFrame, referring: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Add a row of defaults for each id that is referred to but not listed."""
    key = table.key[0]
    missing = referring.select(key).unique().join(rows, on=key, how="anti")
    return _with_defaults(pl.concat([rows, missing], how="diagonal"), table).sort(key)


def _own_supplier(items: pl.DataFrame, suppliers: pl.DataFrame) -> pl.Expr:
    """Give each item's supplier. One that it has alone takes its id, prefixed if that is taken."""
    taken = is_listed("item_id", [*suppliers["supplier_id"], *items["supplier_id"].drop_nulls()])
    own = pl.when(taken).then("item:" + pl.col("item_id")).otherwise("item_id")
    return pl.col("supplier_id").fill_null(own)
