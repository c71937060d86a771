-- Least-privilege roles. Run this as the tables' owner, after `crossdock init` and again after
-- each upgrade. Then give each login one of them, for example:
--     create role erp_user login password '...' in role crossdock_erp;
do $$
declare
    name text;
begin
    foreach name in array array['crossdock_planner', 'crossdock_loader', 'crossdock_erp'] loop
        if to_regrole(name) is null then
            execute format('create role %I nologin', name);
        end if;
    end loop;
end $$;

-- The planner plans, releases and accepts. It cannot change an input or the schema.
grant usage on schema retail, crossdock, erp to crossdock_planner;
grant select on all tables in schema retail, crossdock, erp to crossdock_planner;
grant insert, delete on
    crossdock.run_log, crossdock.run_groups, crossdock.findings, crossdock.staged_batches,
    crossdock.policies, crossdock.item_schedules, crossdock.store_schedules,
    crossdock.order_plans, crossdock.planned_orders, crossdock.released_orders,
    crossdock.ordered_items, crossdock.shortages, crossdock.projections,
    crossdock.projection_files, crossdock.changes, crossdock.acceptances, crossdock.learnt
    to crossdock_planner;
grant update on crossdock.run_log, crossdock.order_plans, crossdock.acceptances
    to crossdock_planner;
grant insert on crossdock.item_packs to crossdock_planner;
grant delete on crossdock.corrections to crossdock_planner;

-- The loader fills the inputs, by SQL or by `crossdock load`.
grant usage on schema retail, crossdock to crossdock_loader;
grant select, insert, update, delete, truncate on all tables in schema retail to crossdock_loader;
grant select on crossdock.migrations to crossdock_loader;

-- The ERP reads orders and answers them.
grant usage on schema erp to crossdock_erp;
grant select on all tables in schema erp to crossdock_erp;
grant execute on all functions in schema erp to crossdock_erp;
