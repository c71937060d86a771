import itertools
import math

import cvxpy
import numpy as np
import polars as pl
import pytest

from crossdock_core import solve
from crossdock_core.model.bound import relax
from crossdock_core.model.network import Network
from crossdock_core.model.tailored import best_tailored
from support.chains import EXAMPLE, paper, random_chain
from support.seeds import sample


def network(seed, items, stores, scale=1):
    rng = np.random.default_rng(seed)
    demand = rng.lognormal(0, 1.5, (items, stores)) * scale
    demand[1:, 1:] *= rng.random((items - 1, stores - 1)) < 0.8
    supplier_of = np.unique(rng.integers(0, 3, items), return_inverse=True)[1]

    def costs(count):
        return rng.lognormal(1, 1, count) * (rng.random(count) < 0.85)

    holding = (demand * rng.uniform(0.5, 3, stores), demand * rng.uniform(0.5, 1.5, (items, 1)))
    free = np.ones(items, int), np.ones(stores, int), np.full(items, 3650)
    return Network(
        costs(items), costs(stores), costs(supplier_of.max() + 1), supplier_of, *holding, *free
    )


def plain_cost(net, t, u):
    v = [
        min(days for days, s in zip(t, net.supplier_of, strict=True) if s == supplier)
        for supplier in range(len(net.supplier_cost))
    ]
    if any(days % v[s] for days, s in zip(t, net.supplier_of, strict=True)):
        return math.inf
    orders = sum(net.item_cost / t) + sum(net.store_cost / u) + sum(net.supplier_cost / v)
    return 365 * orders + sum(
        net.store_holding[i, j] * u[j] + net.warehouse_holding[i, j] * (t[i] - math.gcd(t[i], u[j]))
        for i in range(len(t))
        for j in range(len(u))
    )


@pytest.mark.parametrize("seed", sample(range(25), 8))
def test_the_bound_is_true_and_within_a_thousandth_of_a_convex_solvers_minimum(seed):
    net = network(seed, 2 + seed % 11, 1 + seed % 6, scale=10.0 ** (seed % 4))
    t, u, v = (
        cvxpy.Variable(len(cost)) for cost in (net.item_cost, net.store_cost, net.supplier_cost)
    )
    shared = np.minimum(net.store_holding, net.warehouse_holding)
    orders = (
        net.item_cost @ cvxpy.inv_pos(t)
        + net.store_cost @ cvxpy.inv_pos(u)
        + net.supplier_cost @ cvxpy.inv_pos(v)
    )
    holding = sum(shared[:, j] @ cvxpy.maximum(t, u[j]) for j in range(u.size))
    objective = 365 * orders + holding + (net.store_holding - shared).sum(axis=0) @ u
    minimum = cvxpy.Problem(
        cvxpy.Minimize(objective), [u >= 1, v >= 1, t >= v[net.supplier_of]]
    ).solve("CLARABEL")
    assert minimum * 0.999 <= relax(net).bound <= minimum * (1 + 1e-6)


@pytest.mark.parametrize("seed", sample(range(12), 4))
def test_tiny_cases_lie_between_the_bound_and_enumeration(seed):
    net = network(seed, 2, 2, scale=100)
    best = min(
        plain_cost(net, days[:2], days[2:]) for days in itertools.product(range(1, 11), repeat=4)
    )
    relaxed = relax(net)
    found = best_tailored(net, relaxed, None)
    assert net.cost(found) == pytest.approx(plain_cost(net, found.item_days, found.store_days))
    assert relaxed.bound <= min(best, net.cost(found)) * (1 + 1e-12)
    assert net.cost(found) <= best * 1.01


def test_the_papers_lower_bound():
    policy = solve(EXAMPLE, compare=True).policies.row(0, named=True)
    assert round(policy["lower_bound"], 2) == 61_559.15
    assert policy["lower_bound"] < policy["tailored_annual_cost"] < policy["scheduled_annual_cost"]


