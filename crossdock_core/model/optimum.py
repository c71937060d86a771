"""The paper's model gives the exact optimum of many groups at once, and the cost of any policy."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crossdock_core.arrays import Bools, Floats, Ints

DAYS_PER_YEAR = 365
ROUNDING = 1e-12  # relative differences below this come from summing floats, not from the data
LARGEST_A = 2.0**53


@dataclass(frozen=True)
class Totals:
    """These arrays of one length hold all that the model needs to know of each group."""

    inbound_cost: Floats  # A, of one inbound cycle
    delivery_cost: Floats  # A', of one delivery round
    store_holding: Floats  # Δ, Eq. 9
    warehouse_holding: Floats  # β, Eq. 10

    @classmethod
    def of(cls, *totals: ArrayLike) -> "Totals":
        return cls(*(np.atleast_1d(np.asarray(total, dtype=np.float64)) for total in totals))

    @classmethod
    def from_row(cls, row: Mapping[str, Any]) -> "Totals":
        return cls.of(*(row[field.name] for field in fields(cls)))

    def __getitem__(self, groups: Ints | Bools) -> "Totals":
        return Totals(*(total[groups] for total in vars(self).values()))

    @property
    def stores_hold_dearer(self) -> Bools:
        """Mark the paper's case 2, Δ > β, in which alone it pays to keep warehouse stock."""
        return self.store_holding > self.warehouse_holding * (1 + ROUNDING)


@dataclass(frozen=True)
class Optimum:
    a: Ints
    t_years: Floats
    is_tie: Bools


def cost_parts(totals: Totals, a: Ints | Floats, t_years: Floats) -> dict[str, Floats]:
    """Return the four annual costs (Eqs. 4, 5, 6, 7) of `a` deliveries in a cycle of `t_years`."""
    return {
        "warehouse_ordering_cost": totals.inbound_cost / t_years,
        "warehouse_holding_cost": totals.warehouse_holding * t_years * (a - 1) / a,
        "store_ordering_cost": a * totals.delivery_cost / t_years,
        "store_holding_cost": totals.store_holding * t_years / a,
    }


def annual_cost(totals: Totals, a: Ints | Floats, t_years: Floats) -> Floats:
    """Return K(a, T), the annual cost of `a` deliveries in a cycle of `t_years`."""
    first, *others = cost_parts(totals, a, t_years).values()
    return sum(others, first)


def best_cycle_years(totals: Totals, a: Ints | Floats) -> Floats:
    """Return T(a), by Eq. 17. The paper's text points to Eq. 23, which is best for no rounded a."""
    holding = (totals.warehouse_holding * (a - 1) + totals.store_holding) / a
    return np.sqrt((totals.inbound_cost + a * totals.delivery_cost) / holding)


def real_a_squared(totals: Totals) -> Floats:
    """Return the square of the best unrounded a (Eq. 28), or 0 where Δ ≤ β (Eq. 22)."""
    with np.errstate(all="ignore"):
        holding_ratio = (totals.store_holding - totals.warehouse_holding) / totals.warehouse_holding
        squared = holding_ratio * (totals.inbound_cost / totals.delivery_cost)
    return np.where(totals.stores_hold_dearer, squared, 0.0)


def missing_cost(totals: Totals) -> NDArray[np.str_]:
    """Name the total whose absence leaves each group no finite optimum, or "" if it has one."""
    boundless = ~(real_a_squared(totals) < LARGEST_A**2)
    return np.select(
        [
            totals.store_holding == 0,
            totals.inbound_cost + totals.delivery_cost == 0,
            boundless & (totals.warehouse_holding < totals.store_holding * ROUNDING),
            boundless,
        ],
        ["store_holding", "inbound_cost", "warehouse_holding", "delivery_cost"],
        "",
    )


def optimise(totals: Totals) -> Optimum:
    """Return a* and T* for groups with no `missing_cost`. A tie takes the smaller a.

    >>> best = optimise(Totals.of(1591, 127, 1_219_239, 250_310))
    >>> best.a.tolist(), best.t_years.round(6).tolist()
    ([7], [0.079873])
    """
    squared = real_a_squared(totals)
    floor = np.maximum(np.floor(np.sqrt(squared)), 1)
    # With each its own T, a + 1 beats a exactly when a·(a + 1) < Eq. 28 squared. Comparing
    # that, and not two nearly equal costs, keeps the choice exact when K is flat.
    break_even = floor * (floor + 1)
    is_tie = np.abs(squared - break_even) <= np.minimum(break_even * ROUNDING, 0.5)
    a = (floor + ((squared > break_even) & ~is_tie)).astype(np.int64)
    same_holding = np.isclose(totals.store_holding, totals.warehouse_holding, ROUNDING, 0)
    every_a_ties = same_holding & (totals.delivery_cost == 0)
    return Optimum(a, best_cycle_years(totals, a), is_tie | every_a_ties)
