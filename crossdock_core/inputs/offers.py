"""The rows of `offers` are checked, and become one list of terms in which nothing overlaps.

An item that has offers has its own row among them. `first` and `last` are days of ordering, counted
from 1970.
"""

import polars as pl

from crossdock_core.findings import combine, found, number
from crossdock_core.frames import OFFERS
from crossdock_core.inputs import tables
from crossdock_core.inputs.checks import Rule, broken_rules, findings_of, is_listed, set_aside
from crossdock_core.inputs.lead_times import QUOTE, with_quoted_days
from crossdock_core.inputs.lookalikes import hint
from crossdock_core.inputs.master_rules import whole_packs_rule

FOR_GOOD = 10**6  # days from 1970, either way
SLIP = 10  # an offer that is this many times cheaper than its item is taken for a mistake
_TIER = ("item_id", *QUOTE, "min_quantity")  # only one offer of a tier is in force on a day
_NAMES = tables.OFFERS.named_by


def sound_offers(
    raw: pl.DataFrame, items: pl.DataFrame, suppliers: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Give the rows that can be used, and findings on the others."""
    if raw.is_empty():
        return raw, combine([])
    theirs = items.select("item_id", "pack_size", own_cost="unit_cost")
    rows = raw.sort(raw.columns).join(theirs, on="item_id", how="left", maintain_order="left")
    known = pl.concat([suppliers["supplier_id"], items["supplier_id"]]).unique()
    cost, own = pl.col("unit_cost"), pl.col("own_cost")
    slip = "Is {}, where items has {}, so the row is set aside as a slip. Correct one of them."
    rules = [
        *broken_rules(rows, tables.OFFERS),
        whole_packs_rule(),
        set_aside("item_id", is_listed("item_id", items["item_id"]), "items"),
        # A misspelt supplier would cost nothing and deliver at once, and so always win.
        set_aside(
            "supplier_id",
            is_listed("supplier_id", known) | pl.col("lead_days").is_not_null(),
            "suppliers",
            hint("supplier_id", known),
        ),
        Rule(
            "unit_cost",
            (cost * SLIP > own) | (cost <= 0),
            pl.format(slip, number(cost, 6), number(own, 6)),
            "warning",
        ),
    ]
    sound = rows.filter(rule.holds.fill_null(True) for rule in rules).select(raw.columns)
    sound = sound.unique(maintain_order=True).cast({"lead_days": pl.Int64})
    return sound, findings_of(rows, tables.OFFERS, rules)


def with_known_costs(items: pl.DataFrame, offers: pl.DataFrame) -> pl.DataFrame:
    """Give an item that has no `unit_cost` that of its dearest offer, and mark it `is_unpriced`."""
    items = items.with_columns(is_unpriced=pl.col("unit_cost") == 0)
    if offers.is_empty():
        return items
    dearest = offers.group_by("item_id").agg(pl.max("unit_cost"))
    offered = pl.col("item_id").replace_strict(*dearest, default=0.0)
    return items.with_columns(
        pl.when("is_unpriced").then(offered).otherwise("unit_cost").alias("unit_cost")
    )


def completed(offers: pl.DataFrame, items: pl.DataFrame, suppliers: pl.DataFrame) -> pl.DataFrame:
    """Fill in each offer's empty terms, and add its item's own row."""
    own = items.join(offers, on="item_id", how="semi").select(
        "item_id",
        *QUOTE,
        "unit_cost",
        "case_size",
        min_quantity="min_order_quantity",
        is_allotment=False,
        is_own=True,
        is_last_resort="is_unpriced",
    )
    rows = offers.join(own, on="item_id", suffix="_own", maintain_order="left").select(
        *offers.drop("lead_days", "case_size", "min_quantity").columns,
        *(pl.coalesce(name, f"{name}_own") for name in ("case_size", "min_quantity")),
        pl.coalesce(
            "lead_days", pl.when(supplier_id=pl.col("supplier_id_own")).then("quoted_days")
        ),
        is_allotment=pl.col("weekly_capacity").is_not_null()
        & (pl.col("supplier_id") == pl.col("supplier_id_own"))
        & (pl.col("unit_cost") < pl.col("unit_cost_own")),
        is_own=False,
        is_last_resort=False,
    )
    return pl.concat([with_quoted_days(rows, suppliers), own], how="diagonal").with_columns(
        first=pl.col("start_date").cast(pl.Int64).fill_null(-FOR_GOOD),
        last=pl.col("end_date").cast(pl.Int64).fill_null(FOR_GOOD),
    )


def in_force(offers: pl.DataFrame, items: pl.DataFrame, suppliers: pl.DataFrame) -> pl.DataFrame:
    """Give the `OFFERS`. Of those in one tier, the latest to start holds, and then the cheapest.

    A capacity limits the item's own row too, unless it is that of a lower price: an allotment.
    """
    least, own = pl.col("min_quantity"), pl.col("min_quantity").filter("is_own").first()
    # A list's "1+" is no break, so it competes with the item's own row.
    is_any = pl.max_horizontal(least, own.over("item_id")) <= pl.col("case_size")
    offers = offers.with_columns(
        min_quantity=pl.when(is_any).then(own.over("item_id")).otherwise(least)
    )
    tier = [*_TIER, "is_allotment"]
    is_open = pl.col("weekly_capacity").is_null()
    ends = [offers.select(*tier, day="first"), offers.select(*tier, day=pl.col("last") + 1)]
    spans = pl.concat(ends).unique().sort("day")
    spans = spans.with_columns(until=pl.col("day").shift(-1).over(tier) - 1)
    rows = (
        spans.join(offers, on=tier)
        .filter(pl.col("day").is_between("first", "last"))
        .sort(
            -pl.col("first"), "is_last_resort", is_open, "unit_cost", "is_own", "case_size", "last"
        )
        .unique([*tier, "day"], keep="first")
        .with_columns(first="day", last="until")
        .join(items["item_id", "item"], on="item_id")
        .join(suppliers[*QUOTE, "supplier"], on=QUOTE)
    )
    return OFFERS.of(rows.sort("item", "supplier", "min_quantity", "is_allotment", "first"))


def contradictions(offers: pl.DataFrame) -> pl.DataFrame:
    """Warn of two prices for the same line on the same day, and of a break that is dearer."""
    offers = offers.filter(~pl.col("is_last_resort"), ~pl.col("is_allotment"))
    pairs = offers.filter(~pl.col("is_own")).join(offers, on=_TIER[:-1], suffix="_b")
    pairs = pairs.filter(pl.col("first") <= pl.col("last_b"), pl.col("first_b") <= pl.col("last"))
    cost, least, first = map(pl.col, ("unit_cost", "min_quantity", "first"))
    other = pl.concat_str(
        pl.format("Is {}, but ", number(cost, 6)),
        pl.when("is_own_b").then(pl.lit("its row in items")).otherwise(pl.lit("the offer")),
        pl.format(" from {} units", number("min_quantity_b", 6)),
        pl.format(" starting {}", "start_date_b"),
        pl.format(" until {}", "end_date_b"),
        pl.format(" has {}", number("unit_cost_b", 6)),
        ignore_nulls=True,
    )
    is_dearer, is_same_start = cost > pl.col("unit_cost_b"), first == pl.col("first_b")
    is_tier = least == pl.col("min_quantity_b")
    cases = {
        " on some of the same days, and is used on those. Remove one, or give them other dates.": (
            is_tier & is_same_start & is_dearer & pl.col("weekly_capacity").is_null()
        ),
        " on some of the same days. This later one is used on those. End the other before it.": (
            is_tier & (first > pl.col("first_b")) & ~pl.col("is_own_b")
        )
        & (cost != pl.col("unit_cost_b")),
        ", so buying more would cost more a unit. The cheaper is used. Correct one of them.": (
            (least > pl.col("min_quantity_b")) & is_dearer & (first <= pl.col("first_b"))
        ),
    }
    return combine(
        found(pairs.filter(holds), "warning", "offers", "unit_cost", other + text, _NAMES)
        for text, holds in cases.items()
    )


def line_prices(lines: pl.DataFrame, offers: pl.DataFrame) -> pl.Series:
    """Give each purchase line the least price that it has earned, or null if its item has no offer.

    A line has an `item`, `supplier`, order `day`, `quantity`, and the `weekly` units so far.
    One that meets no offer's terms, as an edited one may not, takes those that come nearest.
    """
    is_valid = pl.col("day").is_between("first", "last")
    fits = (pl.col("quantity") >= pl.col("min_quantity") - 1e-6) & (
        pl.col("weekly") <= pl.col("weekly_capacity") + 1e-6
    ).fill_null(True)
    nearest = pl.when(fits).then("unit_cost").otherwise("min_quantity")
    best = (
        lines.select("item", "supplier", "day", "quantity", "weekly")
        .with_row_index("line")
        .join(offers, on=["item", "supplier"])
        .sort(~is_valid, "is_last_resort", ~fits, nearest, "unit_cost")
        .unique("line", keep="first")
    )
    prices = pl.Series("unit_cost", dtype=pl.Float64).extend_constant(None, lines.height)
    return prices.scatter(best["line"], best["unit_cost"])
