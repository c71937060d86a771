"""Phases spread periodic loads evenly over the days. They are chosen first fit, largest first."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crossdock_core.arrays import Floats, Ints
from crossdock_core.model.weekdays import WAIT, WEEK

HEADROOM = 1.1  # a day may be this far above the mean, where that saves holding
DAYS = 364  # over which the loads are added up


@dataclass(frozen=True)
class Loads:
    """These arrays have one row for each store's or supplier's trucks."""

    daily: Floats  # volume
    cycle: Ints
    anchor: Ints  # in days from today
    weekdays: Ints
    weekday: Ints  # of the partner, when it is today at the warehouse


def stagger(loads: Loads, fixed: Ints, cost: Callable[[int, Ints], Floats]) -> tuple[Ints, float]:
    """Return the phases, chosen anew where `fixed` is negative, and the busiest day's volume.

    Each row takes the phase of least `cost` that keeps its days within the target, or if there is
    none, the quietest."""
    span = max(DAYS, int(loads.cycle.max()))
    size, phases, volume = loads.daily * loads.cycle, fixed.copy(), np.zeros(span + WEEK)
    at_warehouse = (np.arange(WEEK) + loads.weekday[:, None]) % WEEK
    working_days = (WAIT[loads.weekdays[:, None], at_warehouse] == 0).any(axis=0).sum()
    target = max(HEADROOM * loads.daily.sum() * WEEK / working_days, size.max()) * (1 + 1e-9)

    def days(row: int, options: Ints) -> Ints:
        cycle = loads.cycle[row]
        nominal = (loads.anchor[row] + options[:, None]) % cycle + cycle * np.arange(span // cycle)
        moved: Ints = nominal + WAIT[loads.weekdays[row], (nominal + loads.weekday[row]) % WEEK]
        return moved

    for row in np.lexsort((-size, fixed < 0)).tolist():
        if phases[row] < 0:
            options = np.arange(loads.cycle[row])
            if loads.cycle[row] % WEEK == 0:
                weekday = (loads.anchor[row] + options + loads.weekday[row]) % WEEK
                options = options[WAIT[loads.weekdays[row], weekday] == 0]
            then = volume[days(row, options)] + size[row]
            crowding = np.where(then.max(axis=1) > target, (then**2).sum(axis=1), 0)
            phases[row] = options[np.lexsort((cost(row, options), crowding))[0]]
        np.add.at(volume, days(row, phases[row, None])[0], size[row])
    return phases, float(volume.max())
