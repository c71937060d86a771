import numpy as np
import pytest
from scipy import stats

from crossdock_core import solve
from crossdock_core.model.safety import expected_shortfall, safety_stock
from support.chains import paper, tiny


@pytest.mark.parametrize(("mean", "dispersion"), [(0.3, 1.02), (4, 3), (200, 12)])
def test_expected_shortfall_agrees_with_summing_the_distribution(mean, dispersion):
    sales, levels = np.arange(5000), np.array([0, 1, 2, 7, 230.0])
    chance = stats.nbinom.pmf(sales, mean / (dispersion - 1), 1 / dispersion)
    summed = [np.maximum(sales - level, 0) @ chance for level in levels]
    assert expected_shortfall(levels, np.array(mean), np.array(dispersion)) == pytest.approx(
        summed, abs=1e-9
    )


def test_pack_surplus_counts_towards_safety_stock():
    stock = safety_stock(
        *(np.full(3, value) for value in (1.0, 5.0, 3.0)),
        np.array([1, 12, 500.0]),
        np.full(3, 0.95),
    )
    assert stock[0] > stock[1] > stock[2] == 0


def test_safety_stock_is_off_by_default_and_an_item_may_override_it():
    def cost(setting, **item):
        return (
            solve(tiny(item=item), fill_rate=setting)
            .policies.select("safety_stock_cost", "annual_cost")
            .row(0)
        )

    assert cost(0) == cost(0.99, fill_rate=0) and cost(0)[0] == 0
    assert cost(0.99) == cost(0, fill_rate=0.99) and cost(0.99)[0] > 0
    assert cost(0.99)[1] == cost(0)[1]


def test_nightly_plans_with_safety_stock_agree_with_one_long_plan(site):
    site.load(paper(pack_size=4)).plan(horizon_days=9, fill_rate=0.99)
    expected = site.lines()
    for night in range(9):
        site.plan(night, auto_release=True, horizon_days=1, fill_rate=0.99)
    assert site.lines() == expected
