"""These functions show a backtest's result as a table and as a picture."""

from pathlib import Path

import polars as pl
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from crossdock_core.analysis.backtest.compare import OURS, RIVAL, Backtest
from crossdock_core.report.charts import BLUE, GREY, ORANGE, SHORT, styled
from crossdock_core.report.export import replacing
from crossdock_core.report.terminal import Columns, amount_of, listing, say
from crossdock_core.report.words import amount, count

_PARTS = {
    "Ordering": (pl.sum_horizontal("^.*_ordering_cost$", "counting_cost"), GREY),
    "Holding": (pl.col("warehouse_holding_cost") + pl.col("store_holding_cost"), BLUE),
    "Lost sales": (pl.col("lost_sales_cost"), ORANGE),
    "Waste": (pl.col("waste_cost"), "darkseagreen"),
}
_TROUBLES = {"suppliers": "late and short suppliers", "records": "wrong stock records"}


def _label(strategy: str) -> str:
    if strategy == RIVAL:
        return "Min/max, tuned"
    return f"Crossdock, {strategy.removesuffix(OURS)}" if OURS in strategy else f"Plain {strategy}"


def _rows(result: Backtest) -> pl.DataFrame:
    """Return the strategies with their cost parts and ratio: Crossdock first, then its rival."""
    strategy, cost = pl.col("strategy"), pl.col("annual_cost")
    return result.strategies.with_columns(
        *(part.alias(name) for name, (part, _) in _PARTS.items()),
        ratio=cost / cost.filter(strategy == RIVAL).first().clip(1e-9),
    ).sort(~strategy.str.ends_with(OURS), strategy != RIVAL, maintain_order=True)


def _parts(rows: pl.DataFrame) -> list[str]:
    return [name for name in _PARTS if name != "Waste" or rows[name].sum()]


def _period(result: Backtest) -> str:
    days = count((result.last_date - result.first_date).days + 1, "day")
    pairs = count(result.pairs, "item-store pair")
    troubles = " and ".join(_TROUBLES[name] for name in result.troubles)
    period = f"{days} of sales, {result.first_date} to {result.last_date}, for {pairs}"
    return f"{period}, with {troubles}" if troubles else period


def show_backtest(result: Backtest) -> None:
    say(f"{_period(result)}. Costs are for a year.")
    rows = _rows(result)
    columns: Columns = {
        "Strategy": lambda row: _label(row["strategy"]),
        "Fill\nrate": "{fill_rate:.1%}",
        "Average\nstock": amount_of("average_stock", 0),
        **{name.replace(" ", "\n"): amount_of(name, 0) for name in _parts(rows)},
        "Total": amount_of("annual_cost", 0),
        "Of\nmin/max": "{ratio:.2f}",
    }
    listing(rows, None, columns)
    say()
    if result.uncosted_share:
        say(
            f"{result.uncosted_share:.0%} of demand has no lost_sale_cost or unit_price, so losing "
            "it costs nothing here: compare totals only at like fill rates. Crossdock and min/max "
            f"both aim at {result.target_fill_rate:.1%} for it.",
            "yellow",
        )
    if "suppliers" in result.troubles:
        source = "follow your own record" if result.has_own_record else "are assumed"
        say(f"Delays and short deliveries {source}.", "dim")
    if "records" in result.troubles:
        say("Unrecorded losses and routine counts are assumed. Ordering includes counting.", "dim")
    if result.pairs_left_out:
        say(f"Left out, as they had not sold yet: {count(result.pairs_left_out, 'pair')}.", "dim")
    say(
        "Min/max was tuned with hindsight, on these very days. Plain is the paper's policy with no "
        "safety stock. Costs from less than a few cycles are rough.",
        "dim",
    )


@styled
def draw_backtest(result: Backtest, path: Path) -> None:
    figure = Figure((11, 3.8), layout="constrained")
    figure.suptitle(_period(result))
    left, right = figure.subplots(1, 2, width_ratios=(5, 4))
    _costs(left, _rows(result))
    _savings(right, result.weeks)
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:], dpi=120)


def _costs(axes: Axes, rows: pl.DataFrame) -> None:
    names, so_far = list(map(_label, rows["strategy"])), rows["annual_cost"] * 0
    for name in _parts(rows):
        bars = axes.barh(names, rows[name], left=so_far, color=_PARTS[name][1], label=name)
        so_far += rows[name]
    totals = rows.select("annual_cost", "fill_rate").rows()
    labels = [f"{amount(cost, 0)}\nfills {fill:.1%}" for cost, fill in totals]
    axes.bar_label(bars, labels, padding=4)
    axes.set(title="Cost a year", xlim=(0, 1.22 * max(*so_far, 1)))
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(SHORT)
    axes.legend(frameon=False, ncols=4, loc="upper center", bbox_to_anchor=(0.5, -0.08))


def _savings(axes: Axes, weeks: pl.DataFrame) -> None:
    rival = weeks.filter(strategy=RIVAL)
    ours = [name for name in weeks["strategy"].unique(maintain_order=True) if OURS in name]
    for name, colour in zip(ours, (ORANGE, BLUE), strict=False):
        saved = (rival["cost"] - weeks.filter(strategy=name)["cost"]).cum_sum()
        axes.plot(rival["first_date"], saved, ".-", color=colour, label=_label(name))
    axes.axhline(0, color=GREY)
    axes.set_title("Saved against min/max, week by week, in all")
    axes.xaxis.set_major_locator(days := AutoDateLocator(minticks=2, maxticks=8))  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(ConciseDateFormatter(days))  # type: ignore[no-untyped-call]
    axes.yaxis.set_major_formatter(SHORT)
    axes.legend(frameon=False, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.08))
