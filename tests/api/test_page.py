"""The page, in headless Chromium, against a controller on simulated switches."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.api.browsing import (
    HTML_HOST,
    HTML_INTENT,
    MBPS,
    Diagram,
    ask_for,
    fabric,
    path_of,
    port_cells,
    rows,
    until,
    wait_answered,
)

SWITCHES = fabric().switches()


def merged_node(client):
    """Of the routing view's nodes, one that stands for the most switches."""
    node = max(client.view("routing")["nodes"], key=lambda node: len(node["members"]))
    assert 1 < len(node["members"]) < len(SWITCHES)
    return node


def tab_to(page, selector):
    for _ in range(40):
        page.keyboard.press("Tab")
        if page.evaluate("selector => document.activeElement.matches(selector)", selector):
            return
    pytest.fail(f"Tab does not reach {selector}")


def test_a_refusal_shows_on_its_bottleneck_and_offers_what_fits(page, client):
    diagram = Diagram(page)
    page.get_by_role("radio", name="Routing").check()
    ask_for(page, "h1", "h3", "5 Mbps", button="Preview")
    wait_answered(page, "#create", "It fits")
    expect(diagram.caption).to_contain_text(re.compile("Preview: h1 → s1 → s[34] → s2 → s5 → h3"))
    ask_for(page, "h1", "h3", "50 Mbps")

    until(lambda: diagram.links(".bottleneck"), {frozenset(("s2", "s5"))})
    expect(diagram.labels("refusal")).to_have_text("at most 19 Mbit/s")
    until(lambda: diagram.covered_by("refusal"), [])
    assert client.intents() == []

    page.get_by_role("button", name="Take 19 Mbit/s instead").click()
    wait_answered(page, "#create", "Reserved")
    expect(rows(page)).to_contain_text(["of 19 Mbit/s"])
    assert [(i["rate_bps"], i["view"]) for i in client.intents()] == [(19 * MBPS, "routing")]
    assert (diagram.links(".bottleneck"), diagram.labels("refusal").count()) == (set(), 0)

    page.get_by_label("New rate").fill("25 Mbps")
    page.get_by_role("button", name="Resize").click()
    wait_answered(page, "#detail", "Take 19 Mbit/s instead")
    until(lambda: diagram.links(".bottleneck"), {frozenset(("s2", "s5"))})
    assert client.intents()[0]["rate_bps"] == 19 * MBPS


def test_pointing_highlights_members_and_paths(page, client):
    diagram, view = Diagram(page), Diagram(page, "#view")
    client.add("h2", "h3", "4Mbps", id="job")
    rows(page).hover()
    diagram.wait_for_path(["h2", "s2", "s5", "h3"])
    view.wait_for_path(["h2", "5 switches", "h3"])

    def shown_and_served():
        (port,) = (port for port in client.view()["ports"] if port["hosts"] == ["h3"])
        text = port_cells(page, "h3").nth(2).inner_text()
        served = [4 * MBPS, port["available_receive_bps"], port["guaranteed_receive_bps"]]
        shown = [float(figure) * MBPS for figure in re.findall(r"[0-9.]+", text)]
        return shown == pytest.approx(served, abs=0.01 * MBPS)

    until(shown_and_served, True)

    view.point_at("5 switches")
    until(lambda: diagram.nodes(".highlighted"), set(SWITCHES))
    page.get_by_role("radio", name="Routing").check()
    expect(view.caption).to_contain_text("routing view")
    members = merged_node(client)["members"]
    view.point_at(f"×{len(members)}")  # noqa: RUF001
    until(lambda: diagram.nodes(".highlighted"), set(members))
    page.mouse.move(0, 0)
    until(lambda: diagram.nodes(".highlighted"), set())


def test_names_with_html_show_as_text(page, client):
    diagram = Diagram(page)
    ask_for(page, HTML_HOST, "<b>nobody", "1 Mbps")
    wait_answered(page, "#create", "<b>nobody")
    assert page.locator("#create b").count() == 0
    page.get_by_label("View to reserve in").select_option("auto")
    ask_for(page, HTML_HOST, "h2", "1 Mbps", HTML_INTENT)
    wait_answered(page, "#create", "Reserved")

    expect(rows(page).locator("td").first).to_have_text(f"{HTML_INTENT} {HTML_HOST} → h2")
    expect(page.locator("#detail-title")).to_have_text(HTML_INTENT)
    assert client.intent(HTML_INTENT)["view"] == "auto"
    expect(page.locator("#detail .rules")).to_contain_text("meter")
    expect(page.locator("#ports")).to_contain_text(HTML_HOST)
    diagram.wait_for_path(path_of(client, HTML_INTENT))
    diagram.point_at(HTML_HOST)
    expect(diagram.caption).to_contain_text(f"Host {HTML_HOST}")
    assert page.locator("main :is(img, [onload], [onerror])").count() == 0

    page.get_by_role("button", name="Delete", exact=True).click()
    page.get_by_role("button", name="Really delete").click()
    expect(rows(page)).to_have_count(0)


