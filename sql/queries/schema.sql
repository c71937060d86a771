-- name: has_migrations
-- Whether Crossdock has been here.
select to_regclass('crossdock.migrations') is not null;

-- name: schema_version
-- The last migration that was applied.
select coalesce(max(version), 0) from crossdock.migrations;

-- name: lock_migrations
-- Processes that migrate together take turns.
select pg_advisory_xact_lock(1129466699, 1);

-- name: create_migrations
-- The table of applied migrations.
create schema if not exists crossdock;
create table if not exists crossdock.migrations (
    version integer primary key,
    name text not null,
    applied_at timestamptz not null default now()
);

-- name: record_migration
-- Notes a migration as applied.
insert into crossdock.migrations (version, name) values (:version, :name);

-- name: set_up_transaction
-- Undoes a role's defaults that would break a run, as far as this server has them.
-- With the keepalives, a host that dies loses its locks in two minutes, and not in two hours.
select count(set_config(name, value, true)) from (values
    ('DateStyle', 'ISO'), ('extra_float_digits', '1'), ('lock_timeout', '0'),
    ('transaction_timeout', '0'), ('idle_in_transaction_session_timeout', '0'),
    ('tcp_keepalives_idle', '60'), ('tcp_keepalives_interval', '10'), ('tcp_keepalives_count', '6')
) as wanted (name, value)
where current_setting(name, true) is not null;
