"""The paper's example serves as input tables for the demo, and as files to fill in."""

from importlib.resources import files
from pathlib import Path

import polars as pl

from crossdock_core.inputs.files.read import Files, read_files
from crossdock_core.inputs.settings import Settings
from crossdock_core.inputs.tables import TABLES


def example() -> Files:
    return read_files([Path(str(files("crossdock_core.inputs") / "example"))], Settings())


def template_tables() -> dict[str, pl.DataFrame]:
    """Return every table with every column, and the example's rows where it has any."""
    source = example().as_source()
    return {name: source.read(table) for name, table in TABLES.items()}


def column_guide() -> pl.DataFrame:
    """Describe every input column, for the template and the manual."""

    def needed(table_name: str, name: str, required: bool) -> str:
        others = [other for other in TABLES[table_name].one_of if other != name]
        return "yes" if required else f"or {others[0]}" if len(others) == 1 else ""

    rows = [
        (table.name, name, table.kinds[name], needed(table.name, name, c.required), c.description)
        for table in TABLES.values()
        for name, c in table.schema.columns.items()
    ]
    return pl.DataFrame(rows, ["table", "column", "type", "required", "meaning"], orient="row")
