"""What real ERPs do to orders. Each case runs through SQL and through a folder."""

import tempfile

import polars as pl
import psycopg
import pytest

from crossdock_core import CrossdockError
from crossdock_core.desk.exchange import exchange
from crossdock_core.desk.operations import status
from support.chains import counts, day, tiny
from support.nights import night, transfers
from support.site import assert_same_nights, messages

AUTO = {"auto_release": True, "horizon_days": 9}


def chain(family_of_b="F"):
    """A purchase of 80 each is released on day 0 and due on day 3. The store lasts until then."""
    items = {"item_id": ["A", "B"], "family": ["F", family_of_b], "supplier_id": "V"}
    return tiny(
        items=items | {"order_cost": 0.877, "unit_cost": [2.0, 3.0]},
        store={"order_cost": 0.438 if family_of_b == "F" else 0.219},
        supplier={"lead_days": 3},
        demand={"item_id": ["A", "B"], "store_id": "S", "annual_demand": 3650},
        stock=counts(item="A", S=30, W=0) + counts(item="B", S=30, W=0),
    )


def listed(reference, quantity=80, due=3, item="A"):
    row = {"location_id": "W", "item_id": item, "quantity": quantity, "due_date": day(due)}
    return {"open_orders": [row | {"reference": reference}]}


def shipped(site, item, first, last):
    rows = site.flow("transfer", f"item_id = '{item}'")
    return sum(units for number, units in rows if first <= number <= last)


@pytest.fixture(params=["sql", "files"])
def erp(request, site, tmp_path):
    """Gives each answer twice."""

    def answer(function, order_id, **values):
        for again in range(2):
            if request.param == "sql":
                names = ", ".join(f"{name} => %s" for name in values)
                site.sql(f"select erp.{function}(%s, {names})", order_id, *values.values())
            else:
                (tmp_path / "in").mkdir(exist_ok=True)
                pl.DataFrame([values | {"order_id": order_id}]).write_csv(
                    tmp_path / f"in/{again}.csv"
                )
                assert not exchange(site.settings(), tmp_path).set_aside

    return answer


@pytest.fixture
def ordered(site):
    site.load(chain()).plan(**AUTO)
    assert site.flow("purchase", "status = 'released'") == [(0, 80), (0, 80)]
    return site.order_id("purchase", 0)


@pytest.mark.parametrize("planned_meanwhile", [False, True])
def test_once_one_line_has_a_receipt_the_others_have_not_arrived(
    site, erp, ordered, planned_meanwhile
):
    if planned_meanwhile:
        site.plan(4)
    erp("receive", ordered, item_id="A", quantity=80, received_on=day(3))
    outcome = site.plan(4, changed=True)
    assert shipped(site, "A", 4, 4) and not shipped(site, "B", 4, 4)
    assert "80 units were due" in messages(outcome)
    assert status(site.settings())["attention"].filter(what="late line")["worth"].item() == 240
    erp("receive", ordered, item_id="B", quantity=80, received_on=day(4))
    site.plan(4, changed=True)
    assert shipped(site, "B", 4, 4) and site.flow("purchase", "status = 'planned'")[0][0] == 8


def test_with_expected_receipts_nothing_arrives_without_one(site, erp, ordered):
    expected = {"receipts": "expected", "forecast": "average"}
    for number in (4, 5):
        assert "have not been received" in messages(site.plan(number, **expected))
        assert not shipped(site, "A", number, number)
    erp("receive", ordered, item_id="A", quantity=80, received_on=day(3))
    site.plan(5, changed=True, **expected)
    assert shipped(site, "A", 5, 5) and not shipped(site, "B", 5, 5)
    site.plan(40, **expected)
    assert shipped(site, "A", 40, 40) and not shipped(site, "B", 40, 42)


def test_an_order_still_listed_after_its_day_has_not_arrived_until_its_row_goes(site, erp, ordered):
    erp("acknowledge", ordered, status="accepted", erp_reference="PO-1")
    outcome = site.load(listed("PO-1")).plan(4, forecast="average")
    assert not shipped(site, "A", 4, 4) and "The ERP calls it PO-1" in messages(outcome)
    site.load({"stock": counts(day(5), "A", S=0, W=0)}).plan(5)
    assert not shipped(site, "A", 5, 5)
    site.sql("truncate retail.open_orders")
    site.plan(6)
    assert shipped(site, "A", 6, 10) == 50 and site.flow("purchase", "item_id = 'A'")[1] == (8, 50)
    site.load({"stock": counts(day(6), "A", S=0, W=80)}).plan(6)  # a count does not double it
    assert site.flow("purchase", "item_id = 'A'")[1] == (8, 50)


