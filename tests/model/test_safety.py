from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats

from benchmarks.lumpy import lumpy_chain
from crossdock_core import solve
from crossdock_core.analysis.backtest import compare
from crossdock_core.analysis.backtest.nightly import NightlyOrders
from crossdock_core.analysis.backtest.world import World
from crossdock_core.inputs.files.read import read_frames
from crossdock_core.model.safety import expected_shortfall, safety_stock
from crossdock_core.settings import Rules, Settings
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


@pytest.mark.parametrize(("target", "delivery_cost"), [(0.95, 40), (0.98, 2)])
def test_on_lumpy_demand_the_fill_rate_is_within_a_point_of_the_target(target, delivery_cost):
    tables = lumpy_chain(items=150, stores=6, days=56 + 56)
    tables["stores"] = tables["stores"].with_columns(order_cost=delivery_cost)
    source, rules = (
        read_frames(tables, Settings()).as_source(),
        Rules(fill_rate=target, horizon_days=0, forecast="average"),
    )
    start = date(2025, 1, 1) + timedelta(56)
    layout, demands = compare.stage(source, rules, start, 56, 56)
    # The forecast is never renewed, which is harder on the safety stock than nightly planning.
    night, nights = compare.Planner(source, rules).plan(start), NightlyOrders(World(layout))
    for day in range(-21, 56):
        nights.world.receive(day)
        nights.order(day, night.plan, night.forecast)
        nights.world.trade(day, demands[day])
    assert target - 0.01 <= nights.world.score()["fill_rate"] <= target + 0.03


def test_the_backtest_scores_five_strategies_and_never_sees_the_future(monkeypatch):
    monkeypatch.setattr(compare, "RUN_IN_DAYS", 10)
    tables = lumpy_chain(items=10, stores=3, days=30)
    last_day = pl.col("sale_date") == pl.max("sale_date")
    rush = tables | {
        "sales": tables["sales"].with_columns(pl.col("quantity") * (1 + 99 * last_day))
    }
    usual, rushed = (
        compare.backtest(read_frames(t, Settings()).as_source(), Rules(), days=3).strategies
        for t in (tables, rush)
    )
    assert usual["strategy"].to_list() == [
        "common",
        "common + safety stock",
        "tailored",
        "tailored + safety stock",
        "min/max",
    ]
    assert (
        usual["fill_rate"][1] > usual["fill_rate"][0]
        and usual["average_stock"][1] > usual["average_stock"][0]
    )
    assert (rushed["fill_rate"] < usual["fill_rate"]).all()
    ordering = ("warehouse_ordering_cost", "store_ordering_cost", "warehouse_holding_cost")
    assert rushed[:4].select(ordering).equals(usual[:4].select(ordering))
