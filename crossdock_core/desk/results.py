"""The results say how the last weeks went, how good the forecast was, and whether edits helped."""

from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from crossdock_core.db.published import Published
from crossdock_core.desk.revisit import Revisit
from crossdock_core.inputs import tables
from crossdock_core.inputs.source import Scope, Window
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.weekdays import WEEK
from crossdock_core.orders.documents import unpacked_reasons

FEWEST_WEEKS = 3  # before a forecast is called biased
BIAS, AGREEMENT = 0.15, 0.8  # its least size, and the share of the weeks that must lean its way
SLOW_WEEKS = 13
DEMAND = pl.col("sales") + pl.col("estimated_lost_sales").fill_null(0)
_ERROR = pl.col("forecast_error")
# The forecast's error over the rows that have one, weighted by their demand.
MEAN_ERROR = pl.when(_ERROR.count() > 0).then(
    _ERROR.dot(DEMAND) / DEMAND.filter(_ERROR.is_not_null()).sum()
)


@dataclass(frozen=True)
class Results:
    weeks: pl.DataFrame  # of all the groups together, with the `days` that each has had
    groups: pl.DataFrame  # the rows of `weekly_results`
    biases: pl.DataFrame
    suppliers: pl.DataFrame
    losses: pl.DataFrame


def sum_or_null(values: pl.Expr) -> pl.Expr:
    """Sum the values, but give null where none is known. Polars would give 0."""
    return pl.when(values.count() > 0).then(values.sum())


def first_week(plan: Published, weeks: int) -> date:
    """Give the Monday of the first of some whole weeks before the plan date."""
    today: date = plan.run["plan_date"]
    return today - timedelta(today.weekday() + WEEK * weeks)


def results(plan: Published, weeks: int) -> Results:
    today, own = plan.run["plan_date"], plan.connection
    where = {"since": first_week(plan, weeks), "group_ids": plan.group_ids, "plan_date": today}
    groups = own.frame("weekly_results", **where)
    figures = pl.exclude("week", "group_id", "forecast_error")
    totals = groups.group_by("week", maintain_order=True).agg(
        sum_or_null(figures), forecast_error=MEAN_ERROR
    )
    totals = totals.with_columns(
        days=(today - pl.col("week")).dt.total_days().clip(0, WEEK),
        availability=(
            pl.col("sales") / (pl.col("sales") + pl.col("estimated_lost_sales"))
        ).fill_nan(None),
    )
    badness = (
        pl.col("late_share") * pl.col("mean_delay_days") / WEEK + 1 - pl.col("delivered_share")
    )
    suppliers = plan.current("supplier_performance").sort(-badness, "supplier_id")
    return Results(
        totals.filter(pl.col("days") > 0),
        groups,
        _biases(own.frame("member_weeks", **where)),
        suppliers,
        own.frame("worst_losses", since=where["since"], group_ids=plan.group_ids),
    )


def _biases(weeks: pl.DataFrame) -> pl.DataFrame:
    """List the items and stores whose forecast leant one way nearly every week, the worst first."""
    error = pl.col("forecast") - pl.col("demand")
    rows = weeks.group_by("item_id", "store_id").agg(
        pl.sum("forecast", "demand"),
        is_still=error.sort_by("week").last().sign() == error.sum().sign(),
        weeks=pl.len().cast(pl.Int64),
        weeks_that_way=(error.sign() == error.sum().sign()).sum().cast(pl.Int64),
    )
    return (
        rows.filter(
            "is_still",
            pl.col("weeks") >= FEWEST_WEEKS,
            pl.col("weeks_that_way") >= AGREEMENT * pl.col("weeks"),
            error.abs() >= BIAS * pl.col("demand"),
            error**2 >= 9 * pl.max_horizontal("forecast", "demand"),  # beyond chance
        )
        .with_columns(pl.col("item_id", "store_id").replace("", None))
        .sort(-error.abs(), "item_id", "store_id")
        .drop("is_still")
    )


