-- Least-privilege roles. Run this as the tables' owner, after `crossdock init` and again after
-- each upgrade. Then give each login one of them, for example:
--     create role erp_user login password '...' in role crossdock_erp;
-- It is one statement, so it works whole or changes nothing. It names every object, since the
-- schemas retail and erp may hold yours too.
do $$
declare
    name text;
    inputs constant text := 'retail.warehouses, retail.stores, retail.items, retail.suppliers, '
        'retail.demand, retail.sales, retail.stock, retail.open_orders, retail.closures, '
        'retail.stockouts, retail.promotions, retail.events, retail.forecasts, retail.assortment, '
        'retail.deliveries, retail.lots, retail.offers, retail.item_codes';
    orders constant text := 'erp.purchase_orders, erp.transfer_orders, erp.purchase_order_lines, '
        'erp.transfer_order_lines, erp.allocations, erp.receipts';
begin
    foreach name in array
        array['crossdock_planner', 'crossdock_loader', 'crossdock_erp', 'crossdock_exchange']
    loop
        if to_regrole(name) is null then
            begin
                execute format('create role %I nologin', name);
            exception when insufficient_privilege then
                raise exception 'Nothing was granted: % may not create the role %.', current_user, name
                    using hint = format('Have an administrator run: create role %I nologin;', name);
            end;
        end if;
    end loop;
    foreach name in array array['retail', 'crossdock', 'erp'] loop
        if not has_schema_privilege(name, 'usage with grant option') then
            raise exception 'Nothing was granted: % may not grant usage on schema %.', current_user, name
                using hint = 'Run this as its owner, or have the owner grant usage with grant option.';
        end if;
    end loop;

    -- The planner plans, edits, releases and accepts. Of the inputs it can change only
    -- stock, by a count, and it cannot change the schema.
    grant usage on schema retail, crossdock, erp to crossdock_planner;
    grant select on all tables in schema crossdock to crossdock_planner;
    execute format('grant select on %s, %s to crossdock_planner', inputs, orders);
    grant insert, delete on
        crossdock.run_log, crossdock.run_groups, crossdock.findings, crossdock.staged_batches,
        crossdock.policies, crossdock.item_schedules, crossdock.store_schedules,
        crossdock.order_plans, crossdock.planned_orders, crossdock.released_orders,
        crossdock.ordered_items, crossdock.shortages, crossdock.projections,
        crossdock.projection_files, crossdock.changes, crossdock.acceptances, crossdock.learnt,
        crossdock.listings, crossdock.excess, crossdock.count_requests, crossdock.pruned_lines,
        crossdock.supplier_performance, crossdock.catalogue, crossdock.staged_results,
        crossdock.member_weeks, crossdock.group_weeks, crossdock.superseded_orders
        to crossdock_planner;
    grant update on crossdock.run_log, crossdock.order_plans, crossdock.acceptances, crossdock.pruned,
        crossdock.member_weeks, crossdock.group_weeks
        to crossdock_planner;
    grant insert on crossdock.item_packs, crossdock.edits to crossdock_planner;
    grant update (ended_by, ended_at) on crossdock.edits to crossdock_planner;
    grant delete on crossdock.corrections to crossdock_planner;
    grant execute on function crossdock.movements, crossdock.expected_lines, crossdock.lines
        to crossdock_planner;

    -- The loader fills the inputs, by SQL or by `crossdock load`, and may announce a change.
    grant usage on schema retail, crossdock to crossdock_loader;
    execute format('grant select, insert, update, delete, truncate on %s to crossdock_loader', inputs);
    grant select on crossdock.migrations to crossdock_loader;
    grant select, insert (table_name, column_names, is_whole, written) on crossdock.last_load
        to crossdock_loader;
    grant select, insert (table_name, content) on crossdock.replaced_rows to crossdock_loader;
    grant execute on function crossdock.forget_load to crossdock_loader;
    execute format('grant temporary on database %I to crossdock_loader', current_database());
    if not has_database_privilege('crossdock_loader', current_database(), 'temporary') then
        raise exception 'Nothing was granted: `load --append` needs temporary tables.'
            using hint = 'Have the owner of the database grant temporary on it to crossdock_loader.';
    end if;
    grant insert (source, item_ids) on crossdock.changes to crossdock_loader;

    -- The ERP reads orders and answers them. `crossdock exchange` does the same, and keeps a record.
    grant usage on schema erp to crossdock_erp, crossdock_exchange;
    execute format('grant select on %s to crossdock_erp, crossdock_exchange', orders);
    grant execute on function
        erp.acknowledge(text, text, text, date),
        erp.confirm(text, text, double precision, date),
        erp.receive(text, text, double precision, date)
        to crossdock_erp, crossdock_exchange;
    grant execute on function erp.count to crossdock_planner, crossdock_erp, crossdock_exchange;
    grant usage on schema crossdock to crossdock_exchange;
    grant select on crossdock.migrations, crossdock.count_sheet to crossdock_exchange;
    grant select, insert on crossdock.exchanged_orders, crossdock.exchanged_files
        to crossdock_exchange;
end $$;
