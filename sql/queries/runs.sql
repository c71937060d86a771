-- name: lock_planner
-- Runs, loads and releases take turns.
-- Held until the transaction ends, which also works through a transaction pooler.
select pg_advisory_xact_lock(1129466699, 2);

-- name: try_lock_planner
-- The same lock, without waiting.
select pg_try_advisory_xact_lock(1129466699, 2);

-- name: wait_patiently
-- Keeps a role's timeout from ending the wait for the lock.
select set_config('statement_timeout', '0', true);

-- name: published_run
-- The run whose plan stands.
select run_id, plan_date, settings::text, started_at, finished_at
from crossdock.published_runs order by run_id desc limit 1;

-- name: transaction_id
-- Of the transaction that will publish. If it aborts, the run has died.
select pg_current_xact_id()::text;

-- name: close_dead_runs
-- Under the lock, any run that is still running has died.
update crossdock.run_log
set status = 'failed', message = 'The run died before it could finish.'
where status = 'running';

-- name: start_run
-- Records a run, and gives its id.
insert into crossdock.run_log (
    plan_date, status, trigger, settings, version, prefect_run_id, transaction_id
) values (
    :plan_date, 'running', :trigger, cast(:settings as jsonb), :version, :prefect_run_id,
    cast(:transaction_id as xid8)
) returning run_id;

-- name: date_run
-- Sets a run's plan date to the earliest of its warehouses'.
update crossdock.run_log set plan_date = :plan_date where run_id = :run_id;

-- name: finish_run
-- Records how a run ended.
update crossdock.run_log
set status = :status, message = :message, finished_at = clock_timestamp()
where run_id = :run_id and status = 'running';

-- name: published_groups
-- The standing plan's groups, with the fingerprints of their inputs.
select g.group_id, g.outcome, g.plan_date, g.policy_run_id,
    g.master_mark as master_fingerprint, g.data_mark as data_fingerprint,
    p.warehouse_id, p.family, p.region
from crossdock.current_groups g
left join crossdock.policies p on (p.run_id, p.group_id) = (g.policy_run_id, g.group_id);

-- name: previous_groups
-- The standing policies of some groups, with any accepted jump.
-- OFFSET 0 keeps each of these a lookup per group. The statistics know nothing of a new run's id,
-- and would otherwise lead to a loop over all groups for each group.
select g.group_id, p.policy, p.anchor_date, p.annual_demand, p.scheduled_annual_cost,
    a.annual_demand as accepted_demand
from crossdock.current_groups g
join lateral (
    select * from crossdock.policies where (run_id, group_id) = (g.policy_run_id, g.group_id) offset 0
) p on true
left join crossdock.acceptances a on a.group_id = g.group_id
where g.group_id = any(:group_ids);

-- name: previous_items
-- The standing item schedules of some groups.
select g.group_id, s.* from crossdock.current_groups g, lateral (
    select item_id, supplier_id, unit_cost, annual_demand, cycle_days, phase_days
    from crossdock.item_schedules
    where (run_id, group_id) = (g.policy_run_id, g.group_id) offset 0
) s where g.group_id = any(:group_ids);

-- name: previous_stores
-- The standing store schedules of some groups.
select g.group_id, s.* from crossdock.current_groups g, lateral (
    select store_id, annual_demand, cycle_days, phase_days from crossdock.store_schedules
    where (run_id, group_id) = (g.policy_run_id, g.group_id) offset 0
) s where g.group_id = any(:group_ids);

-- name: pending_changes
-- The queued changes that this snapshot sees.
select change_id, source, item_ids from crossdock.changes;

-- name: pending_corrections
-- The corrections that this snapshot sees.
select correction_id from crossdock.corrections;

-- name: claim_batch
-- Affects no row if the batch was written before, by a worker that was then lost.
insert into crossdock.staged_batches values (:run_id, :batch) on conflict do nothing;

