"""The window's mean is the paper's D_ij, and the whole of the `average` forecast."""

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints, float_sum_by, running_totals
from crossdock_core.compiled import compiled
from crossdock_core.dates import epoch_day, epoch_days
from crossdock_core.demand.gather import Evidence
from crossdock_core.demand.spans import days_within
from crossdock_core.findings import combine, found, number
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.model.optimum import DAYS_PER_YEAR

ODD_SALE_FACTOR, ODD_SALE_UNITS, ODD_SALE_ROWS = 20, 50, 5


def window_means(
    pairs: pl.DataFrame, evidence: Evidence, master: MasterData, history: History
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the pairs with their mean sales in the window, and warnings on those sales.

    `annual_demand` is the rate over the `sales_days` on which a pair could sell, or null if there
    were none. `dispersion` is the variance / mean of those days.
    """
    size, store = pairs.height, pairs["location"].to_numpy()
    windows = [history.windows.get(day) for day in master.stores["plan_date"]]
    nothing = history.first, history.first
    spans = [(epoch_day(w.first), epoch_day(w.last) + 1) if w else nothing for w in windows]
    first, end = np.array(spans).reshape(-1, 2)[store].T
    sales = evidence.sales.during(history.first, history.first + history.has_rows.shape[1])

    listed_on = look_up(master.items, "listed_on", "item")
    opened_on = look_up(master.stores, "opened_on", "location")
    listed = epoch_days(pairs.select(pl.max_horizontal(listed_on, opened_on)).to_series())
    listed = np.maximum(listed, evidence.listed_on)
    length, start, longest = _in_window(sales.pair, sales.start, sales.end, first, end, listed)
    opened = running_totals(~history.is_closed)

    def open_days(pair: Ints, since: Ints, until: Ints) -> Ints:
        days: Ints = (
            opened[store[pair], until - history.first]
            - opened[store[pair], np.minimum(since, until) - history.first]
        )
        return days

    blocked = (evidence.empty + evidence.absent).within(start, end).disjoint()
    lost_days = open_days(blocked.pair, blocked.start, blocked.end)
    days = open_days(np.arange(size), start, end) - float_sum_by(blocked.pair, lost_days, size)
    units, days, sold, squares, rows, whole = _summed(
        sales.pair, sales.value, length, days_within(blocked, sales), days
    )
    sold, squares = sold.round(6), squares.round(6)
    with np.errstate(all="ignore"):
        dispersion = (squares - sold**2 / days) / (days / longest - 1).clip(1) / (sold / days)
        annual = sold.clip(0) * DAYS_PER_YEAR / days
    means = pairs.hstack(
        [
            pl.Series("annual_demand", np.where(days > 0, annual, np.nan), nan_to_null=True),
            pl.Series("dispersion", np.where((sold > 0) & (days > 0), dispersion, 1).clip(1)),
            pl.Series("sales_days", days),
        ]
    )

    odd = np.flatnonzero(units >= ODD_SALE_UNITS)
    rows, whole = rows[sales.pair[odd]], whole[sales.pair[odd]]
    is_odd = units[odd] * (rows - 1) > ODD_SALE_FACTOR * (whole - units[odd])
    odd = odd[is_odd & (rows > ODD_SALE_ROWS)]
    odd = odd[days_within(evidence.promotions, sales[odd].within(first, end)) == 0]
    findings = []
    if (returned := np.flatnonzero(sold < 0)).size:
        text = pl.format(
            "Returns exceed sales from {} to {} (net {}), so annual_demand is 0. "
            "Check the returns.",
            _dates(first[returned]),
            _dates(end[returned] - 1),
            number(pl.lit(sold[returned])),
        )
        findings.append(_warn(pairs[returned], text, master))
    if odd.size:
        text = pl.format(
            f"The sale of {{}} on {{}} is over {ODD_SALE_FACTOR} times the pair's usual one. "
            "The auto forecast sets it aside, but annual_demand counts it. Check it.",
            number(pl.lit(units[odd])),
            _dates(sales[odd].within(first, end).start),
        )
        findings.append(_warn(pairs[sales.pair[odd]], text, master))
    return means, combine(findings)


@compiled
def _in_window(
    pairs: Ints, starts: Ints, ends: Ints, first: Ints, end: Ints, listed: Ints
) -> tuple[Ints, Ints, Floats]:
    """Give each sale's days in its pair's window, and each pair's first day and longest sale."""
    length = np.empty(len(pairs), np.int64)
    on_sale_from, longest = np.maximum(listed, first), np.ones(len(first))
    for row, pair in enumerate(pairs):
        since = max(starts[row], first[pair])
        length[row] = max(min(ends[row], end[pair]) - since, 0)
        if length[row]:  # a sale proves that the pair could sell by then, whatever its dates say
            on_sale_from[pair] = min(on_sale_from[pair], since)
        longest[pair] = max(longest[pair], ends[row] - starts[row])
    return length, on_sale_from, longest


@compiled
def _summed(
    pairs: Ints, daily: Floats, length: Ints, blocked: Ints, open_days: Floats
) -> tuple[Floats, ...]:
    """Give each sale's units; each pair's days, units and squares that count; and the rows and
    units of all its sales above zero.

    A sold-out day counts only if it sold more than the others' mean.
    """
    units, days = np.empty(len(pairs)), open_days.copy()
    others, counted, squares, rows, whole = np.zeros((5, len(days)))
    for row, pair in enumerate(pairs):
        others[pair] += daily[row] * (length[row] - blocked[row])
    for row, pair in enumerate(pairs):
        is_floor = 0 < length[row] == blocked[row]
        units[row] = sold = daily[row] * (length[row] - blocked[row] * (not is_floor))
        if not is_floor or (sold > 0 and daily[row] >= others[pair] / max(open_days[pair], 1)):
            days[pair] += length[row] * is_floor
            counted[pair] += sold
            squares[pair] += sold * daily[row]
        rows[pair] += sold > 0
        whole[pair] += max(sold, 0)
    return units, days, counted, squares, rows, whole


def _dates(days: Ints) -> pl.Expr:
    return pl.lit(days).cast(pl.Int32).cast(pl.Date)


def _warn(pairs: pl.DataFrame, text: pl.Expr, master: MasterData) -> pl.DataFrame:
    named = master.named(pairs, "store_id")
    return found(named, "warning", "sales", "quantity", text, ["item_id", "store_id"])