@pytest.mark.parametrize(
    ("demands", "item_costs", "shared_cost", "holding", "best_known"),
    [
        # Silver (1976); his heuristic costs 218.686. Figures as given in stockpyl's tests.
        ([1736, 656, 558, 170, 142], [1.87, 5.27, 7.94, 8.19, 8.87], 10, 0.2, 218.253),
        # Silver, Pyke and Peterson (1998), p. 428.
        ([86_000, 12_500, 1400, 3000], [15] * 4, 40, 0.24, 2067.702),
    ],
)
def test_published_joint_replenishment_instances(
    demands, item_costs, shared_cost, holding, best_known
):
    ids = [f"I{n}" for n in range(len(demands))]
    tables = {
        "warehouses": {"warehouse_id": ["W"], "holding_cost": holding},
        "stores": {"store_id": ["S"], "order_cost": 0, "holding_cost": holding},
        "suppliers": {"supplier_id": ["V"], "order_cost": shared_cost},
        "items": {"item_id": ids, "supplier_id": "V", "order_cost": item_costs},
        "demand": {"item_id": ids, "store_id": "S", "annual_demand": demands},
    }
    assert (
        round(solve(tables, policy="tailored").policies["scheduled_annual_cost"][0], 3)
        <= best_known
    )


@pytest.mark.parametrize("seed", sample(range(10), 4))
def test_tailored_keeps_the_rules_and_is_never_dearer_than_common(seed):
    tables = random_chain(seed)
    lives = np.random.default_rng(seed).choice([9, 15, 400], tables["items"].height)
    tables["items"] = tables["items"].with_columns(max_cycle_days=lives)
    common, tailored = (
        solve(tables, policy=policy, by="warehouse") for policy in ("common", "tailored")
    )
    costs = [s.policies["scheduled_annual_cost"].item() for s in (tailored, common)]
    assert tailored.policies["lower_bound"].item() <= costs[0] <= costs[1] * (1 + 1e-12)
    t = dict(tailored.item_schedules.select("item_id", "cycle_days").rows())
    u = dict(tailored.store_schedules.select("store_id", "cycle_days").rows())
    life = dict(zip(tables["items"]["item_id"], lives, strict=True))
    for item, store, _ in tables["demand"].rows():
        assert t[item] - math.gcd(t[item], u[store]) + u[store] <= life[item]
    for store in tables["stores"].filter(delivery_days="Tue")["store_id"]:
        assert u.get(store, 7) % 7 == 0


def test_replayed_over_a_full_period_tailored_orders_cost_what_the_schedule_says(site):
    tables = paper(pack_size=0.001, supplier_id=pl.col("item_id").str.slice(-1))
    uneven = (
        pl.when(pl.col("item_id") > "I15")
        .then(0.1)
        .when(pl.col("store_id") > "S07")
        .then(0.05)
        .otherwise(2)
    )
    tables["demand"] = tables["demand"].with_columns(pl.col("annual_demand") * uneven)
    tables["suppliers"] = {"supplier_id": list("0123456789"), "order_cost": 40}
    solution = solve(tables, policy="tailored")
    cycles = {*solution.item_schedules["cycle_days"], *solution.store_schedules["cycle_days"]}
    assert len(cycles) > 3
    site.load(tables).plan(policy="tailored", horizon_days=math.lcm(*cycles))
    result = site.replay().groups.row(0, named=True)
    assert result["annual_cost"] == pytest.approx(result["scheduled_annual_cost"], rel=0.001)
    assert result["shortage"] == 0


def test_a_tailored_schedule_survives_small_changes_and_a_new_item(site):
    site.load(paper()).plan(policy="tailored")
    cycles = (
        "select item_id, cycle_days from crossdock.current_item_schedules "
        "where item_id < 'J' order by 1"
    )
    before = site.sql(cycles), site.policies()[0][-1]
    site.sql("update retail.demand set annual_demand = annual_demand * 1.1")
    new = {
        "items": {"item_id": ["J"], "order_cost": 5},
        "demand": {"item_id": ["J"], "store_id": "S01", "annual_demand": 50},
    }
    site.load(new, append=True).plan(3)
    assert (site.sql(cycles), site.policies()[0][-1]) == before
