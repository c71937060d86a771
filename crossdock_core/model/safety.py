"""Safety stock meets a fill rate under negative binomial demand, which fits slow, lumpy sales."""

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats

GRID = 1.02  # cases this close are solved once; a chain has millions, but few distinct ones
PACK_SAMPLES = 4


def expected_shortfall(level: Floats, mean: Floats, dispersion: Floats) -> Floats:
    """Return E max(X − level, 0) at whole levels, for X of that mean and variance/mean above 1."""
    from scipy.special import betainc  # slow to import, and safety stock is off by default

    size, odds = np.maximum(mean, 1e-12) / (dispersion - 1), 1 - 1 / dispersion
    whole = np.maximum(level, 1)
    beyond = mean * betainc(whole, size + 1, odds) - level * betainc(whole + 1, size, odds)
    return np.where(level < 1, mean, beyond)


def safety_stock(
    lead_demand: Floats, cycle_demand: Floats, dispersion: Floats, pack: Floats, fill_rate: Floats
) -> Floats:
    """Return the units to keep beyond mean demand over lead time plus cycle, at least 0.

    Stock is topped up to a level once a cycle. Rounding to packs leaves it anywhere up to a pack
    above that level, which counts. The level is the lowest whole one at which the expected sales
    lost in a cycle are at most 1 − `fill_rate` of its demand.
    """
    total = _on_grid(lead_demand + cycle_demand)
    cases = pl.DataFrame(
        {
            "total": total,
            "cycle_share": _on_grid(cycle_demand / (lead_demand + cycle_demand)),
            "dispersion": _on_grid(np.maximum(dispersion, GRID)),
            "pack": pack,
            "fill_rate": fill_rate,
        }
    )
    distinct = cases.unique()
    distinct = distinct.with_columns(level=_lowest_level(*(c.to_numpy() for c in distinct)))
    level = cases.join(distinct, on=cases.columns, maintain_order="left")["level"].to_numpy()
    # For slow sellers the whole level must be met exactly; for fast ones the grid would show.
    mean = np.where(total * (GRID - 1) < 0.5, lead_demand + cycle_demand, total)
    stock: Floats = np.floor((level - mean) * 1000) / 1000
    return np.maximum(stock, 0)


def _on_grid(values: Floats) -> Floats:
    rounded: Floats = GRID ** np.round(np.log(values) / np.log(GRID))
    return rounded


def _lowest_level(
    total: Floats, cycle_share: Floats, dispersion: Floats, pack: Floats, fill_rate: Floats
) -> Floats:
    surplus = np.floor((np.arange(PACK_SAMPLES)[:, None] + 0.5) / PACK_SAMPLES * pack)
    allowed = (1 - fill_rate) * total * cycle_share
    too_low = np.floor(total) - 1
    enough = np.ceil(total + 12 * (np.sqrt(total * dispersion) + dispersion))
    while (open_ := np.flatnonzero(enough - too_low > 1)).size:
        middle = np.floor((too_low[open_] + enough[open_]) / 2)
        stock, mean, spread = middle + surplus[:, open_], total[open_], dispersion[open_]
        lost = expected_shortfall(stock, mean, spread)
        lost -= expected_shortfall(stock, mean * (1 - cycle_share[open_]), spread)
        meets = lost.mean(axis=0) <= allowed[open_]
        enough[open_[meets]], too_low[open_[~meets]] = middle[meets], middle[~meets]
    return enough


def cycle_risk(deviation: Floats, holding: Floats, worth: Floats) -> Floats:
    """Return one cycle's least cost of safety stock and lost sales, for a normal demand.

    A spare unit costs `holding` a cycle, and a lost one its `worth`.

    >>> cycle_risk(np.array([10.0]), np.array([1.0]), np.array([1.0])).round(2).tolist()
    [7.98]
    """
    from scipy.special import ndtri  # slow to import, and not always needed

    z = ndtri((worth / (worth + holding).clip(1e-12)).clip(1e-9, 1 - 1e-9))
    cost: Floats = (holding + worth) * deviation * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return cost
