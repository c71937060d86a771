"""An export becomes small tables and settings to start from, with all that is assumed marked.

A mark such as `order_cost=40` in the column `assumed` holds until that value is changed.
"""

import glob
import json
import os
import re
from pathlib import Path

import polars as pl

from crossdock_core.inputs.exports.recognise import Export
from crossdock_core.inputs.files.join import DATED

MARGIN = 0.3  # of the price, where only that is known
USUAL_UNIT_COST = 10.0
ASSUMED: dict[str, dict[str, float | str]] = {
    "warehouses": {"holding_rate": 0.15},
    "stores": {"order_cost": 40, "holding_rate": 0.3, "lead_days": 1},
    "items": {"order_cost": 2, "fleet": "all"},
    "suppliers": {"order_cost": 80, "lead_days": 5},
}


def starter_tables(export: Export) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """Return the small tables for an export, and lines that say what each one assumes."""
    empty = {"supplier_id": pl.String, "unit_cost": pl.Float64, "unit_price": pl.Float64}
    empty |= {"pack_size": pl.Float64, "shelf_life_days": pl.Int64}
    items = export.items.with_columns(
        pl.lit(None, t).alias(n) for n, t in empty.items() if n not in export.items
    )
    cost, price = pl.col("unit_cost"), pl.col("unit_price")
    guessed = pl.coalesce((price * (1 - MARGIN)).round_sig_figs(3), USUAL_UNIT_COST)
    items = items.with_columns(
        pl.col("supplier_id").fill_null("SUPPLIER"),
        cost.fill_null(guessed),
        pl.when(price > cost.fill_null(0)).then(price),  # with no margin, nothing would be stocked
        assumed=pl.when(cost.is_null()).then(pl.format("unit_cost={}", guessed)),
    )
    tables = {
        "warehouses": pl.DataFrame({"warehouse_id": [export.warehouse]}),
        "stores": export.stores.to_frame(),
        "items": items,
        "suppliers": items.select("supplier_id").unique().sort("supplier_id"),
    }
    lines = []
    for name, values in ASSUMED.items():
        rows = tables[name]
        marks = " ".join(f"{column}={value}" for column, value in values.items())
        own = [rows["assumed"]] if "assumed" in rows else []
        tables[name] = rows.drop("assumed", strict=False).with_columns(
            *(pl.lit(value).alias(column) for column, value in values.items()),
            assumed=pl.concat_str(pl.lit(marks), *own, separator=" ", ignore_nulls=True),
        )
        lines.append(f"{name}: {marks}")
    if unknown := items["assumed"].count():
        lines.append(
            f"items: unit_cost of {unknown:,} items, as {1 - MARGIN:.0%} of the price or else "
            f"{USUAL_UNIT_COST:g}"
        )
    single = "" if "pack_size" in export.items else ", and come in packs of 1 (pack_size)"
    lines.append(f"items: all keep for ever (shelf_life_days is empty){single}")
    return tables, lines


def settings_text(export: Export, folder: Path) -> str:
    """Give the `crossdock.toml` that reads these exports, and tomorrow's."""
    sections = ['timezone = "UTC"\n'] * export.sales.is_in_utc
    for table, (paths, mapping) in export.mappings.items():
        files = sorted({_pattern_of(path, folder) for path in paths})
        keys = {"file": files if len(files) > 1 else files[0]}
        keys |= mapping.model_dump(exclude_defaults=True)
        lines = (f"{name} = {_toml(value)}\n" for name, value in keys.items())
        sections.append(f"[inputs.{table}]\n{''.join(lines)}")
    return "\n".join(sections)


def _pattern_of(path: Path, folder: Path) -> str:
    """Give the pattern, seen from `folder`, that tomorrow's export of this file will match too.

    >>> _pattern_of(Path("exports/till [1] 2026-12-18.csv"), Path("mine"))
    '../exports/till [[]1] [0-9]*.csv'
    """
    place = os.path.relpath(path.parent.resolve(), folder.resolve())
    return Path(place, DATED.sub("[0-9]*", glob.escape(path.name))).as_posix()


def _toml(value: object) -> str:
    if isinstance(value, dict):
        pairs = (
            f"{k if re.fullmatch('[A-Za-z_]+', k) else _toml(k)} = {_toml(v)}"
            for k, v in value.items()
        )
        return "{ " + ", ".join(pairs) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
