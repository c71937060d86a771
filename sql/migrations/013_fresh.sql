-- Goods that expire.
alter table retail.items add shelf_life_days integer;

create table retail.lots (
    location_id text,
    item_id text,
    expires_on date,
    quantity double precision
);
alter table retail.lots replica identity full;
create index on retail.lots (item_id);

create trigger note_insert after insert on retail.lots referencing new table as new_rows
for each statement execute function crossdock.note_change();
create trigger note_update after update on retail.lots
referencing old table as old_rows new table as new_rows
for each statement execute function crossdock.note_change();
create trigger note_delete after delete on retail.lots referencing old table as old_rows
for each statement execute function crossdock.note_change();
create trigger note_truncate after truncate on retail.lots
for each statement execute function crossdock.note_change();

alter table crossdock.policies add expected_waste_cost double precision;
create or replace view crossdock.current_policies as
select p.*
from crossdock.current_groups g
join crossdock.policies p on (p.run_id, p.group_id) = (g.policy_run_id, g.group_id);
