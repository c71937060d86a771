"""Tables and lines for a terminal. Users' text is never read as markup or as an escape code."""

import re
import sys
from collections.abc import Iterable, Sequence

import polars as pl
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from crossdock_core.inputs.master_rules import ASSUMED
from crossdock_core.pipeline.solution import Solution
from crossdock_core.report import words
from crossdock_core.report.words import amount

IS_ASSUMED = pl.col("message").str.starts_with(ASSUMED)
MOST_ROWS = 40


def _plain(text: object, style: str = "") -> Text:
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", str(text)), style)


def say(text: str = "", style: str = "") -> None:
    Console(soft_wrap=not sys.stdout.isatty()).print(_plain(text, style))


def table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        grid.add_column(_plain(title), justify="left" if index < text_columns else "right")
    for row in rows:
        grid.add_row(*map(_plain, row))
    say()
    Console(width=10_000).print(grid)  # a number is never cut short to fit


def say_rest(rows: pl.DataFrame, noun: str, most: int = MOST_ROWS) -> None:
    if rows.height > most:
        say(
            f"... and {words.count(rows.height - most, 'more ' + noun)}; --json has them all.",
            "dim",
        )


def show_solution(solution: Solution) -> None:
    policies = solution.overview
    if policies.height == 1:
        show_group(solution)
    elif policies.height:
        show_policies(policies)
    elif not solution.held_groups:
        say("No group has any demand, so there is no policy.")
    show_findings(solution.findings)


def show_policies(policies: pl.DataFrame) -> None:
    other = "Common" if (policies["policy"] == "tailored").all() else "Tailored"
    extras = {"lower_bound": "Lower\nbound", "other_policy_saving": f"{other}\nwould save"}
    extras |= {"safety_stock_cost": "Safety\nstock", "expected_lost_sales_cost": "Lost\nsales"}
    extras = {name: title for name, title in extras.items() if policies[name].abs().sum()}
    money = {"scheduled_annual_cost": "Schedule's\ncost", **extras}
    cycles = (
        {"store_days": "Stores\nevery", "supplier_days": "Items\nevery"}
        if "store_days" in policies
        else {}
    )
    rows = [
        (
            p["group_id"],
            f"{p['a_star']}{'=' * p['is_tie']}",
            amount(p["t_star_days"]),
            amount(p["annual_cost"]),
            *(f"{p[name]} d" for name in cycles),
            *(amount(p[name]) for name in money),
        )
        for p in policies.head(MOST_ROWS).to_dicts()
    ]
    total, *totals = (amount(float(policies[name].sum())) for name in ("annual_cost", *money))
    rows.append((f"Total ({policies.height:,})", "", "", total, *[""] * len(cycles), *totals))
    table(["Group", "a*", "T*\ndays", "K*\na year", *cycles.values(), *money.values()], rows)
    say_rest(policies, "group")
    if policies["is_tie"].any():
        say("= marks a tie: one more delivery per cycle costs the same.", "dim")


def show_group(solution: Solution) -> None:
    policy = solution.overview.row(0, named=True)
    say()
    say(f"{policy['group_id']}: {words.optimum_sentence(policy)}", "bold")
    say(f"The warehouse orders {amount(policy['warehouse_order_size'])} units a cycle.")
    costs = [(name, amount(policy[column])) for column, name in words.COST_NAMES.items()]
    table(["At the optimum", "Cost a year"], [*costs, ("Total", amount(policy["annual_cost"]))])
    for noun, members in (("store", solution.store_schedules), ("item", solution.item_schedules)):
        rows = (
            (
                m[f"{noun}_id"],
                amount(m["annual_demand"], 0),
                amount(m["order_size"]),
                f"{m['cycle_days']} d",
            )
            for m in members.head(MOST_ROWS).to_dicts()
        )
        table([noun.title(), "Demand a year", "Order size", "Every"], rows)
        say_rest(members, noun)
    say()
    say(words.schedule_sentence(policy))
    say(f"Whole packs add about {amount(policy['pack_surplus_cost'])} a year.")
    if policy["safety_stock_cost"]:
        say(f"Safety stock adds {amount(policy['safety_stock_cost'])} a year.")
    if (policy["expected_fill_rate"] or 1) < 1:
        cost = policy["expected_lost_sales_cost"]
        lost = f", and lost sales add {amount(cost)} a year" if cost else ""
        say(f"The expected fill rate is {policy['expected_fill_rate']:.1%}{lost}.")
    if policy["other_policy_saving"] is not None:
        saving = amount(abs(policy["other_policy_saving"]))
        risk = ", counting safety stock and lost sales" * ((policy["expected_fill_rate"] or 1) < 1)
        say(f"{words.other_policy(policy)} {saving} a year{risk}.")
    if policy["lower_bound"] is not None:
        say(
            f"No schedule can cost less than {amount(policy['lower_bound'])}; the tailored one "
            f"costs {amount(policy['tailored_annual_cost'])}."
        )


def show_findings(findings: pl.DataFrame) -> None:
    if not findings.is_empty():
        say()
    errors = findings.filter(severity="error")
    warnings = findings.filter(~IS_ASSUMED, severity="warning")
    if places := [words.place(row) for row in findings.filter(IS_ASSUMED).to_dicts()]:
        say(
            f"Warning: assumed values are in use, in {', '.join(places)}. Enter your own before "
            "you release an order.",
            "yellow",
        )
    for finding in [*words.digest(errors, 20), *words.digest(warnings, 2)]:
        is_error = finding["severity"] == "error"
        groups = words.some(finding["groups"])
        where = f" ({'holds ' * is_error}{groups})" if groups else ""
        say(
            f"{finding['severity'].title()}: {words.place(finding)}{where}: {finding['message']}",
            "red" if is_error else "yellow",
        )
        if finding["more"]:
            say(f"  ... and {finding['more']:,} more like this; --json has them all.", "dim")


def show_differences(changes: pl.DataFrame) -> None:
    rows = (
        (
            row["group_id"],
            words.before_and_after(row, "annual_demand"),
            words.before_and_after(row, "a_star"),
            words.before_and_after(row, "t_star_days", 2),
            words.before_and_after(row, "store_days"),
            words.before_and_after(row, "supplier_days"),
            f"{row['cost_change']:+,.2f}",
        )
        for row in changes.head(MOST_ROWS).to_dicts()
    )
    table(
        ["Group", "Demand", "a*", "T* days", "Stores\nevery", "Items\nevery", "Cost\nchange"], rows
    )
    say_rest(changes, "group")
