"""These functions put numbers, findings and policies into words, wherever people read them."""

from collections.abc import Mapping
from typing import Any

Row = Mapping[str, Any]
COST_NAMES = {
    "warehouse_ordering_cost": "Ordering from suppliers",
    "warehouse_holding_cost": "Holding at the warehouse",
    "store_ordering_cost": "Delivering to stores",
    "store_holding_cost": "Holding in stores",
}


def amount(value: float | None, decimals: int = 2) -> str:
    """Format a number for reading, and never round something down to nothing.

    >>> amount(62098.1965), amount(0.0004), amount(None)
    ('62,098.20', '0.0004', '–')
    """
    if value is None:
        return "–"
    return f"{value:.2g}" if 1e-9 < abs(value) < 0.5 * 10**-decimals else f"{value:z,.{decimals}f}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def every(days: str) -> str:
    return "every day" if days == "1" else f"every {days} days"


def schedule_sentence(policy: Row) -> str:
    own = ", each on its own cycle" if policy["policy"] == "tailored" else ""
    return (
        f"In whole days, items arrive {every(policy['supplier_days'])} and stores are served "
        f"{every(policy['store_days'])}{own}, at {amount(policy['scheduled_annual_cost'])} a year."
    )


def other_policy(policy: Row) -> str:
    other = "Common" if policy["policy"] == "tailored" else "Tailored"
    return f"{other} cycles would {'save' if policy['other_policy_saving'] >= 0 else 'add'}"


def optimum_sentence(policy: Row) -> str:
    tie = f" (a = {policy['a_star'] + 1} costs the same)" * policy["is_tie"]
    return (
        f"a* = {policy['a_star']}{tie}, T* = {amount(policy['t_star_days'])} days, "
        f"K* = {amount(policy['annual_cost'])}"
    )


def before_and_after(change: Row, name: str, decimals: int = 0) -> str:
    old, new = (
        amount(value, decimals) if isinstance(value, float | None) else str(value)
        for value in (change[f"old_{name}"], change[name])
    )
    return new if old == new else f"{old} → {new}"


def place(finding: Row) -> str:
    """Say where a finding points, such as `demand.annual_demand, item_id=I01, store_id=S01`."""
    column = ".".join(filter(None, (finding["table_name"], finding["column_name"])))
    row = finding["row_key"]
    return column if not row or row.startswith("group_id=") else f"{column}, {row}"


def some(names: list[str], most: int = 3) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" * (len(names) > most))
