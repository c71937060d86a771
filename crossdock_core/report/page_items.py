"""The page can find every item, and carries the days of the most important for its chart."""

from typing import Any

import polars as pl

from crossdock_core.analysis.item_days import FIGURES
from crossdock_core.db.published import Published

MOST_CHARTED = 2000


def ranked_items(plan: Published) -> pl.DataFrame:
    """Give each item's id and `name`: first those that run out or expire, then by sales at cost."""
    expiring = plan.current("excess").filter(reason="will expire")
    troubled = pl.concat(
        [plan.shortages().select("item_id", value="cost"), expiring["item_id", "value"]]
    )
    items = plan.solution.item_schedules.group_by("item_id").agg(pl.sum("annual_demand"))
    worth = pl.col("annual_demand") * plan.figure("items", "unit_cost", "item_id")
    return (
        items.join(troubled.group_by("item_id").sum(), on="item_id", how="left")
        .sort(-pl.col("value"), -worth, "item_id", nulls_last=True)
        .select("item_id", name=plan.name_of("item_id"))
    )


def searchable(items: pl.DataFrame, days: pl.DataFrame) -> list[list[Any]]:
    """Give each item's id, its name, and for each figure its first day and its values."""
    charts: dict[str, dict[str, list[Any]]] = {}
    for name in FIGURES if days.height else ():
        rows = days.drop_nulls(name).group_by("item_id")
        for item_id, first, values in rows.agg(pl.first("day"), pl.col(name).round(1)).rows():
            short = [int(value) if value.is_integer() else value for value in values]
            charts.setdefault(item_id, {})[name] = [first, short]
    return [[item_id, name or "", charts.get(item_id)] for item_id, name in items.rows()]
