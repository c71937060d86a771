"""What the forecast has learnt goes from one run to the next as Parquet files, zipped per batch."""

import io
import zipfile

import polars as pl

from crossdock_core.demand.learnt import Learnt
from crossdock_core.postgres.arrow import ArrowConnection


def write_learnt(connection: ArrowConnection, run_id: int, batch: int, learnt: Learnt) -> None:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, rows in vars(learnt).items():
            file = io.BytesIO()
            rows.write_parquet(file, compression="zstd", compression_level=1, statistics=False)
            archive.writestr(name, file.getvalue())
    row = {"run_id": run_id, "batch": batch, "pool_ids": learnt.pools["pool_id"].to_list()}
    connection.append("learnt", pl.DataFrame([row | {"content": content.getvalue()}]))


def read_learnt(connection: ArrowConnection, pool_ids: list[str]) -> Learnt | None:
    parts = []
    for content, current in connection.frame("learnt", pool_ids=pool_ids).iter_rows():
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            frames = {name: pl.read_parquet(archive.read(name)) for name in archive.namelist()}
        parts.append(vars(Learnt(**frames).only(pl.col("pool_id").is_in(current))).values())
    return (
        Learnt(*(pl.concat(frames, how="diagonal") for frames in zip(*parts, strict=True)))
        if parts
        else None
    )
