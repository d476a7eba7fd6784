"""The page's forms: windows, slices, and presses that come before the last one is answered."""

import re

import pytest
from playwright.sync_api import expect

from tests.api.browsing import (
    HTML_INTENT,
    MBPS,
    Diagram,
    ask_for,
    port_cells,
    rows,
    tomorrow,
    typed,
    until,
    wait_answered,
)


def change_window(page, panel, label, seconds):
    box = page.locator(f"{panel} .window")
    if box.get_attribute("open") is None:
        box.get_by_text("Change the window").click()
    box.get_by_label(label).fill(typed(seconds))
    box.get_by_role("button", name="Change").click()
    wait_answered(page, panel, "is booked from")


class HeldChanges:
    """Lets the page's changes reach the controller, and keeps the first answer from the page."""

    def __init__(self, page):
        self.methods, self._first, self._page = [], None, page
        page.route(re.compile("/v1/(intents|slices)"), self._take)

    def _take(self, route):
        if route.request.method != "GET":
            self.methods.append(route.request.method)
            if len(self.methods) == 1:
                self._first = route, route.fetch(timeout=0)
                return
        route.continue_()

    def release(self):
        # Playwright runs `_take` only during a call of its own.
        until(lambda: self._page.evaluate("true") and bool(self._first), True)
        route, response = self._first
        route.fulfill(response=response)


def test_the_form_takes_gateways_and_a_prefix(page, client):
    page.get_by_text("More options").click()
    page.get_by_label("Gateways").fill("h3, h1 > h3")
    page.get_by_label("Destination prefix").fill("10.9.0.0/16")
    ask_for(page, "h1", "h2", "1 Mbps", "routed")
    expect(page.locator("#detail-title")).to_have_text("routed")
    expect(page.get_by_text("h3, h1 → h3")).to_be_visible()
    intent = client.intent("routed")
    assert (intent["gateways"], intent["match"]) == (
        ["h3", ["h1", "h3"]],
        {"dst_ip": "10.9.0.0/16"},
    )


def test_a_window_is_booked_moved_and_seen_on_a_links_timeline(page, client):
    start = tomorrow()
    client.add("h2", "h3", "15Mbps", id="show", view="auto", start=start, end=start + 1800)

    page.get_by_text("More options").click()
    page.get_by_label("Start", exact=True).fill(typed(start + 600))
    page.get_by_label("End", exact=True).fill(typed(start + 1200))
    page.get_by_role("radio", name="Routing").check()
    ask_for(page, "h1", "h3", "10 Mbps")
    page.get_by_role("button", name=re.compile("Start at .* instead")).click()
    wait_answered(page, "#create", "Reserved")
    expect(page.locator("#detail .state")).to_have_text("scheduled")
    change_window(page, "#detail", "New end", start + 3600)
    assert [(i["start"], i["end"]) for i in client.intents()][1] == (start + 1800, start + 3600)

    page.get_by_role("radio", name="Links").check()
    page.locator("#links tbody tr", has_text=re.compile("s2 . s5")).click()
    there = page.locator("#timeline .ways > div", has_text="s2 → s5")
    expect(there).to_contain_text("4 Mbit/s free throughout")
    expect(there.locator("li")).to_contain_text(["show · 15 Mbit/s · from", "h1 → h3 · 10 Mbit/s"])
    bars = there.locator("rect.booked")
    heights = pytest.approx([0, 100 * 15 / 19, 100 * 10 / 19, 0])
    until(lambda: bars.evaluate_all("bars => bars.map(b => +b.getAttribute('height'))"), heights)


