import os
import shutil

import polars as pl
import pytest
from playwright.sync_api import sync_playwright

from crossdock_core import CrossdockError
from crossdock_core.db.published import published
from crossdock_core.report.page import write_report
from support.chains import paper, tiny
from support.nights import sales, selling

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


def report(site, pairs=(), **options):
    path = site.folder / "report.html"
    with published(site.settings(), **options) as plan:
        write_report(plan, site.settings(), path, pairs)
    return path


def test_a_browser_shows_hostile_names_as_text_with_no_error_request_or_sideways_scroll(site):
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if not chromium and not os.environ.get("CI"):
        pytest.skip("needs Chromium on the PATH")
    names = ["<script>", "</script>", "<img src=x onerror=alert(1)>", "{{ 7 * 7 }}"]
    site.load(
        paper(family=pl.Series(names * 5), name=pl.Series(names * 5) + " Café")
        | {"suppliers": {"supplier_id": ["V01"], "lead_days": 3}}
    ).plan()
    site.sql("update retail.items set pack_size = 0 where item_id = 'I02'")
    site.sql("update retail.demand set annual_demand = annual_demand * 1.1")
    site.plan(compare=True, share_trucks=False)
    address, troubles = report(site).as_uri(), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        for width in (1200, 360):
            page = browser.new_page(viewport={"width": width, "height": 800})
            for event in ("pageerror", "console", "dialog"):
                page.on(event, lambda what: troubles.append(what))
            page.on(
                "request", lambda request: request.url == address or troubles.append(request.url)
            )
            page.goto(address)
            page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
            text = page.inner_text("body")
            for asked, title in (("i06", "I06 </script> Café"), ("onerror CAFE", "<img src=x")):
                page.fill("#find", asked)
                assert title in page.inner_text("#item b")
            assert page.evaluate("document.documentElement.scrollWidth") == width
            assert [page.locator(tag).count() for tag in ("script", "img", "svg")] == [2, 0, 16]
    assert not troubles
    for shown in ("CW/<script>", "CW/<%2Fscript>", "{{ 7 * 7 }}", "family </script>"):
        assert shown in text
    sections = (
        "This morning",
        "Held group",
        "What will run out",
        "Results",
        "Groups, dearest first",
    )
    assert sorted(sections, key=text.index) == list(sections)
    assert "tailored cycles would save" in text


def test_a_thousand_groups_fit_in_ten_megabytes_and_the_page_says_what_it_leaves_out(site):
    ids = [f"I{n}" for n in range(1000)]
    items = {"item_id": ids, "family": ids, "order_cost": 1}
    site.load(
        tiny(
            items=items, demand={"item_id": ids, "store_id": "S", "annual_demand": range(500, 1500)}
        )
    ).plan()
    path = report(site)
    assert path.stat().st_size < 10_000_000
    assert "all but the 25 dearest of 1,000 groups" in path.read_text()
    assert report(site, groups=["I0"]).read_text().count("<svg") == 5


def test_an_old_run_and_a_plan_with_nothing_but_held_groups_still_have_a_page(site):
    site.load(tiny(item={"pack_size": 0})).plan()
    assert "Held groups" in report(site).read_text()
    for _ in range(2):
        site.load(tiny()).plan()
    assert "A later run has replaced this plan" in report(site, run_id=2).read_text()


def test_sales_and_forecast_are_drawn_for_a_group_and_for_chosen_pairs(site):
    stores = {"store_id": ["S", "<T>"], "order_cost": 1, "holding_cost": 5}
    site.load(
        selling(sales(range(-56, 0)) + sales(range(-56, 0), 2, store="<T>"), stores=stores)
    ).plan()
    assert "I at S" in report(site).read_text()
    page = report(site, [("I", "<T>")]).read_text()
    assert page.count("<svg") == 8 and "Cost against service" in page and "I at &lt;T&gt;" in page
    with pytest.raises(CrossdockError, match="item 'X'"):
        report(site, [("X", "S")])
    with published(site.settings()) as plan:  # the inputs are out of reach
        write_report(
            plan, site.settings(inputs={"items": {"table": "gone"}}), site.folder / "x.html"
        )
    assert (site.folder / "x.html").read_text().count("<svg") == 3
