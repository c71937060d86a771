"""Laws that hold whatever is switched on. `LAWS=2000` tries that many random chains."""

import os

import polars as pl
import pytest

from crossdock_core.inputs.tables import OFFERS
from support.chains import day
from support.combined import combined_chain, with_another_warehouse
from support.nights import night
from support.seeds import sample
from support.site import lines

# Each of these broke a law once: by regions, endings, offers, a fence, a dock or a truck.
FOUND = [68, 101, 110, 1034, 1234, 429, 434, 661, 66, 76, 245, 762, 878, 1851, 1859]
SEEDS = range(int(os.environ.get("LAWS", 0))) or sample([0, 1, 2, *FOUND, *range(3, 24)], 10)


def todays(solution, number):
    return [line for line in lines(solution) if line[4] == day(number) and "W" in line[2:4]]


def in_units(stock):
    twos = pl.col("item_id") == "two"
    rows = stock.with_columns(
        pl.col("on_hand") * (1 + twos), pl.col("item_id").replace("two", "I1")
    )
    return rows.group_by("location_id", "item_id", "as_of").agg(pl.sum("on_hand"))


def broken_terms(tables, solution):
    """The purchase lines that come in no whole cases, or that no offer allows at their price."""
    lines = solution.purchase_order_lines
    own = tables["items"].with_columns(min_quantity="min_order_quantity")
    offers = pl.concat([OFFERS.empty(), own, tables.get("offers", own)], how="diagonal_relaxed")
    week = "item_id", "supplier_id", "unit_cost", pl.col("order_date").dt.truncate("1w")
    allowed = (
        lines.with_columns(weekly=pl.col("quantity").cum_sum().over(week, order_by="order_date"))
        .join(
            offers.with_columns(pl.col("unit_cost").round(6)),
            on=["item_id", "supplier_id", "unit_cost"],
        )
        .filter(
            (pl.col("quantity") >= pl.col("min_quantity")).fill_null(True),
            (pl.col("weekly") <= pl.col("weekly_capacity") + 1e-6).fill_null(True),
            (pl.col("order_date") >= pl.col("start_date")).fill_null(True),
            (pl.col("order_date") <= pl.col("end_date")).fill_null(True),
        )
    )
    case = dict(
        offers.drop_nulls("pack_size")
        .select("item_id", pl.coalesce("case_size", "pack_size"))
        .rows()
    )
    cases = pl.col("quantity") / pl.col("item_id").replace_strict(case, return_dtype=pl.Float64)
    is_allowed = pl.struct("order_id", "item_id").is_in(
        allowed.select(pl.struct("order_id", "item_id")).to_series().implode()
    )
    return lines.filter(~is_allowed | ((cases - cases.round()).abs() > 1e-6)).rows()


def lowest_stock(tables, solution):
    """The least that the warehouse ever holds of any item, by the orders of a first night."""
    at_warehouse = pl.col("location_id") == "W"
    if "item_codes" in tables:
        tables = tables | {"stock": in_units(tables["stock"])}
    counted_on = tables["stock"].filter(at_warehouse)["item_id", "as_of"]
    outside = tables["open_orders"].filter(at_warehouse).join(counted_on, on="item_id")
    moves = [
        tables["stock"].filter(at_warehouse).select("item_id", quantity="on_hand", date=day(0)),
        outside.filter(pl.col("due_date") >= pl.col("as_of")).select(
            "item_id", "quantity", date="due_date"
        ),
        solution.purchase_order_lines.select("item_id", "quantity", date="due_date"),
        solution.transfer_order_lines.select("item_id", -pl.col("quantity"), date="ship_date"),
    ]
    days = pl.concat(moves, how="vertical_relaxed").group_by("item_id", "date").sum().sort("date")
    return days.select(pl.col("quantity").cum_sum().over("item_id").min()).item()


def with_ours_listed(tables, solution, number):
    """The ERP lists the first night's purchases that are still to come, in two parts."""
    ours = solution.purchase_order_lines.filter(pl.col("due_date") > day(number), order_date=day(0))
    rows = ours.select(
        "item_id",
        pl.col("quantity") / 2,
        "due_date",
        location_id="warehouse_id",
        reference="order_id",
    )
    return tables | {
        "open_orders": pl.concat([tables["open_orders"], rows, rows], how="diagonal_relaxed")
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_the_laws_hold_on_frames(seed):
    chain = combined_chain(seed)
    number, tables = chain.nights[1], chain.on(chain.nights[1])

    def plan(tables, number, previous, horizon):
        return night(tables, number, previous, horizon, **chain.settings)

    first = plan(chain.on(0), 0, None, 10)
    beside = plan(with_another_warehouse(chain.on(0), seed), 0, None, 10)
    later, short = (plan(tables, number, first, horizon) for horizon in (6, 1))
    listed = plan(with_ours_listed(tables, first, number), number, first, 1)
    again = plan(tables, number, later, 6)
    laws = {
        "nothing ships that is not there": lowest_stock(chain.on(0), first) > -1e-6,
        "every line keeps its offer's terms": not broken_terms(tables, first)
        + broken_terms(tables, later),
        "nothing on order is bought again": todays(listed, number) == todays(short, number),
        "the horizon changes nothing today": todays(short, number) == todays(later, number),
        "planning twice changes nothing": todays(again, number) == todays(later, number),
        "nor the counts that it asks for": again.count_requests["store_id", "item_id"].equals(
            later.count_requests["store_id", "item_id"]
        ),
        "releasing changes no later quantity": lines(again) == lines(later),
        "another warehouse changes nothing": lines(first)
        == [line for line in lines(beside) if "W" in line[2:4]],
    }
    assert not [name for name, holds in laws.items() if not holds]