def test_a_row_with_another_quantity_wins_also_after_it_has_gone(site, ordered):
    assert "Lists 50 units" in messages(site.load(listed(ordered, 50)).plan(1, forecast="average"))
    site.sql("truncate retail.open_orders")
    site.plan(4)
    assert shipped(site, "A", 4, 10) == 50


def test_solve_reads_the_rows_of_our_orders_as_the_database_does(site):
    order_id = night(chain()).purchase_order_lines["order_id"][0]
    gone = {"open_orders": pl.DataFrame(listed("")["open_orders"]).clear()}
    changes = {0: chain(), 1: listed(order_id, 50), 4: {}, 5: gone, 7: {}}
    assert_same_nights(site, [(n, tables, {"horizon_days": 9}) for n, tables in changes.items()])
    assert transfers(night(chain() | listed(order_id), 4, night(chain())), item_id="A")[0][0] == 5


@pytest.mark.parametrize("how", ["listed", "confirmed"])
def test_a_line_that_the_buyer_adds_is_not_bought_again(site, erp, how):
    site.load(chain("G")).plan()
    order_id = site.value(
        "select min(order_id) from erp.purchase_orders where group_id = 'W/F' and order_date = %s",
        day(0),
    )
    site.release(order_id)
    erp("acknowledge", order_id, status="accepted", erp_reference="PO-1")
    if how == "listed":
        site.load(listed("PO-1", 500, item="B"))
    else:
        erp("confirm", order_id, item_id="B", quantity=500)
    site.plan(changed=True)
    assert not site.flow("purchase", "item_id = 'B'") and shipped(site, "B", 3, 12) == 100


def test_a_number_that_the_erp_uses_twice_hides_no_order(site, erp, ordered):
    site.release(transfer := site.order_id("transfer", 3))
    erp("acknowledge", transfer, status="accepted", erp_reference="2")
    site.load(listed("2", 500, due=5)).plan(1)
    assert site.flow("purchase", "item_id = 'A'") == [(0, 80)]


def test_what_we_ordered_stays_beside_what_was_confirmed_and_received(site, erp, ordered):
    site.sql("update retail.items set unit_cost = 9")
    before = site.value("select changed_at from erp.purchase_orders where order_id = %s", ordered)
    erp("confirm", ordered, item_id="A", quantity=30)
    erp("confirm", ordered, item_id="B", quantity=80, due_date=day(6))
    site.plan(1, forecast="average")
    assert (shipped(site, "A", 3, 10), shipped(site, "B", 3, 5), shipped(site, "B", 6, 10)) == (
        30,
        0,
        50,
    )
    erp("receive", ordered, item_id="A", quantity=30, received_on=day(3))
    erp("confirm", ordered, item_id="B", quantity=0)
    assert site.sql(
        "select item_id, quantity, unit_cost, value, confirmed_quantity, received_quantity "
        "from erp.purchase_order_lines where order_id = %s order by 1",
        ordered,
    ) == [("A", 80, 2, 160, 30, 30), ("B", 80, 3, 240, 0, None)]
    assert site.sql(
        "select status, value, changed_at > %s, released_at = %s from erp.purchase_orders where "
        "order_id = %s",
        *(before, before, ordered),
    ) == [("received", 400, True, True)]


def test_allocations_follow_what_arrived_and_when(site, erp, ordered):
    def allocated():
        return dict(
            site.sql(
                "select item_id, sum(quantity) from erp.allocations where purchase_order_id = %s "
                "group by 1",
                ordered,
            )
        )

    site.release(through=3)
    erp("acknowledge", ordered, status="accepted", due_date=day(4))
    assert allocated() == {"A": 20, "B": 20}
    erp("receive", ordered, item_id="A", quantity=12, received_on=day(4))
    assert allocated() == {"A": 12}


def test_a_whole_receipt_as_planned_asks_for_no_new_plan(site, ordered):
    site.sql(
        "select erp.receive(order_id, item_id, 80, %s) from erp.purchase_order_lines where "
        "order_id = %s",
        day(3),
        ordered,
    )
    assert not site.sql("select from crossdock.changes")


def test_a_confirmation_that_makes_no_sense_is_refused(site, ordered):
    for arguments in (
        "'A', -1",
        "'A', 'NaN'",
        "null, 1",
        f"'A', 1, '{day(-1)}'",
        "'A', 1, 'infinity'",
    ):
        with pytest.raises(psycopg.errors.RaiseException):
            site.sql(f"select erp.confirm('{ordered}', {arguments})")


