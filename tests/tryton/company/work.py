"""A company that works in a real Tryton: its set-up, and a day of its buyer and its warehouse."""

import os
import random
from collections import Counter
from datetime import timedelta
from decimal import Decimal

from proteus import Model, Wizard, config
from trytond.transaction import Transaction

PASSWORD = "s3cret/@word"
ITEMS, STORES, DAILY, OPENING = "ABC", ("S", "T"), 10, 30
rng, done = random.Random(int(os.environ.get("SEED", "0"))), Counter()


def new(model, /, **values):
    record = Model.get(model)(**values)
    record.save()
    return record


def find(model, *domain):
    return Model.get(model).find(list(domain), order=[("id", "ASC")])


def one(model, field, value):
    [record] = find(model, (field, "=", value))
    return record


def site(code):
    [record] = find("stock.location", ("code", "=", code), ("type", "=", "warehouse"))
    return record


def set_up(settings):
    wizard = Wizard("company.company.config")
    wizard.execute("company")
    wizard.form.party = new("party.party", name="Chain")
    wizard.form.currency = new("currency.currency", name="Euro", code="EUR")
    wizard.execute("add")
    settings._context = Model.get("res.user").get_preferences(True, {})
    purchasing = Model.get("purchase.configuration")(1)
    purchasing.purchase_invoice_method = "manual"  # there is no chart of accounts
    purchasing.save()
    for code in ("V1", "V2"):
        new("party.party", name=code, code=code)
    unit = one("product.uom", "name", "Unit")
    for code in ITEMS:
        new(
            "product.template",
            name=code,
            code=code,
            default_uom=unit,
            type="goods",
            purchasable=True,
        )
    (unused := site("WH")).code = None
    unused.save()
    for code in ("W", *STORES):
        zone = new("stock.location", name=code, type="storage")
        zones = dict.fromkeys(("input_location", "output_location", "storage_location"), zone)
        new("stock.location", name=code, code=code, type="warehouse", **zones)
    new(
        "stock.location.lead_time",
        warehouse_from=site("W"),
        warehouse_to=site("T"),
        lead_time=timedelta(1),
    )
    company = one("company.company", "party.name", "Chain")
    login = Model.get("res.user")(name="Crossdock", login="crossdock", password=PASSWORD)
    login.groups.extend(find("res.group", ("name", "in", ["Purchase", "Stock"])))
    login.companies.append(company)
    login.company = company
    login.save()


def stock(today):
    """At the start of the day, counted from the moves."""
    places = {site(code).storage_location.id: code for code in ("W", *STORES)}
    units = {f"{place} {item}": 0 for place in places.values() for item in ITEMS}
    domain = [("state", "=", "done"), ("effective_date", "<", today)]
    fields, context = (
        ["from_location", "to_location", "quantity", "product.code"],
        config.get_config().context,
    )
    for each in Model.get("stock.move").search_read(domain, 0, None, None, fields, context):
        for location, sign in ((each["to_location"], 1), (each["from_location"], -1)):
            if location in places:
                units[f"{places[location]} {each['product.']['code']}"] += sign * each["quantity"]
    return units


def look(today):
    models = ("purchase.purchase", "stock.shipment.internal")
    references = [record.reference for model in models for record in find(model)]
    return {"stock": stock(today), "references": list(filter(None, references)), "done": done}


def move(item, quantity, origin, destination, today):
    product = one("product.product", "code", item)
    record = Model.get("stock.move")(product=product, unit=product.default_uom, quantity=quantity)
    record.from_location, record.to_location, record.effective_date = origin, destination, today
    record.unit_price, record.currency = Decimal(1), record.company.currency
    record.save()
    with Transaction().start(
        config.get_config().database_name, 0
    ):  # no button sells without a shipment
        moves = config.get_config().pool.get("stock.move")
        moves.do([moves(record.id)])


def add_line(purchase, item, quantity, due):
    line = purchase.lines.new(product=one("product.product", "code", item))
    line.quantity, line.unit_price = quantity, Decimal(2)
    line.delivery_date_edit, line.delivery_date_store = True, due


def buy(today):
    """The buyer meddles with each new purchase in turn, and raises one of their own."""
    for purchase in find("purchase.purchase", ("state", "=", "quotation")):
        kinds = ("cut", "add", "redate", "cancel", "drop", "leave")
        done[what := kinds[sum(done[kind] for kind in kinds) % len(kinds)]] += 1
        purchase.click("draft")
        line = rng.choice(list(purchase.lines))
        if what == "cancel":
            purchase.click("cancel")
            continue
        if what == "cut":
            line.quantity = line.quantity // 2 + 1
        elif what == "add":
            add_line(
                purchase,
                rng.choice(sorted(set(ITEMS) - {each.product.code for each in purchase.lines})),
                25,
                line.delivery_date,
            )
        elif what == "redate":
            line.delivery_date_store += timedelta(2)
        elif what == "drop" and len(purchase.lines) > 1:
            purchase.lines.remove(line)
        purchase.click("quote")
        purchase.click("confirm")
    if today.day % 12 == 7:
        purchase = Model.get("purchase.purchase")(
            party=one("party.party", "code", "V2"), warehouse=site("W")
        )
        add_line(purchase, "C", 40, today + timedelta(2))
        purchase.click("quote")
        purchase.click("confirm")
        done["own"] += 1


def receive(today):
    """Of the lines that are due, some come in part and some not at all."""
    is_own = False
    for purchase in find("purchase.purchase", ("state", "=", "processing")):
        for line in [each for each in purchase.moves if each.state == "draft"]:
            if (line.planned_date or today) > today:
                continue
            what = rng.choice(["whole", "whole", "part", "late"]) if purchase.reference else "whole"
            done[what] += 1
            if what != "late":
                shipment = Model.get("stock.shipment.in")(
                    supplier=purchase.party, warehouse=site("W"), effective_date=today
                )
                shipment.incoming_moves.append(line := Model.get("stock.move")(line.id))
                line.quantity = line.quantity // 2 + 1 if what == "part" else line.quantity
                shipment.click("receive")
                is_own |= not purchase.reference
    return is_own


def ship(today):
    """The warehouse ships what it has."""
    there = stock(today + timedelta(1))
    due = ("planned_start_date", "<=", today)
    for shipment in find("stock.shipment.internal", ("state", "=", "waiting"), due):
        for line in shipment.outgoing_moves if shipment.transit_location else shipment.moves:
            quantity = min(line.quantity, there[f"W {line.product.code}"])
            done["short"] += quantity < line.quantity
            line.quantity = quantity
            there[f"W {line.product.code}"] -= quantity
        shipment.effective_start_date = today
        shipment.click("assign_force")
        if shipment.transit_location:
            shipment.click("pack")
            shipment.click("ship")
    on_the_way = ("state", "in", ["assigned", "shipped"]), ("planned_date", "<=", today)
    for shipment in find("stock.shipment.internal", *on_the_way):
        shipment.effective_date = today
        shipment.click("do")


def work(today):
    buy(today)
    is_own = receive(today)
    ship(today)
    customers, there = one("stock.location", "type", "customer"), stock(today + timedelta(1))
    for store in STORES:
        for item in ITEMS:
            if sold := min(DAILY, there[f"{store} {item}"]):
                move(item, sold, site(store).storage_location, customers, today)
    return {"own_order_came": is_own}


def open_shops(today):
    suppliers = one("stock.location", "type", "supplier")
    for store in STORES:
        for item in ITEMS:
            move(item, OPENING, suppliers, site(store).storage_location, today)
    return {}
