"""The choice of suppliers and breaks, against brute force. `INSTANCES=500` tries that many."""

import itertools
import math
import os

import numpy as np
import polars as pl
import pytest

from crossdock_core import solve
from support.chains import counts, day

INSTANCES = int(os.environ.get("INSTANCES", 8))
DAYS = np.arange(1, 1461)


def instance(seed):
    rng = np.random.default_rng([seed, 24])
    suppliers = {f"V{n}": rng.choice([0, rng.uniform(10, 300)], p=[0.2, 0.8]) for n in range(3)}
    stores = {f"S{n}": rng.uniform(1, 30) for n in range(rng.integers(1, 3))}
    items = {}
    for n in range(rng.integers(1, 5)):
        price, demand = rng.lognormal(1.5, 0.7), rng.lognormal(7, 0.7, len(stores))
        offers = [(str(rng.choice(list(suppliers))), 0, price)]
        for supplier in rng.choice(list(suppliers), rng.integers(1, 4)).tolist():
            share = rng.choice([0, rng.uniform(0.05, 0.9)], p=[0.4, 0.6])
            cut = rng.uniform(0.95, 1.05) - 0.12 * share
            if all((supplier, round(share * demand.sum())) != each[:2] for each in offers):
                offers.append((supplier, round(share * demand.sum()), round(price * cut, 4)))
        items[f"I{n}"] = rng.uniform(2, 60), demand, offers
    return suppliers, stores, items, rng.uniform(0.1, 0.3), rng.uniform(0.3, 0.6)


def tables_of(suppliers, stores, items, here, there):
    rows = {
        "warehouses": [{"warehouse_id": "W", "holding_rate": here}],
        "stores": [
            {"store_id": s, "order_cost": c, "holding_rate": there} for s, c in stores.items()
        ],
        "suppliers": [{"supplier_id": s, "order_cost": float(c)} for s, c in suppliers.items()],
        "items": [
            {"item_id": item, "order_cost": cost, "supplier_id": own[0], "unit_cost": own[2]}
            for item, (cost, _, [own, *_]) in items.items()
        ],
        "demand": [
            {"item_id": item, "store_id": store, "annual_demand": units}
            for item, (_, demand, _) in items.items()
            for store, units in zip(stores, demand, strict=True)
        ],
        "offers": [
            {"item_id": item, "supplier_id": supplier, "min_quantity": least, "unit_cost": price}
            for item, (_, _, offers) in items.items()
            for supplier, least, price in offers[1:]
        ],
    }
    return {
        name: pl.DataFrame(each, infer_schema_length=None) for name, each in rows.items() if each
    }


def item_cost(item, supplier, t, store_days, here, there):
    """A year of goods, lines and holding, at the price that each of the cycles `t` earns."""
    cost, demand, offers = item
    price = np.full(np.shape(t), np.inf)
    for theirs, least, unit_cost in offers:
        if theirs == supplier:
            price = np.where(demand.sum() * t / 365 >= least, np.minimum(price, unit_cost), price)
    held = sum(
        units * (there * u + here * (t - np.gcd(t, u))) / 730
        for units, u in zip(demand, store_days, strict=True)
    )
    return price * (demand.sum() + held) + 365 * cost / t


def brute_force(suppliers, stores, items, here, there):
    """The least cost of any suppliers and cycles, with all stores on one cycle."""
    best = np.inf
    for u in range(1, 121):
        t, costs = DAYS[u - 1 :: u], {}
        for name, item in items.items():
            for supplier in {offer[0] for offer in item[2]}:
                each = item_cost(item, supplier, t, [u] * len(stores), here, there)
                costs[name, supplier] = np.array([each[n :: n + 1].min() for n in range(len(t))])
        for chosen in itertools.product(*([s for n, s in costs if n == name] for name in items)):
            total = 365 * sum(stores.values()) / u
            for supplier in set(chosen):
                own = [
                    costs[pair] for pair in zip(items, chosen, strict=True) if pair[1] == supplier
                ]
                total += (sum(own) + 365 * suppliers[supplier] / t).min()
            best = min(best, total)
    return best


def cost_of(solution, suppliers, stores, items, here, there):
    store_days = solution.store_schedules["cycle_days"].to_list()
    total = sum(365 * cost / u for cost, u in zip(stores.values(), store_days, strict=True))
    for (supplier,), rows in solution.item_schedules.group_by("supplier_id"):
        total += 365 * suppliers[supplier] / math.gcd(*rows["cycle_days"])
        for name, t in rows["item_id", "cycle_days"].rows():
            total += item_cost(items[name], supplier, t, store_days, here, there)
    return total


def test_the_choice_comes_close_to_brute_force():
    gaps = {"common": [], "tailored": []}
    for seed in range(INSTANCES):
        best = brute_force(*(case := instance(seed)))
        for policy, found in gaps.items():
            found.append(max(cost_of(solve(tables_of(*case), policy=policy), *case) / best - 1, 0))
    for policy, found in gaps.items():
        print(f"{policy}: mean {np.mean(found):.3%}, worst {max(found):.3%} ({np.argmax(found)})")
    assert all(np.mean(found) < 0.005 and max(found) < 0.02 for found in gaps.values())


@pytest.mark.parametrize("policy", ["common", "tailored"])
@pytest.mark.parametrize("seed", range(max(INSTANCES // 5, 3)))
def test_one_stage_and_one_supplier_give_the_all_units_optimum(seed, policy):
    rng = np.random.default_rng(seed)
    demand, order_cost, rate = rng.lognormal(7.5, 0.6), rng.uniform(5, 80), rng.uniform(0.1, 0.4)
    breaks = np.sort(rng.uniform(0.05, 1, 3) * demand).round()
    prices = (rng.uniform(1, 9) * np.cumprod([1, *rng.uniform(0.95, 1, 3)])).round(4)
    offers = [("V", least, price) for least, price in zip([0, *breaks], prices, strict=True)]
    item = order_cost, np.array([demand]), offers
    tables = tables_of({"V": 0}, {"S": 1e-9}, {"I": item}, rate, rate)
    plan = solve(
        tables | {"stock": counts(S=0, W=0)}, policy=policy, plan_date=day(0), horizon_days=1
    )
    price = prices[np.searchsorted(breaks, demand * DAYS / 365, "right")]
    best = (price * demand * (1 + rate * DAYS / 730) + 365 * order_cost / DAYS).argmin()
    assert plan.item_schedules["cycle_days", "unit_cost"].row(0) == (DAYS[best], price[best])
    line = plan.purchase_order_lines.row(0, named=True)
    assert line["unit_cost"] == price[best]
    assert line["quantity"] == pytest.approx(demand * DAYS[best] / 365, abs=demand / 365)
