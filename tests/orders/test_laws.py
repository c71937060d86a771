"""Laws that hold whatever is switched on. `LAWS=2000` tries that many random chains."""

import os

import polars as pl
import pytest

from support.chains import day
from support.combined import combined_chain, with_another_warehouse
from support.nights import night
from support.site import lines

SEEDS = range(int(os.environ.get("LAWS", 24)))


def todays(solution, number):
    return [line for line in lines(solution) if line[4] == day(number) and "W" in line[2:4]]


def lowest_stock(tables, solution):
    """The least that the warehouse ever holds of any item, by the orders of a first night."""
    at_warehouse = pl.col("location_id") == "W"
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


@pytest.mark.parametrize("seed", SEEDS)
def test_the_laws_hold_on_frames(seed):
    chain = combined_chain(seed)
    number, tables = chain.nights[1], chain.on(chain.nights[1])

    def plan(tables, number, previous, horizon=8):
        return night(tables, number, previous, horizon, **chain.settings)

    first = plan(chain.on(0), 0, None, 20)
    later = plan(tables, number, first)
    beside = plan(with_another_warehouse(chain.on(0), seed), 0, None, 20)
    laws = {
        "nothing ships that is not there": lowest_stock(chain.on(0), first) > -1e-6,
        "the horizon changes nothing today": todays(plan(tables, number, first, 1), number)
        == todays(later, number)
        and todays(plan(chain.on(0), 0, None, 1), 0) == todays(first, 0),
        "planning twice changes nothing": todays(plan(tables, number, later), number)
        == todays(later, number),
        "another warehouse changes nothing": lines(first)
        == [line for line in lines(beside) if "W" in line[2:4]],
    }
    assert not [name for name, holds in laws.items() if not holds]
