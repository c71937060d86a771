"""Projected stock and what the forecast has learnt go from run to run as Parquet, per batch."""

import io
import zipfile
from collections.abc import Sequence

import polars as pl

from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.demand.learnt import Learnt
from crossdock_core.frames import PROJECTIONS
from crossdock_core.inputs.master import MasterData

_FILES = ("pools", "pairs", "shared")  # stored data calls a partition a pool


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
    parts = [PROJECTIONS.empty()]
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


def write_learnt(connection: ArrowConnection, run_id: int, batch: int, learnt: Learnt) -> None:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, rows in zip(_FILES, vars(learnt).values(), strict=True):
            file, rows = io.BytesIO(), rows.rename({"partition_id": "pool_id"})
            rows.write_parquet(file, compression="zstd", compression_level=1, statistics=False)
            archive.writestr(name, file.getvalue())
    row = {
        "run_id": run_id,
        "batch": batch,
        "pool_ids": learnt.partitions["partition_id"].to_list(),
    }
    connection.append("learnt", pl.DataFrame([row | {"content": content.getvalue()}]))


def read_learnt(connection: ArrowConnection, partition_ids: list[str]) -> Learnt | None:
    parts = []
    for content, current in connection.frame("learnt", partition_ids=partition_ids).iter_rows():
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            frames = [
                pl.read_parquet(archive.read(name)).rename({"pool_id": "partition_id"})
                for name in _FILES
            ]
        parts.append(vars(Learnt(*frames).only(pl.col("partition_id").is_in(current))).values())
    return (
        Learnt(*(pl.concat(frames, how="diagonal") for frames in zip(*parts, strict=True)))
        if parts
        else None
    )
