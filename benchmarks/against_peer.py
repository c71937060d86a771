"""Our forecast and statsforecast's, on the same generated series and nothing else."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.chain import FIRST_NIGHT, Chain, Shape
from crossdock_core.demand.forecast import daily_forecasts
from crossdock_core.inputs.files.read import read_frames
from crossdock_core.inputs.settings import Rules, Settings
from crossdock_core.pipeline.context import prepare
from crossdock_core.pipeline.demand_stages import extract, forecast, recall, validate
from crossdock_core.pipeline.frame_memory import FrameMemory
from crossdock_core.progress import StageRunner

PAIR, HORIZON = ["item_id", "store_id"], 14
SHAPE = Shape(items=200, families=1)
PEER = Path(__file__).parents[1] / "build/peer/bin/python"  # which `make benchmark` installs


def forecasters() -> Iterator[tuple[str, float, float, float]]:
    """Each one's name, its seconds, and its root mean square error by day and over the horizon."""
    chain = Chain(SHAPE)
    blocks = list(chain.tables())
    tables = {
        table: pl.concat(rows for name, rows in blocks if name == table)
        for table in ("warehouses", "stores", "suppliers", "items", "sales")
    }
    pairs = tables["sales"].select(PAIR).unique().sort(PAIR).with_row_index()

    def by_day(rows: pl.DataFrame, column: str, first: int, days: int) -> np.ndarray:
        rows, table = rows.join(pairs, on=PAIR), np.zeros((pairs.height, days))
        day = (rows[column] - FIRST_NIGHT).dt.total_days().to_numpy() - first
        table[rows["index"].to_numpy(), day] = rows["quantity"]
        return table

    actual = by_day(pl.concat(map(chain.sales, range(HORIZON))), "sale_date", 0, HORIZON)

    def errors(daily: np.ndarray) -> tuple[float, float]:
        miss = daily - actual
        return np.sqrt((miss**2).mean()), np.sqrt((miss.sum(1) ** 2).mean())

    _ours(tables)  # warms it up
    seconds, ahead = _ours(tables)
    yield f"ours, {pairs.height:,} series", seconds, *errors(by_day(ahead, "date", 0, HORIZON))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "sold.npy")
        np.save(file, by_day(tables["sales"], "sale_date", -SHAPE.sales_days, SHAPE.sales_days))
        script = Path(__file__).with_name("peer") / "fit.py"
        subprocess.run([PEER, script, file, str(HORIZON)], check=True)
        for result in sorted(Path(folder).glob("*.npz")):
            fitted = np.load(result)
            yield result.stem, float(fitted["seconds"]), *errors(fitted["daily"])


def _ours(tables: dict[str, pl.DataFrame]) -> tuple[float, pl.DataFrame]:
    """The whole `forecast` stage, from nothing learnt."""
    source, memory = read_frames(tables, Settings()).as_source(), FrameMemory()
    context = prepare(source, memory, Rules(horizon_days=HORIZON), FIRST_NIGHT)
    past = recall(context, validate(context, extract(context, context.grouping.batch())))
    run = StageRunner()
    run(forecast, context, past)
    made = memory.forecast
    daily = daily_forecasts(made.rates, made.demand, context.master, HORIZON)
    return run.summaries[-1].seconds, daily
