"""A Solution carries all that Postgres would hold after a night with `auto_release`."""

from dataclasses import dataclass, field
from datetime import date

import polars as pl

from crossdock_core.demand.forecast import Forecast
from crossdock_core.demand.learnt import Learnt
from crossdock_core.frames import ID, LISTINGS, ORDERS, PROJECTIONS, SHORTAGES, UNITS, Frame
from crossdock_core.inputs.pairs import PAIR
from crossdock_core.inputs.settings import Rules
from crossdock_core.orders.documents import OPTIONAL
from crossdock_core.pipeline.results import Schedules
from crossdock_core.schedule.groups import Grouping

ORDER_LINES = {"item_id": pl.List(ID), "quantity": pl.List(UNITS)}
_NOT_KEPT = ("items", "cut_items", "reasons", *OPTIONAL)
CARRIED_ORDERS = Frame({name: unit for name, unit in ORDERS.items() if name not in _NOT_KEPT})
CARRIED_ORDERS = Frame({**CARRIED_ORDERS, **ORDER_LINES, "cut_item_ids": pl.List(ID)})
_SHORTAGES = Frame({**SHORTAGES, "items": pl.List(ID)})
_IDS = dict.fromkeys(("item_id", "location_id", "warehouse_id"), ID)
CARRIED_PROJECTIONS = Frame(
    {name: unit for name, unit in PROJECTIONS.items() if name not in PAIR} | _IDS
)


@dataclass(frozen=True)
class Carried:
    """Rows are named by ids, since numbers shift when a row is added."""

    rules: Rules | None = None
    grouping: Grouping | None = None
    schedules: Schedules | None = None  # with the last good ones of held groups
    forecast: Forecast | None = None
    learnt: Learnt | None = None
    planned: pl.DataFrame = field(default_factory=CARRIED_ORDERS.empty)
    released: pl.DataFrame = field(default_factory=CARRIED_ORDERS.empty)
    listings: pl.DataFrame = field(default_factory=LISTINGS.empty)
    shortages: pl.DataFrame = field(default_factory=_SHORTAGES.empty)
    projections: pl.DataFrame = field(default_factory=CARRIED_PROJECTIONS.empty)

    @property
    def plan_dates(self) -> dict[str, date]:
        if self.grouping is None:
            return {}
        return dict(self.grouping.master.warehouses["warehouse_id", "plan_date"].rows())

    @property
    def days_ahead(self) -> pl.Expr:
        """Give the days from an order's plan date to its start."""
        today = pl.col("warehouse_id").replace_strict(
            self.plan_dates, default=date.max, return_dtype=pl.Date
        )
        return pl.col("start_date") - today
