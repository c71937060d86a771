-- Stock that no planned demand will use. A row stands as long as its item's projected stock does.
create table crossdock.excess (
    run_id bigint not null,
    warehouse_id text not null,
    location_id text not null,
    item_id text not null,
    quantity double precision not null,
    value double precision not null,
    reason text not null
);

alter table crossdock.excess replica identity full;

create view crossdock.current_excess as
select e.location_id, e.item_id, e.quantity, e.value, e.reason
from crossdock.excess e
join crossdock.published_runs using (run_id)
join crossdock.projections using (run_id, item_id, warehouse_id);

-- Its one row has the last day on which a pruned order moved stock. No older count can be rolled
-- forward. Earlier versions pruned orders no later than the runs of the same days.
create table crossdock.pruned (last_date date);
alter table crossdock.pruned replica identity full;
insert into crossdock.pruned
select case when min(run_id) > 1 then min(plan_date) - 1 end from crossdock.run_log;
