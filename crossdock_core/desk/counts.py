"""The counts that come back on a sheet, in the workbook or through the exchange, become stock."""

import polars as pl

from crossdock_core.db.connection import Database, Transaction
from crossdock_core.errors import CrossdockError, RefusedError
from crossdock_core.inputs.schema import column, table
from crossdock_core.inputs.settings import Settings

COUNT_SHEET = table(
    "counts",
    "Each row that has its `counted` filled in is a call of `erp.count`.",
    store_id=column("text", "", required=True),
    item_id=column("text", "", required=True),
    counted=column("number", "", required=True),
    counted_on=column("date", "", required=True),
)


class BadCountError(CrossdockError):
    """A sheet has a count that cannot be used."""


def apply_counts(
    transaction: Transaction, settings: Settings, rows: pl.DataFrame, file: str
) -> int:
    """Put the counts of a sheet's `rows` into `stock`, and give how many there were."""
    counts = rows.drop_nulls("counted").to_dicts()
    if counts and "stock" in settings.mapped_inputs:
        raise BadCountError(
            f"{file}: stock is read from a table of your own, so the counts belong there. Enter "
            "them with their counted_on, and leave them out here."
        )
    database = Database.of(settings)
    for row in counts:
        line = row.pop("line")
        try:
            with database.translated_errors():
                transaction.run("count", **row)
        except RefusedError as error:
            raise BadCountError(f"{file}, row {line}: {error.reason}") from None
    return len(counts)
