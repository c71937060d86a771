"""These rules on the small tables are those that no one table's schema can state."""

import polars as pl

from crossdock_core.findings import found, note, number
from crossdock_core.inputs.checks import Rule, is_listed
from crossdock_core.inputs.lookalikes import hint
from crossdock_core.inputs.schema import Table

LONG_CLOSURE_DAYS = 7
ASSUMED = "Is an assumed value"  # how the report knows these findings
FAMILY_FLEET = pl.col("fleet").drop_nulls().mode().min().over("family")  # that of most items

HAS_LIKE_STORE = pl.col("like_store").is_null() | (
    pl.col("like_store").is_in(pl.col("store_id").implode()).over("warehouse_id")
    & (pl.col("like_store") != pl.col("store_id"))
)


def long_closures(closures: pl.DataFrame, stores: pl.DataFrame) -> pl.DataFrame:
    unsaid = closures.filter(
        pl.col("no_sales").is_null(), is_listed("location_id", stores["store_id"])
    )
    runs = (
        unsaid.unique(["location_id", "closed_date"])
        .sort("location_id", "closed_date")
        .group_by("location_id", run=pl.col("closed_date").cast(pl.Int64) - pl.int_range(pl.len()))
        .agg(pl.min("closed_date"), days=pl.len())
        .filter(pl.col("days") >= LONG_CLOSURE_DAYS)
    )
    message = pl.format(
        "Is empty on a closure of {} days, so the store is taken to sell throughout and is "
        "stocked for it. Enter true or false.",
        "days",
    )
    return found(runs, "warning", "closures", "no_sales", message, ["closed_date", "location_id"])


def store_rules(warehouse_ids: pl.Series) -> list[Rule]:
    unknown = pl.format("Is '{}', which is not in warehouses. Correct or add it.", "warehouse_id")
    unlike = "Is '{}', which is no other store of its warehouse, so nothing is borrowed. Name one."
    return [
        Rule("warehouse_id", pl.col("warehouse_id").is_not_null(), "Is empty. Name the warehouse."),
        Rule("warehouse_id", is_listed("warehouse_id", warehouse_ids), unknown),
        Rule("store_id", ~is_listed("store_id", warehouse_ids), "Is a warehouse too. Rename one."),
        Rule("like_store", HAS_LIKE_STORE, pl.format(unlike, "like_store"), "warning"),
    ]


def item_rules(
    suppliers: pl.DataFrame, locations: list[pl.DataFrame], offers: pl.DataFrame, by: str
) -> list[Rule]:
    has_cost = pl.col("unit_cost").is_not_null() | is_listed("item_id", offers["item_id"].unique())
    old = pl.col("replaces")
    is_other_item = old.is_in(pl.col("item_id").implode()) & (old != pl.col("item_id"))
    unknown = "Is '{}', which is no other item in items, so nothing is inherited. Name one."
    twice = "Is replaced by another item too. Keep one."
    rules = [
        Rule("replaces", is_other_item, pl.format(unknown, old), "warning"),
        Rule("replaces", old.is_null() | old.is_unique(), twice),
        whole_packs_rule(),
    ]
    has_margin = pl.col("unit_price") > pl.col("unit_cost").fill_null(0)
    text = (
        "Leaves no margin to tell what a lost sale costs, so the item is stocked for a fill rate. "
        "Correct the price, or enter a lost_sale_cost."
    )
    rules.append(
        Rule("unit_price", has_margin | pl.col("lost_sale_cost").is_not_null(), text, "warning")
    )
    if "family" in by:
        message = pl.format(
            "Is '{}', but its family rides in '{}', and so does it. Give it a family of its own.",
            "fleet",
            FAMILY_FLEET,
        )
        rules.append(Rule("fleet", pl.col("fleet") == FAMILY_FLEET, message, "warning"))
    if with_minimum := suppliers.filter(pl.col("min_order_value") > 0)["supplier_id"].to_list():
        text = "Is empty, so the supplier's min_order_value cannot be counted. Fill it in."
        is_known = has_cost | ~is_listed("supplier_id", with_minimum)
        rules.append(Rule("unit_cost", is_known, text))
    if not suppliers.is_empty():
        message = pl.format(
            "Is '{}', which is not in suppliers, so it has no order cost or lead time. Add it.",
            "supplier_id",
        )
        listed = is_listed("supplier_id", suppliers["supplier_id"])
        message += hint("supplier_id", suppliers["supplier_id"])
        rules.append(Rule("supplier_id", listed, message, "warning"))
    if any((frame["holding_rate"] > 0).any() for frame in locations):
        text = "Is empty, so holding rates add nothing for this item. Fill it in."
        rules.append(Rule("unit_cost", has_cost, text, "warning"))
    return rules


def whole_packs_rule() -> Rule:
    pack = pl.col("pack_size").fill_null(1)
    packs = pl.col("case_size") / pack
    text = "Is {}, which is no whole number of the item's packs of {}. Correct one of them."
    is_whole = packs.is_close(packs.round(), rel_tol=1e-7) | ~packs.is_finite()
    return Rule("case_size", is_whole, pl.format(text, number("case_size", 6), number(pack, 6)))


def assumptions(rows: pl.DataFrame, table: Table) -> list[pl.DataFrame]:
    """Return a warning for each column that still has a value which is marked as assumed."""
    notes = []
    for name, kind in table.kinds.items() if rows["assumed"].count() else ():
        mark = pl.col("assumed").str.extract(rf"\b{name}=([^\s;]+)")
        is_same = pl.col(name).cast(pl.String) == mark
        if kind in ("number", "integer"):
            is_same = pl.col(name) == mark.cast(pl.Float64, strict=False)
        if guesses := rows.select(is_same.sum()).item():
            message = (
                f"{ASSUMED} in {guesses:,} of {rows.height:,} rows. Enter your own, or empty "
                "`assumed`."
            )
            notes.append(note("warning", table.name, name, message))
    return notes


def spellings(rows: pl.DataFrame, table: Table) -> list[pl.DataFrame]:
    """Warn of names that differ only in case, spacing or punctuation, and so are planned apart."""
    notes = []
    for name in (n for n in ("family", "region", "fleet") if n in rows and rows[n].count()):
        plain = pl.col(name).str.to_lowercase().str.replace_all(r"[\s_-]", "")
        alike = (
            rows.select(pl.col(name).drop_nulls().unique().sort())
            .group_by(plain.alias("plain"), maintain_order=True)
            .agg(name)
        )
        for names in alike.filter(pl.col(name).list.len() > 1)[name].head(20):
            message = (
                f"Has {' and '.join(map(repr, names))}, which are planned apart. If they are one, "
                "write them alike."
            )
            notes.append(note("warning", table.name, name, message))
    return notes


def rate_rule() -> Rule:
    rate = pl.col("holding_rate")
    message = pl.format(
        "Is {}, which is {}% of unit_cost a year. If you meant {}%, enter {}.",
        *(number(value, 6) for value in (rate, rate * 100, rate, rate / 100)),
    )
    return Rule("holding_rate", (rate <= 1) | ~rate.is_finite(), message, "warning")


def circle_rule() -> Rule:
    """Give the rule that no line of replacements leads back to its start, for numbered items."""
    old = pl.col("replaces")
    theirs = old.replace_strict(pl.col("item_id"), pl.col("successor"), default=None)
    holds = (theirs == pl.col("successor")) | ~pl.col("active") | ~old.is_unique()
    message = pl.format(
        "Is '{}', which leads round in a circle, so nothing is replaced. Empty the oldest.",
        old,
    )
    return Rule("replaces", holds, message, "warning")
