"""What people do in Tryton that a connector must survive. "Ours" is the last purchase from V1."""

from datetime import timedelta
from decimal import Decimal

from proteus import Model, Wizard
from work import add_line, find, new, one, site

replies_to_lose = []


def lose_a_reply(today):
    replies_to_lose.append(True)


def ours():
    return find("purchase.purchase", ("party.code", "=", "V1"))[-1]


def prices(today):
    return [
        [p.currency.code, line.product.code, line.quantity, line.unit.name, float(line.unit_price)]
        for p in find("purchase.purchase")
        for line in p.lines
    ]


def agree_terms(today):
    """V1 has a price for A, and sells B by the half dozen. V2 sells in yen."""
    euro, yen = (
        one("currency.currency", "code", "EUR"),
        new("currency.currency", name="Yen", code="JPY"),
    )
    for currency, rate in ((euro, 1), (yen, 160)):
        new(
            "currency.currency.rate",
            currency=currency,
            rate=Decimal(rate),
            date=today - timedelta(9),
        )
    (far := one("party.party", "code", "V2")).supplier_currency = yen
    far.save()
    terms = Model.get("purchase.product_supplier")(
        template=one("product.template", "code", "A"), party=one("party.party", "code", "V1")
    )
    terms.prices.new(quantity=0, unit_price=Decimal("1.9"))
    terms.save()
    category = one("product.uom", "name", "Unit").category
    six = new(
        "product.uom", name="Six", symbol="6", category=category, factor=6, rounding=1, digits=0
    )
    (template := one("product.template", "code", "B")).purchase_uom = six
    template.save()


def meddle(today):
    """The buyer adds freight and a return, confirms, and types over the reference."""
    unit = one("product.uom", "name", "Unit")
    freight = new(
        "product.template", name="Freight", default_uom=unit, type="service", purchasable=True
    )
    (purchase := ours()).click("draft")
    line = purchase.lines.new(product=freight.products[0])
    line.quantity, line.unit_price = 1, Decimal(9)
    add_line(purchase, "A", -10, today)
    purchase.reference = "their no. 7"
    confirm(today, purchase)


def confirm(today, purchase=None):
    purchase = purchase or ours()
    if purchase.state == "draft":
        purchase.click("quote")
    purchase.click("confirm")


def receive_all(today):
    """The clerk dates it before the order."""
    purchase = ours()
    shipment = Model.get("stock.shipment.in")(
        supplier=purchase.party, warehouse=site("W"), effective_date=today - timedelta(3)
    )
    for line in purchase.lines:
        for each in line.moves if line.quantity > 0 else ():
            if each.state == "draft":
                shipment.incoming_moves.append(Model.get("stock.move")(each.id))
    shipment.click("receive")


def cancel_the_receipt(today):
    find("stock.shipment.in")[-1].click("cancel")


def recreate_the_moves(today):
    wizard = Wizard("purchase.handle.shipment.exception", [ours()])
    wizard.form.recreate_moves.extend(wizard.form.recreate_moves.find())
    wizard.execute("handle")


def cancel_ours(today):
    ours().click("cancel")


def revive_ours(today):
    ours().click("draft")
    confirm(today)


def move_ours_to_a_store(today):
    (purchase := ours()).click("draft")
    purchase.warehouse = site("S")
    confirm(today, purchase)


def receive_onto_a_shelf(today):
    shipment = find("stock.shipment.internal", ("to_location", "=", site("T").storage_location.id))[
        0
    ]
    shelf = new("stock.location", name="Shelf", type="storage", parent=site("T").storage_location)
    shipment.effective_start_date = today
    for step in ("assign_force", "pack", "ship"):
        shipment.click(step)
    for each in shipment.incoming_moves:
        each.to_location = shelf
    shipment.effective_date = today
    shipment.click("do")
    return shipment.reference


def raise_others(today):
    """Only the internal shipment and the undated purchase are goods on their way."""
    for quantity, steps in (
        (40, ["quote"]),
        (-40, ["quote", "confirm"]),
        (7, ["quote", "confirm"]),
    ):
        purchase = Model.get("purchase.purchase")(
            party=one("party.party", "code", "V2"), warehouse=site("W")
        )
        purchase.purchase_date = today - timedelta(20)
        add_line(purchase, "C", quantity, today - timedelta(10))
        for step in steps:
            purchase.click(step)
    for each in purchase.moves:
        each.planned_date = None
        each.save()
    origin, destination = (site(code).storage_location for code in "WS")
    shipment = Model.get("stock.shipment.internal")(
        from_location=origin, to_location=destination, planned_date=today + timedelta(1)
    )
    each = shipment.moves.new(product=one("product.product", "code", "B"))
    each.quantity, each.from_location, each.to_location = 12, origin, destination
    shipment.click("wait")


def muddle_the_codes(today):
    zone = new("stock.location", name="Twin", type="storage")
    zones = dict.fromkeys(("input_location", "output_location", "storage_location"), zone)
    new("stock.location", name="Twin", code="T", type="warehouse", **zones)


def deactivate_b(today):
    (goods := one("product.product", "code", "B")).active = False
    goods.save()