def test_status_names_an_order_that_the_erp_has_not_answered(site, erp, ordered):
    def named():
        return (
            status(site.settings())["attention"]
            .filter(what="unanswered order")["order_id"]
            .to_list()
        )

    assert named() == []
    site.plan(1)
    assert named() == [ordered]
    erp("acknowledge", ordered, status="accepted")
    assert named() == []


def test_a_plan_without_a_horizon_does_not_make_stale_orders_releasable(site):
    site.load(chain()).plan()
    site.load({"stock": counts(item="A", W=5000)}).plan(horizon_days=0)
    with pytest.raises(CrossdockError, match="with a horizon"):
        site.release()
    site.plan(changed=True)
    assert site.release().height


def test_each_order_is_written_once_wherever_the_exchange_is_cut_off(
    site, ordered, tmp_path, monkeypatch
):
    def cut_off(*_):
        raise OSError(28, "No space left on device")

    for step in ("os.fsync", "pathlib.Path.replace"):
        with monkeypatch.context() as patch, pytest.raises(CrossdockError, match="No space"):
            patch.setattr(step, cut_off)
            exchange(site.settings(), tmp_path)
        assert not list((tmp_path / "out").iterdir())
    assert exchange(site.settings(), tmp_path).written == [ordered]
    [file] = (tmp_path / "out").iterdir()
    assert pl.read_csv(file).select("item_id", "quantity", "value").rows() == [
        ("A", 80, 160),
        ("B", 80, 240),
    ]
    file.unlink()
    assert exchange(site.settings(), tmp_path).written == []


def test_a_whole_order_that_is_called_received_is_asked_for_its_lines(site, ordered, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.csv").write_text(f"order_id,status\n{ordered},received\n")
    assert "item_id and its quantity" in exchange(site.settings(), tmp_path).set_aside["a.csv"]


def test_a_bad_file_is_set_aside_whole_and_an_old_one_is_not_applied_again(site, ordered, tmp_path):
    def give(**files):
        (tmp_path / "in").mkdir(exist_ok=True)
        for name, rows in files.items():
            (tmp_path / f"in/{name}.csv").write_text(f"order_id;item_id;quantity\n{rows}\n")
        return exchange(site.settings(), tmp_path)

    result = give(
        a=f"{ordered};B;5\nX;A;1",
        b=f"{ordered};A;lots",
        c=f"{ordered};A;60",
        receipts=f"{ordered};A;1",
    )
    assert result.applied == ["c.csv"] and "line 2, quantity: 'lots'" in result.set_aside["b.csv"]
    assert (
        tmp_path / "failed/a.csv.reason.txt"
    ).read_text() == "a.csv, line 3: There is no order X.\n"
    give(d=f"{ordered};A;70")
    assert give(c=f"{ordered};A;60").repeated == ["c.csv"]
    assert site.sql("select item_id, quantity from crossdock.confirmations") == [("A", 70)]


def test_a_share_that_has_gone_is_refused_and_a_lost_file_is_sent_again(site, ordered, tmp_path):
    share = tmp_path / "share"
    exchange(site.settings(), share)
    content = (file := share / "out" / f"{ordered}.csv").read_bytes()
    file.unlink()
    away = share.rename(tmp_path / "away")
    with pytest.raises(CrossdockError, match="mount it"):
        exchange(site.settings(), share, [ordered])
    away.rename(share)
    assert exchange(site.settings(), share, [ordered]).written == [ordered]
    assert file.read_bytes() == content
    site.sql("select erp.acknowledge(%s, 'accepted')", ordered)
    with pytest.raises(CrossdockError, match="cannot be sent again"):
        exchange(site.settings(), share, [ordered])


def test_files_that_are_unfinished_or_growing_wait_and_done_may_be_elsewhere(
    site, ordered, tmp_path, monkeypatch
):
    exchange(site.settings(), tmp_path)
    for name in ("a.csv.TMP", "b.partial", "c.csv"):
        (file := tmp_path / "in" / name).write_text("order_id,status\n")
    with monkeypatch.context() as patch:
        patch.setattr(
            "time.sleep", lambda _: file.write_text(f"order_id,status\n{ordered},accepted\n")
        )
        assert not exchange(site.settings(), tmp_path).applied
    with tempfile.TemporaryDirectory(dir="/dev/shm") as other_disk:
        (tmp_path / "done").rmdir()
        (tmp_path / "done").symlink_to(other_disk)
        assert exchange(site.settings(), tmp_path).applied == ["c.csv"]
        assert (tmp_path / "done/c.csv").is_file() and not file.exists()
