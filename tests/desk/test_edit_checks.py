import pytest

from crossdock_core.desk.edits import edit
from crossdock_core.errors import CrossdockError
from support.offers import chain


def test_a_purchase_may_be_whole_cases_of_any_offer_even_of_a_fractional_size(site):
    plain = {"supplier_id": "V", "unit_cost": 9, "case_size": 1}
    bulk = {"supplier_id": "V", "unit_cost": 8, "case_size": 1.1, "min_quantity": 110}
    site.load(chain(plain, bulk, item={"pack_size": 0.1}, on_hand=0)).plan()
    order_id = site.order_id("purchase", 0)
    for quantity in (331, 331.1):  # in floats, 331.1 % 1.1 is almost 1.1
        assert edit(site.settings(), order_id, "I", quantity, None)["quantity"] == quantity
    with pytest.raises(CrossdockError, match="cases of 1,"):
        edit(site.settings(), order_id, "I", 331.5, None)
