"""A large input is read with one row per item, each column packed into a single value.

Both Postgres and the Arrow driver spend more on a row than on its contents, so this takes about
half the time of a plain select.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
import sqlalchemy as sa

from crossdock_core.db.queries import compiled

_SEPARATOR = "\x1f"
_POSTGRES_EPOCH_DAYS = 10_957  # 2000-01-01
_NO_DATE = 2**31 - 2  # beyond the last date that Postgres has
_PACKERS: dict[type, Callable[[Any], Any]] = {
    pl.String: lambda text: sa.func.string_agg(text, sa.func.chr(ord(_SEPARATOR))),
    pl.Float64: lambda number: sa.func.string_agg(sa.func.float8send(number), ""),
    pl.Date: lambda day: sa.func.string_agg(
        sa.func.coalesce(sa.func.date_send(day), sa.func.int4send(sa.text(str(_NO_DATE)))), ""
    ),
}


def select_by_item(
    select: Callable[[str], pl.DataFrame], rows: sa.Subquery, schema: pl.Schema
) -> pl.DataFrame:
    """Return the same frame as `select * from rows`, in some order."""
    others = {name: dtype for name, dtype in schema.items() if name != "item_id"}
    packed = (_PACKERS[type(dtype)](rows.c[name]).label(name) for name, dtype in others.items())
    by_item = sa.select(rows.c.item_id, sa.func.count().label("count"), *packed)
    items = select(compiled(by_item.group_by(rows.c.item_id)))
    counts = items["count"].to_numpy()
    columns = [_unpacked(items[name].drop_nulls(), dtype) for name, dtype in others.items()]
    # Any other null shortens a column and a separator in an id lengthens it. Either is rare.
    if any(len(column) != counts.sum() for column in columns):
        return select(compiled(sa.select(rows)))
    item_ids = items["item_id"].gather(np.repeat(np.arange(items.height), counts))
    return pl.DataFrame([item_ids, *columns]).select(schema.names())


def _unpacked(packed: pl.Series, dtype: pl.DataType) -> pl.Series:
    if dtype == pl.String:
        return packed.str.split(_SEPARATOR).explode()
    content = b"".join(packed)
    if dtype == pl.Float64:
        return pl.Series(packed.name, np.frombuffer(content, ">f8").astype(np.float64))
    days = pl.Series(packed.name, np.frombuffer(content, ">i4").astype(np.int32))
    return (days.replace(_NO_DATE, None) + _POSTGRES_EPOCH_DAYS).cast(pl.Date)
