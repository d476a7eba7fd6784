"""What must hold whenever the soak's fabric has settled. Each check raises AssertionError."""

import re
import time
from collections import Counter

import networkx

from ryu_vswitch.errors import Refused
from ryu_vswitch.lab import LabError, wait_for
from tests.lab import tables
from tests.lab.soak_frames import check_frames
from tests.lab.soak_packets import check_packets, check_paths
from tests.lab.soak_routers import lay_routes, target_of
from tests.lab.soak_slices import booked_by_slices, check_slices
from tests.lab.soak_steps import DEFAULTS, random_path

BOOKABLE_PERCENT = 95
_LOOKS = 3


def settle_and_check(soak):
    """Judge one still picture. Only a fabric that changed meanwhile earns another look."""
    for look in range(_LOOKS):
        version = settle(soak)
        while lay_routes(soak, soak.client.intents()):
            version = settle(soak)
        try:
            check_all(soak)
            break
        except AssertionError as error:
            if look == _LOOKS - 1 or soak.client.topology()["graph"]["version"] == version:
                raise
            soak.note(f"the fabric changed during a check: {error}"[:600])
            soak.tally["checks begun again"] += 1
    soak.wiped.clear()
    soak.tally["checks"] += 1


def settle(soak, timeout=120):
    """Wait until the controller sees the fabric as it is, and rests. Returns its version."""
    lab, client = soak.lab, soak.client
    links = soak.working_links()
    hosts = {link.source for link in links.values()} & set(lab.hosts)
    time.sleep(max(0, soak.lapsed_by - time.time()))
    lacking = []

    def rests():
        if not client.health()["settled"]:
            lacking[:] = ["it is not settled"]
            return None
        topology = client.topology()
        nodes = topology["nodes"]
        seen = {host["name"] for node in nodes for host in node.get("hosts", ())}
        seen |= {node["id"] for node in nodes if node.get("connected")}
        seen |= {edge["id"] for edge in topology["edges"]}
        lacking[:] = sorted(seen ^ {*links, *hosts, *set(lab.switches) - soak.off})
        if soak.wiped and not lacking:
            # It cannot know of every wipe before its next audit.
            lacking[:] = tables.differences(tables.desired(lab), tables.installed(lab, soak.wiped))
            reasons = [str(each["reason"]) for each in (*client.intents(), *client.slices())]
            lacking.extend(reason for reason in reasons if "refused" in reason)
            time.sleep(1 if lacking else 0)
        # The rules with which a sample is looked into go by themselves.
        if not lacking and soak.routers:
            lacking[:] = tables.watching(lab)
        return not lacking and client.health()["settled"] and topology["graph"]["version"]

    try:
        version = wait_for(rests, "the controller to settle", timeout, 0.2)
    except LabError as error:
        raise AssertionError(f"{error}: {lacking[:10]}") from None
    lab.appctl("revalidator/wait")
    return version


def check_all(soak):
    lab, intents, records = soak.lab, soak.client.intents(), tables.stored(soak.lab)
    check_acknowledged(soak, intents, records)
    check_bookings(soak, intents)
    check_suspended(soak, intents)
    installed = tables.installed(lab)
    check_tables(lab, records, installed)
    check_paths(lab, intents, records, installed)
    soak.tally["flows probed"] += check_packets(lab, intents, records)
    check_frames(soak, intents, records)
    check_slices(soak, intents, records)
    check_views(soak)
    check_refusal(soak, intents)
    check_log(soak)
    soak.tally.update(f"seen {intent['state']}" for intent in intents)
    starts = [[path["links"][0] for path in intent["paths"]] for intent in intents]
    soak.tally["seen split"] += sum(len(set(links)) < len(links) for links in starts)
    soak.tally["seen routed"] += sum(bool(target_of(i) and i["paths"]) for i in intents)
    soak.tally["seen protected"] += sum(bool(i["backup_paths"]) for i in intents)