def test_a_slice_is_made_drawn_changed_and_deleted(page, client):
    page.get_by_label("Slices", exact=True).check()
    form, detail = page.locator("#create-slice"), page.locator("#slice-detail")
    form.get_by_label("Members").fill("h1, h2=8M:4M")
    Diagram(page).click("h3")
    form.get_by_label("Rate of each").fill("5M")
    form.get_by_label("Name").fill(HTML_INTENT)
    form.get_by_role("button", name="Reserve").click()
    wait_answered(page, "#create-slice", "on 1 tree")

    def drawn(selector):
        return sorted(detail.locator(f"{selector} text").all_text_contents())

    (slice,) = client.slices()
    hops = {frozenset([link["source"], link["target"]]) for link in slice["links"]}
    assert drawn(".star .cable") == ["5M", "5M", "8/4M"]
    assert drawn(".tree .host") == drawn(".star .host") == ["h1", "h2", "h3"]
    assert len(drawn(".tree .cable")) == len(hops)
    until(lambda: Diagram(page).links(".highlighted"), hops)
    expect(page.locator("#slices tbody tr")).to_contain_text(HTML_INTENT)

    detail.get_by_label("Members to change").fill("h3")
    detail.get_by_role("button", name="Leave").click()
    wait_answered(page, "#slice-detail", "Now 2 members")
    detail.get_by_label("Their rate").fill("7M")
    detail.get_by_role("button", name="Set").click()
    wait_answered(page, "#slice-detail", "56 Mbit/s booked")
    assert drawn(".star .cable") == ["7M", "7M"]

    start = tomorrow()
    change_window(page, "#slice-detail", "New start", start)
    change_window(page, "#slice-detail", "New end", start + 600)
    expect(detail.locator(".state")).to_have_text("scheduled")
    assert [(each["start"], each["end"]) for each in client.slices()] == [(start, start + 600)]

    for words in ("Delete", "Really delete"):
        detail.get_by_role("button", name=words).click()
    expect(detail).to_be_hidden()
    assert client.slices() == []


def test_a_delete_waits_its_turn_behind_a_change(page, client):
    client.add_slice(["h1", "h2"], "5Mbps")
    page.get_by_label("Slices", exact=True).check()
    page.locator("#slices tbody tr").click()
    detail, changes = page.locator("#slice-detail"), HeldChanges(page)
    detail.get_by_label("Their rate").fill("7M")
    detail.get_by_role("button", name="Set").click()
    expect(detail.locator(".star .cable text")).to_have_text(["7M", "7M"])
    for words in ("Set", "Delete", "Really delete"):
        detail.get_by_role("button", name=words).click()
    assert changes.methods == ["PATCH"]

    changes.release()
    expect(detail).to_be_hidden()
    assert (changes.methods, client.slices()) == (["PATCH", "DELETE"], [])


def test_a_late_answer_loses_no_press_no_refusal_and_no_typing(page, client):
    changes = HeldChanges(page)
    ask_for(page, "h1", "nobody", "1 Mbps")
    ask_for(page, "h1", "h2", "2 Mbps", "job")
    name = page.locator("#create").get_by_label("Name")
    name.fill("next")

    changes.release()
    wait_answered(page, "#create", re.compile("nobody.*Reserved 2 Mbit/s"))
    expect(name).to_have_value("next")
    assert [(i["id"], i["rate_bps"]) for i in client.intents()] == [("job", 2 * MBPS)]

    # The second half of a double click, after the first has been answered.
    page.get_by_role("button", name="Reserve").dispatch_event("click", {"detail": 2})
    wait_answered(page, "#create", "Reserved 2 Mbit/s")
    expect(rows(page)).to_have_count(1)
    assert changes.methods == ["POST", "POST"]


def test_the_view_is_shown_for_a_window(page, client):
    start, box = tomorrow(), page.locator("#view-window")
    client.add("h2", "h3", "4Mbps", start=start, end=start + 600)

    def show(since, end):
        box.get_by_label("View from").fill(typed(since))
        box.get_by_label("View until").fill(typed(end))
        box.get_by_role("button", name="Show").click()

    def wait_taken(rate):
        """By how much h3 can receive less than it is guaranteed."""

        def taken():
            text = port_cells(page, "h3").nth(2).inner_text()
            _, available, guaranteed = map(float, re.findall("[0-9.]+", text))
            return guaranteed - available

        until(taken, pytest.approx(rate, abs=0.02))

    wait_taken(4)
    box.get_by_text("Available from now on").click()
    show(start + 600, start + 1200)
    expect(box.locator("summary")).to_have_text(re.compile("Available from .*[0-9].* until "))
    wait_taken(0)
    client.add("h2", "h3", "3Mbps", start=start + 900, end=start + 1500)
    wait_taken(3)

    show(start + 600, start)
    expect(box.get_by_role("status")).to_contain_text("after")
    expect(box.locator("summary")).to_have_text("Available from now on")
    wait_taken(4)
    box.get_by_role("button", name="From now on").click()
    expect(box.locator(".result")).to_be_empty()
