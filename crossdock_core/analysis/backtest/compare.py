"""Runs the five strategies over the same days."""

from dataclasses import asdict, dataclass, replace
from datetime import date, timedelta

import polars as pl

from crossdock_core.analysis.backtest.minmax import Forecast, MinMax
from crossdock_core.analysis.backtest.nightly import NightlyOrders
from crossdock_core.analysis.backtest.world import Layout, World
from crossdock_core.arrays import Floats
from crossdock_core.errors import CrossdockError
from crossdock_core.findings import IS_ERROR
from crossdock_core.inputs.source import FrameSource
from crossdock_core.inputs.tables import SALES
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.pipeline.carried import Carried, CarriedMemory
from crossdock_core.pipeline.results import schedules_of
from crossdock_core.pipeline.setup import prepare
from crossdock_core.pipeline.stages import Result, run_pipeline
from crossdock_core.planning.aggregate import Plan, add_up
from crossdock_core.progress import StageRunner, progress
from crossdock_core.settings import Policy, Rules

DEFAULT_FILL_RATE = 0.95
RUN_IN_DAYS = 56
POLICIES: tuple[Policy, ...] = ("common", "tailored")


@dataclass(frozen=True)
class Backtest:
    first_date: date
    last_date: date
    target_fill_rate: float
    strategies: pl.DataFrame
    min_max_tuning: dict[str, float]


def backtest(source: FrameSource, rules: Rules, days: int | None = None) -> Backtest:
    """Each night sees only earlier sales. `demand`, `stock` and `open_orders` are not used."""
    ignored = ("demand", "stock", "open_orders")
    source = FrameSource(
        {name: rows for name, rows in source.frames.items() if name not in ignored}
    )
    span = source.sales_span(date.max, source.longest_period())
    known_days = (span.last - span.first).days + 1 if span else 0
    days = days or max(known_days - rules.history_days, known_days // 2)
    if span is None or not 0 < days < known_days:
        raise CrossdockError(
            f"A backtest needs sales before the days that it plays, and there are {known_days} "
            "days of sales in all. Load more, or lower --days."
        )
    start = span.last - timedelta(days - 1)
    target = rules.fill_rate or DEFAULT_FILL_RATE
    rules = rules.model_copy(
        update={
            "jump_factor": 0,
            "compare": False,
            "horizon_days": 0,
            "forecast": "average",
            "fill_rate": target,
        }
    )
    layout, demands = stage(source, rules, start, days, known_days - days)

    scores: dict[str, dict[str, float]] = {}
    forecasts = {}
    for policy in POLICIES:
        plain, safe = (NightlyOrders(World(layout)) for _ in range(2))
        planner = Planner(source, rules.model_copy(update={"policy": policy}))
        night = first_night = planner.plan(start)
        for day, demand in demands.items():
            progress(f"Playing {policy}: {start + timedelta(day)}")
            if day > 0:
                night = planner.plan(start + timedelta(day))
            plan = night.plan
            if day >= 0 and policy == "common":
                forecasts[day] = _forecast(layout, plan)
            for strategy, its_plan in ((plain, _without_safety_stock(plan)), (safe, plan)):
                strategy.world.receive(day)
                strategy.order(day, its_plan, night.forecast)
                strategy.world.trade(day, demand)
        scores[policy] = plain.world.score()
        scores[f"{policy} + safety stock"] = safe.world.score()
        if policy == "common":
            rival = _min_max(layout, first_night.plan)

    progress("Tuning the min/max rule")
    reached = scores["common + safety stock"]["fill_rate"]
    tuning, scores["min/max"] = rival.best(forecasts, demands, reached)
    strategies = pl.DataFrame({"strategy": name, **score} for name, score in scores.items())
    return Backtest(start, span.last, target, strategies, asdict(tuning))


class Planner:
    """The pipeline up to its schedule. Each strategy then runs the order stage on its own stock."""

    def __init__(self, source: FrameSource, rules: Rules) -> None:
        self._source, self._rules, self._carried = source, rules, Carried()

    def plan(self, day: date) -> Result:
        setup = prepare(self._source, self._rules, day, known=self._carried.master)
        grouping = setup.grouping
        memory = CarriedMemory(self._carried, grouping)
        result = run_pipeline(self._source, memory, setup, grouping.pools, StageRunner())
        assert result
        for group_id in result.plan.findings.filter(IS_ERROR)["group_id"].drop_nulls().sort():
            raise CrossdockError(
                f"{group_id} is held on {day}. See why with `crossdock check "
                f"--date {day}` or `crossdock solve`, and mend it first."
            )
        self._carried = Carried(master=grouping.master, schedules=schedules_of(result.plan))
        return result


def stage(
    source: FrameSource, rules: Rules, start: date, days: int, earlier_days: int
) -> tuple[Layout, dict[int, Floats]]:
    """The run-in fills the chain by repeating the days before the test."""
    grouping = prepare(source, rules, start).grouping
    sold = (
        grouping.master.numbered(source.read(SALES), "store_id")
        .drop_nulls(["item", "location", "sale_date"])
        .group_by("item", store="location", day=(pl.col("sale_date") - start).dt.total_days())
        .agg(pl.sum("quantity"))
        .filter(pl.col("quantity") > 0, pl.col("quantity").is_finite())
    )
    pairs = (
        sold.select("item", location="store")
        .unique()
        .with_columns(annual_demand=1.0, annual_level=1.0)
    )
    layout = Layout(add_up(pairs.filter(grouping.master.is_active), grouping), grouping, start)
    if layout.plan.groups.is_empty():
        raise CrossdockError("No active item has sold in an active store. Run `crossdock check`.")
    repeated = min(earlier_days, rules.history_days)
    return layout, {
        day: layout.per_shelf(
            sold.filter(day=day if day >= 0 else day % repeated - repeated), "quantity"
        )
        for day in range(-RUN_IN_DAYS, days)
    }


def _without_safety_stock(plan: Plan) -> Plan:
    items, pairs = (rows.with_columns(safety_stock=0.0) for rows in (plan.items, plan.pairs))
    return replace(plan, items=items, pairs=pairs)


def _forecast(layout: Layout, plan: Plan) -> Forecast:
    mean = layout.per_shelf(plan.pairs, "annual_demand") / DAYS_PER_YEAR
    return Forecast(mean, mean * layout.per_shelf(plan.pairs, "dispersion"))


def _min_max(layout: Layout, common: Plan) -> MinMax:
    cycles = common.groups.select(
        "group",
        "store_days",
        "item_days",
        phase=(pl.col("anchor_date") - layout.start).dt.total_days(),
    )
    shelves, group_items = (
        rows.select("group")
        .join(cycles, on="group", how="left", maintain_order="left")
        .fill_null(7)
        for rows in (layout.plan.pairs, layout.plan.items)
    )
    return MinMax(
        layout,
        shelves["store_days"].to_numpy(),
        group_items["item_days"].to_numpy(),
        group_items["phase"].to_numpy(),
    )
