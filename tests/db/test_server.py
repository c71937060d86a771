"""The embedded server, logins, migrations and roles."""

import hashlib
import os
import stat
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from crossdock_core import CrossdockError
from crossdock_core.db import migrate
from crossdock_core.db.connection import Database
from crossdock_core.db.embedded import EmbeddedPostgres
from crossdock_core.desk import operations
from crossdock_core.desk.edits import edit
from crossdock_core.desk.exchange import exchange
from crossdock_core.desk.review import review
from crossdock_core.errors import TransientError, UsageError
from crossdock_core.inputs.tables import TABLES
from support.chains import ROOT, day, tiny
from support.schema_file import dumped_schema
from support.site import Site, eventually


@pytest.mark.parametrize("name", ["my home", "long" * 30])
def test_the_embedded_server_is_private_keeps_its_data_and_opens_no_folder(tmp_path_factory, name):
    parent = tmp_path_factory.mktemp("e")
    before = {folder: folder.stat().st_mode for folder in (parent, *parent.parents)}
    server = EmbeddedPostgres(parent / name)
    try:
        with ThreadPoolExecutor() as pool:
            [url] = set(pool.map(lambda _: EmbeddedPostgres(server.home).start(), range(3)))
        site = Site(url, parent)
        site.sql("create table kept as select 42 as answer")
        server.dump(parent / "backup.sql")
        assert "CREATE TABLE public.kept" in (parent / "backup.sql").read_text()
        assert site.value("show listen_addresses") == ""
        assert {stat.S_IMODE(f.stat().st_mode) for f in (server.home, server.sockets)} == {0o700}
        assert (server.stop(), server.stop()) == (True, False)
        assert server.start() == url and site.value("select answer from kept") == 42

        # After a power cut, the file names a process that is not the server.
        pid_file = server.data / "postmaster.pid"
        stale = pid_file.read_text().split("\n", 1)[1]
        server.stop()
        pid_file.write_text(f"{os.getpid()}\n{stale}")
        assert server.start() == url and site.value("select answer from kept") == 42
    finally:
        server.stop()
    assert before == {folder: folder.stat().st_mode for folder in before}


def test_a_wrong_password_gives_one_final_line(site, postgres):
    site.sql("create role guarded login password 'right'")
    rules = postgres.data / "pg_hba.conf"
    rules.write_text("local all guarded scram-sha-256\n" + rules.read_text())
    site.sql("select pg_reload_conf()")
    database = Database(site.url.replace("crossdock@", "guarded:sesame@"))

    def refusal(connect):
        try:
            with connect():
                return None
        except CrossdockError as error:
            return error

    for connect in (database.transaction, database.reading):
        error = eventually(lambda connect=connect: refusal(connect))
        assert "password authentication failed" in str(error)
        assert "\n" not in str(error) and "sesame" not in str(error)
        assert not isinstance(error, TransientError)


@pytest.mark.parametrize(
    "url",
    [
        "mysql://u:sesame@h/d",
        "postgresql://u:se@same@h/d",
        "postgres://u:se/same@h/d",
        "postgres://u:same%@h",
    ],
)
def test_a_malformed_url_is_refused_without_repeating_it(url):
    with pytest.raises(UsageError) as error:
        Database(url)
    assert "same" not in str(error.value)


def test_migrations_replay_one_by_one_and_keep_the_data(new_site, monkeypatch):
    site, every = new_site("template0"), migrate.migrations()
    for count in range(1, len(every) + 1):
        monkeypatch.setattr(migrate, "migrations", lambda count=count: every[:count])
        with ThreadPoolExecutor() as pool:
            applied = pool.map(lambda _: migrate.migrate(Database(site.url)), range(3))
        assert sorted(applied) == [[], [], [every[count - 1].name]]
        if count == 1:
            with Database(site.url).transaction() as transaction:
                for name, rows in tiny().items():
                    transaction.copy_in(f"retail.{name}", rows)
    assert site.plan().status == "published"


