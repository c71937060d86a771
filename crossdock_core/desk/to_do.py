"""The to-do list has one entry for each kind of thing that needs a person, the dearest first.

The money at stake is the value of the goods that a problem touches. For a bad row, that is a week's
sales of its item, store or group, at cost.
"""

from dataclasses import dataclass
from datetime import timedelta

import polars as pl

from crossdock_core.db.published import Published
from crossdock_core.desk.attention import PLACE, attention
from crossdock_core.desk.results import slow_stock
from crossdock_core.findings import IS_ERROR, KIND, SUBJECTS, number
from crossdock_core.frames import TO_DO
from crossdock_core.inputs.history import SHORT_HISTORY
from crossdock_core.inputs.master_rules import ASSUMED
from crossdock_core.inputs.settings import Settings
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.weekdays import WEEK

MOST_ENTRIES = 20
SLIP = 3  # a figure that has moved by this factor overnight is doubted
ODD_DAY = 1.5  # and so is a day's total of sales that is this far from its forecast
YEAR_WEEKS = 52
_WEEKLY = WEEK / DAYS_PER_YEAR
_TABLE, _MESSAGE = pl.col("table_name"), pl.col("message")
# The plan deals with these itself, nobody can change them, or another entry has them.
_IS_NO_ALARM = pl.any_horizontal(
    _TABLE.is_in(["current_shortages", "orders"]),
    (_TABLE == "open_orders") & (pl.col("column_name") == "quantity"),
    (_TABLE == "stock") & _MESSAGE.str.starts_with("Is -"),
    (_TABLE == "items") & pl.col("column_name").is_in(["lost_sale_cost", "shelf_life_days"]),
    _MESSAGE.str.starts_with(SHORT_HISTORY),
)


@dataclass(frozen=True)
class Morning:
    orders: pl.DataFrame  # due for release: the number of `orders` and their `value`, by `kind`
    shelves_to_count: int
    to_do: pl.DataFrame
    details: pl.DataFrame  # the `ATTENTION` rows behind some of its entries


def morning(plan: Published, settings: Settings) -> Morning:
    """Gather the cases, and make one entry of those that have the same `what` and `kind`."""
    due = plan.due_orders(settings.release_fence_days)["order_id"].to_list()
    details, stakes = attention(plan, settings), _Stakes(plan)
    cases = [
        _findings(plan, stakes),
        _slips(plan, stakes),
        _yesterday(plan),
        _expiring(plan),
        _unsold_purchases(plan),
        _orders(plan, details),
    ]
    at_stake = pl.col("at_stake")
    to_do = (
        pl.concat(cases, how="diagonal_relaxed")  # `kind` is null for all but findings
        .sort(at_stake, "example", descending=[True, False], nulls_last=True)
        .group_by("what", "kind", maintain_order=True)
        .agg(
            pl.first("example", "message"),
            count=pl.len(),
            at_stake=pl.when(at_stake.sum() > 0).then(at_stake.sum()),
        )
        .with_columns(
            pl.when(pl.col("kind") == ASSUMED).then(at_stake / pl.col("count")).otherwise(at_stake)
        )
        .sort(
            pl.col("what") == "held group",
            at_stake,
            descending=True,
            nulls_last=True,
            maintain_order=True,
        )
    )
    return Morning(
        plan.connection.frame("day_values", order_ids=due).sort("kind"),
        plan.current("count_requests").height,
        TO_DO.of(to_do).cast(TO_DO).head(MOST_ENTRIES),
        details,
    )


class _Stakes:
    """This values a problem at a week's sales, at cost, of the goods that it touches."""

    def __init__(self, plan: Published) -> None:
        solution, cost = plan.solution, plan.figure("items", "unit_cost", "item_id")
        self._items = solution.item_schedules.with_columns(
            value=pl.col("annual_demand") * cost.fill_null(0) * _WEEKLY
        )
        share = pl.col("annual_demand") / pl.sum("annual_demand").over("group_id")
        self._stores = solution.store_schedules.with_columns(
            value=share * self._sum(self._items, "group_id")
        )
        self.whole = float(self._items["value"].sum())

    @staticmethod
    def _sum(rows: pl.DataFrame, key: str, ids: pl.Expr | None = None) -> pl.Expr:
        totals = rows.group_by(key).agg(pl.sum("value"))
        ids = pl.col(key) if ids is None else ids
        return ids.replace_strict(*totals, default=None, return_dtype=pl.Float64)

    def of(self, item: pl.Expr, place: pl.Expr, supplier: pl.Expr, group: pl.Expr) -> pl.Expr:
        """Go by the first of these ids that a row has. An item at a place gets that one's share."""
        at_place = pl.coalesce(
            self._sum(self._stores, "store_id", place),
            self._sum(self._items, "warehouse_id", place),
        )
        share = (at_place / self.whole).fill_nan(1).fill_null(1)
        return (
            pl.when(item.is_not_null())
            .then(self._sum(self._items, "item_id", item) * share)
            .when(place.is_not_null())
            .then(at_place)
            .when(supplier.is_not_null())
            .then(self._sum(self._items, "supplier_id", supplier))
            .otherwise(self._sum(self._items, "group_id", group).fill_null(self.whole))
        )


