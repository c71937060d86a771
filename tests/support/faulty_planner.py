"""`crossdock ...`, with a fault just before its Nth database call.

python faulty_planner.py FAULT N HOME ARGUMENT...
"""

import itertools
import os
import resource
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from unittest.mock import patch
from urllib.parse import urlsplit

import psycopg

from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.db.connection import Transaction
from crossdock_core.db.embedded import EmbeddedPostgres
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


def fill_disk(server):
    """No file can grow, for this process or for the Postgres processes that serve it."""
    with psycopg.connect(os.environ["CROSSDOCK_DATABASE_URL"]) as connection:
        backends = connection.execute(
            "select pid from pg_stat_activity "
            "where application_name = 'crossdock' and datname = current_database()"
        ).fetchall()
    owner = server.data.stat()
    for (pid,) in backends:
        command = ["prlimit", f"--pid={pid}", "--fsize=0:"]
        subprocess.run(command, user=owner.st_uid, group=owner.st_gid, capture_output=True)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))


class Relay:
    """Stands between this process and Prefect, so that the API can die for it alone."""

    def __init__(self):
        target = urlsplit(os.environ["PREFECT_API_URL"])
        self.sockets = [socket.create_server(("127.0.0.1", 0))]
        os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{self.sockets[0].getsockname()[1]}/api"
        self.start(self.accept, (target.hostname, target.port))

    def start(self, work, *arguments):
        def quietly():
            with suppress(OSError):
                work(*arguments)

        threading.Thread(target=quietly, daemon=True).start()

    def accept(self, target):
        while True:
            ends = self.sockets[0].accept()[0], socket.create_connection(target)
            self.sockets += ends
            self.start(self.forward, *ends)
            self.start(self.forward, *reversed(ends))

    def forward(self, source, destination):
        while data := source.recv(65536):
            destination.sendall(data)
        destination.shutdown(socket.SHUT_WR)

    def __call__(self, server):
        for each in self.sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)


def nothing(server):
    pass


@contextmanager
def armed(fault, at, home):
    """Gives a counter of the calls so far."""
    calls = itertools.count(1)

    def faulty(method):
        def call(*arguments, **options):
            if next(calls) == at:
                fault(EmbeddedPostgres(home))
            return method(*arguments, **options)

        return call

    with ExitStack() as patches:
        for owner, names in (
            (Transaction, ("run", "copy_in", "script")),
            (ArrowConnection, ("execute", "select", "append")),
            (psycopg.Connection, ("commit",)),
            (Path, ("replace",)),
        ):
            for name in names:
                patches.enter_context(patch.object(owner, name, faulty(getattr(owner, name))))
        try:
            yield calls
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)


if __name__ == "__main__":
    name, at, home = (sys.argv.pop(1) for _ in range(3))
    fault = Relay() if name == "lose_prefect" else globals()[name]

    def announced(server):
        print("fault", file=sys.stderr, flush=True)
        fault(server)

    with armed(announced, int(at), Path(home)) as calls:
        try:
            main()
        finally:
            print(f"calls {next(calls) - 1}", file=sys.stderr)
