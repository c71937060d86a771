"""Postgres as companies set it up."""

from datetime import date

import psycopg
import pytest

from crossdock_core import CrossdockError
from crossdock_core.db.connection import Database
from crossdock_core.db.embedded import throwaway_postgres
from crossdock_core.db.inputs.snapshot import Databases, Snapshot
from crossdock_core.db.migrate import migrate
from crossdock_core.db.published import published
from crossdock_core.db.queries import compiled
from crossdock_core.errors import TransientError
from crossdock_core.inputs.settings import load_settings
from crossdock_core.inputs.source import Scope
from crossdock_core.inputs.tables import DEMAND, SALES
from support.chains import ROOT, save, tiny
from support.site import Site

ROLES = (ROOT / "deployments/roles.sql").read_text()


def as_role(site, name):
    return Site(site.url.replace("crossdock@", f"{name}@"), site.folder)


def test_a_companys_own_objects_in_our_schemas_are_left_alone(new_site):
    site = new_site("template0")
    site.sql("create schema erp; create schema retail; create table retail.wages (x int)")
    site.sql("create table erp.ledger (x int); create function erp.own() returns int return 1")
    migrate(Database(site.url))
    site.sql(ROLES)
    assert site.sql(
        "select proname::text from pg_proc where pronamespace = 'erp'::regnamespace "
        "and has_function_privilege('public', oid, 'execute')"
    ) == [("own",)]
    assert (
        site.sql("select relacl from pg_class where relname in ('wages', 'ledger')")
        == [(None,)] * 2
    )


@pytest.mark.parametrize("encoding", ["LATIN1", "WIN1252", "SQL_ASCII"])
def test_a_database_in_another_encoding_plans_names_with_accents(new_site, encoding):
    site = new_site(f"template0 encoding '{encoding}' locale_provider libc locale 'C'")
    site.url += "&client_encoding=UTF8"
    plain = Site(site.url.removesuffix("&client_encoding=UTF8"), site.folder)
    demand = {"item_id": ["Käse"], "store_id": "S", "annual_demand": 3650}
    plain.load(tiny(item={"item_id": "Käse", "family": "Süß"}, demand=demand))
    outcome = plain.plan(auto_release=True, inputs={"demand": {"table": "retail.demand"}})
    assert outcome.having("planned") == ["W/Süß"] and site.lines()[0][1] == "Käse"


def test_a_roles_defaults_and_a_publication_of_all_tables_break_nothing(site):
    site.sql("create publication everything for all tables; create role fussy login superuser")
    for setting in (
        "datestyle = 'SQL, DMY'",
        "lock_timeout = '1ms'",
        "transaction_timeout = '150ms'",
    ):
        site.sql(f"alter role fussy set {setting}")
    fussy = as_role(site, "fussy").load(tiny()).load(tiny(), append=True)
    for night in (0, 60):
        assert fussy.plan(night).status == "published"
    assert fussy.release().height


def test_a_dead_host_loses_its_lock_within_minutes(site):
    shown = "select name, source from pg_settings where name like 'tcp_keepalives%'"
    with Database(site.url).transaction() as transaction:
        assert {source for _, source in transaction.script(shown)} == {"session"}


@pytest.mark.parametrize(
    "value", ["1 / (n - 90000)", "(case when n > 90000 then 'snapshot' else '1' end)::int"]
)
def test_an_error_in_a_mapped_query_is_final_and_names_its_input(site, value):
    query = f"select 'I' || n as item_id, {value} as order_cost from generate_series(1, 99999) n"
    with pytest.raises(CrossdockError, match=r"inputs\.items") as error:
        site.load(tiny()).plan(inputs={"items": {"query": query}})
    assert not isinstance(error.value, TransientError)


