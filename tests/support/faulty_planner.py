"""`crossdock ...`, with a fault just before its Nth database call.

python faulty_planner.py FAULT N HOME ARGUMENT...
"""

import itertools
import os
import signal
import sys
import time
from pathlib import Path

import psycopg

from crossdock_core.postgres.arrow import ArrowConnection
from crossdock_core.postgres.connection import Transaction
from crossdock_core.postgres.embedded import EmbeddedPostgres
from crossdock_flows.cli import main


def kill(server):
    os.kill(os.getpid(), signal.SIGKILL)


def cut(server):
    with psycopg.connect(os.environ["CROSSDOCK_DATABASE_URL"], autocommit=True) as connection:
        connection.execute(
            "select pg_terminate_backend(pid, 5000) from pg_stat_activity "
            "where application_name = 'crossdock' and datname = current_database()"
        )


def restart(server):
    pid_file = server.data / "postmaster.pid"
    os.kill(int(pid_file.read_text().split()[0]), signal.SIGQUIT)  # no checkpoint, as in a crash
    while pid_file.exists():
        time.sleep(0.01)
    server.start()


def nothing(server):
    pass


if __name__ == "__main__":
    fault, at, home = (sys.argv.pop(1) for _ in range(3))
    calls = itertools.count(1)

    def faulty(method):
        def call(*arguments, **options):
            if next(calls) == int(at):
                print("fault", file=sys.stderr, flush=True)
                globals()[fault](EmbeddedPostgres(Path(home)))
            return method(*arguments, **options)

        return call

    for owner, names in (
        (Transaction, ("run", "copy_in")),
        (ArrowConnection, ("execute", "select", "append")),
    ):
        for name in names:
            setattr(owner, name, faulty(getattr(owner, name)))
    try:
        main()
    finally:
        print(f"calls {next(calls) - 1}", file=sys.stderr)
