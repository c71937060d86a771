"""The window's mean is the paper's D_ij, and the whole of the `average` forecast."""

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints, float_sum_by, running_totals
from crossdock_core.dates import epoch_day, epoch_days
from crossdock_core.demand.gather import Evidence
from crossdock_core.demand.spans import Spans, days_within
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
    period = sales.end - sales.start
    sales = sales.within(first, end)
    length = (sales.end - sales.start).clip(0)
    units = sales.value * length

    def total(values: Floats | Ints, spans: Spans = sales) -> Floats:
        return float_sum_by(spans.pair, values, size)

    # A sale proves that the pair could sell by then, whatever its dates say.
    listed_on = look_up(master.items, "listed_on", "item")
    opened_on = look_up(master.stores, "opened_on", "location")
    listed = epoch_days(pairs.select(pl.max_horizontal(listed_on, opened_on)).to_series())
    start = np.maximum(np.maximum(listed, evidence.listed_on), first)
    np.minimum.at(start, sales.pair[length > 0], sales.start[length > 0])
    opened = running_totals(~history.is_closed)

    def open_days(pair: Ints, since: Ints, until: Ints) -> Ints:
        days: Ints = (
            opened[store[pair], until - history.first]
            - opened[store[pair], np.minimum(since, until) - history.first]
        )
        return days

    blocked = (evidence.empty + evidence.absent).within(start, end).disjoint()
    days = open_days(np.arange(size), start, end) - total(
        open_days(blocked.pair, blocked.start, blocked.end), blocked
    )
    blocked_days = days_within(blocked, sales)
    is_floor = (blocked_days == length) & (length > 0)
    units = np.where(is_floor, units, sales.value * (length - blocked_days))
    # A sold-out day counts only if it sold more than the others' mean.
    others = total(units * ~is_floor) / days.clip(1)
    counts = ~is_floor | ((sales.value >= others[sales.pair]) & (units > 0))
    days += total(length * is_floor * counts)
    sold, squares = (total(v * counts).round(6) for v in (units, units * sales.value))
    longest = np.ones(size)
    np.maximum.at(longest, sales.pair[period > 1], period[period > 1])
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

    rows, whole = total(units > 0)[sales.pair], total(units.clip(0))[sales.pair]
    is_odd = (units * (rows - 1) > ODD_SALE_FACTOR * (whole - units)) & (units >= ODD_SALE_UNITS)
    odd = np.flatnonzero(is_odd & (rows > ODD_SALE_ROWS))
    odd = odd[days_within(evidence.promotions, sales[odd]) == 0]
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
            _dates(sales.start[odd]),
        )
        findings.append(_warn(pairs[sales.pair[odd]], text, master))
    return means, combine(findings)


def _dates(days: Ints) -> pl.Expr:
    return pl.lit(days).cast(pl.Int32).cast(pl.Date)


def _warn(pairs: pl.DataFrame, text: pl.Expr, master: MasterData) -> pl.DataFrame:
    named = master.named(pairs, "store_id")
    return found(named, "warning", "sales", "quantity", text, ["item_id", "store_id"])
