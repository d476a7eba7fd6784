"""The page, in headless Chromium, where it takes real switches and real traffic."""

import re

import pytest
from playwright.sync_api import expect

from ryu_vswitch.client import Client
from ryu_vswitch.lab import Controller, Lab, Udp, wait_for
from tests.api.browsing import (
    MBPS,
    PATIENCE,
    Diagram,
    ask_for,
    chromium,
    fabric,
    opened,
    path_of,
    port_cells,
    rows,
    until,
    wait_answered,
)

browser = pytest.fixture(chromium, scope="module", name="browser")


@pytest.fixture(scope="module")
def lab(browser):
    with Lab(fabric(), Controller(settings={"stats_interval": 0.5})) as lab:
        yield lab


@pytest.fixture
def page(browser, lab):
    """The page on a fabric with no intents."""
    lab.wait_discovered()
    for intent in lab.client.intents():
        lab.client.remove(intent["id"])
    with opened(browser, lab.url) as page:
        yield page


def test_an_intent_is_created_and_its_path_moves_when_a_link_is_cut(page, lab):
    diagram = Diagram(page)
    diagram.click("h1")
    diagram.click("h2")
    page.locator("#create").get_by_label("Rate", exact=True).fill("30 Mbps")
    page.get_by_role("button", name="Reserve").click()

    wait_answered(page, "#create", "Reserved")
    expect(rows(page)).to_contain_text(["h1 → h2"])
    (intent,) = lab.client.intents()
    assert intent["rate_bps"] == 30 * MBPS
    until(lambda: lab.client.intent(intent["id"])["state"], "active")
    spine = path_of(lab.client, intent["id"])[2]
    (other,) = {"s3", "s4"} - {spine}
    diagram.wait_for_path(["h1", "s1", spine, "s2", "h2"])
    until(lambda: diagram.painted(spine) == diagram.painted("s1") != diagram.painted(other), True)
    on_path = diagram.links(".highlighted")

    # With nothing highlighted, the links of the path have the colour of their booking.
    page.keyboard.press("Escape")
    until(
        lambda: (diagram.links(".highlighted"), diagram.links("[bookedShare > 0]")),
        (set(), on_path),
    )
    booked, idle, also_idle = (
        diagram.style("line-color", *ends) for ends in (("s1", spine), ("s1", other), ("s2", "s5"))
    )
    assert booked != idle == also_idle
    rows(page).click()
    before = diagram.positions()

    lab.link_down("s1", spine)
    try:
        diagram.wait_for_path(["h1", "s1", other, "s2", "h2"])
        expect(diagram.caption).to_contain_text(f"h1 → s1 → {other} → s2 → h2")
        until(lambda: diagram.links(".down"), {frozenset(("s1", spine))})
        until(diagram.positions, before)
    finally:
        lab.link_up("s1", spine)
    until(lambda: diagram.links(".down"), set())
    until(diagram.positions, before)


def test_measured_rate_and_load_show_beside_what_is_booked(page, lab):
    diagram = Diagram(page)
    spine = path_of(lab.client, lab.client.add("h1", "h2", "8Mbps")["id"])[2]
    rows(page).click()

    def measured_share_of_reserved():
        """How high the measured line ends, with the floor at 0 and the reserved line at 1."""
        floor, measured, reserved = page.locator(".chart").evaluate(
            """chart => ["grid", "measured", "reserved"].map((kind) => {
                const line = chart.querySelector(`.${kind}`);
                return line.getPointAtLength(line.getTotalLength()).y;
            })"""
        )
        return (floor - measured) / (floor - reserved)

    def width():
        return float(diagram.style("width", "s2", "s5").removesuffix("px"))

    until(measured_share_of_reserved, 0)
    idle_width = width()
    with lab.traffic(Udp("h1", "h2", "4Mbps"), Udp("h3", "h2", "10Mbps")):
        wait_for(lambda: 0.4 < measured_share_of_reserved() < 0.6, "half the rate", PATIENCE, 0.1)
        expect(page.locator("#detail .figures")).to_contain_text(
            re.compile(r"measured [34][.0-9]* Mbit/s.*reserved 8 Mbit/s")
        )
        # No event announces a load, and unreserved traffic counts too.
        page.keyboard.press("Escape")
        page.mouse.move(0, 0)
        for figures in (r"(3\.[6-9]|4|4\.[1-4])/8M", r"(9|9\.\d|10|11)M/0"):
            label = diagram.labels("load").filter(has_text=re.compile(f"^.{figures}$"))
            expect(label.first).to_be_visible()
        until(lambda: width() > 2 * idle_width, True)
        diagram.click_link("s1", spine)
        expect(page.locator("#fabric-detail .directions")).to_contain_text(
            re.compile(rf"s1 → {spine} load / booked[34][.0-9]* / 8 Mbit/s")
        )


def test_the_page_outlives_a_restart_and_asks_for_a_token(page, lab, tmp_path):
    lab.client.add("h1", "h2", "1Mbps", id="kept")
    settings = lab.controller.settings
    plain = dict(settings)
    for setting, token in ("api_token_file", "may-write"), ("api_read_token_file", "may-read"):
        settings[setting] = tmp_path / setting
        settings[setting].write_text(token)
    connection, dialog = page.locator("#connection"), page.get_by_role("dialog")

    def enter(token):
        dialog.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")

    def readiness():
        with Client(lab.url, "may-read") as client:
            health = client.health()
        return health["ready"], health["links"]

    links = lab.client.health()["links"]
    try:
        lab.controller.kill()
        expect(connection).to_contain_text("unreachable")
        lab.controller.start()
        expect(dialog).to_contain_text("needs a token")
        enter("wrong")
        expect(dialog).to_contain_text("did not accept")
        enter("may-read")
        # The page says "Live" as soon as its stream is open, until it has read the health.
        until(readiness, (True, links))
        expect(connection).to_have_text("Live")

        ask_for(page, "h2", "h1", "2 Mbps", "new")
        expect(dialog).to_contain_text("read-only")
        enter("may-write")
        page.get_by_role("button", name="Reserve").click()
        wait_answered(page, "#create", "Reserved")
        expect(rows(page)).to_contain_text(["kept", "new"])
        # Bookings come only by events, so the stream is open again too.
        expect(port_cells(page, "h2").nth(1)).to_have_text(re.compile("^2 · "))
        page.reload()
        expect(rows(page)).to_contain_text(["kept", "new"])
        expect(dialog).to_be_hidden()
    finally:
        lab.controller.kill()
        lab.controller.settings = plain
        lab.controller.start(wait=False)
