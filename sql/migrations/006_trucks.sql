-- Fleets, capacities, minimums and level days.
alter table retail.items add fleet text, add volume double precision;
alter table retail.stores add truck_capacity double precision;
alter table retail.warehouses add daily_capacity double precision;
alter table retail.suppliers add min_order_value double precision;

alter table crossdock.policies add fleet text, add levelling_cost double precision;
alter table crossdock.item_schedules add phase_days bigint;
alter table crossdock.store_schedules add phase_days bigint;

create or replace view crossdock.current_policies as
select p.*
from crossdock.current_groups g
join crossdock.policies p on (p.run_id, p.group_id) = (g.policy_run_id, g.group_id);

create or replace view crossdock.current_item_schedules as
select group_id, p.warehouse_id, p.family, p.region,
    s.item_id, s.supplier_id, s.annual_demand, s.order_size, s.cycle_days, run_id, s.phase_days
from crossdock.current_policies p
join crossdock.item_schedules s using (run_id, group_id);

create or replace view crossdock.current_store_schedules as
select group_id, p.warehouse_id, p.family, p.region,
    s.store_id, s.annual_demand, s.order_size, s.cycle_days, run_id, s.phase_days
from crossdock.current_policies p
join crossdock.store_schedules s using (run_id, group_id);

-- `shipment_id` is null for an order that travels alone. `adjustments` is a JSON list of the packs
-- that a capacity or a minimum added or took away: {"item_id", "packs", "cause"}.
alter table crossdock.planned_orders add shipment_id text, add adjustments text;
alter table crossdock.released_orders add shipment_id text, add adjustments text;

create or replace view crossdock.standing_orders as
select o.*
from crossdock.order_plans p
join crossdock.planned_orders o using (run_id, group_id)
where o.start_date >= p.first_date;

create or replace view crossdock.orders as
select run_id, order_id, kind, group_id, warehouse_id, partner_id, start_date, due_date, attempt,
    covers_until, item_codes, packs, reasons, cut_item_ids, status, erp_reference,
    coalesce(shipment_id, order_id) as shipment_id, adjustments
from crossdock.released_orders
union all
select run_id, order_id, kind, group_id, warehouse_id, partner_id, start_date, due_date, attempt,
    covers_until, item_codes, packs, reasons, cut_item_ids, 'planned', null,
    coalesce(shipment_id, order_id), adjustments
from crossdock.standing_orders;

create or replace view erp.purchase_orders as
select order_id, partner_id as supplier_id, warehouse_id, start_date as order_date, due_date,
    status, group_id, erp_reference, run_id, shipment_id
from crossdock.orders where kind = 'purchase';

create or replace view erp.transfer_orders as
select order_id, warehouse_id, partner_id as store_id, start_date as ship_date, due_date,
    status, group_id, erp_reference, run_id, shipment_id
from crossdock.orders where kind = 'transfer';
