from fractions import Fraction

import numpy as np
import pytest

import crossdock_core
from crossdock_core.model.common import Limits, best_common
from crossdock_core.model.optimum import (
    Totals,
    annual_cost,
    best_cycle_years,
    missing_cost,
    optimise,
    real_a_squared,
)
from support.chains import EXAMPLE

PAPER = Totals.of(1591, 127, 1_219_239, 250_310)


def test_the_papers_example_gives_every_reference_figure():
    solution = crossdock_core.solve(EXAMPLE)
    policy = solution.policies.row(0, named=True)
    totals = (
        "annual_demand",
        "inbound_cost",
        "delivery_cost",
        "store_holding",
        "warehouse_holding",
    )
    assert [policy[name] for name in totals] == [100_124, 1591, 127, 1_219_239, 250_310]
    assert (policy["a_star"], policy["is_tie"]) == (7, False)
    assert round(policy["t_star_years"], 6) == 0.079873
    rounded = ("t_star_days", "annual_cost", "warehouse_order_size", "scheduled_annual_cost")
    assert [round(policy[name], 2) for name in rounded] == [29.15, 62_098.20, 7997.25, 62_148.83]
    assert solution.store_schedules["order_size"].round(2).to_list() == [
        122.69, 141.52, 79.21, 121.61, 114.15, 125.85, 96.25, 109.12, 125.71, 106.36,
    ]  # fmt: skip
    assert set(solution.store_schedules["cycle_days"]) == {4}
    assert set(solution.item_schedules["cycle_days"]) == {28}
    assert solution.item_schedules["order_size"].sum() == pytest.approx(7997.25, abs=0.005)
    costs = crossdock_core.cost(policy, 7, policy["t_star_years"])
    assert vars(costs) == {name: policy[name] for name in vars(costs)}


def test_the_real_valued_optimum_and_its_floor():
    for a, t_years, cost in (
        (np.sqrt(real_a_squared(PAPER)), 0.079725, 62_098.00),
        (np.array([6.0]), 0.075591, 62_256.28),
    ):
        t = best_cycle_years(PAPER, a)
        assert (t.round(6), annual_cost(PAPER, a, t).round(2)) == (t_years, cost)
    assert np.sqrt(real_a_squared(PAPER)).round(4) == 6.9637


def test_equation_23_is_dearer_than_equation_17():
    a = np.array([6.0])
    assert annual_cost(PAPER, a, a * np.sqrt(127 / (1_219_239 - 250_310))).round(2) == 62_541.58


def exact_cost_squared(group, a):
    inbound, delivery, stores, warehouse = map(Fraction, group)
    return 4 * (inbound + a * delivery) * (warehouse + (stores - warehouse) / a)


def test_a_star_agrees_with_brute_force_across_twelve_orders_of_magnitude():
    groups = 10 ** np.random.default_rng(1).uniform(-6, 6, (3000, 4))
    totals = Totals(*groups.T)
    best = optimise(totals)
    assert (totals.store_holding <= totals.warehouse_holding).any()
    assert ((real_a_squared(totals) > 0) & (real_a_squared(totals) < 1)).any()
    assert best.a.max() > 1e6

    a = np.arange(1, 2001)[:, None]
    inbound, delivery, stores, warehouse = groups.T
    brute = 2 * np.sqrt((inbound + a * delivery) * (warehouse * (a - 1) + stores) / a)
    found = annual_cost(totals, best.a, best.t_years)
    assert (found <= brute.min(axis=0) * (1 + 1e-12)).all()
    assert found[best.a < 2000] == pytest.approx(brute.min(axis=0)[best.a < 2000], rel=1e-12)
    # Floats cannot tell neighbours apart where K is flat. Fractions can, and K is unimodal.
    for group, a_star in zip(groups.tolist(), best.a.tolist(), strict=True):
        cost = exact_cost_squared(group, a_star)
        assert cost <= exact_cost_squared(group, a_star + 1)
        assert a_star == 1 or cost < exact_cost_squared(group, a_star - 1)


@pytest.mark.parametrize("a", [1, 2, 7, 1000])
@pytest.mark.parametrize("scale", [1e-6, 0.1, 1e6])
def test_a_tie_takes_the_smaller_a_and_is_reported(a, scale):
    inbound = a * (a + 1) * scale * np.array([1, 1 - 1e-9, 1 + 1e-9])
    best = optimise(Totals.of(inbound, [scale] * 3, [0.6] * 3, [0.3] * 3))
    assert best.a.tolist() == [a, a, a + 1]
    assert best.is_tie.tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("totals", "missing"),
    [
        ((1, 1, 0, 1), "store_holding"),
        ((0, 0, 2, 1), "inbound_cost"),
        ((1, 1, 2, 0), "warehouse_holding"),
        ((1, 0, 2, 1), "delivery_cost"),
        ((1, 0, 1, 1), ""),
        ((0, 1, 2, 1), ""),
    ],
)
def test_a_group_with_no_finite_optimum_names_the_missing_cost(totals, missing):
    assert missing_cost(Totals.of(*totals)) == [missing]


def test_the_common_schedule_agrees_with_trying_every_pair():
    rng = np.random.default_rng(2)
    groups = 10 ** rng.uniform([-1, -1, 2, 2], [3, 3, 6, 6], (300, 4))
    rules = np.column_stack(
        [*rng.choice([1, 1, 3, 7], (2, 300)), rng.choice([2, 10, 45, 400], 300)]
    )
    found = best_common(Totals(*groups.T), Limits(*rules.T))

    def fits(days, gap):
        return days % 7 == 0 if gap == 7 else days >= gap

    for index, (
        (inbound, delivery, stores, warehouse),
        (store_gap, supplier_gap, cap),
    ) in enumerate(zip(groups, rules, strict=True)):
        costs = [
            365 * (inbound / t + delivery / u) + (warehouse * (t - u) + stores * u) / 365
            for u in range(1, cap + 1)
            for t in range(u, cap + 1, u)
            if fits(u, store_gap) and fits(t, supplier_gap)
        ]
        assert found.cost[index] == pytest.approx(min(costs, default=np.inf))
    assert np.isinf(found.cost).any()
