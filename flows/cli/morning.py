"""Commands for the planner's morning, and for an ERP that speaks files."""

from pathlib import Path
from typing import Annotated

import typer

from crossdock_core.errors import UsageError

from .shared import HELD, Groups, Json, exit_with_json, print_json, settings_with, working

WORKBOOK = Path("crossdock-review.xlsx")


def edit(
    order_id: str,
    item_id: str,
    quantity: Annotated[float | None, typer.Argument(help="Units. 0 drops the line.")] = None,
    reason: Annotated[str | None, typer.Option(help="Kept on record, with who and when.")] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take the line's edit back.")] = False,
    json: Json = False,
) -> None:
    """Change, drop or add a line of a planned order. Every replan keeps it."""
    from crossdock_core.desk import edits
    from crossdock_core.findings import units
    from crossdock_core.report.terminal import say

    if quantity is None and not undo:
        raise UsageError("Give the line's new quantity, or --undo.")
    with working():
        line = edits.edit(settings_with(), order_id, item_id, None if undo else quantity, reason)
    if json:
        exit_with_json(line)
    say(
        f"{order_id}, {item_id}: {units(line['old_quantity'])} → {units(line['quantity'])}.", "bold"
    )
    say("Other orders follow with the next plan, or with `crossdock plan --changed`.")


def review(
    output: Annotated[
        Path | None, typer.Option(help=f"An .xlsx file. Default: {WORKBOOK}.")
    ] = None,
    apply: Annotated[
        Path | None,
        typer.Option(help="Make this workbook's changes, and release what it approves."),
    ] = None,
    group: Groups = None,
    json: Json = False,
) -> None:
    """Write the morning's workbook, or apply it."""
    from crossdock_core.desk import review as reviews
    from crossdock_core.report import order_tables, words
    from crossdock_core.report.review import write_review
    from crossdock_core.report.terminal import say

    if apply:
        if output or group:
            raise UsageError("--apply takes neither --output nor --group.")
        with working():
            changed, orders = reviews.apply_review(settings_with(), apply)
        if json:
            exit_with_json({"changed_lines": changed, "orders": orders})
        say(f"Changed {words.count(changed, 'line')}, and released {order_tables.tally(orders)}.")
        return
    if (output := output or WORKBOOK).suffix.lower() != ".xlsx":
        raise UsageError("--output: name an .xlsx file.")
    with working():
        result = reviews.review(settings_with(), group or ())
        write_review(result, output)
    orders_due = result.lines["order_id"].n_unique()
    if json:
        exit_with_json({"file": str(output), "orders": orders_due, "attention": result.attention})
    say(f"To do: {words.to_do_list(result.attention, orders_due) or 'nothing'}.")
    say(f"Wrote {output}. When you have saved it, run `crossdock review --apply {output}`.")


def exchange(
    folder: Annotated[Path, typer.Argument(help="It gets the folders in, out, done and failed.")],
    json: Json = False,
) -> None:
    """Write released orders to FOLDER/out, and apply the ERP's answers from FOLDER/in."""
    from crossdock_core.desk.exchange import exchange as run_exchange
    from crossdock_core.report.terminal import say
    from crossdock_core.report.words import count

    with working():
        result = run_exchange(settings_with(), folder)
    if json:
        print_json(vars(result))
    else:
        say(
            f"Wrote {count(len(result.written), 'order')}, and applied "
            f"{count(len(result.applied), 'file')}."
        )
        for name in result.repeated:
            say(f"{name} was applied before, so not again.")
        for reason in result.set_aside.values():
            say(f"Set aside in {folder / 'failed'}: {reason}", "red")
    raise typer.Exit(HELD if result.set_aside else 0)