def test_released_migrations_are_never_edited():
    released = """
        71e30ca7aa28 34427a016d79 69d5581e1f42 e9491a48967c
        9508e4252c99 f38dd50be425 aa1b855e8f01 17ef4476da7e
        3a0bc52da33f 6432c741c7fc bccfe2733844 c66bcc1834f6
        e97769b81acb ac19f921189e 1fff3f1695d1 8ecf3774afb9
    """.split()  # noqa: SIM905
    texts = (file.read_text(encoding="utf-8") for file in migrate.migrations())
    digests = [hashlib.sha256(text.encode()).hexdigest()[:12] for text in texts]
    assert digests[: len(released)] == released


def test_the_schema_file_is_what_the_migrations_add_up_to(site):
    assert (ROOT / "sql/schema.sql").read_text() == dumped_schema(site.url), "run `make schema`"


def test_the_tables_in_postgres_match_their_definitions(site):
    types = {"number": "double precision"}
    columns = site.sql(
        "select table_name::text, column_name::text, data_type::text "
        "from information_schema.columns "
        "where table_schema = 'retail'"
    )
    defined = {
        (t.name, name, types.get(kind, kind))
        for t in TABLES.values()
        for name, kind in t.kinds.items()
    }
    assert set(columns) == defined


def test_a_database_newer_than_the_code_is_refused(site):
    site.load(tiny()).sql("insert into crossdock.migrations values (999, 'future')")
    for dry_run in (False, True):
        with pytest.raises(CrossdockError, match="Upgrade Crossdock"):
            site.plan(dry_run=dry_run)


def test_each_role_can_do_its_job_and_nothing_else(site):
    for _ in range(2):
        site.sql((ROOT / "deployments/roles.sql").read_text())
    names = ("loader", "planner", "erp", "exchange")
    for name in names:
        site.sql(f"create role a_{name} login in role crossdock_{name}")
    loader, planner, erp, courier = (
        Site(site.url.replace("crossdock@", f"a_{name}@"), None) for name in names
    )

    loader.load(tiny()).load(tiny(), append=True)
    planner.plan(auto_release=True)
    [(order,)] = erp.sql("select order_id from erp.purchase_orders where status = 'released'")
    assert len(exchange(courier.settings(), site.folder).written) == 2
    edit(planner.settings(), planner.order_id("purchase", 8), "I", 100, "why")
    edit(planner.settings(), planner.order_id("purchase", 8), "I", None, None)
    assert review(planner.settings()).lines.is_empty()
    assert erp.value("select erp.confirm(%s, 'I', 90)", order) == "accepted"
    assert erp.sql(
        "select * from erp.purchase_orders join erp.purchase_order_lines using (order_id)"
    )
    assert erp.value("select erp.acknowledge(%s, 'accepted', 'E1')", order) == "accepted"
    assert erp.value("select erp.receive(%s, 'I', 90, %s)", order, day(0)) == "received"
    assert erp.value("select sum(quantity) from erp.allocations") == 40
    loader.sql("update retail.demand set annual_demand = annual_demand * 3")
    planner.plan(1)
    operations.accept_jumps(planner.settings(), [])
    for night in (60, 120):
        planner.plan(night, changed=True)
    assert planner.release().height and not planner.lines(f"order_id = '{order}'")  # pruned

    writable = """
        select from pg_class c join pg_namespace n on n.oid = relnamespace
        where nspname = any(%s) and relkind in ('r', 'v')
            and has_table_privilege(%s, c.oid, 'insert, update, delete, truncate')"""
    assert not site.sql(writable, ["retail", "crossdock", "erp"], "a_erp")
    assert not site.sql(writable, ["retail", "erp"], "a_planner")
    assert not site.sql(writable, ["crossdock", "erp"], "a_loader")
    assert len(site.sql(writable, ["retail", "crossdock", "erp"], "a_exchange")) == 2
    for role, statement in (
        (erp, "select from retail.items"),
        (erp, "select crossdock.close_answer('', '', '', null)"),
        (planner, f"select erp.confirm('{order}', 'I', 1)"),
        (planner, "update crossdock.edits set reason = ''"),
        (courier, "select from crossdock.released_orders"),
        (planner, f"select erp.acknowledge('{order}', 'cancelled')"),
    ):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            role.sql(statement)
