"""The forecast stage, which chooses the kind of forecast."""

from dataclasses import dataclass

import polars as pl

from crossdock_core.demand.average import Average, window_means
from crossdock_core.demand.interface import Demand
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData, row_number


@dataclass(frozen=True)
class Forecast:
    rates: pl.DataFrame  # what the paper's model plans from; `pair` is the row's number in `demand`
    demand: Demand  # what stock and orders follow

    def __len__(self) -> int:
        return self.rates.height


def forecast(
    stated: pl.DataFrame, sales: pl.DataFrame, master: MasterData, history: History
) -> Forecast:
    """Only active items and stores with positive demand get a forecast."""
    rates = window_means(stated, sales, master, history).filter(
        pl.col("annual_demand") > 0, master.is_active
    )
    return Forecast(rates.with_columns(pair=row_number()), Average.of(rates))
