"""These commands answer a planner's questions about items and results."""

from typing import Annotated

from typer import Argument, Option

from crossdock_core.report.terminal import say

from .options import Groups, Json, settings_with
from .output import exit_with_json, working

MOST_LISTED = 15


def item(
    item_id: Annotated[str, Argument(help="An id, a code, or words of a name.")],
    store: Annotated[str | None, Option(metavar="ID", help="Default: all stores together.")] = None,
    json: Json = False,
) -> None:
    """Show one item's sales, forecast, stock and orders, day by day."""
    from crossdock_core.desk import items
    from crossdock_core.desk.revisit import revisit
    from crossdock_core.report.item_tables import show_item

    with revisit(settings_with()) as current:
        with working():
            found = items.item(current, item_id, store)
        if json:
            exit_with_json(vars(found))
        show_item(current.plan, found)


def results(
    weeks: Annotated[int, Option(min=1, max=520, help="Whole weeks before this one.")] = 8,
    group: Groups = None,
    json: Json = False,
) -> None:
    """Say how the last weeks went: availability, stock, waste, forecast, suppliers and edits."""
    from crossdock_core.desk import results as past
    from crossdock_core.desk.revisit import revisit
    from crossdock_core.report import result_tables

    with revisit(settings_with(), groups=group or ()) as current:
        plan = current.plan
        found, edits = past.results(plan, weeks), past.edit_outcomes(current, weeks)
        if json:
            exit_with_json(vars(found) | {"edits": edits})
        say(f"Results up to {plan.run['plan_date']}.")
        result_tables.weeks(found).show(weeks + 1)
        result_tables.losses(plan, found).show()
        result_tables.biases(plan, found).show(MOST_LISTED)
        result_tables.suppliers(plan, found.suppliers).show(MOST_LISTED)
        result_tables.edits(plan, edits).show(MOST_LISTED)
