"""Plays nights of `solve` with this checkout and with another commit, in turns.

    python -m benchmarks.against_commit COMMIT FOLDER [NIGHTS]

It says whether every result is the same bit for bit, and how long a night takes with each. FOLDER
has input tables with `sales`, whose last days are revealed one by one.
"""

import hashlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import polars as pl

ROOT, TURNS = Path(__file__).parents[1], 3
SETTINGS = {"by": "warehouse", "policy": "tailored", "horizon_days": 1, "jump_factor": 0}
FRAMES = ("policies", "findings", "forecasts", "purchase_order_lines", "transfer_order_lines")


def play(folder: Path, nights: int) -> dict:
    """Give the median seconds of a night, and a digest of all that the nights gave."""
    from crossdock_core import schemas, solve

    tables = {
        name: (pl.read_parquet if file.suffix == ".parquet" else read_csv)(file)
        for name in schemas
        for file in folder.glob(f"{name}.*")
    }
    sales, plan, seconds, digest = tables["sales"], None, [], hashlib.sha256()
    for ago in range(nights)[::-1]:
        today = sales["sale_date"].max() - timedelta(ago)
        known = tables | {"sales": sales.filter(pl.col("sale_date") < today)}
        start = time.perf_counter()
        plan = solve(known, plan_date=today, previous=plan, **SETTINGS)
        seconds.append(time.perf_counter() - start)
        digest.update(repr([getattr(plan, name).rows() for name in FRAMES]).encode())
    return {"seconds": statistics.median(seconds), "digest": digest.hexdigest()}


def read_csv(file: Path) -> pl.DataFrame:
    return pl.read_csv(file, try_parse_dates=True)


def compare(commit: str, folder: str, nights: str = "60") -> None:
    with tempfile.TemporaryDirectory() as other:
        code = subprocess.check_output(["git", "archive", commit, "crossdock_core"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", other], input=code, check=True)

        def turn(path: Path | str) -> dict:
            variables = os.environ | {"PYTHONPATH": str(path), "POLARS_MAX_THREADS": "1"}
            command = [sys.executable, "-P", __file__, "--play", folder, nights]
            return json.loads(subprocess.check_output(command, env=variables))

        turns = [(turn(ROOT), turn(other)) for _ in range(TURNS)]
    ours, theirs = (min(each["seconds"] for each in side) for side in zip(*turns, strict=True))
    is_same = len({each["digest"] for both in turns for each in both}) == 1
    print(f"A night takes {ours:.3f} s against {theirs:.3f} s: ratio {ours / theirs:.2f}.")
    print(f"The results {'are the same' if is_same else 'DIFFER'}.")
    sys.exit(not is_same)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    if sys.argv[1] == "--play":
        print(json.dumps(play(Path(sys.argv[2]), int(sys.argv[3]))))
    else:
        compare(*sys.argv[1:])
