-- Changes are noted under session_replication_role = replica too, which some loading tools set.
do $$
declare
    each record;
begin
    for each in
        select t.tgrelid::regclass as relation, t.tgname from pg_trigger t
        join pg_proc f on f.oid = t.tgfoid
        where f.pronamespace = 'crossdock'::regnamespace and t.tgenabled = 'O'
            and t.tgname ~ '^(note|revise)_'
    loop
        execute format('alter table %s enable always trigger %I', each.relation, each.tgname);
    end loop;
end $$;
