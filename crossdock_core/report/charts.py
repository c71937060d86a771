"""These functions draw the report's charts as SVG. No text of a user's goes into a chart."""

import io
import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from typing import cast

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
styled = mpl.rc_context(STYLE)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    svg: str


def least_costs(policy: Row) -> tuple[Ints, Floats, Floats]:
    """Return twenty values of a around a*, with each one's best cycle in days and its cost."""
    first = 1 if policy["a_star"] <= 15 else policy["a_star"] - 10
    totals, a = Totals.from_row(policy), np.arange(first, first + 20)
    t_years = best_cycle_years(totals, a)
    return a, t_years * DAYS_PER_YEAR, annual_cost(totals, a, t_years)


@styled
def charts_of(policy: Row) -> list[Chart]:
    """Draw the paper's Figures 3 to 5 for one policy."""
    return [_stock(policy), _curves(policy), _least(policy)]


@styled
def outlook_chart(outlook: Outlook) -> Chart:
    sold_until = (outlook.sold_until - outlook.plan_date).days
    past = sold_until + 7 * np.arange(-len(outlook.sold), 1)
    coming = 7 * np.arange(len(outlook.expected) + 1)
    axes = _axes()
    axes.stairs(outlook.high, coming, baseline=outlook.low, fill=True, color=ORANGE, alpha=0.2)
    line = partial(axes.stairs, baseline=None, linewidth=2)
    line(outlook.sold, past, color=BLUE, label="Sold")
    line(outlook.expected, coming, color=ORANGE, label="Forecast")
    days = range(-28 * (-past[0] // 28), coming[-1] + 1, 28 * (1 + len(past) // 20))
    _label_days(axes, days, outlook.plan_date)
    top = max(outlook.high.max(), outlook.sold.max(initial=0), 1)
    axes.set(ylabel="Units a week", ylim=(0, 1.25 * top))
    axes.legend(frameon=False, loc="upper left", ncols=2)
    return _chart(axes, outlook.title, "At least four weeks in five should fall within the band.")


@styled
def service_chart(curve: pl.DataFrame) -> Chart:
    stock, lost = curve["safety_stock_cost"], curve["lost_sales_cost"]
    axes, fill_rate = _axes(), 100 * curve["fill_rate"]
    own = (curve["holding_factor"] == 1).arg_true()[0]
    axes.plot(fill_rate, stock, color=GREY if lost.sum() else BLUE, label="Safety stock")
    if lost.sum():
        axes.plot(fill_rate, lost, "--", color=GREY, label="Lost sales")
        axes.plot(fill_rate, stock + lost, color=BLUE, linewidth=2, label="Both")
    axes.plot(fill_rate[own], (stock + lost)[own], "o", color=ORANGE, label="This plan")
    top = 1.4 * max(*(stock + lost), 1e-9)
    axes.set(xlabel="Fill rate, %", ylabel="Cost a year", ylim=(0, top))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.legend(frameon=False, loc="upper center", ncols=2)
    return _chart(axes, "Cost against service", "With more or less safety stock, on these cycles.")


@styled
def load_charts(shipments: pl.DataFrame, today: date) -> list[Chart]:
    """Draw one warehouse's volume in and out by day, and how full its trucks are."""
    rows = shipments.with_columns(day=(pl.col("date") - today).dt.total_days())
    rows = rows.filter(pl.col("day") < MOST_DAYS)
    span = rows.select(pl.max("day")).item() or 0
    inbound, outbound = (rows.filter(kind=kind) for kind in ("purchase", "transfer"))

    def daily(some: pl.DataFrame, colour: str, capacity: float | None = None) -> Axes:
        axes, volume = _axes(), np.bincount(some["day"], some["volume"], span + 1)
        axes.bar(range(span + 1), volume, color=colour)
        if capacity:
            axes.axhline(capacity, color="black", linestyle="--", linewidth=1, label="Capacity")
            axes.legend(frameon=False, loc="upper right")
        _label_days(axes, range(0, span + 1, 7 * (1 + span // 35)), today)
        axes.set(ylabel="Volume a day", ylim=(0, 1.2 * max(volume.max(), capacity or 0, 1e-9)))
        return axes

    capacity = shipments["daily_capacity"][0]
    charts = [
        _chart(daily(inbound, BLUE), "In", "Purchases, on the day that they arrive."),
        _chart(daily(outbound, ORANGE, capacity), "Out", "Transfers, on the day that they ship."),
    ]
    shares = (100 * outbound["volume"] / outbound["truck_capacity"]).drop_nulls().to_numpy()
    if shares.size:
        axes = _axes()
        axes.hist(shares.clip(0, 100), range(0, 101, 10), color=BLUE, rwidth=0.9)
        axes.set(xlabel="Share of the truck's capacity, %", ylabel="Deliveries")
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        charts.append(_chart(axes, "How full the trucks are", f"{shares.mean():.0f}% on average."))
    return charts


def _stock(policy: Row) -> Chart:
    a, cycle, size = policy["a_star"], policy["t_star_days"], policy["warehouse_order_size"]
    steps = min(a, MOST_STEPS)
    edges = np.linspace(0, cycle, steps + 1)
    days = np.repeat(edges, 2)[1:-1]
    waiting = np.repeat(size * (1 - 1 / a - edges[:-1] / cycle), 2)
    axes = _axes()
    axes.plot([0, *days], [size, *waiting], color=BLUE, label="At the warehouse")
    axes.plot(days, np.tile([size / a, 0], steps), color=ORANGE, label="In all stores")
    axes.set(xlabel="Days", ylabel="Units", ylim=(0, size * 1.2))
    axes.legend(frameon=False, loc="upper right")
    return _chart(axes, "Stock over one cycle", "Each purchase leaves in equal parts.")


def _curves(policy: Row) -> Chart:
    a_star, t_star, k_star = policy["a_star"], policy["t_star_days"], policy["annual_cost"]
    axes, days = _axes(), np.linspace(0.25 * t_star, 2.2 * t_star, 48)
    for a in sorted(least_costs(policy)[0], key=lambda a: a == a_star):
        is_best = a == a_star
        costs = annual_cost(Totals.from_row(policy), np.array([a]), days / DAYS_PER_YEAR)
        axes.plot(days, costs, color=BLUE if is_best else GREY, linewidth=2 if is_best else 0.7)
    _mark(axes, t_star, k_star, f"T* = {amount(t_star)} days")
    axes.set(xlabel="Supplier cycle T, days", ylabel="Cost a year")
    axes.set_ylim(0.88 * k_star, 1.7 * k_star)
    caption = f"One curve for each a. The blue one is a = {a_star}."
    return _chart(axes, "Cost against cycle length", caption)


def _least(policy: Row) -> Chart:
    a, _, costs = least_costs(policy)
    axes, a_star, k_star = _axes(), policy["a_star"], policy["annual_cost"]
    axes.plot(a, costs, "o", color=BLUE, markersize=4)
    _mark(axes, a_star, k_star, f"a* = {a_star}, K* = {amount(k_star)}", is_left=a_star - a[0] < 5)
    spread = max(costs.max() - costs.min(), costs.min() * 0.01)
    axes.set(xlabel="Store deliveries per cycle, a", ylabel="Cost a year")
    axes.set_ylim(costs.min() - 0.2 * spread, costs.min() + 1.08 * spread)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    return _chart(axes, "Least cost for each a", "Each point is the bottom of one curve.")


def _axes() -> Axes:
    axes = Figure((4.2, 3)).add_axes((0.17, 0.16, 0.8, 0.8))
    axes.yaxis.set_major_locator(MaxNLocator(5))
    axes.yaxis.set_major_formatter(SHORT)
    return axes


def _label_days(axes: Axes, days: range, today: date) -> None:
    axes.set_xticks(days, [f"{today + timedelta(day):%d %b}" for day in days])


def _mark(axes: Axes, x: float, y: float, label: str, is_left: bool = False) -> None:
    axes.plot([x], [y], "o", color=ORANGE, markersize=8)
    align = "left" if is_left else "center"
    axes.annotate(label, (x, y), (0, -16), textcoords="offset points", ha=align, color=ORANGE)


def _short(value: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.4g}{suffix}"
    return f"{value:.4g}"


def _chart(axes: Axes, title: str, caption: str) -> Chart:
    text, no_metadata = io.StringIO(), dict.fromkeys(("Date", "Creator", "Format", "Type"))
    cast(Figure, axes.figure).savefig(text, format="svg", metadata=no_metadata)
    svg = text.getvalue()[text.getvalue().index("<svg") :]
    # The page's own style and font apply; the chart's would reach the whole page.
    svg = re.sub(r"<style.*?</style>|font-family: [^;\"]*;?", "", svg, flags=re.S)
    svg = re.sub(r"(\.\d\d)\d{3,}(?=[ \n\"])", r"\1", svg)
    return Chart(title, caption, re.sub(r"\s+", " ", svg))
