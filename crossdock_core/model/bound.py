"""A Roundy-style relaxation gives a lower bound on the cost of every whole-day schedule.

The relaxation charges each item-store pair `e · max(t, u)`. Splitting that charge into any shares
of t and u can only lower it, and leaves a problem that is solved in closed form. So every set of
shares gives a true bound. The shares are improved until the cycles that they give cost, in the
relaxation itself, hardly more than the bound.
"""

from dataclasses import dataclass

import numpy as np

from crossdock_core.arrays import Floats, sum_by
from crossdock_core.model.network import Network
from crossdock_core.model.optimum import DAYS_PER_YEAR

GAP = 5e-4  # the bound ends this close to the relaxation's minimum
MOST_STEPS = 20_000
STEPS_PER_CHECK = 8
FOREVER_DAYS = 1e9


@dataclass(frozen=True)
class Relaxation:
    bound: float
    value: float  # of the cycles below; the relaxation's minimum lies between the two
    item_days: Floats
    store_days: Floats


def relax(network: Network) -> Relaxation:
    """Return a lower bound on the network's annual cost, and real cycles to round from."""
    shared = np.minimum(network.store_holding, network.warehouse_holding)
    store_total = network.store_holding.sum(axis=0)
    store_only = np.maximum(store_total - shared.sum(axis=0), 0)
    work = np.empty_like(shared)

    # Mirror ascent with momentum. A pair's item share is sigmoid(pull_i − pull_j), and the longer
    # of two cycles pulls the charge towards itself. Tied cycles thus move together.
    items = len(network.item_cost)
    pull = previous = np.zeros(items + len(network.store_cost))
    bound, last, momentum_steps = 0.0, 0.0, 0
    best = Relaxation(0.0, np.inf, pull[:items], pull[items:])
    for step in range(MOST_STEPS):
        ahead = pull + momentum_steps / (momentum_steps + 3) * (pull - previous)
        _item_charges(shared, ahead[:items], ahead[items:], out=work)
        item_rate = work.sum(axis=1)
        store_rate = np.maximum(store_total - work.sum(axis=0), 0)
        t, u, ordering = _best_cycles(network, item_rate, store_rate)
        value = ordering + _capped(t) @ item_rate + _capped(u) @ store_rate
        bound = max(bound, value)
        momentum_steps = 0 if value < last else momentum_steps + 1
        last = value
        previous, pull = pull, ahead + 2 * np.log(np.concatenate([t, u]))

        if step % STEPS_PER_CHECK == 0:
            np.maximum.outer(t, u, out=work)
            upper = ordering + float(np.vdot(work, shared)) + store_only @ u
            if upper < best.value:
                best = Relaxation(bound, upper, t, u)
            if best.value <= bound * (1 + GAP):
                break
    return Relaxation(float(bound), float(best.value), best.item_days, best.store_days)


def _item_charges(shared: Floats, item_pull: Floats, store_pull: Floats, out: Floats) -> None:
    middle = (item_pull.mean() + store_pull.mean()) / 2
    # Single precision is twice as fast, and any share between 0 and 1 keeps the bound true.
    share = np.subtract.outer(
        ((item_pull - middle) / 2).astype(np.float32),
        ((store_pull - middle) / 2).astype(np.float32),
    )
    np.tanh(share, out=share)
    share += 1
    share *= 0.5
    np.multiply(shared, share, out=out)


def _capped(days: Floats) -> Floats:
    return np.where(days < FOREVER_DAYS, days, 0)


def _economic_days(order_cost: Floats, rate: Floats) -> Floats:
    with np.errstate(all="ignore"):
        days = np.sqrt(DAYS_PER_YEAR * order_cost / rate)
    within: Floats = np.clip(np.nan_to_num(days, nan=1), 1, FOREVER_DAYS)
    return within


def _best_cycles(
    network: Network, item_rate: Floats, store_rate: Floats
) -> tuple[Floats, Floats, float]:
    """Return the cycles that minimise ordering cost plus rate × cycle, and their ordering cost."""
    supplier, count = network.supplier_of, len(network.supplier_cost)
    alone = _economic_days(network.item_cost, item_rate)
    # Items that would come more often than their supplier join its cycle, which shortens it.
    joined = np.ones(len(alone), bool)
    while True:
        v = _economic_days(
            network.supplier_cost + sum_by(supplier, network.item_cost * joined, count),
            sum_by(supplier, item_rate * joined, count),
        )
        leaving = joined & (alone > v[supplier] * (1 + 1e-12))
        if not leaving.any():
            break
        joined &= ~leaving
    t, u = np.maximum(alone, v[supplier]), _economic_days(network.store_cost, store_rate)
    orders = sum(
        float(np.where(days < FOREVER_DAYS, cost / days, 0).sum())
        for cost, days in (
            (network.item_cost, t),
            (network.store_cost, u),
            (network.supplier_cost, v),
        )
    )
    return t, u, DAYS_PER_YEAR * orders