def _findings(plan: Published, stakes: _Stakes) -> pl.DataFrame:
    """List the errors that hold groups, and the warnings that a person can act on."""

    def key(name: str) -> pl.Expr:
        return pl.col("row_key").str.extract(rf"(?:^|, )(?:{name})_id=(.*?)(?:, \w+=|$)")

    # A row that several groups use is one case, but each group that an error holds is its own.
    rows = plan.findings.filter(IS_ERROR | ~_IS_NO_ALARM).unique(
        [
            pl.when(IS_ERROR)
            .then("group_id")
            .otherwise(pl.concat_str(pl.exclude("group_id"), ignore_nulls=True))
        ],
        keep="first",
        maintain_order=True,
    )
    rows = rows.with_columns(
        item_id=key("item"),
        location_id=key("store|location|warehouse"),
        supplier_id=key("supplier"),
    )
    excess = plan.current("excess").group_by("item_id", "location_id").agg(counted=pl.sum("value"))
    rows = rows.join(excess, on=["item_id", "location_id"], how="left", maintain_order="left")
    item, place, supplier = (pl.when(~IS_ERROR).then(name) for name in SUBJECTS)
    stake = stakes.of(item, place, supplier, pl.col("group_id"))
    unknown = (
        _MESSAGE.str.extract(r"hold (\d+)% of the units").cast(pl.Float64) / 100 * stakes.whole
    )
    stake = pl.max_horizontal(
        pl.when(_TABLE != "settings").then(stake),
        pl.when(table_name="stock").then("counted"),
        unknown / pl.len().over("table_name", KIND),
    )
    rows = plan.named(rows.with_columns(at_stake=stake))
    ids = pl.concat_str(SUBJECTS, separator=", ", ignore_nulls=True)
    subject = pl.coalesce(ids.replace("", None), pl.col("row_key").str.strip_prefix("group_id="))
    is_assumed = _MESSAGE.str.starts_with(ASSUMED)
    return rows.select(
        "at_stake",
        "message",
        what=pl.when(IS_ERROR)
        .then(pl.lit("held group"))
        .when(is_assumed)
        .then(pl.lit("assumed values"))
        .otherwise("check " + PLACE),
        kind=pl.when(is_assumed).then(pl.lit(ASSUMED)).otherwise(PLACE + KIND),
        example=pl.concat_str(
            pl.when(IS_ERROR).then("group_id"),
            pl.when(IS_ERROR | is_assumed).then(PLACE),
            pl.when(~IS_ERROR | (subject != pl.col("group_id"))).then(subject),
            separator=", ",
            ignore_nulls=True,
        ),
    )


def _slips(plan: Published, stakes: _Stakes) -> pl.DataFrame:
    """List the figures that have jumped since the day before yesterday."""
    value, was = pl.col("value"), pl.col("was")
    low, high = pl.min_horizontal(value, was), pl.max_horizontal(value, was)
    is_days = pl.col("column_name") == "lead_days"
    rows = plan.catalogue.filter(
        pl.col("changed_on") >= plan.run["plan_date"] - timedelta(1),
        high >= SLIP * low,
        pl.when(is_days).then(high - low > WEEK).otherwise((low > 0) | (value == 0) & (was > 0)),
    )
    # A lost sale's cost may follow from the price that slipped.
    is_priced = (pl.col("column_name") == "unit_cost").any().over("table_name", "id")
    rows = rows.filter(~is_priced | (pl.col("column_name") != "lost_sale_cost"))
    item, store, supplier = (
        pl.when(table_name=t).then("id") for t in ("items", "stores", "suppliers")
    )
    stake = stakes.of(item, store, supplier, pl.lit(None, pl.String))
    # The week's sales are valued at the new price, and the old may be the right one.
    stake *= (
        pl.when(column_name="unit_cost")
        .then(high / value)
        .otherwise(1)
        .fill_nan(1)
        .replace(float("inf"), 1)
    )
    rows = plan.named(
        rows.with_columns(at_stake=stake, item_id=item, store_id=store, supplier_id=supplier)
    )
    return rows.select(
        "at_stake",
        what="jump in " + _TABLE + "." + pl.col("column_name"),
        example=pl.coalesce("item_id", "store_id", "supplier_id"),
        message=pl.format(
            "Went from {} to {}, and the plan uses that. If it is a slip, correct it and plan "
            "again.",
            number(was, 6),
            number(value, 6),
        ),
    )


