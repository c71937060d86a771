"""The pipeline on frames, with no database, and the Solution that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import polars as pl

from crossdock_core.demand.forecast import Forecast, daily_forecasts
from crossdock_core.errors import CrossdockError, OutdatedError
from crossdock_core.findings import IS_ERROR
from crossdock_core.frames import DAILY_FORECASTS
from crossdock_core.inputs.settings import Rules
from crossdock_core.inputs.source import Source
from crossdock_core.orders.drafts import Orders
from crossdock_core.pipeline.batch import Surroundings
from crossdock_core.pipeline.carried_memory import CarriedMemory
from crossdock_core.pipeline.context import prepare
from crossdock_core.pipeline.crew import OneBatch
from crossdock_core.pipeline.frame_memory import Carried
from crossdock_core.pipeline.results import schedules_of
from crossdock_core.pipeline.stages import run_pipeline
from crossdock_core.progress import StageRunner

ORDER_FRAMES = ("purchase_order_lines", "transfer_order_lines", "shortages", "forecasts")


class _Carrier:
    __slots__ = ("_carried",)  # a slot keeps it out of `vars`, which lists the four frames
    _carried: Carried


@dataclass
class Solution(_Carrier):
    """Polars frames with the columns of the tables of the same names."""

    policies: pl.DataFrame
    item_schedules: pl.DataFrame
    store_schedules: pl.DataFrame
    findings: pl.DataFrame

    def __post_init__(self) -> None:
        self._carried = Carried()

    @property
    def purchase_order_lines(self) -> pl.DataFrame:
        """Those ordered on the plan date or later."""
        lines = self._lines("purchase", "partner_id", "warehouse_id")
        return lines.rename({"partner_id": "supplier_id", "start_date": "order_date"})

    @property
    def transfer_order_lines(self) -> pl.DataFrame:
        """Those shipped on the plan date or later."""
        lines = self._lines("transfer", "warehouse_id", "partner_id")
        return lines.rename({"partner_id": "store_id", "start_date": "ship_date"})

    @property
    def shortages(self) -> pl.DataFrame:
        """The sales that stores will miss before supply can reach them."""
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
    def forecasts(self) -> pl.DataFrame:
        """Each pair's expected demand on each day of the horizon. Computed when asked for."""
        carried = self._carried
        if not (carried.forecast is not None and carried.master and carried.rules):
            return DAILY_FORECASTS.to_frame()
        return daily_forecasts(
            carried.forecast.rates,
            carried.forecast.demand,
            carried.master,
            carried.rules.horizon_days,
        )

    @property
    def overview(self) -> pl.DataFrame:
        """The policies, with `supplier_days` and `store_days` as text: "28", or "14–56"."""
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
        carried, line = self._carried, ("item_id", "quantity", "packs")
        orders = pl.concat([carried.released, carried.planned])
        orders = orders.filter(carried.days_ahead >= timedelta(0), kind=kind)
        lines = orders.select("order_id", "group_id", *ends, "start_date", "due_date", *line)
        lines = lines.explode(line).with_columns(pl.col("quantity").round(6))
        return lines.sort("order_id", "item_id")


def carried_by(solution: Solution | None) -> Carried:
    return Carried() if solution is None else solution._carried


def solve_source(
    source: Source,
    rules: Rules,
    when: date | datetime,
    previous: Solution | None = None,
    warnings: Sequence[pl.DataFrame] = (),
) -> Solution:
    """One night, as `crossdock plan` would make it after `previous`."""
    carried, run = carried_by(previous), StageRunner()
    is_regrouping = carried.rules is not None and carried.rules.by != rules.by
    planned = None if is_regrouping or not carried.schedules else carried.schedules.policies
    context = prepare(source, rules, when, planned, carried.master)
    if reason := context.why_empty(source):
        raise CrossdockError(reason)
    grouping, master = context.grouping, context.grouping.master
    for warehouse, day in master.warehouses.select("warehouse_id", "plan_date").rows():
        if day < (last := carried.plan_dates.get(warehouse, day)):
            raise OutdatedError(f"previous is a plan for {last}, after {day}. Pass an earlier one.")

    memory = CarriedMemory(carried, grouping)
    forecasts: list[Forecast] = []
    orders: list[Orders] = []
    here = Surroundings(
        source, memory, context, run, lambda new, _: orders.append(new), forecasts.append
    )
    result = run_pipeline(OneBatch(grouping.partitions, here), memory, context, run)
    assert result, "a carried memory replans every partition"
    findings = context.all_findings([result.plan.findings, *warnings], context.strays(source))
    schedules = schedules_of(result.plan)
    solution = Solution(*schedules, findings)
    if is_regrouping and solution.held_groups:
        raise CrossdockError(
            f"Planning by {rules.by} would hold {solution.held_groups[0]}, whose orders would then "
            "be lost. Mend its errors first, or keep the grouping of previous."
        )
    solution._carried = carried.after(
        result.plan, forecasts[0], orders[0], schedules, grouping, rules
    )
    return solution