def test_everything_works_by_keyboard(page, client):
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
    expect(diagram.caption).to_contain_text(re.compile("Link .*booked"))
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
    members = merged_node(client)["members"]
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
    diagram.wait_for_path(path_of(client, "job"))
    press("Enter")

    tab_to(page, "#detail input")
    page.keyboard.type("12M\n")
    wait_answered(page, "#detail", "Resized")
    expect(rows(page)).to_contain_text(["of 12 Mbit/s"])
    assert client.intent("job")["rate_bps"] == 12 * MBPS
    tab_to(page, "#detail [name=delete]")
    press("Enter")
    expect(page.get_by_role("button", name="Really delete")).to_be_focused()
    assert len(client.intents()) == 1
    press("Enter")
    expect(rows(page)).to_have_count(0)
    assert client.intents() == []


def test_many_intents_are_paged_and_found_with_few_requests(page, client):
    for number in range(60):
        client.add("h1", "h2", "100k", id=f"job-{number}", match={"dscp": number})
    client.add("h3", "h2", "100k", id="far")
    expect(page.locator("#counts")).to_contain_text("61 intents")
    # The counts may be ahead of the bookings, which are read with the topology.
    expect(port_cells(page, "h2").nth(2)).to_have_text(re.compile(r"^6\.1 · "))
    # By the browser's own clock. A stall only widens a gap.
    reads = page.evaluate(
        "performance.getEntriesByName(`${location}v1/topology`).map(r => r.startTime)"
    )
    assert min(later - earlier for earlier, later in zip(reads, reads[1:])) > 240

    expect(rows(page)).to_have_count(50)
    page.get_by_role("button", name="Newer").click()
    expect(rows(page)).to_have_count(11)
    page.get_by_label("Find by").select_option("name")
    page.get_by_label("Find intents").fill("job-7")
    expect(rows(page).locator("td b")).to_have_text(["job-7"])

    # A link lists what it carries, in either direction.
    client.add("h2", "h3", "100k", id="back")
    diagram = Diagram(page)
    diagram.click_link("s2", "s5")
    expect(rows(page).locator("td b")).to_have_text(["far", "back"])

    delete_all = page.get_by_role("button", name="delete all")
    expect(delete_all).to_be_hidden()
    page.keyboard.press("Escape")
    expect(rows(page)).to_have_count(50)
    delete_all.click()
    expect(delete_all).to_have_text("Really delete all")
    assert len(client.intents()) == 62
    delete_all.click()
    expect(rows(page)).to_have_count(0)
    assert client.intents() == []


def test_links_and_switches_are_drained_and_given_capacities(page, client):
    diagram, panel = Diagram(page), page.locator("#fabric-detail")

    def press(button, answer):
        panel.get_by_role("button", name=button, exact=True).click()
        wait_answered(page, "#fabric-detail", answer)

    def narrow_link():
        edges = client.topology()["edges"]
        found = [edge for edge in edges if {edge["source"], edge["target"]} == {"s2", "s5"}]
        return {(edge["capacity_bps"], edge["capacity_source"]) for edge in found}

    far = client.add("h1", "h3", "2Mbps", match={"proto": "tcp"})["id"]
    spine = path_of(client, far)[2]
    diagram.click(spine)
    press("Preview drain", "1 intent would move:h1 → h3, tcp")
    assert (client.drains(), path_of(client, far)[2]) == ([], spine)
    press("Drain", "1 intent moved")
    assert client.drains() == [spine] and spine not in path_of(client, far)
    until(lambda: diagram.nodes(".drained"), {spine})
    press("Put back in use", "back in use")
    assert client.drains() == []
    until(lambda: diagram.nodes(".drained"), set())

    page.get_by_role("radio", name="Links").check()
    row = page.locator("#links tbody tr", has_text=re.compile("s2 . s5"))
    expect(row).to_contain_text("20 Mbit/sfrom the topology file")
    row.click()
    press("Preview drain", "1 intent would be suspended")
    until(lambda: client.intent(far)["state"], "active")
    panel.get_by_label("New capacity").fill("fast")
    press("Set capacity", "fast")
    assert narrow_link() == {(20 * MBPS, "file")}
    # Raising a link takes both of its ends.
    panel.get_by_label("New capacity").fill("50 Mbps")
    press("Set capacity", "now 50 Mbit/s")
    until(narrow_link, {(50 * MBPS, "api")})
    expect(row).to_contain_text("50 Mbit/sset by hand")
    press("Reset", "forgotten")
    until(narrow_link, {(20 * MBPS, "file")})