def test_roles_work_without_default_rights_or_say_what_is_lacking(new_site):
    site = new_site("template0")
    name = site.value("select current_database()")
    site.sql(f"revoke temporary on database {name} from public")
    site.sql("alter default privileges revoke execute on functions from public")
    migrate(Database(site.url))
    site.sql("create role humble login")
    with pytest.raises(psycopg.errors.RaiseException, match="Nothing was granted"):
        as_role(site, "humble").sql(ROLES)
    site.sql(ROLES)
    site.sql("create role lone_loader login in role crossdock_loader")
    site.sql("create role lone_planner login in role crossdock_planner")
    loader = as_role(site, "lone_loader").load(tiny(), append=True)
    loader.environment["CROSSDOCK_DATABASE_URL"] = loader.url
    assert loader.json("trigger") == {"announced": True}
    for night in (0, 1):
        assert as_role(site, "lone_planner").plan(night, auto_release=True).status == "published"


def test_uuids_use_their_index_and_cet_has_summer_time(site):
    site.sql(
        "create table rates as select gen_random_uuid() as item_id, 'S' as store_id, 1 as "
        "annual_demand from generate_series(1, 5000)"
    )
    site.sql("create index on rates (item_id); analyze rates")
    sale = (
        "select 'I' as item_id, 'S' as store_id, timestamptz '2026-07-01 22:30Z' as sale_date, 1 "
        "as quantity"
    )
    settings = site.settings(inputs={"demand": {"table": "rates"}, "sales": {"query": sale}})
    scope = Scope([site.value("select min(item_id::text) from rates"), "no uuid"])
    with Snapshot(settings.inputs, "CET").open(Databases.of(settings)) as source:
        assert source.read(SALES)["sale_date"].item() == date(2026, 7, 2)
        assert source.read(DEMAND, scope).height == 1
        assert "Index" in str(
            site.sql("explain " + compiled(source.relation(DEMAND).rows(scope).element))
        )


def test_every_batch_reads_the_same_one_of_several_source_hosts(site, postgres):
    with throwaway_postgres() as other:
        source = (
            f"host={postgres.sockets},{other.sockets} user=crossdock dbname=postgres "
            "load_balance_hosts=random"
        )
        ids = list("ABCDEFGH")
        query = (
            "select chr(64 + n) as item_id, 'S' as store_id, 365 as annual_demand from "
            "generate_series(1, 8) n"
        )
        site.load(tiny(items={"item_id": ids, "family": ids, "order_cost": 1}))
        outcome = site.plan(
            source_url=source, inputs={"demand": {"query": query}}, batch_pairs=1, horizon_days=0
        )
    assert len(outcome.having("planned")) == 8


def test_a_run_records_its_settings_file_and_one_that_has_lost_it_refuses(
    site, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (file := tmp_path / "crossdock.toml").touch()
    site.load(tiny()).plan(inputs={"demand": {"table": "retail.demand"}})
    assert site.value("select settings ->> 'config_file' from crossdock.runs") == str(file)
    file.unlink()
    with pytest.raises(CrossdockError, match="CROSSDOCK_CONFIG"):
        site.plan()
    assert site.plan(force=True).status == "published"


def test_the_environment_neither_switches_off_checks_nor_passes_for_a_setting(monkeypatch, site):
    for name in ("DATABASE_PORT", "PREFECT_PORT", "DATABASE_PORT_5432_TCP"):
        monkeypatch.setenv(f"CROSSDOCK_{name}", "tcp://10.0.0.1:5432")
    assert load_settings().prefect_port == 4200
    save(
        tiny(demand={"item_id": ["I"], "store_id": "S", "annual_demand": -548}), site.folder / "in"
    )
    off = {"PANDERA_VALIDATION_ENABLED": "False", "PANDERA_VALIDATION_DEPTH": "SCHEMA_ONLY"}
    assert "Is -548" in site.cli("solve", "in", status=3, **off).stdout


def test_a_family_with_a_slash_is_found_and_help_shows_plain_flags(site):
    site.load(tiny(item={"family": "Fruit/Veg"})).plan()
    with published(site.settings(), groups=["Fruit/Veg"]) as plan:
        assert plan.group_ids == ["W/Fruit%2FVeg"]
    assert "<bool>" not in site.cli("plan", "--help").stdout
