"""statsforecast's quickest models that fit a parameter. It runs in an environment of its own.

python fit.py SOLD.npy HORIZON   Writes each model's seconds and forecasts beside that file.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from statsforecast import StatsForecast, models

MODELS = (models.SimpleExponentialSmoothingOptimized, models.CrostonOptimized, models.ADIDA)


def main(file: Path, horizon: int) -> None:
    sold = np.load(file)
    series, day = np.indices(sold.shape).reshape(2, -1)
    rows = pd.DataFrame({"unique_id": series, "ds": day, "y": sold.ravel()})
    for model in MODELS:
        StatsForecast([model()], freq=1).forecast(horizon, rows[series < 10])  # warms it up
        seconds = []
        for processes in (1, -1):
            start = time.perf_counter()
            ahead = StatsForecast([model()], freq=1, n_jobs=processes).forecast(horizon, rows)
            seconds.append(time.perf_counter() - start)
        daily = ahead.iloc[:, -1].to_numpy().reshape(-1, horizon)
        np.savez(file.with_name(model.__name__), seconds=min(seconds), daily=daily)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
