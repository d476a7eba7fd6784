"""What the page's tests share: a fabric, headless Chromium, and ways to read and work the page."""

import contextlib
import datetime
import os
import re
import shutil
import time

import pytest
from playwright.sync_api import expect, sync_playwright

from ryu_vswitch.lab import LabError, wait_for
from ryu_vswitch.network.model import Kind, Network

MBPS = 10**6
# Only a test that fails waits this long. On a busy machine a process can stall for many seconds.
PATIENCE = 60
# The browser's. Its clocks never change, so no time that a test types is ambiguous.
ZONE_NAME, ZONE = "Asia/Kolkata", datetime.timezone(datetime.timedelta(hours=5, minutes=30))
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


def chromium():
    """The body of a `browser` fixture."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path, args=QUIET_BROWSER)
        yield launched.new_context(viewport={"width": 1440, "height": 900}, timezone_id=ZONE_NAME)


@contextlib.contextmanager
def opened(browser, url):
    """The page at `url`. A script error or a policy violation fails the test."""
    page = browser.new_page()
    page.set_default_timeout(1000 * PATIENCE)
    faults, addresses = [], []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("dialog", lambda dialog: (faults.append(f"alert {dialog.message}"), dialog.dismiss()))
    page.on("console", lambda said: said.type == "error" and faults.append(said.text))
    page.on("request", lambda request: addresses.append(request.url))
    page.goto(url)
    expect(page.locator("#ports tbody tr")).to_have_count(4)
    yield page
    page.unroute_all(behavior="ignoreErrors")
    page.close()
    # The browser itself logs each refused request.
    assert [fault for fault in faults if not fault.startswith("Failed to load resource")] == []
    assert [address for address in addresses if not address.startswith(f"{url}/")] == []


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

    def labels(self, kind):
        return self.frame.locator(f".labels .{kind}")

    def covered_by(self, kind):
        """The nodes that a label overlaps, with their names."""
        # In one step, since the label is built anew whenever it moves.
        frame, box = self._ask(
            "[frame, frame.querySelector(argument)].map(e => e.getBoundingClientRect().toJSON())",
            f".labels .{kind}",
        )
        left, top = box["x"] - frame["x"], box["y"] - frame["y"]
        right, bottom = left + box["width"], top + box["height"]
        assert 0 <= left < right <= frame["width"] and 0 <= top < bottom <= frame["height"]
        boxes = self._ask("cy.nodes().map(n => [n.data('name'), n.renderedBoundingBox()])")
        return [
            name
            for name, at in boxes
            if at["x1"] < right and left < at["x2"] and at["y1"] < bottom and top < at["y2"]
        ]

    def style(self, name, *ends):
        joins = "e => e.connectedNodes().every(n => argument.includes(n.data('name')))"
        return self._ask(f"cy.edges().filter({joins}).style('{name}')", ends)

    def painted(self, node):
        """The canvas's pixel on a switch, beside its label."""
        at = self.positions()[node]
        canvas = "frame.querySelector('[data-id$=node]').getContext('2d')"
        return self._ask(f"[...{canvas}.getImageData(argument.x - 14, argument.y, 1, 1).data]", at)

    def point_at(self, node):
        self.frame.hover(position=self.positions()[node])

    def click(self, node):
        self.frame.click(position=self.positions()[node])

    def click_link(self, *ends):
        first, second = (self.positions()[end] for end in ends)
        self.frame.click(position={axis: (first[axis] + second[axis]) / 2 for axis in "xy"})

    def wait_for_path(self, nodes):
        wanted = set(nodes), {frozenset(hop) for hop in zip(nodes, nodes[1:])}
        until(lambda: (self.nodes(".highlighted"), self.links(".highlighted")), wanted)


def until(read, wanted):
    """Wait for a value. On failure pytest shows how the last one differed."""
    try:
        wait_for(lambda: read() == wanted, timeout=PATIENCE, interval=0.05)
    except LabError:
        assert read() == wanted


def typed(seconds):
    """Whole minutes, for a field that takes a time."""
    return datetime.datetime.fromtimestamp(seconds, ZONE).strftime("%Y-%m-%dT%H:%M")


def tomorrow():
    return 60 * (int(time.time()) // 60) + 86400


def ask_for(page, src, dst, rate, name="", button="Reserve"):
    form = page.locator("#create")
    for label, text in (("From", src), ("To", dst), ("Rate", rate), ("Name", name)):
        form.get_by_label(label, exact=True).fill(text)
    form.get_by_role("button", name=button).click()


def wait_answered(page, panel, words):
    """An event may put a change in the table before the request that made it is answered."""
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    expect(page.locator(f"{panel} .result")).to_contain_text(words)


def path_of(client, id):
    (path,) = client.intent(id)["paths"]
    return path["nodes"]


def rows(page):
    return page.locator("#intents tbody tr")


def port_cells(page, host):
    return page.locator("#ports tbody tr", has_text=re.compile(f"^{host} ")).locator("td")
