-- What `load --undo` needs of the last load, with a row for each of its tables.
create table crossdock.last_load (
    table_name text primary key,
    column_names text[] not null,  -- those that the table had then
    is_whole boolean not null,  -- whether the load replaced every row
    written bigint not null,
    -- The `xmin` of the rows that it wrote, until something else writes them.
    transaction_id xid not null default pg_current_xact_id()::xid
);

-- The rows that it replaced, as row literals of `column_names`, so an input may gain columns.
create table crossdock.replaced_rows (table_name text not null, content text not null);
alter table crossdock.replaced_rows replica identity full;

-- It runs with its owner's rights, so a loader needs none to delete in this schema.
create function crossdock.forget_load() returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
    delete from crossdock.last_load;
    begin
        -- Truncating is quicker, but a load must not wait for a backup to end.
        lock table crossdock.replaced_rows nowait;
        truncate crossdock.replaced_rows;
    exception when lock_not_available then
        delete from crossdock.replaced_rows;
    end;
end $$;
revoke all on function crossdock.forget_load from public;
