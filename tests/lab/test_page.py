"""The page, in headless Chromium, against a controller on real switches."""

import os
import re
import shutil
import time

import pytest
from playwright.sync_api import expect, sync_playwright

from ryu_vswitch.lab import Controller, Lab, Udp, wait_for
from ryu_vswitch.network.model import Kind, Network

MBPS = 10**6
PATIENCE = 15
HTML_HOST = "<img src=x onerror=alert(1)>"
HTML_INTENT = "<svg onload=alert(2)>\"'&amp; #?%"
QUIET_BROWSER = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


def fabric():
    """s1 reaches s2 by s3 or by s4. A narrow link leads on from s2 to s5."""
    network = Network()
    for switch in ("s1", "s2", "s3", "s4", "s5"):
        network.add_node(switch)
    for host, switch in (("h1", "s1"), (HTML_HOST, "s1"), ("h2", "s2"), ("h3", "s5")):
        network.add_node(host, Kind.HOST)
        network.add_duplex(host, switch, 100 * MBPS)
    for leaf in ("s1", "s2"):
        for spine in ("s3", "s4"):
            network.add_duplex(leaf, spine, 100 * MBPS)
    network.add_duplex("s2", "s5", 20 * MBPS)
    return network


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=QUIET_BROWSER)
        yield launched.new_context(viewport={"width": 1440, "height": 900})


@pytest.fixture(scope="module")
def lab(browser):
    with Lab(fabric(), Controller(settings={"stats_interval": 0.5})) as lab:
        yield lab


@pytest.fixture
def page(browser, lab):
    """The page on a fabric with no intents. A script error or a policy violation fails the test."""
    lab.wait_discovered()
    for intent in lab.client.intents():
        lab.client.remove(intent["id"])
    page = browser.new_page()
    page.set_default_timeout(1000 * PATIENCE)
    faults, addresses = [], []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("dialog", lambda dialog: (faults.append(f"alert {dialog.message}"), dialog.dismiss()))
    page.on("console", lambda said: said.type == "error" and faults.append(said.text))
    page.on("request", lambda request: addresses.append(request.url))
    page.goto(lab.url)
    expect(page.locator("#ports tbody tr")).to_have_count(4)
    yield page
    page.close()
    # The browser itself logs each refused request.
    assert [fault for fault in faults if not fault.startswith("Failed to load resource")] == []
    assert [address for address in addresses if not address.startswith(f"{lab.url}/")] == []


class Diagram:
    """A canvas has no elements to find, so this asks Cytoscape what it draws."""

    def __init__(self, page, panel="#fabric"):
        self.page = page
        self.frame = page.locator(f"{panel} .diagram")
        self.caption = page.locator(f"{panel} .caption")

    def _ask(self, body, argument=None):
        script = f"(frame, argument) => {{ const cy = frame._cyreg.cy; return {body}; }}"
        return self.frame.evaluate(script, argument)

    def nodes(self, selector="node"):
        return set(self._ask("cy.nodes(argument).map(n => n.data('name'))", selector))

    def links(self, selector):
        ends = "cy.edges(argument).map(e => e.connectedNodes().map(n => n.data('name')))"
        return {frozenset(pair) for pair in self._ask(ends, selector)}

    def positions(self):
        return dict(self._ask("cy.nodes().map(n => [n.data('name'), n.renderedPosition()])"))

    def notes(self):
        return self._ask("cy.nodes('.note').map(n => n.style('label'))")

    def colour(self, *ends):
        joins = "e => e.connectedNodes().every(n => argument.includes(n.data('name')))"
        return self._ask(f"cy.edges().filter({joins}).style('line-color')", ends)

    def painted(self, node):
        """The canvas's pixel on a switch, beside its label."""
        at = self.positions()[node]
        canvas = "frame.querySelector('[data-id$=node]').getContext('2d')"
        return self._ask(f"[...{canvas}.getImageData(argument.x - 14, argument.y, 1, 1).data]", at)

    def point_at(self, node):
        self.frame.hover(position=self.positions()[node])

    def click(self, node):
        self.frame.click(position=self.positions()[node])

    def wait_for_path(self, nodes):
        wanted = set(nodes), {frozenset(hop) for hop in zip(nodes, nodes[1:])}
        until(lambda: (self.nodes(".highlighted"), self.links(".highlighted")), wanted)


