import numpy as np
import polars as pl
import pytest

from crossdock_core.demand.average import Average
from crossdock_core.fixed_point import to_fixed, to_units

BOTH = np.arange(2)


@pytest.fixture
def demand():
    rates = {"annual_demand": [3650.0, 100], "dispersion": [3.0, 1], "sales_days": [56.0, None]}
    return Average.of(pl.DataFrame(rates))


def test_spans_add_up_exactly(demand):
    parts = demand.expected(BOTH, -3, 4) + demand.expected(BOTH, 4, 362)
    assert to_units(parts).tolist() == [3650, 100]


def test_a_rate_from_few_days_is_less_sure_than_a_stated_one(demand):
    assert demand.variance(BOTH, 0, 14) == pytest.approx([140 * 3 * 1.25, 100 * 14 / 365])


def test_stock_runs_out_on_the_first_day_that_it_cannot_meet(demand):
    assert demand.runs_out(BOTH * 0, 5, to_fixed(np.array([20, 19.9]))).tolist() == [7, 6]


def test_pairs_can_be_renumbered_and_one_that_is_not_there_sells_nothing(demand):
    assert to_units(demand.take(np.array([-1, 0])).expected(BOTH, 0, 1)).tolist() == [0, 10]
