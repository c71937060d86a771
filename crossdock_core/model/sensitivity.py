"""The optimum moves with demand and the four costs as the paper's Section 5 says, here exactly."""

import numpy as np

from crossdock_core.arrays import Floats, Ints
from crossdock_core.model.optimum import Optimum, Totals, annual_cost, cost_parts, real_a_squared

# What each parameter scales. The names are those of the cost that it drives.
PARAMETERS = {
    "demand": ("store_holding", "warehouse_holding"),
    "warehouse_ordering_cost": ("inbound_cost",),
    "store_ordering_cost": ("delivery_cost",),
    "warehouse_holding_cost": ("warehouse_holding",),
    "store_holding_cost": ("store_holding",),
}


def scaled(totals: Totals, **factors: float) -> Totals:
    values = dict(vars(totals))
    for parameter, factor in factors.items():
        for total in PARAMETERS[parameter]:
            values[total] = values[total] * factor
    return Totals(**values)


def elasticities(totals: Totals, best: Optimum, parameter: str) -> tuple[Floats, Floats]:
    """Return the percent by which T* and K* move per percent of the parameter, while a* stays.

    At the optimum K* moves by the share of the cost that the parameter drives. Ordering and
    holding are half of K* each, so T* moves by the same share: up with one, down with the other.
    """
    parts = cost_parts(totals, best.a, best.t_years)
    holding = parts["warehouse_holding_cost"] + parts["store_holding_cost"]
    share = parts.get(parameter, holding) / annual_cost(totals, best.a, best.t_years)
    return (share if "ordering" in parameter else -share), share


def steady_range(totals: Totals, a: Ints, parameter: str) -> tuple[Floats, Floats]:
    """Return the parameter's factors between which a* stays: a(a − 1) < Eq. 28² ≤ a(a + 1)."""
    lowest, highest = a * (a - 1.0), a * (a + 1.0)
    with np.errstate(all="ignore"):
        if parameter == "demand":
            return np.zeros(len(a)), np.full(len(a), np.inf)
        if "ordering" in parameter:
            low, high = (edge / real_a_squared(totals) for edge in (lowest, highest))
        else:
            ratio = totals.delivery_cost / totals.inbound_cost
            today = totals.store_holding / totals.warehouse_holding
            low, high = ((1 + edge * ratio) / today for edge in (lowest, highest))
        low = np.where(a == 1, 0, low)
        raises_a = parameter in ("warehouse_ordering_cost", "store_holding_cost")
        return (low, high) if raises_a else (1 / high, 1 / low)


def best_a_for_cycle(totals: Totals, t_years: Floats) -> Ints:
    """Return the cheapest a where T is forced."""
    with np.errstate(all="ignore"):
        gain = (totals.store_holding - totals.warehouse_holding) * t_years**2 / totals.delivery_cost
    squared = np.where(totals.stores_hold_dearer, gain, 0)
    floor = np.maximum(np.floor(np.sqrt(squared)), 1)
    a: Ints = (floor + (squared > floor * (floor + 1))).astype(np.int64)
    return a
