"""Projected stock and what the forecast has learnt go from run to run as Parquet, per batch."""

import io
import zipfile

import polars as pl

from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.demand.learnt import Learnt
from crossdock_core.frames import PROJECTIONS
from crossdock_core.inputs.master import MasterData

_FILES = ("pools", "pairs", "shared")  # stored data calls a partition a pool


def write_projections(
    connection: ArrowConnection, stock: pl.DataFrame, master: MasterData, run_id: int, batch: int
) -> None:
    if stock.is_empty():
        return

    def named(ids: pl.Series, number: pl.Expr) -> pl.Expr:
        # An Enum is written as a dictionary, without spelling out each row's id.
        return pl.lit(ids.cast(pl.Enum(ids.unique()))).gather(number).alias(ids.name)

    warehouse = pl.lit(master.locations["warehouse"]).gather("location")
    rows = stock.with_columns(
        named(master.items["item_id"], pl.col("item")),
        named(master.locations["location_id"], pl.col("location")),
        named(master.warehouses["warehouse_id"], warehouse),
    ).drop("item", "location")
    file = pl.DataFrame({"parquet": [_parquet(rows)]})
    connection.append("projection_files", file, run_id=run_id, batch=batch)
    index = rows.select("item_id", "warehouse_id").unique().cast(pl.String)
    connection.append("projections", index, run_id=run_id, batch=batch)


def read_projections(
    connection: ArrowConnection, master: MasterData, item_ids: list[str], warehouse_ids: list[str]
) -> pl.DataFrame:
    parts = [PROJECTIONS.empty()]
    files = connection.frame("projections", item_ids=item_ids, warehouse_ids=warehouse_ids)
    for parquet, warehouses, items in files.iter_rows():
        # A later run may have taken over some of a file's items.
        rows = pl.read_parquet(parquet)
        current = pl.DataFrame({"warehouse_id": warehouses, "item_id": items})
        current = current.cast({name: rows.schema[name] for name in current.columns})
        rows = master.numbered(rows.join(current, on=current.columns, how="semi"))
        # Older files lack the last columns, for which zero or nothing is right.
        lacking = ((n, t) for n, t in PROJECTIONS.items() if n not in rows)
        rows = rows.with_columns(
            pl.lit(None if t.is_nested() else 0, t).alias(n) for n, t in lacking
        )
        parts.append(PROJECTIONS.of(rows).drop_nulls(["item", "location"]))
    return pl.concat(parts)


def write_learnt(connection: ArrowConnection, learnt: Learnt, run_id: int, batch: int) -> None:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, rows in zip(_FILES, vars(learnt).values(), strict=True):
            archive.writestr(name, _parquet(rows.rename({"partition_id": "pool_id"})))
    row = {"pool_ids": learnt.partitions["partition_id"].implode(), "content": [content.getvalue()]}
    connection.append("learnt", pl.DataFrame(row), run_id=run_id, batch=batch)


def read_learnt(connection: ArrowConnection, partition_ids: list[str]) -> Learnt | None:
    parts = []
    for content, current in connection.frame("learnt", partition_ids=partition_ids).iter_rows():
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            frames = [
                pl.read_parquet(archive.read(name)).rename({"pool_id": "partition_id"})
                for name in _FILES
            ]
        parts.append(vars(Learnt(*frames).only(pl.col("partition_id").is_in(current))).values())
    if not parts:
        return None
    return Learnt(*(pl.concat(frames, how="diagonal") for frames in zip(*parts, strict=True)))


def _parquet(rows: pl.DataFrame) -> bytes:
    file = io.BytesIO()
    rows.write_parquet(file, compression="zstd", compression_level=1, statistics=False)
    return file.getvalue()
