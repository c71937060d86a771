"""Real servers for the tests: a Postgres for each test process, and one Prefect."""

import itertools
import os

import polars as pl
import psycopg
import pytest

from crossdock_core.db.connection import Database
from crossdock_core.db.embedded import throwaway_postgres
from crossdock_core.db.migrate import migrate
from crossdock_flows import collect_rarely
from crossdock_flows.prefect_server import started_server
from support.site import Site

_numbers = itertools.count()
collect_rarely()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Prefect is slow to start, so the tests that use its fixture share one process."""
    for item in items:
        if "prefect_url" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.xdist_group("prefect"))


@pytest.fixture(scope="session", autouse=True)
def _isolated(tmp_path_factory):
    """Nothing of the developer's own settings, database or Prefect is used."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("CROSSDOCK_", "PREFECT_"))]:
            patch.delenv(name)
        # `make test` gives each test process one thread. The commands that it starts use them all.
        pl.thread_pool_size()
        patch.delenv("POLARS_MAX_THREADS", raising=False)
        patch.setenv("CROSSDOCK_HOME", str(tmp_path_factory.mktemp("home")))
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        patch.setenv("DO_NOT_TRACK", "1")
        patch.setattr("crossdock_core.desk.exchange.QUIET_SECONDS", 0)  # our files are whole
        patch.chdir(tmp_path_factory.mktemp("cwd"))
        yield


@pytest.fixture(scope="session")
def postgres():
    with throwaway_postgres() as server:
        with psycopg.connect(server.url, autocommit=True) as connection:
            connection.execute("alter system set fsync = off")
            connection.execute("alter system set autovacuum = off")
            connection.execute("select pg_reload_conf()")
            connection.execute("create database migrated")
        migrate(Database(server.url.replace("/postgres?", "/migrated?")))
        yield server


@pytest.fixture
def new_site(postgres, tmp_path):
    names = []

    def create(template="migrated"):
        names.append(name := f"site_{next(_numbers)}")
        with psycopg.connect(postgres.url, autocommit=True) as connection:
            connection.execute(f"create database {name} template {template}")
        return Site(postgres.url.replace("/postgres?", f"/{name}?"), tmp_path)

    yield create
    with psycopg.connect(postgres.url, autocommit=True) as connection:
        for name in names:
            connection.execute(f"drop database {name} with (force)")


@pytest.fixture
def site(new_site):
    return new_site()


@pytest.fixture(scope="session")
def prefect_url(tmp_path_factory):
    with started_server(tmp_path_factory.mktemp("prefect-server"), lasting_port=0) as url:
        yield url


@pytest.fixture
def online(site, prefect_url):
    """A site whose commands use the running Prefect server."""
    site.environment["PREFECT_API_URL"] = prefect_url
    return site
