"""What the forecast has learnt goes from one run to the next as Parquet files, zipped per batch."""

import io
import zipfile

import polars as pl

from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.demand.learnt import Learnt

_FILES = ("pools", "pairs", "shared")  # stored data calls a partition a pool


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
