"""A played chain's results are held against what its world really did."""

from datetime import timedelta

import polars as pl
import pytest

from crossdock_core.analysis.backtest import chain as chains
from crossdock_core.db.published import published
from crossdock_core.desk.changes import changed_lines
from crossdock_core.desk.items import item
from crossdock_core.desk.outlooks import supplier_weeks
from crossdock_core.desk.results import edit_outcomes, results, slow_stock
from crossdock_core.desk.revisit import revisit
from crossdock_core.desk.trials import trial
from crossdock_core.errors import UsageError
from crossdock_core.inputs.files.read import read_frames
from crossdock_core.inputs.grocery import grocery_chain
from support.chains import day, tiny
from support.played import Played, true_weeks

MONDAY = day(0)


def test_results_equal_an_independent_count_and_outlive_the_runs(site, monkeypatch):
    monkeypatch.setattr(chains, "RUN_IN_DAYS", 0)
    tables = grocery_chain(MONDAY + timedelta(1))
    # Goods that keep only a few days are wasted soon. None expires on the road, which we
    # would see only on arrival.
    tables["items"] = tables["items"].with_columns(pl.col("shelf_life_days") // 2)
    source = read_frames(tables, site.settings()).as_source()
    chain = chains.Chain(source, site.settings().rules(), 8, ["suppliers"])
    played = Played(site, chain, keep_days=1)
    true = true_weeks(chain, played.mornings, played.run())
    with published(site.settings()) as plan:
        found = results(plan, 1).weeks
    assert true.height == 1 and true["waste_value"].min() > 0
    for name in ("sales", "stock_value", "deliveries", "waste_value"):
        assert found[name].to_list() == pytest.approx(true[name].to_list()), name
    assert found["estimated_lost_sales"].sum() == pytest.approx(true["lost"].sum(), rel=0.25)
    assert "(estimate)" in site.cli("results").stdout


@pytest.fixture
def grocer(site):
    site.load(grocery_chain(day(0))).plan()
    return site


def test_an_items_days_agree_with_its_sales_its_orders_and_its_shortages(grocer):
    with revisit(grocer.settings()) as current:
        coffee, at_one = item(current, "coffee", None), item(current, "1010", "S2")
        with pytest.raises(UsageError, match="1003 Whole milk 1 l; 1007 Still water"):
            item(current, "1 l", None)
    days = coffee.days
    sold = "select sum(quantity) from retail.sales where item_id = '1010' and sale_date >= %s"
    assert days["sold"].sum() == grocer.value(sold, day(-56))
    assert at_one.days["sold"].sum() == grocer.value(sold + " and store_id = 'S2'", day(-56))
    short = "select sum(quantity) from crossdock.current_shortages where item_id = '1010'"
    assert days["short"].sum() == pytest.approx(grocer.value(short), abs=0.01)
    # What is there each morning is what was there, and came, less what was sold.
    ahead = days.drop_nulls("in_stores")
    assert (
        days["arrives"].sum()
        == coffee.orders.filter(pl.col("due_date") < day(14), kind="purchase")["quantity"].sum()
    )
    assert ahead["in_stores"][1] == pytest.approx(
        ahead["in_stores"][0] - ahead["forecast"][0] + ahead["short"][0]
    )
    assert (ahead["low"] <= ahead["forecast"]).all() and (ahead["forecast"] <= ahead["high"]).all()


def test_stock_that_hardly_moves_is_listed_with_its_value(grocer):
    with published(grocer.settings()) as plan:
        [saffron] = slow_stock(plan).to_dicts()
    held = grocer.value("select sum(on_hand) from retail.stock where item_id = '1015'")
    assert (saffron["item_id"], saffron["quantity"], saffron["value"]) == ("1015", held, 6 * held)
    assert "1015 Saffron" in grocer.cli("show", "--excess").stdout


def test_a_trial_gives_the_figures_of_a_real_plan_with_that_change_and_publishes_nothing(grocer):
    before = grocer.tables()
    with revisit(grocer.settings()) as current:
        figures = trial(current, 0.995, {"PANTRY": "+7"})
        with pytest.raises(UsageError, match="no supplier 'X'"):
            trial(current, None, {"X": "1"})
    assert grocer.tables() == before
    bought = (
        "select sum(value)::float8 from erp.purchase_orders where order_date = %s",
        day(0),
    )
    _, now, then = figures.filter(figure="value_of_purchases_today").row(0)
    assert now == pytest.approx(grocer.value(*bought))
    grocer.sql("update retail.suppliers set lead_days = lead_days + 7 where supplier_id = 'PANTRY'")
    grocer.plan(fill_rate=0.995)
    assert now < then == pytest.approx(grocer.value(*bought))


def test_a_suppliers_thirteen_weeks_are_close_to_a_plan_that_long(grocer):
    with revisit(grocer.settings()) as current:
        expected = supplier_weeks(current, "PANTRY")
    grocer.plan(horizon_days=91)
    planned = grocer.value(
        "select sum(value)::float8 from erp.purchase_orders where supplier_id = 'PANTRY' "
        "and order_date < %s",
        expected["week"].min() + timedelta(91),
    )
    assert expected["value"].sum() == pytest.approx(planned, rel=0.15)


def test_changes_since_yesterday_name_the_line_and_its_cause(site):
    stock = {"location_id": ["S", "W"], "item_id": "I", "on_hand": [1.0, 500.0], "as_of": day(0)}
    site.load(tiny(stock=stock, store={"order_cost": 0.001})).plan(auto_release=True)
    site.plan(1)
    with published(site.settings()) as plan:
        assert changed_lines(plan).is_empty()
    site.load({"stock": stock | {"on_hand": [90.0, 500.0], "as_of": day(1)}}).plan(1)
    with published(site.settings()) as plan:
        [line] = changed_lines(plan).filter(kind="transfer").to_dicts()
    assert line["old_quantity"] > line["quantity"] == 0 and "not needed" in line["why"]


@pytest.mark.parametrize(("daily", "helped"), [(60, True), (1, False)])
def test_a_raised_line_helps_only_if_its_extra_units_sell(grocer, daily, helped):
    grocer.sql(
        "update retail.stock set on_hand = 600 * (location_id = 'DC')::int where item_id = '1010'"
    )
    grocer.plan()
    order_id, store, units = grocer.sql(
        "select order_id, partner_id, quantity::float8 from crossdock.order_lines "
        "where kind = 'transfer' and item_id = '1010' and start_date = %s order by 1",
        day(0),
    )[0]
    grocer.cli("edit", order_id, "1010", units + 12, "--reason", "a fair")
    grocer.release(order_id)
    tables = grocery_chain(day(20))
    is_it = (pl.col("item_id") == "1010") & (pl.col("store_id") == store)
    sales = tables["sales"].filter(pl.col("sale_date") >= day(0))
    sales = sales.with_columns(quantity=pl.when(is_it).then(daily).otherwise("quantity"))
    grocer.load({"sales": sales}, append=True).plan(20, jump_factor=0)
    with revisit(grocer.settings()) as current:
        [edit] = edit_outcomes(current, 8).to_dicts()
    assert (edit["reason"], edit["saved"], edit["gain"] > 0) == ("a fair", 12 * helped, helped)


def test_a_second_plan_of_a_day_leaves_the_weeks_as_they_were(site):
    sold = {"item_id": "I", "store_id": "S", "sale_date": list(map(day, range(-7, 0)))}
    site.load(tiny(sales=sold | {"quantity": 10})).plan()
    weeks = site.sql(query := "select * from crossdock.weekly_results order by week")
    site.plan()
    assert site.sql(query) == weeks and weeks
