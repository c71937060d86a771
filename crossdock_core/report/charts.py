"""The paper's Figures 3 to 5 for one policy, its forecast and service, and a warehouse's load, as
SVG. No user text goes into a chart."""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial

import matplotlib as mpl
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from crossdock_core.analysis.outlook import Outlook
from crossdock_core.arrays import Floats, Ints
from crossdock_core.model.optimum import DAYS_PER_YEAR, Totals, annual_cost, best_cycle_years
from crossdock_core.report.words import Row, amount

BLUE, ORANGE, GREY = "#1f5f99", "#c2500f", "#b4bcc4"
MOST_STEPS = 400
MOST_DAYS = 91
SHORT = FuncFormatter(lambda value, _: _short(value))
STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "crossdock",
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#77808a",
}


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    svg: str


def least_costs(policy: Row) -> tuple[Ints, Floats, Floats]:
    """Twenty values of a around a*, each with its best cycle in days and its cost."""
    first = 1 if policy["a_star"] <= 15 else policy["a_star"] - 10
    totals, a = Totals.from_row(policy), np.arange(first, first + 20)
    t_years = best_cycle_years(totals, a)
    return a, t_years * DAYS_PER_YEAR, annual_cost(totals, a, t_years)


def charts_of(policy: Row) -> list[Chart]:
    a_star = policy["a_star"]
    drawings = (
        (_stock, "Stock over one cycle", "Each purchase leaves in equal parts."),
        (
            _curves,
            "Cost against cycle length",
            f"One curve for each a. The blue one is a = {a_star}.",
        ),
        (_least, "Least cost for each a", "Each point is the bottom of one curve."),
    )
    return [
        _chart(partial(draw, policy=policy), title, caption) for draw, title, caption in drawings
    ]


