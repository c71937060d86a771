"""An item may sell and be counted under other codes. Here those rows become the item's own."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any, cast

import polars as pl

from crossdock_core.findings import combine
from crossdock_core.inputs import tables
from crossdock_core.inputs.checks import Rule, broken_rules, findings_of, is_listed, set_aside
from crossdock_core.inputs.lookalikes import hint
from crossdock_core.inputs.schema import Table
from crossdock_core.inputs.source import Scope, Source, Window

LONGEST_CHAIN = 4  # such as from a pallet to a case, a six-pack and a can
_CODED = (tables.SALES, tables.STOCK, tables.OPEN_ORDERS, tables.LOTS)


def sound_codes(raw: pl.DataFrame, item_ids: pl.Series) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Give each `code` that leads to an item, with its `units`, and findings on the others."""
    if raw.is_empty():
        return raw, combine([])
    code, item_id, table = pl.col("code"), pl.col("item_id"), tables.ITEM_CODES
    rows = raw.unique().sort(raw.columns)
    itself = "Is the code itself, so the row is set aside. Name the item that the code stands for."
    rules = [*broken_rules(rows, table), Rule("item_id", code != item_id, itself, "warning")]
    codes = direct = rows.filter(rule.holds for rule in rules).with_columns(
        pl.col("units").fill_null(1)
    )
    for _ in range(LONGEST_CHAIN):
        further = codes.join(direct, left_on="item_id", right_on="code", how="left", suffix="_next")
        codes = further.select(
            code,
            pl.coalesce("item_id_next", item_id).alias("item_id"),
            pl.col("units") * pl.col("units_next").fill_null(1),
        )
    circles = codes.join(direct, left_on="item_id", right_on="code", how="semi")["code"]
    codes = codes.filter(is_listed("item_id", item_ids), ~is_listed("code", circles))
    is_sound = is_listed("code", codes["code"]) | ~is_listed("code", direct["code"])
    circle = "Leads round in a circle, so the row is set aside. Point it to an item."
    also = "Is in items too, but its sales and stock count for {}. Remove it there, or here."
    is_idle = ~(is_listed("code", item_ids) & is_listed("code", codes["code"]))
    rules += [
        Rule("item_id", ~is_listed("code", circles), circle, "warning"),
        set_aside(
            "item_id", is_sound | is_listed("code", circles), "items", hint("item_id", item_ids)
        ),
        Rule("code", is_idle, pl.format(also, item_id), "warning"),
    ]
    return codes.sort("code"), findings_of(rows, table, rules)


def with_codes(source: Source, codes: pl.DataFrame) -> Source:
    """Give a source in which no code appears."""
    return cast(Source, _Decoded(source, codes)) if codes.height else source


def decoded(rows: pl.DataFrame, table: Table, codes: pl.DataFrame) -> pl.DataFrame:
    """Name each row by its item, and count it in that item's units."""
    if table not in _CODED or not rows["item_id"].is_in(codes["code"].implode()).any():
        return rows
    code, amount = pl.col("item_id"), pl.col(table.amount or "")
    rows = rows.with_columns(
        code.replace(codes["code"], codes["item_id"]),
        amount * code.replace_strict(codes["code"], codes["units"], default=1.0),
        code=code,
    )
    if table is not tables.STOCK:
        return rows.drop("code")
    # The counts of several codes add up, as of the latest. A code that is there twice stays so.
    twin = pl.int_range(pl.len()).over("location_id", "code").alias("twin")
    counts = rows.sort("code").group_by("location_id", "item_id", twin, maintain_order=True)
    return counts.agg(
        pl.when(~amount.has_nulls()).then(amount.sum().round(6)),
        pl.max("as_of"),
        pl.when(~pl.col("counted_on").has_nulls()).then(pl.min("counted_on")),
    ).drop("twin")


@dataclass(frozen=True)
class _Decoded:
    source: Source
    codes: pl.DataFrame

    def __getattr__(self, name: str) -> Any:
        return getattr(self.source, name)

    def read(self, table: Table, scope: Scope | None = None) -> pl.DataFrame:
        scope = self._wider(scope) if scope and table in _CODED else scope
        return decoded(self.source.read(table, scope), table, self.codes)

    def sales(self, window: Window, scope: Scope) -> pl.DataFrame:
        return decoded(self.source.sales(window, self._wider(scope)), tables.SALES, self.codes)

    def item_ids(self, table: Table) -> list[str]:
        ids, meant = self.source.item_ids(table), dict(self.codes["code", "item_id"].rows())
        return list({meant.get(each, each) for each in ids}) if table in _CODED else ids

    def sales_version(self, before: date, scope: Scope) -> pl.DataFrame:
        rows = self.source.sales_version(before, self._wider(scope))
        rows = rows.join(self.codes, left_on="item_id", right_on="code", how="left")
        version = pl.struct("item_id", "version", "units").hash().sum()
        return (
            rows.group_by(of=pl.coalesce("item_id_right", "item_id"))
            .agg(version=version)
            .rename({"of": "item_id"})
        )

    def _wider(self, scope: Scope) -> Scope:
        """Add the codes of its items. An item that is itself a code is read with the other."""
        theirs = self.codes.filter(is_listed("item_id", scope.item_ids))["code"]
        return replace(
            scope, item_ids=[*sorted({*scope.item_ids} - {*self.codes["code"]}), *theirs]
        )