def check_acknowledged(soak, intents, records):
    """Just what was acknowledged is there, as it was asked for, in the API and in the store."""
    for where, ids in (("API", {i["id"] for i in intents}), ("store", records.get("intent", {}))):
        lost, extra = soak.acknowledged.keys() - ids, ids - soak.acknowledged.keys()
        assert not lost, f"acknowledged, but lost from the {where}: {sorted(lost)}"
        assert not extra, f"refused, deleted or lapsed, but in the {where}: {sorted(extra)}"
    for intent in intents:
        asked = {**DEFAULTS, **soak.acknowledged[intent["id"]]}
        assert {name: intent[name] for name in asked} == asked, f"not as acknowledged: {intent}"
    assert set(soak.client.drains()) == soak.drained


def check_bookings(soak, intents):
    """Summed from the paths, against the capacities that the soak itself knows."""
    for intent in intents:
        legs = 0 if intent["state"] == "suspended" else 1 + intent["bidirectional"]
        legs *= 2 if target_of(intent) else 1
        placed = sum(path["rate_bps"] for path in intent["paths"])
        assert placed == legs * intent["rate_bps"], f"its paths do not add up: {intent}"
        for backup in intent["backup_paths"]:
            primary = _primary(intent, backup)["links"][1:-1]
            cables = {*primary, *(soak.network.links[id].reverse for id in primary)}
            assert cables.isdisjoint(backup["links"]), f"its backup is not disjoint: {intent}"
    booked = _booked(soak, intents)
    over = {id: -room for id, room in _room(soak, booked).items() if room < 0}
    assert not over, f"overbooked, in bit/s: {over}"
    ledger = {edge["id"]: edge["booked_bps"] for edge in soak.client.topology()["edges"]}
    assert +Counter(ledger) == booked, "the ledger is not the sum of the paths"


def check_suspended(soak, intents):
    """Nothing is left installing, and nothing waits that a plain path has room for."""
    room = _room(soak, _booked(soak, intents))
    for intent in intents:
        assert intent["state"] != "installing", f"still installing: {intent}"
        if intent["state"] == "active":
            assert intent["reason"] or intent["protected"] == intent["protect"], intent
            continue
        assert intent["reason"], f"suspended without a reason: {intent}"
        if intent["path"] or intent["avoid"] or intent["bidirectional"] or target_of(intent):
            continue
        graph = networkx.DiGraph(
            soak.network.links[id][1:3] for id in room if room[id] >= intent["rate_bps"]
        )
        ends = [intent["src"], intent["dst"]]
        fits = all(end in graph for end in ends) and networkx.has_path(graph, *ends)
        if fits and intent["view"] == "star":
            fits = _within_the_star(soak, intent, _booked(soak, intents))
        # Another intent may have taken its traffic while it was suspended.
        assert not fits or "intent '" in intent["reason"], f"suspended, with room: {intent}"


def _within_the_star(soak, intent, booked):
    ports = {port["port"]: port for port in soak.client.view("star")["ports"]}
    [into], [out] = soak.network.outgoing[intent["src"]], soak.network.incoming[intent["dst"]]
    ends = (into.target_port, "send", into.id), (out.source_port, "receive", out.id)
    return all(
        name in ports and ports[name][f"guaranteed_{way}_bps"] - booked[link] >= intent["rate_bps"]
        for name, way, link in ends
    )


def check_tables(lab, records, installed):
    faults = tables.differences(tables.desired(lab, records), installed)
    assert not faults, "the tables are not as desired:\n" + "\n".join(faults[:10])


def check_views(soak):
    """A batch that takes all that a view shows as available would be admitted."""
    kind = soak.rng.choice(("star", "star", "routing", "bandwidth"))
    check_view(soak, soak.client.view(kind))


def check_view(soak, view):
    batch = (_filling_star if view["kind"] == "star" else _filling_paths)(soak, view)
    try:
        if batch:
            soak.client.add_batch(batch, dry_run=True)
            soak.tally["views filled"] += 1
    except Refused as error:
        raise AssertionError(f"the {view['kind']} view lied: {error}\n{batch}") from None