def slow_stock(plan: Published) -> pl.DataFrame:
    """List the items whose stock would last over a quarter at the pace of their last sales."""
    weeks = pl.col("quantity") / pl.col("sold").clip(0) * pl.col("days") / WEEK
    rows = plan.current("stock_against_sales").with_columns(
        weeks_of_stock=weeks,
        value=pl.col("quantity") * plan.figure("items", "unit_cost", "item_id"),
    )
    rows = rows.filter(pl.col("quantity") > 0, pl.col("days") >= WEEK, weeks > SLOW_WEEKS)
    return rows.with_columns(pl.col("weeks_of_stock").replace(float("inf"), None)).sort(
        -pl.col("value"), "item_id", nulls_last=True
    )


def edit_outcomes(current: Revisit, weeks: int) -> pl.DataFrame:
    """Compare each released edit with what was then sold in the days that its line was to cover.

    `saved` is the sales that the change saved, or lost if negative, and `spare` the units that it
    added to the stock, or spared if negative. Both are null until those days are over.
    """
    plan, master = current.plan, current.context.master
    edits = plan.connection.frame(
        "past_edits",
        since=first_week(plan, weeks),
        group_ids=plan.group_ids,
        plan_date=plan.run["plan_date"],
    )
    edits = edits.hstack(unpacked_reasons(b"".join(edits["line_reasons"]))).drop("line_reasons")
    days = pl.col("cover_days").cast(pl.Int64).replace(0, WEEK)
    until = pl.col("due_date") + pl.duration(days=days)
    edits = edits.with_columns(until=until).with_row_index("edit")
    sales = tables.SALES.empty()
    if edits.height:
        window = Window(*edits.select(pl.min("due_date"), pl.max("until")).row(0))
        sales = current.context.source.sales(window, Scope(edits["item_id"].unique().to_list()))
    stores = plan.solution.store_schedules["group_id", "store_id"]
    sold = (
        edits.join(sales, on="item_id", suffix="_sold")
        .join(stores, on=stores.columns, how="semi")
        .filter(
            pl.col("sale_date").is_between("due_date", "until", closed="left"),
            (pl.col("kind") == "purchase") | (pl.col("store_id") == pl.col("partner_id")),
        )
        .group_by("edit")
        .agg(sold=pl.col("quantity_sold").fill_nan(0).sum())
    )
    items = master.items.select(
        "item_id", "unit_cost", worth=pl.col("lost_sale_cost").fill_null(pl.col("unit_cost"))
    )
    rate, cost = master.stores.select(pl.mean("holding_rate", "holding_cost")).row(0)
    planned, quantity, stock = map(pl.col, ("planned_quantity", "quantity", "stock"))
    is_over = pl.col("until") <= plan.run["plan_date"]
    # Sales that took the last unit show only that demand was at least as much.
    wanted = (
        pl.when(pl.col("sold") >= stock + quantity)
        .then(pl.max_horizontal("sold", "demand") + 1)
        .otherwise("sold")
    )
    saved = pl.min_horizontal(wanted, stock + quantity) - pl.min_horizontal(wanted, stock + planned)
    holding = (cost + rate * pl.col("unit_cost")) * days / DAYS_PER_YEAR
    return (
        edits.join(sold, on="edit", how="left", maintain_order="left")
        .join(items, on="item_id", how="left", maintain_order="left")
        .with_columns(sold=pl.when(is_over).then(pl.col("sold").fill_null(0)))
        .with_columns(saved=pl.when(is_over).then(saved))
        .with_columns(spare=quantity - planned - pl.col("saved"))
        .select(
            *("order_id", "kind", "partner_id", "item_id", "edited_by", "reason"),
            *("planned_quantity", "quantity", "until", "sold", "saved", "spare"),
            gain=pl.col("saved") * pl.col("worth") - pl.col("spare") * holding,
        )
    )