def until(read, wanted):
    """Wait for a value. On failure pytest shows how the last one differed."""
    try:
        wait_for(lambda: read() == wanted, timeout=PATIENCE, interval=0.05)
    finally:
        assert read() == wanted


def ask_for(page, src, dst, rate, name="", button="Reserve"):
    form = page.locator("#create")
    for label, text in (("From", src), ("To", dst), ("Rate", rate), ("Name", name)):
        form.get_by_label(label, exact=True).fill(text)
    form.get_by_role("button", name=button).click()


def wait_answered(page, panel, words):
    """An event may put a change in the table before the request that made it is answered."""
    expect(page.locator(f"{panel} .result")).to_contain_text(words)


def path_of(lab, id):
    (path,) = lab.client.intent(id)["paths"]
    return path["nodes"]


def merged_node(lab):
    """Of the routing view's nodes, one that stands for the most switches."""
    node = max(lab.client.view("routing")["nodes"], key=lambda node: len(node["members"]))
    assert 1 < len(node["members"]) < len(lab.switches)
    return node


def rows(page):
    return page.locator("#intents tbody tr")


def port_cells(page, host):
    return page.locator("#ports tbody tr", has_text=re.compile(f"^{host} ")).locator("td")


def tab_to(page, selector):
    for _ in range(40):
        page.keyboard.press("Tab")
        if page.evaluate("selector => document.activeElement.matches(selector)", selector):
            return
    pytest.fail(f"Tab does not reach {selector}")


def test_an_intent_is_created_and_its_path_moves_when_a_link_is_cut(page, lab):
    diagram = Diagram(page)
    diagram.click("h1")
    diagram.click("h2")
    page.locator("#create").get_by_label("Rate").fill("30 Mbps")
    page.get_by_role("button", name="Reserve").click()

    wait_answered(page, "#create", "Reserved")
    expect(rows(page)).to_contain_text(["h1 → h2"])
    (intent,) = lab.client.intents()
    assert (intent["rate_bps"], intent["state"]) == (30 * MBPS, "active")
    spine = path_of(lab, intent["id"])[2]
    (other,) = {"s3", "s4"} - {spine}
    diagram.wait_for_path(["h1", "s1", spine, "s2", "h2"])
    until(lambda: diagram.painted(spine) == diagram.painted("s1") != diagram.painted(other), True)
    lit = diagram.links(".highlighted")

    # With the light off, the links of the path have the colour of their booking.
    page.keyboard.press("Escape")
    until(lambda: (diagram.links(".highlighted"), diagram.links("[bookedShare > 0]")), (set(), lit))
    assert diagram.colour("s1", spine) != diagram.colour("s1", other) == diagram.colour("s2", "s5")
    rows(page).click()
    before = diagram.positions()

    lab.link_down("s1", spine)
    try:
        diagram.wait_for_path(["h1", "s1", other, "s2", "h2"])
        expect(diagram.caption).to_contain_text(f"h1 → s1 → {other} → s2 → h2")
        until(lambda: diagram.links(".down"), {frozenset(("s1", spine))})
        assert diagram.positions() == before
    finally:
        lab.link_up("s1", spine)
    until(lambda: diagram.links(".down"), set())
    assert diagram.positions() == before


