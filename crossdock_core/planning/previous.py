"""The published plan of a batch's groups, as far as the next plan depends on it."""

from dataclasses import dataclass, field

import polars as pl

_GROUPS = pl.Schema(
    {
        "group_id": pl.String,
        "policy": pl.String,
        "anchor_date": pl.Date,
        "annual_demand": pl.Float64,
        "accepted_demand": pl.Float64,
    }
)


def _members(id_column: str) -> pl.DataFrame:
    schema = {"group_id": pl.String, id_column: pl.String}
    days = dict.fromkeys(("cycle_days", "phase_days"), pl.Int64)
    return pl.DataFrame(schema=schema | {"annual_demand": pl.Float64} | days)


@dataclass(frozen=True)
class Previous:
    groups: pl.DataFrame = field(default_factory=_GROUPS.to_frame)
    items: pl.DataFrame = field(default_factory=lambda: _members("item_id"))
    stores: pl.DataFrame = field(default_factory=lambda: _members("store_id"))

    def only(self, groups: pl.DataFrame) -> "Previous":
        parts = (self.groups, self.items, self.stores)
        return Previous(*(rows.join(groups, on="group_id", how="semi") for rows in parts))
