"""A forecast that learns from scratch needs years of sales. They wait compressed, in parts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import polars as pl

from crossdock_core.frames import NET_SALES
from crossdock_core.inputs.pairs import PAIR
from crossdock_core.model.weekdays import WEEK

PART_DAYS = 8 * WEEK


@dataclass(frozen=True)
class OldSales:
    """Each part has the sales that touch some whole weeks, after the day on which those end."""

    parts: list[tuple[int, bytes]] = field(default_factory=list)
    # Each pair's last sale and last row, which show that it exists and since when it is quiet.
    latest: pl.DataFrame = field(default_factory=NET_SALES.empty)

    @classmethod
    def of(
        cls, touching: Callable[[int, int], pl.DataFrame], first: int, end: int, longest: int
    ) -> "OldSales":
        """Read the days from `first` until before `end`. A row is of `longest` days at most."""
        parts, latest = [], NET_SALES.empty()
        for start in range(first, end, PART_DAYS):
            rows = touching(start, stop := min(start + PART_DAYS, end))
            parts.append((stop, rows.write_ipc(None, compression="zstd").getvalue()))
            # Later rows may touch the days from `end` on, and are read with those.
            rows = pl.concat([latest, rows.filter(pl.col("start") <= end - longest)])
            latest = rows.group_by(*PAIR, is_sale=pl.col("quantity") > 0).agg(
                pl.all().get(pl.col("end").arg_max())
            )
            latest = NET_SALES.of(latest)
        return cls(parts, latest.sort(*PAIR, "start"))

    def __iter__(self) -> Iterator[tuple[int, pl.DataFrame]]:
        return ((end, pl.read_ipc(rows)) for end, rows in self.parts)