def outlook_chart(outlook: Outlook) -> Chart:
    def draw(axes: Axes) -> None:
        sold_until = (outlook.sold_until - outlook.plan_date).days
        past = sold_until + 7 * np.arange(-len(outlook.sold), 1)
        coming = 7 * np.arange(len(outlook.expected) + 1)
        axes.stairs(outlook.high, coming, baseline=outlook.low, fill=True, color=ORANGE, alpha=0.2)
        axes.stairs(outlook.sold, past, baseline=None, color=BLUE, linewidth=2, label="Sold")
        axes.stairs(
            outlook.expected, coming, baseline=None, color=ORANGE, linewidth=2, label="Forecast"
        )
        days = range(-28 * (-past[0] // 28), coming[-1] + 1, 28 * (1 + len(past) // 20))
        axes.set_xticks(days, [f"{outlook.plan_date + timedelta(day):%d %b}" for day in days])
        top = max(outlook.high.max(), outlook.sold.max(initial=0), 1)
        axes.set(ylabel="Units a week", ylim=(0, 1.25 * top))
        axes.legend(frameon=False, loc="upper left", ncols=2)

    return _chart(draw, outlook.title, "At least four weeks in five should fall within the band.")


def service_chart(curve: pl.DataFrame) -> Chart:
    fill_rate, stock, lost = (
        100 * curve["fill_rate"],
        curve["safety_stock_cost"],
        curve["lost_sales_cost"],
    )
    own = (curve["holding_factor"] == 1).arg_true()[0]

    def draw(axes: Axes) -> None:
        axes.plot(fill_rate, stock, color=GREY if lost.sum() else BLUE, label="Safety stock")
        if lost.sum():
            axes.plot(fill_rate, lost, "--", color=GREY, label="Lost sales")
            axes.plot(fill_rate, stock + lost, color=BLUE, linewidth=2, label="Both")
        axes.plot(fill_rate[own], (stock + lost)[own], "o", color=ORANGE, label="This plan")
        top = 1.4 * max(*(stock + lost), 1e-9)
        axes.set(xlabel="Fill rate, %", ylabel="Cost a year", ylim=(0, top))
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.legend(frameon=False, loc="upper center", ncols=2)

    return _chart(draw, "Cost against service", "With more or less safety stock, on these cycles.")


def load_charts(shipments: pl.DataFrame, today: date) -> list[Chart]:
    """Of one warehouse."""
    rows = shipments.with_columns(day=(pl.col("date") - today).dt.total_days())
    rows = rows.filter(pl.col("day") < MOST_DAYS)
    span = rows.select(pl.max("day")).item() or 0
    inbound, outbound = (rows.filter(kind=kind) for kind in ("purchase", "transfer"))

    def daily(axes: Axes, some: pl.DataFrame, colour: str, capacity: float | None) -> None:
        volume = np.bincount(some["day"], some["volume"], span + 1)
        axes.bar(range(span + 1), volume, color=colour)
        if capacity:
            axes.axhline(capacity, color="black", linestyle="--", linewidth=1, label="Capacity")
            axes.legend(frameon=False, loc="upper right")
        days = range(0, span + 1, 7 * (1 + span // 35))
        axes.set_xticks(days, [f"{today + timedelta(day):%d %b}" for day in days])
        axes.set(ylabel="Volume a day", ylim=(0, 1.2 * max(volume.max(), capacity or 0, 1e-9)))

    def fullness(axes: Axes) -> None:
        axes.hist(shares.clip(0, 100), range(0, 101, 10), color=BLUE, rwidth=0.9)
        axes.set(xlabel="Share of the truck's capacity, %", ylabel="Deliveries")
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))

    capacity = shipments["daily_capacity"][0]
    charts = [
        _chart(
            partial(daily, some=inbound, colour=BLUE, capacity=None),
            "In",
            "Purchases, on the day that they arrive.",
        ),
        _chart(
            partial(daily, some=outbound, colour=ORANGE, capacity=capacity),
            "Out",
            "Transfers, on the day that they ship.",
        ),
    ]
    shares = (100 * outbound["volume"] / outbound["truck_capacity"]).drop_nulls().to_numpy()
    if shares.size:
        charts.append(
            _chart(fullness, "How full the trucks are", f"{shares.mean():.0f}% on average.")
        )
    return charts


def _chart(draw: Callable[[Axes], None], title: str, caption: str) -> Chart:
    with mpl.rc_context(STYLE):  # type: ignore[arg-type]
        figure = Figure((4.2, 3))
        axes = figure.add_axes((0.17, 0.16, 0.8, 0.8))
        axes.yaxis.set_major_locator(MaxNLocator(5))
        axes.yaxis.set_major_formatter(SHORT)
        draw(axes)
        return Chart(title, caption, _svg(figure))


def _stock(axes: Axes, policy: Row) -> None:
    a, cycle, size = policy["a_star"], policy["t_star_days"], policy["warehouse_order_size"]
    steps = min(a, MOST_STEPS)
    edges = np.linspace(0, cycle, steps + 1)
    days = np.repeat(edges, 2)[1:-1]
    waiting = np.repeat(size * (1 - 1 / a - edges[:-1] / cycle), 2)
    axes.plot([0, *days], [size, *waiting], color=BLUE, label="At the warehouse")
    axes.plot(days, np.tile([size / a, 0], steps), color=ORANGE, label="In all stores")
    axes.set(xlabel="Days", ylabel="Units", ylim=(0, size * 1.2))
    axes.legend(frameon=False, loc="upper right")


def _curves(axes: Axes, policy: Row) -> None:
    totals, best_days, best_cost = (
        Totals.from_row(policy),
        policy["t_star_days"],
        policy["annual_cost"],
    )
    days = np.linspace(0.25 * best_days, 2.2 * best_days, 48)
    values = least_costs(policy)[0]
    for a in sorted(values, key=lambda a: a == policy["a_star"]):
        is_best = a == policy["a_star"]
        costs = annual_cost(totals, np.array([a]), days / DAYS_PER_YEAR)
        axes.plot(days, costs, color=BLUE if is_best else GREY, linewidth=2 if is_best else 0.7)
    _mark(axes, best_days, best_cost, f"T* = {amount(best_days)} days")
    axes.set(
        xlabel="Supplier cycle T, days",
        ylabel="Cost a year",
        ylim=(0.88 * best_cost, 1.7 * best_cost),
    )


def _least(axes: Axes, policy: Row) -> None:
    a, _, costs = least_costs(policy)
    axes.plot(a, costs, "o", color=BLUE, markersize=4)
    is_left = policy["a_star"] - a[0] < 5
    _mark(
        axes,
        policy["a_star"],
        policy["annual_cost"],
        f"a* = {policy['a_star']}, K* = {amount(policy['annual_cost'])}",
        is_left,
    )
    spread = max(costs.max() - costs.min(), costs.min() * 0.01)
    axes.set(xlabel="Store deliveries per cycle, a", ylabel="Cost a year")
    axes.set_ylim(costs.min() - 0.2 * spread, costs.min() + 1.08 * spread)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))


def _mark(axes: Axes, x: float, y: float, label: str, is_left: bool = False) -> None:
    axes.plot([x], [y], "o", color=ORANGE, markersize=8)
    align = "left" if is_left else "center"
    axes.annotate(label, (x, y), (0, -16), textcoords="offset points", ha=align, color=ORANGE)


def _short(value: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.4g}{suffix}"
    return f"{value:.4g}"


def _svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    svg = text.getvalue()
    # The page's own style and font apply; the chart's would reach the whole page.
    svg = re.sub(
        r"<style.*?</style>|font-family: [^;\"]*;?", "", svg[svg.index("<svg") :], flags=re.S
    )
    return re.sub(r"\s+", " ", re.sub(r"(\.\d\d)\d{3,}(?=[ \n\"])", r"\1", svg))
