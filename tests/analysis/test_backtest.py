"""The simulated chain against a case on paper, and the planners that play on it."""

import numpy as np
import polars as pl
import pytest

from benchmarks.lumpy import lumpy_chain
from crossdock_core import CrossdockError
from crossdock_core.analysis.backtest import chain as chains
from crossdock_core.analysis.backtest import troubles
from crossdock_core.analysis.backtest.chain import Chain
from crossdock_core.analysis.backtest.compare import backtest
from crossdock_core.analysis.backtest.nightly import Nightly
from crossdock_core.analysis.backtest.troubles import TROUBLES
from crossdock_core.analysis.backtest.world import Decision, play
from crossdock_core.inputs.files.read import read_frames
from crossdock_core.inputs.settings import Rules, Settings
from crossdock_core.report.backtest import draw_backtest, show_backtest
from support.chains import deliveries
from support.nights import sales, selling


def source_of(tables):
    return read_frames(tables, Settings()).as_source()


def test_the_score_is_that_worked_out_on_paper(monkeypatch):
    monkeypatch.setattr(chains, "RUN_IN_DAYS", 0)
    item, store = {"order_cost": 3, "lost_sale_cost": 2}, {"order_cost": 7, "lead_days": 1}
    tables = selling(sales(range(-76, 0)), item=item, store=store, supplier={"order_cost": 10})

    def planner(now):
        return Decision(np.array([60.0 * (now.day == 2)]), np.array([40.0 * (now.day == 15)]))

    # Both places start with 140. The shelf is empty on days 14 and 15, and 40 arrive on day 16.
    score = play(Chain(source_of(tables), Rules(), days=20), planner)
    at_warehouse, on_shelf = 2 * 140 + 13 * 200 + 5 * 160, sum(range(0, 140, 10)) + 60
    assert score.costs.sum(axis=0) == pytest.approx(
        [13, at_warehouse / 365, 7, 5 * on_shelf / 365, 2 * 20, 0, 0]
    )
    assert score.summary()["fill_rate"] == 0.9


@pytest.mark.parametrize(("forecast", "target"), [("auto", 0.97), ("average", 0.95)])
def test_on_lumpy_demand_the_fill_rate_is_near_its_target(monkeypatch, forecast, target):
    monkeypatch.setattr(chains, "RUN_IN_DAYS", 10)
    rules = Rules(fill_rate=target, forecast=forecast, horizon_days=1, jump_factor=0)
    chain = Chain(source_of(lumpy_chain(items=200, stores=6, days=82)), rules, days=16)
    score = play(chain, Nightly(chain, rules))
    assert target - 0.01 <= score.summary()["fill_rate"] <= target + 0.025


def test_five_strategies_are_scored_and_none_sees_the_future(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(chains, "RUN_IN_DAYS", 6)
    tables = lumpy_chain(items=10, stores=3, days=40)
    tables["items"] = tables["items"].with_columns(lost_sale_cost=5.0)
    last_day = pl.col("sale_date") == pl.max("sale_date")
    rush = {"sales": tables["sales"].with_columns(pl.col("quantity") * (1 + 99 * last_day))}
    usual = backtest(source_of(tables), Rules(), days=3)
    rushed = backtest(source_of(tables | rush), Rules(), days=3, policies=["common"]).strategies
    assert usual.strategies["strategy"].to_list() == [
        "common",
        "common + safety stock",
        "tailored",
        "tailored + safety stock",
        "min/max",
    ]
    assert (rushed["lost_sales_cost"][:2] > usual.strategies["lost_sales_cost"][:2]).all()
    ordering = ("warehouse_ordering_cost", "store_ordering_cost", "warehouse_holding_cost")
    assert rushed[:2].select(ordering).equals(usual.strategies[:2].select(ordering))

    show_backtest(usual)
    assert "Crossdock, tailored" in capsys.readouterr().out
    draw_backtest(usual, tmp_path / "picture.svg")
    assert "Saved against min/max" in (tmp_path / "picture.svg").read_text()


def test_more_days_than_there_are_sales_is_refused():
    with pytest.raises(CrossdockError, match="there are 10 days"):
        backtest(source_of(selling(sales(range(10)))), Rules(), days=10)


def test_troubles_cost_what_is_worked_out_on_paper(monkeypatch):
    monkeypatch.setattr(chains, "RUN_IN_DAYS", 0)
    tables = selling(sales(range(-76, 0)), deliveries=deliveries([3] * 12, [35] * 12))
    chain = Chain(source_of(tables), Rules(), days=20, troubles=TROUBLES)
    chain.records.loss[:], chain.records.strays[:], chain.records.count_day[:] = 4, 0, 17
    books = []

    def planner(now):
        books.append((now.skus.on_hand[0], now.shelves.on_hand[0]))
        return Decision(np.array([60.0 * (now.day == 2)]), np.array([200.0 * (now.day == 15)]))

    # 30 come, 3 days late. The shelf's 140 go in 10 days, and the dock has only 170 to send.
    assert play(chain, planner).lost.tolist() == [50]
    assert [books[n] for n in (5, 6, 15, 16, 18)] == [
        (140, 90),
        (170, 80),
        (170, 40),
        (0, 200),
        (0, 128),
    ]
    assert chain.tables["deliveries"]["received_on"].max() < chain.start


def test_crossdock_learns_of_the_troubles_as_it_plays(monkeypatch):
    monkeypatch.setattr(chains, "RUN_IN_DAYS", 5)
    monkeypatch.setattr(troubles, "DELAYS", np.array([0, 0, 1.0]))
    tables, rules = lumpy_chain(items=10, stores=3, days=70), Rules(horizon_days=1, jump_factor=0)
    chain = Chain(source_of(tables), rules, days=30, troubles=TROUBLES)
    nightly = Nightly(chain, rules)
    assert play(chain, nightly).summary()["fill_rate"] > 0.8
    record = nightly._previous.supplier_performance
    assert record.select("late_share", "mean_delay_days").unique().rows() == [(1, 2)]


def test_waste_is_that_worked_out_on_paper(monkeypatch):
    monkeypatch.setattr(chains, "RUN_IN_DAYS", 0)
    item = {"shelf_life_days": 3, "unit_cost": 2}
    chain = Chain(source_of(selling(sales(range(-76, 0)), item=item)), Rules(), days=10)

    def planner(now):
        return Decision(np.array([50.0 * (now.day == 4)]), np.array([40.0 * (now.day == 5)]))

    # The warehouse's first 10 expire on day 2. Of the 50, 10 stay there, and 20 sell in two days.
    score = play(chain, planner)
    assert score.costs[:, -1].tolist() == [0, 0, 20, 0, 0, 0, 60, 0, 0, 0]
    assert score.lost.tolist() == [70]