def test_unnamed_things_get_readable_names_and_warnings_stand_out(page, client):
    dpid, mac = "0000000000000005", "6a:1f:00:c3:9e:01"
    warnings = ["run `mn --link tc` <i>", "second", "third", "fourth"]

    def as_if_no_file_named_them(route):
        topology = client.topology()
        topology["graph"]["warnings"] = warnings
        for node in topology["nodes"]:
            if node["id"] == "h3":
                node["hosts"] = [{"name": mac, "mac": mac, "addresses": []}]
        text = json.dumps(topology).replace('"s5"', f'"{dpid}"').replace('"h3"', f'"{mac}"')
        route.fulfill(body=text, content_type="application/json")

    page.route("**/v1/topology", as_if_no_file_named_them)
    generated = client.add("h1", "h2", "1Mbps", match={"proto": "udp", "dst_port": 53})["id"]
    until(lambda: Diagram(page).nodes() >= {"dpid 5", "s5-eth1"}, True)
    expect(rows(page).locator("td").first).to_have_text("h1 → h2, udp, dst_port 53")
    rows(page).click()
    expect(page.locator("#detail dl")).to_contain_text(generated)

    shown = page.locator(".notice span:visible")
    expect(shown).to_have_text(["run mn --link tc <i>", "second"])
    page.get_by_text("2 more warnings").click()
    expect(shown).to_have_count(4)


def test_it_fits_a_phone_and_a_refusal_covers_no_node(page, client):
    diagrams = Diagram(page), Diagram(page, "#view")
    client.add("h1", "h2", "1Mbps", id="a-long-name-" * 5)
    ask_for(page, "h2", "h1", "200 Mbps")
    wait_answered(page, "#create", "instead")
    expect(rows(page)).to_have_count(1)
    # Whatever came to lie under the mouse would be highlighted in place of the refusal.
    page.mouse.move(0, 0)
    columns = "getComputedStyle(document.querySelector('main')).gridTemplateColumns.split(' ')"
    for width, wanted in ((1440, 3), (800, 2), (320, 1)):
        page.set_viewport_size({"width": width, "height": 700})
        until(lambda: len(page.evaluate(columns)), wanted)
        for diagram in diagrams:
            expect(diagram.labels("refusal")).to_be_visible()
        # The diagrams follow their frames within two animation frames.
        page.evaluate("new Promise(r => requestAnimationFrame(() => requestAnimationFrame(r)))")
        until(lambda: [diagram.covered_by("refusal") for diagram in diagrams], [[], []])

    sticking_out = """() => [...document.querySelectorAll("body *")]
        .filter((part) => part.getBoundingClientRect().right > 320.5).map((part) => part.tagName)"""
    until(lambda: page.evaluate(sticking_out), [])
    rows(page).click()
    expect(page.get_by_role("button", name="Close")).to_be_in_viewport()
    until(lambda: page.evaluate(sticking_out), [])
    page.get_by_role("radio", name="Links").check()
    page.locator("#links tbody tr").first.click()
    expect(page.get_by_role("button", name="Drain", exact=True)).to_be_in_viewport()
    until(lambda: page.evaluate(sticking_out), [])


def test_a_row_that_changes_while_it_is_pressed_is_chosen(page, client):
    client.add("h1", "h2", "1Mbps", id="job")
    rows(page).get_by_text("job").hover()
    page.mouse.down()
    client.change("job", "2Mbps")
    client.add("h2", "h1", "1Mbps")
    expect(rows(page)).to_have_count(2)
    page.mouse.up()
    expect(page.locator("#detail-title")).to_have_text("job")
    expect(rows(page).first).to_contain_text("of 2 Mbit/s")
