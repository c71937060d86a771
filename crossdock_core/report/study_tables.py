"""What-if results, for a terminal."""

import polars as pl

from crossdock_core.report.terminal import MOST_ROWS, say, say_rest, table
from crossdock_core.report.words import amount


def show_what_if(groups: pl.DataFrame) -> None:
    say("Today's optimum → the optimum after the change. Nothing is published.")
    has_schedule = groups["store_days"].count() > 0
    rows = [
        (
            g["group_id"],
            f"{g['today_a']} → {g['a']}",
            f"{amount(g['today_cycle_days'])} → {amount(g['cycle_days'])}",
            f"{amount(g['today_annual_cost'])} → {amount(g['annual_cost'])}",
            f"{g['annual_cost'] / g['today_annual_cost'] - 1:+z.1%}",
            amount(g["cost_of_keeping"]),
            *[f"{g['store_days']} d, {g['supplier_days']} d" if g["store_days"] else "–"]
            * has_schedule,
        )
        for g in groups.head(MOST_ROWS).to_dicts()
    ]
    if groups.height > 1:
        today, then, keeping = groups.select(
            pl.sum("today_annual_cost", "annual_cost", "cost_of_keeping")
        ).row(0)
        change = f"{then / today - 1:+z.1%}"
        rows.append(("Total", "", "", f"{amount(today)} → {amount(then)}", change, amount(keeping)))
    header = ["Group", "a", "T days", "Cost a year", "Change", "If today's\nis kept"]
    table(header + ["Best common:\nstores, items"] * has_schedule, rows)
    say_rest(groups, "group")
