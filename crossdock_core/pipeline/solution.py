"""`solve` runs the pipeline on frames, with no database, and gives a Solution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import polars as pl

from crossdock_core.demand.forecast import daily_forecasts
from crossdock_core.errors import CrossdockError, OutdatedError
from crossdock_core.findings import IS_ERROR
from crossdock_core.frames import DAILY_FORECASTS, SUPPLIER_FORECAST, SUPPLIER_PERFORMANCE
from crossdock_core.inputs.settings import Rules
from crossdock_core.inputs.source import Source
from crossdock_core.pipeline.batches import one_batch
from crossdock_core.pipeline.context import prepare
from crossdock_core.pipeline.frame_memory import FrameMemory
from crossdock_core.pipeline.publish import conclude, publish
from crossdock_core.pipeline.results import UNSHOWN
from crossdock_core.pipeline.stages import run_pipeline
from crossdock_core.pipeline.supplier_forecast import supplier_forecast
from crossdock_core.policy.count_requests import most_valuable
from crossdock_core.progress import StageRunner
from crossdock_core.schedule.offers import weighed_offers
from crossdock_core.stock.suppliers import supplier_performance

ORDER_FRAMES = (
    "purchase_order_lines",
    "transfer_order_lines",
    "shortages",
    "forecasts",
    "excess",
    "count_requests",
    "supplier_performance",
    "offers",
    "supplier_forecast",
)


@dataclass
class Solution:
    """These Polars frames have the columns of the tables of the same names."""

    # A slot keeps `_carried` out of `vars`, which lists the four frames.
    __slots__ = ("__dict__", "__weakref__", "_carried")

    policies: pl.DataFrame
    item_schedules: pl.DataFrame
    store_schedules: pl.DataFrame
    findings: pl.DataFrame

    def __post_init__(self) -> None:
        self._carried = FrameMemory()

    @property
    def purchase_order_lines(self) -> pl.DataFrame:
        """These are the lines that are ordered on the plan date or later."""
        lines = self._lines("purchase", "partner_id", "warehouse_id")
        return lines.rename({"partner_id": "supplier_id", "start_date": "order_date"})

    @property
    def transfer_order_lines(self) -> pl.DataFrame:
        """These are the lines that are shipped on the plan date or later."""
        lines = self._lines("transfer", "warehouse_id", "partner_id")
        return lines.rename({"partner_id": "store_id", "start_date": "ship_date"})

    @property
    def shortages(self) -> pl.DataFrame:
        """These are the sales that stores will miss before supply can reach them."""
        rows = self._carried.shortages.explode("items", "first_days", "last_days", "quantities")
        return rows.select(
            "group_id",
            "store_id",
            item_id="items",
            first_date=pl.col("plan_date") + pl.duration(days="first_days"),
            last_date=pl.col("plan_date") + pl.duration(days="last_days"),
            quantity="quantities",
        ).sort("group_id", "store_id", "item_id")

    @property
    def excess(self) -> pl.DataFrame:
        """This is the stock that no planned demand will use."""
        return self._carried.excess.drop("warehouse_id").sort("location_id", "item_id")

    @property
    def count_requests(self) -> pl.DataFrame:
        """These are the shelves that are worth counting today, each store's best first."""
        return most_valuable(self._carried.count_requests).drop("warehouse_id", "is_rationed")

    @property
    def supplier_performance(self) -> pl.DataFrame:
        """This is how each supplier has delivered in the last year."""
        grouping = self._carried.grouping
        return supplier_performance(grouping.master) if grouping else SUPPLIER_PERFORMANCE.empty()

    @property
    def offers(self) -> pl.DataFrame:
        """These offers were weighed for each item, with their annual costs and their verdicts."""
        schedules = self._carried.schedules
        return weighed_offers(schedules.item_schedules if schedules else None)

    @property
    def forecasts(self) -> pl.DataFrame:
        """This is each pair's expected demand on each day of the horizon, computed when read."""
        carried = self._carried
        if not (carried.forecast is not None and carried.grouping and carried.rules):
            return DAILY_FORECASTS.empty()
        ahead, master = carried.forecast, carried.grouping.master
        return daily_forecasts(ahead.rates, ahead.demand, master, carried.rules.horizon_days)

    @property
    def supplier_forecast(self) -> pl.DataFrame:
        """These are thirteen weeks of expected purchases, computed when read."""
        carried = self._carried
        if not (
            carried.forecast is not None
            and carried.grouping
            and carried.rules
            and carried.schedules
        ):
            return SUPPLIER_FORECAST.empty()
        (policies, items, _), horizon = carried.schedules, carried.rules.horizon_days
        lines = self.purchase_order_lines
        return supplier_forecast(
            lines, items, policies, carried.forecast, carried.grouping, horizon
        )

    @property
    def overview(self) -> pl.DataFrame:
        """These are the policies, with `supplier_days` and `store_days` as text such as "14–56"."""
        days, policies = pl.col("cycle_days"), self.policies
        longest = pl.when(days.max() > days.min()).then(days.max())
        span = pl.concat_str(days.min(), longest, separator="–", ignore_nulls=True)
        for name, rows in (("supplier", self.item_schedules), ("store", self.store_schedules)):
            spans = rows.group_by("group_id").agg(span.alias(f"{name}_days"))
            policies = policies.join(spans, on="group_id", how="left", maintain_order="left")
        return policies

    @property
    def held_groups(self) -> list[str]:
        return self.findings.filter(IS_ERROR)["group_id"].drop_nulls().unique().sort().to_list()

    def _lines(self, kind: str, *ends: str) -> pl.DataFrame:
        carried, line = self._carried, ["item_id", "quantity", "packs"]
        line += ["unit_cost"] * (kind == "purchase")
        orders = pl.concat([carried.released, carried.planned])
        orders = orders.filter(carried.days_ahead >= timedelta(0), kind=kind)
        lines = orders.select("order_id", "group_id", *ends, "start_date", "due_date", *line)
        lines = lines.explode(line).with_columns(pl.col("quantity").round(6))
        return lines.sort("order_id", "item_id")


def carried_by(solution: Solution | None) -> FrameMemory:
    return FrameMemory() if solution is None else solution._carried


def solve_source(
    source: Source,
    rules: Rules,
    when: date | datetime,
    previous: Solution | None = None,
    warnings: Sequence[pl.DataFrame] = (),
) -> Solution:
    """Plan one night, as `crossdock plan` would after the night of `previous`."""
    carried, run = carried_by(previous), StageRunner()
    is_regrouping = carried.rules is not None and carried.rules.by != rules.by
    memory = replace(carried, rules=rules, is_regrouping=is_regrouping)
    context = prepare(source, memory, rules, when)
    if reason := context.why_empty():
        raise CrossdockError(reason)
    for warehouse, day in context.master.warehouses["warehouse_id", "plan_date"].rows():
        if day < (last := carried.plan_dates.get(warehouse, day)):
            raise OutdatedError(f"previous is a plan for {last}, after {day}. Pass an earlier one.")

    result = run_pipeline(context, one_batch(context, context.grouping.batch(), run), run)
    assert result is not None, "without a database, every partition is planned anew"
    new = publish(context, conclude(context, [result], warnings), memory)
    policies, items, stores = memory.new_schedules[0]
    solution = Solution(policies, items.drop(UNSHOWN), stores, new.findings)
    solution._carried = replace(memory)  # without what tonight has written
    return solution