def _yesterday(plan: Published) -> pl.DataFrame:
    """List yesterday, if its total of sales is far from the forecast."""
    today, sold, expected = plan.run["plan_date"], pl.col("sold"), pl.col("expected")
    rows = plan.connection.frame("yesterday", plan_date=today, group_ids=plan.group_ids)
    # A small chain's days differ more by chance.
    doubt = 1 + 5 / max(float(plan.policies["annual_demand"].sum()) / DAYS_PER_YEAR, 1e-9) ** 0.5
    factor = max(ODD_DAY, doubt)
    is_low = (sold * factor < expected) & ((sold > 0) | (doubt < 3))
    return rows.filter(is_low | (sold > expected * factor)).select(
        at_stake=(sold - expected).abs(),
        what=pl.when(is_low)
        .then(pl.lit("sales missing"))
        .otherwise(pl.lit("sales far above forecast")),
        example=pl.lit(str(today - timedelta(1))),
        message=pl.format(
            "Sales were {} at cost, against a forecast of {}. ",
            number(sold, 0),
            number(expected, 0),
        )
        + pl.when(is_low)
        .then(pl.lit("Check the feed, load what is missing, and plan again."))
        .otherwise(pl.lit("Check that the day was not loaded twice, and has no wild row.")),
    )


def _expiring(plan: Published) -> pl.DataFrame:
    rows = plan.named(plan.current("excess").filter(reason="will expire"))
    return rows.select(
        at_stake="value",
        what=pl.lit("will expire"),
        example=pl.format("{} at {}", "item_id", "location_id"),
        message=pl.format(
            "{} units will not sell in time. Mark them down; `crossdock show --excess` lists all.",
            number("quantity", 0),
        ),
    )


def _unsold_purchases(plan: Published) -> pl.DataFrame:
    """List the planned purchases of items whose stock would last a year at their present pace."""
    still = slow_stock(plan).filter(pl.col("weeks_of_stock").fill_null(YEAR_WEEKS) >= YEAR_WEEKS)
    lines = plan.current("coming_purchases").group_by("item_id")
    bought = lines.agg(pl.min("order_date"), at_stake=pl.col("quantity").dot("unit_cost"))
    return plan.named(still.join(bought, on="item_id")).select(
        "at_stake",
        what=pl.lit("bought, but hardly selling"),
        example="item_id",
        message=pl.format(
            "It sold {} in {} days and has {} in stock, but the forecast expects more, and a "
            "purchase is planned for {}. Check that it is on display. If it has ended, set its "
            "buy_until.",
            number("sold", 0),
            "days",
            number("quantity", 0),
            "order_date",
        ),
    )


def _orders(plan: Published, details: pl.DataFrame) -> pl.DataFrame:
    """List late and unanswered orders, and the shortages that would pay for a purchase."""
    cost = plan.figure("items", "unit_cost", "item_id")
    lost = pl.col("worth") * (plan.figure("items", "lost_sale_cost", "item_id") / cost).fill_null(1)
    suppliers = plan.solution.item_schedules["group_id", "item_id", "supplier_id"]
    rows = details.filter(pl.col("what") != "held group").join(
        suppliers, on=suppliers.columns[:2], how="left"
    )
    remedy = plan.figure("items", "order_cost", "item_id") + plan.figure(
        "suppliers", "order_cost", "supplier_id"
    )
    is_short = pl.col("what") == "shortage"
    rows = rows.filter(~is_short | (lost >= remedy).fill_null(True))
    rows = plan.named(rows.with_columns(at_stake=pl.when(is_short).then(lost).otherwise("worth")))
    return rows.select(
        "at_stake",
        "what",
        "message",
        example=pl.concat_str(
            "order_id", "item_id", "from " + pl.col("supplier_id"), separator=" ", ignore_nulls=True
        ),
    )
