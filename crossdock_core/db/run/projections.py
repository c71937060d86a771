"""Projected stock is carried from one plan to the next as Parquet, one file per batch."""

import io
from collections.abc import Sequence

import polars as pl

from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.frames import PROJECTIONS
from crossdock_core.inputs.master import MasterData


def write_projections(
    connection: ArrowConnection,
    run_id: int,
    batch: int,
    projections: pl.DataFrame,
    master: MasterData,
) -> None:
    if projections.is_empty():
        return

    def named(ids: pl.Series, number: pl.Expr) -> pl.Expr:
        # An Enum is written as a dictionary, without spelling out each row's id.
        return pl.lit(ids.cast(pl.Enum(ids.unique()))).gather(number).alias(ids.name)

    warehouse = pl.lit(master.locations["warehouse"]).gather("location")
    rows = projections.with_columns(
        named(master.items["item_id"], pl.col("item")),
        named(master.locations["location_id"], pl.col("location")),
        named(master.warehouses["warehouse_id"], warehouse),
    ).drop("item", "location")
    file = io.BytesIO()
    rows.write_parquet(file, compression="zstd", compression_level=1, statistics=False)
    key = {"run_id": pl.lit(run_id, pl.Int64), "batch": pl.lit(batch, pl.Int64)}
    connection.append(
        "projection_files", pl.DataFrame({"parquet": [file.getvalue()]}).with_columns(**key)
    )
    index = rows.select("item_id", "warehouse_id").unique().cast(pl.String)
    connection.append("projections", index.with_columns(**key))


def read_projections(
    connection: ArrowConnection,
    master: MasterData,
    item_ids: Sequence[str],
    warehouse_ids: Sequence[str],
) -> pl.DataFrame:
    parts = [PROJECTIONS.to_frame()]
    files = connection.frame("projections", item_ids=item_ids, warehouse_ids=warehouse_ids)
    for parquet, warehouses, items in files.iter_rows():
        # A later run may have taken over some of a file's items.
        rows = pl.read_parquet(parquet)
        current = pl.DataFrame({"warehouse_id": warehouses, "item_id": items})
        current = current.cast({name: rows.schema[name] for name in current.columns})
        rows = master.numbered(rows.join(current, on=current.columns, how="semi"))
        # Files of schema 4 lack the last columns, for which zero is right.
        rows = rows.with_columns(
            pl.lit(0, t).alias(n) for n, t in PROJECTIONS.items() if n not in rows
        )
        parts.append(rows.select(PROJECTIONS.names()).drop_nulls())
    return pl.concat(parts)
