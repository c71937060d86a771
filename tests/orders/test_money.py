"""Orders that pay: against sums over the distribution, a known optimum, and cases on paper."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

from crossdock_core.desk.explain import explain
from crossdock_core.desk.outlooks import line_reasons, outlooks
from crossdock_core.desk.revisit import revisit
from crossdock_core.fixed_point import to_fixed
from crossdock_core.inputs.files.read import read_frames
from crossdock_core.inputs.master import read_master_data
from crossdock_core.inputs.settings import Rules, Settings
from crossdock_core.model.reorder_point import capped, critical_ratio_point, fill_point, shortfall
from crossdock_core.policy.service import ServiceModel
from crossdock_core.schedule.groups import build_grouping
from crossdock_core.schedule.totals import plan_of
from crossdock_core.stock.supply import Moves, Supply
from support.chains import MONDAY, counts, day, paper, tiny
from support.nights import night, purchases, sales, selling, steady, transfers

# Zipkin (2008), "Old and new methods for lost-sales inventory systems": Poisson demand of 5 a day
# and a holding cost of 1. By lost-sale cost and lead time, the optimal cost a day and that of the
# best order-up-to rule.
TEST_BED = {
    4: [(4.04, 4.16), (4.40, 4.64), (4.60, 4.98), (4.73, 5.20)],
    9: [(5.44, 5.55), (6.09, 6.32), (6.53, 6.86), (6.84, 7.27)],
    19: [(6.68, 6.73), (7.66, 7.84), (8.36, 8.60), (8.89, 9.23)],
    39: [(7.84, 7.86), (9.11, 9.19), (10.04, 10.22), (10.79, 11.06)],
}


@pytest.mark.parametrize("seed", range(4))
def test_the_tables_of_reorder_points_agree_with_integrating_the_distribution(seed):
    rng = np.random.default_rng(seed)
    mean, pack = rng.lognormal(1.5, 1.5, 20), rng.choice([1.0, 6, 24], 20)
    variance, chance = mean * (1 + rng.lognormal(0, 1, 20)), 10 ** rng.uniform(-3, -1, 20)
    demand, across = (
        stats.gamma(mean**2 / variance, scale=variance / mean),
        (np.arange(400)[:, None] + 0.5) / 400 * pack,
    )
    point = critical_ratio_point(mean, variance, pack, chance)
    assert demand.sf(point + across).mean(0)[point > 0] == pytest.approx(
        chance[point > 0], rel=0.12
    )
    point = fill_point(mean, variance, pack, chance * mean)
    short = shortfall(mean, variance, point + across).mean(0)
    assert short[point > 0] == pytest.approx((chance * mean)[point > 0], rel=0.12)
    sold = np.minimum(demand.ppf((np.arange(5000)[:, None] + 0.5) / 5000), pack)
    assert np.array(capped(mean, variance, pack)) == pytest.approx(
        np.array([sold.mean(0), sold.var(0)]), rel=0.05, abs=0.02
    )


def test_the_summed_shortfall_is_scipys_from_the_slowest_pair_to_the_fastest():
    rng = np.random.default_rng(0)
    shape, scale = 10 ** rng.uniform(-4, 4, 5000), rng.uniform(1, 30, 5000)
    x = (shape + np.sqrt(shape + 1) * rng.uniform(-4, 30, 5000)).clip(0)
    exact = shape * stats.gamma.sf(x, shape + 1) - x * stats.gamma.sf(x, shape)
    summed = shortfall(shape * scale, shape * scale**2, x * scale)
    assert summed == pytest.approx(exact * scale, abs=1e-7)


def cost_on_the_test_bed(lost_sale_cost, lead, shelves=1500, days=60, run_in=15):
    ids, rules = [f"I{n}" for n in range(shelves)], Rules(horizon_days=0)
    tables = tiny(
        items={"item_id": ids, "order_cost": 1, "lost_sale_cost": lost_sale_cost},
        store={"holding_cost": 365, "lead_days": lead},
        demand={"item_id": ids, "store_id": "S", "annual_demand": 5 * 365},
    )
    source = read_frames(tables, Settings()).as_source()
    master = read_master_data(source, rules).on(MONDAY)
    rows = pl.DataFrame({"item": range(shelves), "location": 0})
    rates = rows.with_columns(
        annual_demand=5 * 365.0, annual_level=5 * 365.0, is_stated=True, pair="item"
    )
    plan = plan_of(rates, build_grouping(master, "family"))
    plan = replace(plan, stores=plan.stores.with_columns(cycle_days=1))
    service = ServiceModel(plan, steady(*[5 * 365] * shelves), master, np.ones(shelves, bool))
    rng, every, total = np.random.default_rng(0), np.arange(shelves), 0
    stock, coming = np.full(shelves, 7.0), np.full((lead, shelves), 4.5).round()
    for number in range(run_in + days):
        stock, coming = stock + coming[0], coming[1:]
        when, pair = np.indices(coming.shape).reshape(2, -1)
        supply = Supply(to_fixed(stock), Moves(pair, when + 1, to_fixed(coming.ravel())))
        exposure, position = service.transfer_today(every, every * 0 + 1, supply)
        coming = np.vstack(
            [coming, np.ceil(service.reorder_point(every, exposure) - position).clip(0)]
        )
        stock = stock - rng.permutation(stats.poisson.ppf((every + 0.5) / shelves, 5))
        total += (number >= run_in) * (stock.clip(0) - lost_sale_cost * stock.clip(max=0)).mean()
        stock = stock.clip(0)
    return total / days


def test_on_zipkins_test_bed_the_rule_is_near_the_optimum_and_beats_ordering_up_to_a_level():
    gaps = []
    for lost_sale_cost, cells in TEST_BED.items():
        for lead, (optimum, up_to_a_level) in enumerate(cells, start=1):
            cost = cost_on_the_test_bed(lost_sale_cost, lead)
            assert cost < up_to_a_level * 1.015, (lost_sale_cost, lead)  # sampling error
            gaps.append(cost / optimum - 1)
    assert np.mean(gaps) < 0.015


def test_safety_stock_follows_the_lost_sale_cost_and_a_fill_rate_is_a_floor():
    def sent(**item):
        return transfers(
            night(selling(sales(range(-56, 0)), item={"unit_cost": 2} | item), horizon_days=1)
        )[0][1]

    assert sent(lost_sale_cost=50) > sent(lost_sale_cost=1) == sent(unit_price=3) > 20
    assert sent(lost_sale_cost=0.1) < sent(lost_sale_cost=0.1, fill_rate=0.999)
    assert sent() == sent(fill_rate=0.97) > sent(lost_sale_cost=50, fill_rate=0) == 20


def test_a_pack_that_will_not_earn_its_place_is_neither_sent_nor_bought():
    solution = night(
        tiny(0.001, item={"pack_size": 24, "lost_sale_cost": 0.5, "max_cycle_days": 30})
    )
    assert (transfers(solution), purchases(solution)) == ([], [])


def test_an_empty_shelf_with_certain_demand_does_not_wait_for_its_scheduled_day():
    def tables(**stock):
        return tiny(
            item={"order_cost": 2.7}, store={"order_cost": 14**2 * 4 * 3650 / (2 * 365**2)}, **stock
        )

    first = night(tables(), horizon_days=1)
    assert transfers(first) == [(0, 140)]
    later = tables(stock=counts(day(2), S=0, W=140))
    assert transfers(night(later, 2, first, 1)) == [(2, 120)]
    assert transfers(night(later, 2, first, 1, forecast="average")) == []


def test_nor_does_an_empty_chain():
    def tables(**more):
        return tiny(
            item={"order_cost": 56**2 * 3650 / (2 * 365**2)}, supplier={"lead_days": 2}, **more
        )

    solution = None
    for number in range(3):
        solution = night(tables(stock=counts(S=20, W=0)), number, solution, 1)
    solution = night(tables(stock=counts(day(3), S=0, W=0)), 3, solution)
    assert (purchases(solution), solution.shortages["quantity"].sum()) == ([(3, 530)], 20)


@pytest.mark.parametrize(("lost_sale_cost", "goes"), [(0.05, False), (5, True)])
def test_an_order_between_scheduled_days_goes_only_if_it_pays_for_itself(lost_sale_cost, goes):
    def tables(number, **on_hand):
        item = {"order_cost": 60, "lost_sale_cost": lost_sale_cost if number else 5}
        return tiny(item=item, store={"order_cost": 11}, stock=counts(day(number), **on_hand))

    first = night(tables(0, S=0, W=0), horizon_days=1)
    assert bool(transfers(night(tables(3, S=0, W=5000), 3, first, 1))) == goes
    assert bool(purchases(night(tables(3, S=0, W=0), 3, first, 1))) == goes


def test_uncertainty_shortens_tailored_cycles_which_then_stay_and_leaves_common_ones():
    rng = np.random.default_rng(0)
    rows = sales(range(-200, 12), lambda _: rng.negative_binomial(1, 1 / 11))
    tables = selling(rows, item={"lost_sale_cost": 5, "order_cost": 20}, store={"order_cost": 5})

    def cycle(solution):
        return solution.store_schedules["cycle_days"].item()

    assert cycle(night(tables)) == cycle(night(tables, forecast="average"))
    solution, cycles = None, set()
    for number in range(12):
        cycles.add(cycle(solution := night(tables, number, solution, 1, policy="tailored")))
    assert len(cycles) == 1 and cycles.pop() < cycle(night(tables))
    assert solution.policies.select(pl.col("lower_bound") < pl.col("scheduled_annual_cost")).item()


def test_the_stores_aim_above_a_fill_rate_and_the_expected_cost_is_that_of_the_rest():
    tables = selling(sales(range(-56, 0)), item={"lost_sale_cost": 0.01, "fill_rate": 0.95})
    fill_rate, cost = (
        night(tables).policies.select("expected_fill_rate", "expected_lost_sales_cost").row(0)
    )
    assert (fill_rate, cost) == pytest.approx((0.96, (1 - fill_rate) * 36.5), abs=0.005)
    assert night(tiny()).policies["expected_fill_rate"].item() == 1


def test_a_scheduled_purchase_that_does_not_pay_is_skipped_unless_a_floor_needs_it():
    def bought(on_hand, **item):
        item = {"lost_sale_cost": 0.2} | item
        stock = counts(S=30, W=on_hand)
        return purchases(night(tiny(item=item, stock=stock), horizon_days=1))

    assert bought(0) and not bought(65)
    assert bought(65, fill_rate=0.999)


def test_a_feared_shortage_is_worth_no_extra_truck_but_an_empty_shelf_is():
    rng = np.random.default_rng(0)
    rows = sales(range(-90, 0), lambda _: rng.poisson(10))

    def tables(number, on_shelf):
        stock = counts(day(number), S=on_shelf, W=900)
        return selling(rows, store={"order_cost": 11}, item={"order_cost": 60}, stock=stock)

    first = night(tables(0, 0), horizon_days=1)
    left = 10 * (first.store_schedules["cycle_days"].item() - 2)
    assert not transfers(night(tables(2, left + 20), 2, first, 1))
    assert transfers(night(tables(2, 0), 2, first, 1))


def test_a_short_warehouse_keeps_a_share_for_the_store_that_is_served_later():
    def sent(later_store_has):
        stores = {"store_id": ["S", "T"], "order_cost": 0.01, "holding_cost": 5}
        tables = tiny(
            item={"lost_sale_cost": 5},
            supplier={"lead_days": 7},
            stores=stores | {"delivery_days": ["Mon", "Wed"]},
            demand={"item_id": "I", "store_id": ["S", "T"], "annual_demand": 3650},
            stock=counts(S=0, T=later_store_has, W=120),
        )
        return transfers(night(tables, horizon_days=1), store_id="S")[0][1]

    assert 55 < sent(20) < 70 < sent(500)


def test_a_display_minimum_is_sent_though_the_truck_does_not_pay():
    def sent(**more):
        tables = tiny(item={"lost_sale_cost": 0.001}, stock=counts(S=20, W=500), **more)
        return transfers(night(tables, horizon_days=1))

    assert sent() == []
    assert sent(assortment=[{"item_id": "I", "store_id": "S", "min_stock": 30}]) == [(0, 30)]


def test_compare_says_what_the_other_policy_would_save_with_uncertainty_counted():
    rng = np.random.default_rng(0)
    rows = sales(range(-200, 0), lambda _: rng.negative_binomial(1, 1 / 11))
    tables = selling(rows, item={"lost_sale_cost": 5, "order_cost": 20}, store={"order_cost": 5})
    common, tailored = (
        night(tables, policy=policy, compare=True).policies["other_policy_saving"].item()
        for policy in ("common", "tailored")
    )
    assert common == pytest.approx(-tailored) and common > 0
    certain = night(paper(), compare=True).policies.row(0, named=True)
    assert certain["other_policy_saving"] == pytest.approx(62148.83 - 61908.13, abs=0.02)


def test_the_value_of_stock_is_that_of_the_cycles_and_half_a_pack():
    policy = night(tiny(item={"unit_cost": 3, "pack_size": 4})).policies
    assert policy["expected_stock_value"].item() == pytest.approx(3 * (30 + 10 + 2))


def test_explain_prices_a_line_as_summing_over_its_demand_does(site):
    site.load(tiny(item={"lost_sale_cost": 2}, stock=counts(S=5, W=0))).plan()
    for kind in ("transfer", "purchase"):
        order_id = site.value(f"select min(order_id) from erp.{kind}_orders")
        lines = explain(site.settings(), order_id, None)
        with revisit(site.settings()) as current:
            _, saved, value, holding, waste = line_reasons(current, lines)["trades"].row(0)
        assert waste == 0
        demand = stats.poisson.ppf((np.arange(2000) + 0.5) / 2000, 10 * lines["cover_days"].item())
        sold = (demand - 5).clip(0, lines["quantity"].item()).mean()
        assert saved == pytest.approx(sold, rel=0.03) and value == pytest.approx(2 * saved)
        assert 0 < holding < value
    with revisit(site.settings()) as current:
        [curve] = outlooks(current, current.batches(), current.plan.group_ids, ())[1].values()
    assert curve["fill_rate"].is_sorted(descending=True)
    cheapest = curve.sort(pl.col("lost_sales_cost") + pl.col("safety_stock_cost"))
    assert cheapest["holding_factor"][0] in (0.5, 1, 2)


def test_an_extra_purchase_waits_until_the_shortage_is_near():
    def tables(number, **on_hand):
        item = {"order_cost": 60, "lost_sale_cost": 5}
        return tiny(item=item, stock=counts(day(number), **on_hand))

    plan, bought = night(tables(0, S=0, W=0), horizon_days=1), []
    assert plan.item_schedules["cycle_days"].item() > 60
    for number in range(3, 33):  # what is counted on day 3 lasts until day 33
        plan = night(tables(3, S=20, W=280), number, plan, 1)
        bought += purchases(plan)
        assert plan.shortages.is_empty()
    [(ordered, _)] = bought
    assert 33 - 14 < ordered < 33


@pytest.mark.parametrize(
    ("lost_sale_cost", "daily", "moves"),
    [(None, 7, True), (5, 7, False), (5, 5, True), (5, 16, True)],
)
def test_uncertain_demand_lengthens_a_common_cycle_only_for_a_clear_saving(
    lost_sale_cost, daily, moves
):
    tables = tiny(
        item={"lost_sale_cost": lost_sale_cost, "order_cost": 14}, store={"order_cost": 4}
    )
    first = night(tables)
    later = night(tables | {"demand": tiny(daily)["demand"]}, 1, first)
    before, after = (plan.item_schedules["cycle_days"].item() for plan in (first, later))
    assert (before != after) == moves