def test_a_refusal_shows_on_its_bottleneck_and_offers_what_fits(page, lab):
    diagram = Diagram(page)
    page.get_by_role("radio", name="Routing").check()
    ask_for(page, "h1", "h3", "5 Mbps", button="Preview")
    wait_answered(page, "#create", "It fits")
    expect(diagram.caption).to_contain_text(re.compile("Preview: h1 → s1 → s[34] → s2 → s5 → h3"))
    ask_for(page, "h1", "h3", "50 Mbps")

    until(lambda: diagram.links(".bottleneck"), {frozenset(("s2", "s5"))})
    assert diagram.notes() == ["at most 19 Mbit/s"]
    assert lab.client.intents() == []

    page.get_by_role("button", name="Take 19 Mbit/s instead").click()
    wait_answered(page, "#create", "Reserved")
    expect(rows(page)).to_contain_text(["of 19 Mbit/s"])
    assert [(i["rate_bps"], i["view"]) for i in lab.client.intents()] == [(19 * MBPS, "routing")]
    assert (diagram.links(".bottleneck"), diagram.notes()) == (set(), [])

    page.get_by_label("New rate").fill("25 Mbps")
    page.get_by_role("button", name="Resize").click()
    until(lambda: diagram.links(".bottleneck"), {frozenset(("s2", "s5"))})
    assert lab.client.intents()[0]["rate_bps"] == 19 * MBPS


def test_pointing_lights_up_members_and_paths(page, lab):
    diagram, view = Diagram(page), Diagram(page, "#view")
    lab.client.add("h2", "h3", "4Mbps", id="job")
    rows(page).hover()
    diagram.wait_for_path(["h2", "s2", "s5", "h3"])
    view.wait_for_path(["h2", "5 switches", "h3"])

    def shown_and_served():
        (port,) = (port for port in lab.client.view()["ports"] if port["hosts"] == ["h3"])
        text = port_cells(page, "h3").nth(2).inner_text()
        served = [4 * MBPS, port["available_receive_bps"], port["guaranteed_receive_bps"]]
        shown = [float(figure) * MBPS for figure in re.findall(r"[0-9.]+", text)]
        return shown == pytest.approx(served, abs=0.01 * MBPS)

    until(shown_and_served, True)

    view.point_at("5 switches")
    until(lambda: diagram.nodes(".highlighted"), set(lab.switches))
    page.get_by_role("radio", name="Routing").check()
    expect(view.caption).to_contain_text("routing view")
    members = merged_node(lab)["members"]
    view.point_at(f"×{len(members)}")  # noqa: RUF001
    until(lambda: diagram.nodes(".highlighted"), set(members))
    page.mouse.move(0, 0)
    until(lambda: diagram.nodes(".highlighted"), set())


def test_the_chart_shows_measured_against_reserved_rate(page, lab):
    lab.client.add("h1", "h2", "8Mbps")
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

    assert measured_share_of_reserved() == 0
    with lab.traffic(Udp("h1", "h2", "4Mbps")):
        wait_for(lambda: 0.4 < measured_share_of_reserved() < 0.6, "half the rate", PATIENCE, 0.1)
        expect(page.locator("#detail .figures")).to_contain_text(
            re.compile(r"measured [34][.0-9]* Mbit/s.*reserved 8 Mbit/s")
        )


def test_names_with_html_show_as_text(page, lab):
    diagram = Diagram(page)
    ask_for(page, HTML_HOST, "<b>nobody", "1 Mbps")
    wait_answered(page, "#create", "<b>nobody")
    assert page.locator("main b").count() == 0
    ask_for(page, HTML_HOST, "h2", "1 Mbps", HTML_INTENT)

    expect(rows(page).locator("td")).to_contain_text([HTML_INTENT, f"{HTML_HOST} → h2"])
    expect(page.locator("#detail-title")).to_have_text(HTML_INTENT)
    expect(page.locator("#detail .rules")).to_contain_text("meter")
    expect(page.locator("#ports")).to_contain_text(HTML_HOST)
    diagram.wait_for_path(path_of(lab, HTML_INTENT))
    diagram.point_at(HTML_HOST)
    expect(diagram.caption).to_contain_text(f"Host {HTML_HOST}")
    assert page.locator("main :is(img, [onload], [onerror])").count() == 0

    page.get_by_role("button", name="Delete").click()
    page.get_by_role("button", name="Really delete").click()
    expect(rows(page)).to_have_count(0)


