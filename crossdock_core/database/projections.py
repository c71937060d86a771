"""Projected stock is carried from one plan to the next as Parquet, one file per batch."""

import io
from collections.abc import Sequence

import polars as pl

from crossdock_core.database.frames import Frames
from crossdock_core.inputs.chain import Chain
from crossdock_core.orders.ledger import PROJECTIONS


def write_projections(
    frames: Frames, run_id: int, batch: int, projections: pl.DataFrame, chain: Chain
) -> None:
    if projections.is_empty():
        return

    def named(ids: pl.Series, number: pl.Expr) -> pl.Expr:
        # An Enum is written as a dictionary, without spelling out each row's id.
        return pl.lit(ids.cast(pl.Enum(ids.unique()))).gather(number).alias(ids.name)

    warehouse = pl.lit(chain.locations["warehouse"]).gather("location")
    rows = projections.with_columns(
        named(chain.items["item_id"], pl.col("item")),
        named(chain.locations["location_id"], pl.col("location")),
        named(chain.warehouses["warehouse_id"], warehouse),
    ).drop("item", "location")
    file = io.BytesIO()
    rows.write_parquet(file, compression="zstd", compression_level=1, statistics=False)
    key = {"run_id": pl.lit(run_id, pl.Int64), "batch": pl.lit(batch, pl.Int64)}
    frames.append(
        "projection_files", pl.DataFrame({"parquet": [file.getvalue()]}).with_columns(**key)
    )
    index = rows.select("item_id", "warehouse_id").unique().cast(pl.String)
    frames.append("projections", index.with_columns(**key))


def read_projections(
    frames: Frames, chain: Chain, item_ids: Sequence[str], warehouse_ids: Sequence[str]
) -> pl.DataFrame:
    parts = [PROJECTIONS.to_frame()]
    files = frames.frame("projections", item_ids=item_ids, warehouse_ids=warehouse_ids)
    for parquet, warehouses, items in files.iter_rows():
        # A later run may have taken over some of a file's items.
        rows = pl.read_parquet(parquet)
        current = pl.DataFrame({"warehouse_id": warehouses, "item_id": items})
        current = current.cast({name: rows.schema[name] for name in current.columns})
        rows = chain.numbered(rows.join(current, on=current.columns, how="semi"))
        parts.append(rows.select(PROJECTIONS.names()).drop_nulls())
    return pl.concat(parts)
