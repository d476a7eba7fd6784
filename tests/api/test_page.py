"""The page, in headless Chromium, against a controller on simulated switches."""

import json
import re
import time

import pytest
from playwright.sync_api import expect

from ryu_vswitch.client import Client
from ryu_vswitch.network import save_network
from tests.api.browsing import (
    HTML_HOST,
    HTML_INTENT,
    MBPS,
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
from tests.api.served import serving

SWITCHES = fabric().switches()


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def served(browser, tmp_path_factory):
    file = tmp_path_factory.mktemp("page") / "fabric.json"
    save_network(fabric(), file)
    with serving(str(file)) as served:
        yield served


@pytest.fixture
def client(served):
    served.clear()
    return Client(served.url)


@pytest.fixture
def page(browser, served, client):
    with opened(browser, served.url) as page:
        yield page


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
    assert diagram.covered_by("refusal") == []
    assert client.intents() == []

    page.get_by_role("button", name="Take 19 Mbit/s instead").click()
    wait_answered(page, "#create", "Reserved")
    expect(rows(page)).to_contain_text(["of 19 Mbit/s"])
    assert [(i["rate_bps"], i["view"]) for i in client.intents()] == [(19 * MBPS, "routing")]
    assert (diagram.links(".bottleneck"), diagram.labels("refusal").count()) == (set(), 0)

    page.get_by_label("New rate").fill("25 Mbps")
    page.get_by_role("button", name="Resize").click()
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
    assert len(client.intents()) == 1
    press("Enter")
    expect(rows(page)).to_have_count(0)
    assert client.intents() == []


def test_many_intents_are_paged_and_found_with_few_requests(page, client):
    reads, started = [], time.monotonic()
    page.on("request", lambda request: reads.append(request.url))
    for number in range(60):
        client.add("h1", "h2", "100k", id=f"job-{number}", match={"dscp": number})
    client.add("h3", "h2", "100k", id="far")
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
    expect(rows(page).locator("td b")).to_have_text(["job-7"])

    # A link lists what it carries, in either direction.
    client.add("h2", "h3", "100k", id="back")
    diagram = Diagram(page)
    diagram.click_link("s2", "s5")
    expect(rows(page).locator("td b")).to_have_text(["far", "back"])

    delete_all = page.get_by_role("button", name="delete all")
    expect(delete_all).to_be_hidden()
    page.keyboard.press("Escape")
    delete_all.click()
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

    page.get_by_role("radio", name="Links").check()
    row = page.locator("#links tbody tr", has_text=re.compile("s2 . s5"))
    expect(row).to_contain_text("20 Mbit/sfrom the topology file")
    row.click()
    press("Preview drain", "1 intent would be suspended")
    assert client.intent(far)["state"] == "active"
    panel.get_by_label("New capacity").fill("fast")
    press("Set capacity", "fast")
    assert narrow_link() == {(20 * MBPS, "file")}
    # Raising a link takes both of its ends.
    panel.get_by_label("New capacity").fill("50 Mbps")
    press("Set capacity", "now 50 Mbit/s")
    assert narrow_link() == {(50 * MBPS, "api")}
    expect(row).to_contain_text("50 Mbit/sset by hand")
    press("Reset", "forgotten")
    assert narrow_link() == {(20 * MBPS, "file")}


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
    for width in (1440, 800, 320):
        page.set_viewport_size({"width": width, "height": 700})
        for diagram in diagrams:
            expect(diagram.labels("refusal")).to_be_visible()
        # The diagrams follow their frames within two animation frames.
        page.evaluate("new Promise(r => requestAnimationFrame(() => requestAnimationFrame(r)))")
        assert [diagram.covered_by("refusal") for diagram in diagrams] == [[], []]

    sticking_out = """() => [...document.querySelectorAll("body *")]
        .filter((part) => part.getBoundingClientRect().right > 320.5).map((part) => part.tagName)"""
    assert page.evaluate(sticking_out) == []
    rows(page).click()
    expect(page.get_by_role("button", name="Close")).to_be_in_viewport()
    assert page.evaluate(sticking_out) == []
    page.get_by_role("radio", name="Links").check()
    page.locator("#links tbody tr").first.click()
    expect(page.get_by_role("button", name="Drain", exact=True)).to_be_in_viewport()
    assert page.evaluate(sticking_out) == []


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
    start = 60 * (int(time.time()) // 60 + 60)
    client.add("h2", "h3", "15Mbps", id="show", view="auto", start=start, end=start + 1800)

    def typed(seconds):
        return time.strftime("%Y-%m-%dT%H:%M", time.localtime(seconds))

    page.get_by_text("More options").click()
    page.get_by_label("Start", exact=True).fill(typed(start + 600))
    page.get_by_label("End", exact=True).fill(typed(start + 1200))
    page.get_by_role("radio", name="Routing").check()
    ask_for(page, "h1", "h3", "10 Mbps")
    page.get_by_role("button", name=re.compile("Start at .* instead")).click()
    wait_answered(page, "#create", "Reserved")
    expect(page.locator("#detail .state")).to_have_text("scheduled")
    page.get_by_text("Change the window").click()
    page.get_by_label("New end").fill(typed(start + 3600))
    page.get_by_role("button", name="Change", exact=True).click()
    wait_answered(page, "#detail", "is booked from")
    assert [(i["start"], i["end"]) for i in client.intents()][1] == (start + 1800, start + 3600)

    page.get_by_role("radio", name="Links").check()
    page.locator("#links tbody tr", has_text=re.compile("s2 . s5")).click()
    there = page.locator("#timeline .ways > div", has_text="s2 → s5")
    expect(there).to_contain_text("4 Mbit/s free throughout")
    expect(there.locator("li")).to_contain_text(["show · 15 Mbit/s · from", "h1 → h3 · 10 Mbit/s"])
    heights = [float(bar.get_attribute("height")) for bar in there.locator("rect.booked").all()]
    assert heights == pytest.approx([0, 100 * 15 / 19, 100 * 10 / 19, 0])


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
    until(lambda: drawn(".star .cable"), ["7M", "7M"])
    for words in ("Delete", "Really delete"):
        detail.get_by_role("button", name=words).click()
    expect(detail).to_be_hidden()
    assert client.slices() == []