def test_everything_works_by_keyboard(page, lab):
    diagram, view = Diagram(page), Diagram(page, "#view")
    press = page.keyboard.press

    def step_until(key, diagram, node):
        for _ in range(12):
            if diagram.nodes(".cursor") == {node}:
                return
            press(key)
        pytest.fail(f"{key} does not reach {node}")

    tab_to(page, "#fabric .diagram")
    expect(diagram.caption).to_contain_text("Switch s1")
    press("l")
    expect(diagram.caption).to_contain_text(re.compile("Link .*Booked"))
    step_until("ArrowRight", diagram, "s5")
    step_until("n", diagram, "h1")
    press("Enter")
    press("n")
    press("Enter")

    tab_to(page, "#kinds input")
    press("ArrowRight")
    expect(view.caption).to_contain_text("reduced to 1 node in the bandwidth view")
    press("ArrowRight")
    expect(view.caption).to_contain_text("routing view")
    tab_to(page, "#view .diagram")
    members = merged_node(lab)["members"]
    step_until("n", view, f"×{len(members)}")  # noqa: RUF001
    assert diagram.nodes(".highlighted") == set(members)

    tab_to(page, "#create [name=rate]")
    page.keyboard.type("10M")
    press("Tab")
    page.keyboard.type("job\n")
    wait_answered(page, "#create", "Reserved")
    expect(rows(page)).to_contain_text(["h1 → h2"])
    press("Escape")
    until(lambda: diagram.nodes(".highlighted"), set())
    tab_to(page, "#intents tbody tr")
    diagram.wait_for_path(path_of(lab, "job"))
    press("Enter")

    tab_to(page, "#detail input")
    page.keyboard.type("12M\n")
    wait_answered(page, "#detail", "Resized")
    expect(rows(page)).to_contain_text(["of 12 Mbit/s"])
    assert lab.client.intent("job")["rate_bps"] == 12 * MBPS
    tab_to(page, "#detail [name=delete]")
    press("Enter")
    assert len(lab.client.intents()) == 1
    press("Enter")
    expect(rows(page)).to_have_count(0)
    assert lab.client.intents() == []


def test_many_intents_are_paged_and_found_with_few_requests(page, lab):
    reads, started = [], time.monotonic()
    page.on("request", lambda request: reads.append(request.url))
    for number in range(60):
        lab.client.add("h1", "h2", "100k", id=f"job-{number}", match={"dscp": number})
    lab.client.add("h3", "h2", "100k", id="far")
    expect(page.locator("#counts")).to_contain_text("61 intents")
    # The counts may be ahead of the bookings, which are read with the topology.
    expect(port_cells(page, "h2").nth(2)).to_have_text(re.compile(r"^6\.1 · "))
    most = 2 + 4 * (time.monotonic() - started)
    assert 0 < sum(url.endswith("/topology") for url in reads) <= most

    expect(rows(page)).to_have_count(50)
    page.get_by_role("button", name="Newer").click()
    expect(rows(page)).to_have_count(11)
    page.get_by_label("Find by").select_option("name")
    page.get_by_label("Find intents").fill("job-7")
    expect(rows(page).locator("td:first-child")).to_have_text(["job-7"])

    # A link lists what it carries, in either direction.
    lab.client.add("h2", "h3", "100k", id="back")
    diagram = Diagram(page)
    at = diagram.positions()
    diagram.frame.click(position={axis: (at["s2"][axis] + at["s5"][axis]) / 2 for axis in "xy"})
    expect(rows(page).locator("td:first-child")).to_have_text(["far", "back"])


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

    try:
        lab.controller.kill()
        expect(connection).to_contain_text("unreachable")
        lab.controller.start()
        expect(dialog).to_contain_text("needs a token")
        enter("wrong")
        expect(dialog).to_contain_text("did not accept")
        enter("may-read")
        expect(connection).to_have_text("Live")

        ask_for(page, "h2", "h1", "2 Mbps", "new")
        expect(dialog).to_contain_text("read-only")
        enter("may-write")
        page.get_by_role("button", name="Reserve").click()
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
