"""These functions print policies, and changes to them, on a terminal."""

from functools import partial

import polars as pl

from crossdock_core.pipeline.solution import Solution
from crossdock_core.report import words
from crossdock_core.report.findings import show_findings
from crossdock_core.report.terminal import Columns, amount_of, listing, say, table
from crossdock_core.report.words import amount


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
    extras = {"Lower\nbound": "lower_bound", f"{other}\nwould save": "other_policy_saving"}
    extras |= {"Safety\nstock": "safety_stock_cost", "Lost\nsales": "expected_lost_sales_cost"}
    extras |= {"Waste": "expected_waste_cost"}
    money = {"Schedule's\ncost": "scheduled_annual_cost"}
    money |= {title: name for title, name in extras.items() if policies[name].abs().sum()}
    cycles = {"Stores\nevery": "{store_days} d", "Items\nevery": "{supplier_days} d"}
    cycles = cycles if "store_days" in policies else {}
    columns: Columns = {
        "Group": "{group_id}",
        "a*": lambda policy: f"{policy['a_star']}{'=' * policy['is_tie']}",
        "T*\ndays": amount_of("t_star_days"),
        "K*\na year": amount_of("annual_cost"),
        **cycles,
        **{title: amount_of(name) for title, name in money.items()},
    }
    cost, *sums = (amount(float(policies[name].sum())) for name in ("annual_cost", *money.values()))
    total = (f"Total ({policies.height:,})", "", "", cost, *[""] * len(cycles), *sums)
    listing(policies, "group", columns, total=total)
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
        columns: Columns = {
            noun.title(): "{id}",
            "Demand a year": amount_of("annual_demand", 0),
            "Order size": amount_of("order_size"),
            "Every": "{cycle_days} d",
        }
        listing(members.rename({f"{noun}_id": "id"}), noun, columns)
    say()
    say(words.schedule_sentence(policy))
    say(f"Whole packs add about {amount(policy['pack_surplus_cost'])} a year.")
    if policy["safety_stock_cost"]:
        say(f"Safety stock adds {amount(policy['safety_stock_cost'])} a year.")
    if policy["expected_waste_cost"]:
        say(f"Goods that expire add about {amount(policy['expected_waste_cost'])} a year.")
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


def show_differences(changes: pl.DataFrame) -> None:
    columns: Columns = {
        "Group": "{group_id}",
        "Demand": partial(words.before_and_after, name="annual_demand"),
        "a*": partial(words.before_and_after, name="a_star"),
        "T* days": partial(words.before_and_after, name="t_star_days", decimals=2),
        "Stores\nevery": partial(words.before_and_after, name="store_days"),
        "Items\nevery": partial(words.before_and_after, name="supplier_days"),
        "Cost\nchange": "{cost_change:+,.2f}",
    }
    listing(changes, "group", columns)


def show_what_if(groups: pl.DataFrame) -> None:
    say("Today's optimum → the optimum after the change. Nothing is published.")
    columns: Columns = {
        "Group": "{group_id}",
        "a": "{today_a} → {a}",
        "T days": lambda g: f"{amount(g['today_cycle_days'])} → {amount(g['cycle_days'])}",
        "Cost a year": lambda g: f"{amount(g['today_annual_cost'])} → {amount(g['annual_cost'])}",
        "Change": lambda g: f"{g['annual_cost'] / g['today_annual_cost'] - 1:+z.1%}",
        "If today's\nis kept": amount_of("cost_of_keeping"),
    }
    if groups["store_days"].count():
        columns["Best common:\nstores, items"] = lambda g: (
            f"{g['store_days']} d, {g['supplier_days']} d" if g["store_days"] else "–"
        )
    sums = groups.select(pl.sum("today_annual_cost", "annual_cost", "cost_of_keeping"))
    today, then, keeping = sums.row(0)
    change = f"{then / today - 1:+z.1%}"
    total = ("Total", "", "", f"{amount(today)} → {amount(then)}", change, amount(keeping))
    listing(groups, "group", columns, total=total if groups.height > 1 else ())
