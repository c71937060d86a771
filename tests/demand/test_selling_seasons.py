"""Items that sell only in their season, and sales that are no range."""

import polars as pl
import pytest

from support.nights import daily, night, sales, selling


def beside_a_steady_item(rows, days, stores=("S",)):
    steady = [row for store in stores for row in sales(range(-days, 0), item="J", store=store)]
    tables = selling(rows + steady, items={"item_id": ["I", "J"], "order_cost": 1})
    tables["stores"] = (
        tables["stores"].drop("store_id").join(pl.DataFrame({"store_id": stores}), how="cross")
    )
    return tables


@pytest.mark.parametrize(
    ("start", "low", "high"), [(-95, 0, 10), (-200, 0, 10), (4, 120, 260), (-30, 220, 340)]
)
def test_a_season_is_expected_again_and_nothing_between(start, low, high):
    """It sells 20 a day for 90 days a year. These are the units of the next 14 days."""
    rows = sales((n for n in range(-900, 0) if (n - start) % 365 < 90), 20)
    assert low <= daily(night(beside_a_steady_item(rows, 900)), item_id="I").sum() <= high


def test_one_long_gap_is_no_season():
    rows = sales((n for n in range(-800, 0) if not -360 < n < -200), 20)
    assert daily(night(beside_a_steady_item(rows, 800)), item_id="I").min() > 15


@pytest.mark.parametrize(("numbers", "is_ranged"), [([-20], False), ([-20, -18, -9, -3], True)])
def test_one_special_order_is_no_range_but_several_are(numbers, is_ranged):
    rows = sales(range(-112, 0, 2), 1) + sales(numbers, 60, store="T")
    plan = night(beside_a_steady_item(rows, 112, ("S", "T")))
    assert (daily(plan, item_id="I", store_id="T").sum() > 14) == is_ranged


def test_a_season_that_does_not_come_fades():
    rows = sales((n for n in range(-900, -30) if (n + 28) % 365 < 90), 20)
    assert 0 < daily(night(beside_a_steady_item(rows, 900)), item_id="I").max() < 2
