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