-- name: repeat_findings
-- An unchanged group keeps its findings.
insert into crossdock.findings
select :run_id, f.severity, f.group_id, f.table_name, f.row_key, f.column_name, f.message
from crossdock.findings f
join crossdock.run_groups g on (g.run_id, g.group_id) = (:run_id, f.group_id)
where f.run_id = :published_run_id and g.outcome = 'unchanged';

-- name: consume_changes
-- Removes the changes that this run saw, and the acceptances that it used.
with used as (
    delete from crossdock.acceptances a using crossdock.run_groups g
    where (g.run_id, g.group_id) = (:run_id, a.group_id) and g.outcome <> 'held'
)
delete from crossdock.changes where change_id = any(cast(:change_ids as bigint[]));

-- name: sweep_failed_runs
-- Deletes what failed runs had written.
with failed as (
    delete from crossdock.staged_batches b using crossdock.run_log r
    where r.run_id = b.run_id and r.status <> 'running' returning r.run_id, r.status
), ids as (
    select array(select distinct run_id from failed where status = 'failed') as run_ids
), a as (
    delete from crossdock.policies using ids where run_id = any(run_ids)
), b as (
    delete from crossdock.item_schedules using ids where run_id = any(run_ids)
), c as (
    delete from crossdock.store_schedules using ids where run_id = any(run_ids)
), d as (
    delete from crossdock.planned_orders using ids where run_id = any(run_ids)
), e as (
    delete from crossdock.shortages using ids where run_id = any(run_ids)
)
delete from crossdock.projections using ids where run_id = any(run_ids);

-- name: prune_run_groups
-- Deletes old runs' groups and findings.
with old as (
    select run_id from crossdock.run_log
    where run_id < :run_id
        and (plan_date < :before or started_at < now() - make_interval(days => :keep_days))
), a as (
    delete from crossdock.findings where run_id in (select run_id from old)
)
delete from crossdock.run_groups where run_id in (select run_id from old);

-- name: prune_policies
-- Deletes the policies and schedules that no kept run or standing order uses.
with unused as (
    delete from crossdock.policies p
    where not exists (
        select from crossdock.run_groups g
        where (g.policy_run_id, g.group_id) = (p.run_id, p.group_id)
    ) and not exists (
        select from crossdock.order_plans o where (o.run_id, o.group_id) = (p.run_id, p.group_id)
    )
    returning run_id, group_id
), a as (
    delete from crossdock.item_schedules s using unused u
    where (s.run_id, s.group_id) = (u.run_id, u.group_id)
)
delete from crossdock.store_schedules s using unused u
where (s.run_id, s.group_id) = (u.run_id, u.group_id);

-- name: prune_runs
-- Deletes old runs that nothing refers to.
delete from crossdock.run_log r
where run_id < :run_id
    and (plan_date < :before or started_at < now() - make_interval(days => :keep_days))
    and not exists (select from crossdock.policies p where p.run_id = r.run_id)
    and not exists (select from crossdock.projections p where p.run_id = r.run_id);

-- name: announce_change
-- Queues a change that no trigger saw.
insert into crossdock.changes (source, item_ids) values (:source, cast(:item_ids as text[]));

-- name: change_queue
-- How many changes wait, and since when. The fingerprint tells one queue from another.
select count(*) as waiting, coalesce(sum(change_id), 0)::bigint as fingerprint, min(changed_at) as since
from crossdock.changes;

-- name: accept_jumps
-- Lets through the demand that these groups are held for.
insert into crossdock.acceptances
select group_id, jumped_to from crossdock.current_groups
where jumped_to is not null and group_id = any(:group_ids)
on conflict (group_id) do update set annual_demand = excluded.annual_demand
returning group_id, annual_demand;

-- name: recently_died
-- The Prefect runs whose process was killed.
-- A run that failed by itself has an end, and its flow may still be retrying it.
select prefect_run_id from crossdock.runs
where status = 'failed' and finished_at is null and prefect_run_id is not null
    and started_at < now() - interval '1 hour' and started_at > now() - interval '7 days';
