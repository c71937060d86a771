"""Commands on the inputs and the database."""

from pathlib import Path
from typing import Annotated

import typer

from crossdock_core.errors import CrossdockError

from .shared import (
    HELD,
    By,
    DateOrder,
    Decimal,
    Encoding,
    Json,
    PlanDate,
    exit_with_json,
    print_json,
    settings_with,
    working,
)

db = typer.Typer(help="Reach or stop the embedded database.", no_args_is_help=True)


def init(json: Json = False) -> None:
    """Create or migrate the tables."""
    from crossdock_core.postgres.connection import Database
    from crossdock_core.postgres.migrate import migrate

    applied = migrate(Database.of(settings_with()))
    if json:
        exit_with_json({"applied": applied})
    print(f"Applied {', '.join(applied)}." if applied else "The tables are up to date.")


def load(
    paths: Annotated[list[Path], typer.Argument(help="Files, workbooks or folders.")],
    table: Annotated[
        str | None, typer.Option(help="The table, if files are named otherwise.")
    ] = None,
    append: Annotated[
        bool, typer.Option("--append", help="Upsert by key; for sales, replace each store's day.")
    ] = False,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    encoding: Encoding = None,
    json: Json = False,
) -> None:
    """Put files into the input tables, all or nothing."""
    from crossdock_core.inputs.files.read import read_files
    from crossdock_core.postgres.connection import Database
    from crossdock_core.report import terminal
    from crossdock_core.store.load import load_tables

    settings = settings_with(decimal=decimal, date_order=date_order, encoding=encoding)
    with working():
        files = read_files(paths, settings, table)
        load_tables(Database.of(settings), files.frames, append)
    notes = files.notes + [
        f"{name} is mapped to a table or query, so plans will not use what was loaded."
        for name, mapping in settings.inputs.items()
        if mapping.is_in_database and name in files.frames
    ]
    rows = {name: frame.height for name, frame in files.frames.items()}
    if json:
        exit_with_json({"rows": rows, "notes": notes})
    for note in notes:
        terminal.say(f"Note: {note}", "yellow")
    terminal.table(
        ["Appended to" if append else "Replaced", "Rows"], ((n, f"{r:,}") for n, r in rows.items())
    )


def check(by: By = None, date: PlanDate = None, json: Json = False) -> None:
    """Validate the inputs and write nothing."""
    from crossdock_core.report import terminal, words
    from crossdock_core.store.run import Request, run_here

    with working():
        outcome = run_here(settings_with(by=by), Request(date, dry_run=True))
    if json:
        print_json({"held": outcome.held, "findings": outcome.findings})
    else:
        held = f", and {words.some(outcome.held)} would be held" * bool(outcome.held)
        terminal.say(
            f"{words.count(len(outcome.having('planned')), 'group')} can be planned{held}."
        )
        terminal.show_findings(outcome.findings)
    raise typer.Exit(HELD if outcome.held else 0)


def template(
    path: Annotated[Path, typer.Argument(help="An .xlsx file, or a folder for CSV files.")] = Path(
        "crossdock-inputs.xlsx"
    ),
    json: Json = False,
) -> None:
    """Write input files to fill in, with the paper's example in them."""
    from crossdock_core.inputs.template import column_guide, template_tables
    from crossdock_core.report.export import write_folder, write_workbook

    if path.is_file() or (path.is_dir() and any(path.iterdir())):
        raise CrossdockError(f"{path} already exists, and is left as it is. Choose another name.")
    if path.suffix.lower() == ".xlsx":
        written = write_workbook({"about": column_guide()} | template_tables(), path)
    else:
        written = write_folder(template_tables(), path, "csv")
    if json:
        exit_with_json({"files": [str(file) for file in written]})
    print(f"Wrote {path}. Put your data in place of the example, then run: crossdock load {path}")


@db.command()
def url(json: Json = False) -> None:
    """Start the embedded database if need be, and print its URL."""
    from crossdock_core.postgres.embedded import EmbeddedPostgres

    settings = settings_with()
    if settings.database_url:
        raise CrossdockError("CROSSDOCK_DATABASE_URL is set, so the embedded database is not used.")
    address = EmbeddedPostgres(settings.home).start()
    if json:
        exit_with_json({"url": address})
    print(address)


@db.command()
def stop(json: Json = False) -> None:
    """Stop the embedded database. Its data stays."""
    from crossdock_core.postgres.embedded import EmbeddedPostgres

    was_running = EmbeddedPostgres(settings_with().home).stop()
    if json:
        exit_with_json({"stopped": was_running})
    print("Stopped." if was_running else "The embedded database is not running.")
