"""The forecast against two plain ones, on rolling origins over the last year of any folder.

    python -m benchmarks.accuracy FOLDER...

A folder needs `sales`, and may have `items`, `stockouts`, `promotions` and `events`.
"""

import sys
from collections import defaultdict
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl
from scipy import stats

from crossdock_core import solve
from crossdock_core.fixed_point import to_units
from crossdock_core.inputs.files.read import read_files
from crossdock_core.inputs.settings import Settings
from crossdock_core.model.reorder_point import quantile
from crossdock_core.pipeline.solution import carried_by

PAIR = ["item_id", "store_id"]
QUANTILES = (0.9, 0.98)
SPANS = {1: (7, 21), 7: (21,)}  # by the days that a row covers: a transfer's and a purchase's
WINDOW = 56
SMOOTHING = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5)


def read(folder: Path) -> dict[str, pl.DataFrame]:
    """Only what a forecast uses, in one group. The costs that a plan needs are dummies."""
    tables = {
        name: read_files([path], Settings()).frames[name]
        for name in ("sales", "stockouts", "promotions", "events")
        for path in folder.glob(f"{name}.*")
    }
    items = tables["sales"].select("item_id").unique()
    for path in folder.glob("items.csv"):
        listed = pl.read_csv(path, infer_schema=False).select("item_id", "^family$")
        items = items.join(listed, on="item_id", how="left")
    if "days" not in tables["sales"]:
        apart = tables["sales"]["sale_date"].unique().sort().diff().min().days
        tables["sales"] = tables["sales"].with_columns(days=apart)
    stores = tables["sales"].select("store_id").unique()
    return tables | {
        "items": items.with_columns(order_cost=1),
        "stores": stores.with_columns(order_cost=1, holding_cost=2),
        "warehouses": pl.DataFrame({"warehouse_id": ["the warehouse"], "holding_cost": 1}),
    }


def table_of(tables, pairs, first, period):
    """Sales by period and pair, with NaN where the shelf was empty."""

    def cells(rows, day):
        rows = rows.join(pairs.with_row_index(), on=PAIR)
        return rows, (
            (rows[day] - first).dt.total_days().to_numpy() // period,
            rows["index"].to_numpy(),
        )

    rows, at = cells(tables["sales"], "sale_date")
    sold = np.zeros((at[0].max() + 1, pairs.height))
    np.add.at(sold, at, rows["quantity"].to_numpy())
    if "stockouts" in tables:
        days = tables["stockouts"].with_columns(day=pl.date_ranges("start_date", "end_date"))
        _, (when, pair) = cells(days.explode("day"), "day")
        inside = (when >= 0) & (when < len(sold))
        sold[when[inside], pair[inside]] = np.nan
    return sold


def smoothing(sold):
    """For each period: simple exponential smoothing of those before it, with each pair's best
    constant so far. Gives the level, the variance of one period's error, and that constant."""
    alpha, every = np.array(SMOOTHING)[:, None], np.arange(sold.shape[1])
    level, squares = np.zeros((2, len(alpha), len(every)))
    seen = np.zeros(len(every))
    for units in sold:
        best = squares.argmin(0)
        yield level[best, every], squares[best, every] / seen.clip(1), alpha[best, 0]
        counts = ~np.isnan(units) & ((seen > 0) | (units > 0))
        error = np.where(counts, units - level, 0)
        level += error * np.where(seen > 0, alpha, 1)
        squares += error**2 * (seen > 0)
        seen += counts


def measure(folder: Path) -> None:
    tables = read(folder)
    pairs, first = (
        tables["sales"].select(PAIR).unique().sort(PAIR),
        tables["sales"]["sale_date"].min(),
    )
    period = int(tables["sales"]["days"].max())
    sold, spans = table_of(tables, pairs, first, period), SPANS.get(period, (period,))
    # Eight days apart, so that daily sales have origins on every weekday.
    origins = range(
        max(len(sold) - 364 // period, WINDOW // period),
        len(sold) - max(spans) // period + 1,
        max(8 // period, 1),
    )
    results, solution = defaultdict(list), None
    for origin, (level, error, alpha) in enumerate(smoothing(sold)):
        if origin not in origins:
            continue
        today = first + timedelta(origin * period)
        known = {"sales": tables["sales"].filter(pl.col("sale_date") < today)}
        if "stockouts" in tables:
            known["stockouts"] = tables["stockouts"].filter(pl.col("start_date") < today)
        solution = solve(
            tables | known,
            plan_date=today,
            previous=solution,
            by="warehouse",
            forecast="auto",
            jump_factor=0,
            fill_rate=0,
        )
        carried = carried_by(solution)
        rates = pairs.join(
            carried.grouping.master.named(carried.forecast.rates, "store_id"),
            on=PAIR,
            how="left",
            maintain_order="left",
        )
        demand, every = (
            carried.forecast.demand.take(rates["pair"].fill_null(-1).to_numpy()),
            np.arange(pairs.height),
        )
        recent = np.ma.masked_invalid(sold[max(origin - max(WINDOW // period, 2), 0) : origin])
        mean, variance = recent.mean(0).filled(0), recent.var(0).filled(0)
        for span in spans:
            n = span // period
            actual = sold[origin : origin + n].sum(0)
            ours = (
                to_units(demand.expected(every, 0, span)).clip(1e-9),
                demand.variance(every, 0, span),
            )
            drift = 1 + alpha * (n - 1) + alpha**2 * (n - 1) * (2 * n - 1) / 6
            rows = [
                actual,
                mean / period,
                *ours,
                mean * n,
                variance * n,
                level * n,
                error * n * drift,
            ]
            has_sold = np.nansum(sold[max(origin - 364 // period, 0) : origin], axis=0) > 0
            results[span].append(np.array(rows)[:, has_sold & ~np.isnan(actual)])
    for span, parts in results.items():
        report(f"{folder.name} | {span}", *np.hstack(parts))


def report(title, actual, daily, mean, variance, *plain) -> None:
    def loss(quantiles):
        return np.mean(
            [
                np.maximum(q * (actual - u), (q - 1) * (actual - u)).mean()
                for q, u in zip(QUANTILES, quantiles, strict=True)
            ]
        )

    losses = [loss([quantile(mean, variance, q) for q in QUANTILES])]
    for centre, spread in (plain[:2], plain[2:]):
        losses.append(
            loss([np.round(centre + stats.norm.ppf(q) * np.sqrt(spread)) for q in QUANTILES])
        )
    # With whole units a quantile covers more than its share, so a tie counts only in part.
    excess = np.maximum(variance / mean - 1, 1e-3)
    above, below = (
        stats.nbinom.cdf(units, mean / excess, 1 / (1 + excess)) for units in (actual, actual - 1)
    )
    covered = [np.clip((q - below) / np.maximum(above - below, 1e-12), 0, 1) for q in QUANTILES]
    shares = [
        f"{100 * each[rows].mean():.1f}" for each in covered for rows in (daily < 1, daily >= 1)
    ]
    print(
        "|",
        title,
        "|",
        " | ".join([*(f"{value:.3f}" for value in losses), *shares]),
        "|",
        flush=True,
    )


if __name__ == "__main__":
    print(
        "| Sales | Days | Ours | Mean | Smoothing | 90%, slow | 90%, fast | 98%, slow | 98%, fast |"
    )
    for name in sys.argv[1:]:
        measure(Path(name))