def check_refusal(soak, intents):
    """A batch whose last intent cannot fit leaves all as it was, as did the dry run before it."""
    hosts = [node["id"] for node in soak.client.topology()["nodes"] if node.get("hosts")]
    pairs = [soak.rng.sample(hosts, 2) for _ in range(3)]
    batch = [soak.request(*pair, 1000, view="bandwidth") for pair in pairs]
    batch[-1].update(rate_bps=100_000_000)
    try:
        soak.client.add_batch(batch)
    except Refused:
        after = soak.client.intents()
        changed = [new for old, new in zip(intents, after) if {**old, "usage": new["usage"]} != new]
        assert len(after) == len(intents) and not changed, f"a refusal changed something: {changed}"
    else:
        raise AssertionError("a rate above the hosts' own was admitted")


def check_log(soak):
    """No crash; and only on a wiped switch may an audit find a fault, or a change be refused."""
    log = soak.lab.controller.log()
    news = log[soak.log_read :]
    assert "Traceback" not in news, news[news.find("Traceback") :][:3000]
    for line, switch in re.findall(r"^((\w+)(?:: repairing| refused) .*)", news, re.M):
        assert switch in soak.wiped, f"nobody touched that switch: {line}"
    soak.log_read = len(log)


def check_nothing_leaked(soak, at_first):
    """With all deleted and mended, all is as `fresh_state` found it before the first step."""
    for what, now in fresh_state(soak).items():
        assert now == at_first[what], f"{what} leaked: {sorted(now ^ at_first[what], key=str)[:10]}"


def fresh_state(soak):
    lab, client = soak.lab, soak.client
    figures = ("available_send_bps", "available_receive_bps")
    return {
        "entries": {
            (switch, *entry)
            for switch, table in tables.installed(lab).items()
            for entry in table.items()
        },
        "records": {(kind, key) for kind, held in tables.stored(lab).items() for key in held},
        "bookings": {(e["id"], e["booked_bps"]) for e in client.topology()["edges"]},
        "figures": {(p["port"], p[name]) for p in client.view()["ports"] for name in figures},
    }


def _primary(intent, backup):
    return next(path for path in intent["paths"] if path["links"][0] == backup["links"][0])


def _booked(soak, intents):
    booked = booked_by_slices(soak)
    for intent in intents:
        for path in intent["paths"]:
            for link in path["links"]:
                booked[link] += path["rate_bps"]
        for backup in intent["backup_paths"]:
            for link in set(backup["links"]) - set(_primary(intent, backup)["links"]):
                booked[link] += backup["rate_bps"]
    return booked


def _room(soak, booked):
    """A link that is broken or drained has no capacity."""
    working, room = soak.working_links(), {}
    for link in soak.network.links.values():
        ports = link.source_port, link.target_port
        capacity = min(soak.capacities.get(port, link.capacity) for port in ports)
        if link.id not in working or soak.drained & {link.source, link.target}:
            capacity = 0
        room[link.id] = capacity * BOOKABLE_PERCENT // 100 - booked[link.id]
    return room


def _filling_star(soak, star):
    ports = [port for port in star["ports"] if port["hosts"]]
    send = {port["port"]: port["available_send_bps"] for port in ports}
    receive = {port["port"]: port["available_receive_bps"] for port in ports}
    pairs = [(a, b) for a in ports for b in ports if a is not b and a["part"] == b["part"]]
    batch = []
    for source, target in soak.rng.sample(pairs, len(pairs)):
        if rate := min(send[source["port"]], receive[target["port"]]):
            send[source["port"]] -= rate
            receive[target["port"]] -= rate
            batch.append(soak.request(source["hosts"][0], target["hosts"][0], rate))
    return batch


def _filling_paths(soak, view):
    left = {edge["id"]: edge["available_bps"] for edge in view["edges"]}
    hosts = [node["id"] for node in view["nodes"] if node["id"] in soak.lab.hosts]
    batch = []
    for _ in range(30):
        src, dst = soak.rng.sample(hosts, 2)
        path = random_path(view, src, dst, soak.rng)
        if path and (rate := min(left[id] for id in path)):
            left.update({id: left[id] - rate for id in path})
            batch.append(soak.request(src, dst, rate, view=view["kind"], path=path))
    return batch
