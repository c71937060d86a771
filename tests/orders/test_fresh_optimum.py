"""The whole planner against the optimum for one fresh item at one store, by value iteration.

Every state of the shelf and the pipeline is an item of one `solve`, which gives the rule's table.
"""

from itertools import product

import numpy as np
import polars as pl
import pytest
from scipy.stats import poisson

from support.chains import day
from support.nights import night

MEAN, MOST, LOST_SALE, WASTE, HOLDING = 3, 8, 5, 4, 0.01
DEMAND = np.arange(14)
CHANCE = poisson.pmf(DEMAND, MEAN) / poisson.cdf(DEMAND[-1], MEAN)


def after(stock, demand):
    return stock - np.clip(demand[:, None] - (stock.cumsum(2) - stock), 0, stock)


def world(life, lead, freshest_share):
    """A state is the stock by days left, with today's arrival, and then the orders on their way."""
    states = np.array(list(product(range(MOST + 1), repeat=life + lead - 1)))
    stock = states[:, None, :life]
    choosy = np.round(DEMAND * freshest_share).astype(int)
    left = after(after(stock[..., ::-1], choosy)[..., ::-1], DEMAND - choosy)
    sold = stock - left
    cost = LOST_SALE * (DEMAND - sold.sum(2)) + WASTE * left[..., 0] + HOLDING * left.sum(2)
    coming = np.broadcast_to(states[:, None, life:], (*left.shape[:2], lead - 1))
    rest = np.concatenate([left[..., 1:], coming], 2)
    first = rest @ (MOST + 1) ** np.arange(life + lead - 2, 0, -1)
    return states, cost @ CHANCE, first[..., None] + np.arange(MOST + 1)


def daily_cost(cost, following, orders=None):
    values = np.zeros(len(cost))
    if orders is not None:
        following = following[np.arange(len(cost)), :, orders, None]
    for _ in range(150):
        gain = cost + (CHANCE @ values[following]).min(1) - values
        values += gain / 2  # half a step, since a rule may cycle
    assert np.ptp(gain) < 1e-3
    return gain.mean()


def our_orders(states, life, lead, is_suppliers):
    """The `lead` is the supplier's, or else the store's."""
    ids = [f"I{n:04}" for n in range(len(states))]
    columns = [pl.DataFrame({"item_id": ids, "quantity": units * 1.0}) for units in states.T]
    lots = pl.concat(
        rows.with_columns(location_id=pl.lit("S"), expires_on=day(n))
        for n, rows in enumerate(columns[:life])
    )
    counts = lots.group_by("location_id", "item_id").agg(on_hand=pl.sum("quantity"), as_of=day(0))
    item = {"unit_cost": WASTE, "lost_sale_cost": LOST_SALE, "order_cost": 1e-6}
    tables = {
        "warehouses": {"warehouse_id": ["W"], "holding_cost": HOLDING * 365},
        "stores": {
            "store_id": ["S"],
            "order_cost": 1e-6,
            "holding_cost": HOLDING * 365,
            "lead_days": lead * (not is_suppliers),
        },
        "suppliers": {"supplier_id": ["V"], "lead_days": lead * is_suppliers},
        "items": item
        | {"item_id": ids, "supplier_id": "V", "shelf_life_days": life + lead * (not is_suppliers)},
        "demand": {"item_id": ids, "store_id": "S", "annual_demand": 365 * MEAN},
        "stock": counts,
        "lots": lots,
    }
    if lead == 2:
        place = pl.lit("W" if is_suppliers else "S")
        tables["open_orders"] = columns[-1].with_columns(location_id=place, due_date=day(1))
    bought = dict(night(tables, horizon_days=1).purchase_order_lines["item_id", "quantity"].rows())
    return np.array([min(bought.get(name, 0), MOST) for name in ids], int)


@pytest.mark.parametrize(("life", "lead"), list(product((2, 3), (1, 2))))
def test_the_rule_costs_at_most_three_percent_more_than_the_optimum(life, lead):
    worlds = [world(life, lead, freshest_share) for freshest_share in (0, 0.2)]
    rules = [our_orders(worlds[0][0], life, lead, is_suppliers) for is_suppliers in (True, False)]
    for _, cost, following in worlds:
        best = daily_cost(cost, following)
        assert all(0.999 <= daily_cost(cost, following, rule) / best <= 1.03 for rule in rules)
