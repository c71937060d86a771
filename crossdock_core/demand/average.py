"""The window's mean, which is the paper's D_ij and the whole of the `average` forecast."""

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints
from crossdock_core.dates import epoch_day, epoch_days
from crossdock_core.demand.evidence import Evidence
from crossdock_core.demand.spans import Spans, days_within
from crossdock_core.findings import combine, found, number
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.model.optimum import DAYS_PER_YEAR

ODD_SALE_FACTOR, ODD_SALE_UNITS, ODD_SALE_ROWS = 20, 50, 5


def window_means(
    pairs: pl.DataFrame, evidence: Evidence, master: MasterData, history: History
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Add each pair's `annual_demand` over the `sales_days` on which it could sell (null if there
    were none) and the `dispersion` of those days. Also give warnings on its sales."""
    size, store = pairs.height, pairs["location"].to_numpy()
    windows = [history.windows.get(day) for day in master.stores["plan_date"]]
    first, end = (
        np.array(
            [
                (epoch_day(w.first), epoch_day(w.last) + 1) if w else (history.first,) * 2
                for w in windows
            ]
        )
        .reshape(-1, 2)[store]
        .T
    )
    sales = evidence.sales.during(history.first, history.first + history.has_rows.shape[1])
    period = sales.end - sales.start
    sales = sales.within(first, end)
    length = (sales.end - sales.start).clip(0)
    units = sales.value * length

    def total(values: Floats | Ints, spans: Spans = sales) -> Floats:
        return np.bincount(spans.pair, values, size).astype(np.float64)

    # A sale proves that the pair could sell by then, whatever its dates say.
    dates = (
        look_up(master.items, "listed_on", "item"),
        look_up(master.stores, "opened_on", "location"),
    )
    listed = epoch_days(pairs.select(pl.max_horizontal(dates)).to_series())
    start = np.maximum(np.maximum(listed, evidence.listed_on), first)
    np.minimum.at(start, sales.pair[length > 0], sales.start[length > 0])
    opened = np.pad(np.cumsum(~history.is_closed, axis=1), ((0, 0), (1, 0)))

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
    means = pairs.with_columns(
        annual_demand=pl.Series(np.where(days > 0, annual, np.nan)).fill_nan(None),
        dispersion=np.where((sold > 0) & (days > 0), dispersion, 1).clip(1),
        sales_days=days,
    )

    rows, whole = total(units > 0)[sales.pair], total(units.clip(0))[sales.pair]
    is_odd = (units * (rows - 1) > ODD_SALE_FACTOR * (whole - units)) & (units >= ODD_SALE_UNITS)
    odd = np.flatnonzero(is_odd & (rows > ODD_SALE_ROWS))
    odd = odd[days_within(evidence.promotions, sales[odd]) == 0]
    returned = np.flatnonzero(sold < 0)
    day = {name: pl.col(name).cast(pl.Int32).cast(pl.Date) for name in ("first", "last")}
    warnings = [
        (
            pairs[returned].with_columns(
                units=sold[returned], first=first[returned], last=end[returned] - 1
            ),
            pl.format(
                "Returns exceed sales from {} to {} (net {}), so annual_demand is 0. Check the "
                "returns.",
                day["first"],
                day["last"],
                number("units"),
            ),
        ),
        (
            pairs[sales.pair[odd]].with_columns(units=units[odd], first=sales.start[odd]),
            pl.format(
                f"The sale of {{}} on {{}} is over {ODD_SALE_FACTOR} times the pair's usual one. "
                f"The auto forecast sets it aside, but annual_demand counts it. Check it.",
                number("units"),
                day["first"],
            ),
        ),
    ]
    named = ["item_id", "store_id"]
    return means, combine(
        found(master.named(rows, "store_id"), "warning", "sales", "quantity", text, named)
        for rows, text in warnings
        if rows.height
    )
