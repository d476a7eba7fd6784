"""The soak's routed intents. Each is to an address of its own, so no other traffic is routed."""

import socket

from ryu_vswitch.lab import wait_for


def let_all_hosts_forward(lab):
    settings = "ipv4.ip_forward=1", "ipv4.conf.all.accept_redirects=0", "ipv6.conf.all.forwarding=1"
    for host in lab.hosts:
        lab.run(host, "sysctl", "-qw", *(f"net.{setting}" for setting in settings))


def routed_match(lab, src, number, ipv6):
    high, low = divmod(number % 60_000, 250)
    target = f"fd76:73::200:{number % 60_000 + 1:x}" if ipv6 else f"10.200.{high}.{low + 1}"
    bits = 128 if ipv6 else 32
    return {"src_ip": f"{lab.ip(src, ipv6)}/{bits}", "dst_ip": f"{target}/{bits}"}


def target_of(intent):
    """The address that a routed intent is to; None for any other."""
    return intent["match"].get("dst_ip", "").partition("/")[0] or None


def lay_routes(soak, intents):
    """Have hosts route as each intent expects, and show those without gateways the way.

    Returns whether any had to be shown.
    """
    lab, has_taught = soak.lab, False
    for intent in intents:
        if intent["state"] != "active" or not (target := target_of(intent)):
            continue
        src, router, dst, ipv6 = (
            intent["src"],
            soak.routers[intent["id"]],
            intent["dst"],
            ":" in target,
        )
        lab.run(dst, "ip", "address", "replace", target, "dev", "lo")
        for host, hop in ((src, router), (router, dst)):
            lab.run(host, "ip", "route", "replace", target, "via", lab.ip(hop, ipv6))
        if not any(path["nodes"][-1] == router for path in intent["paths"]):
            _teach(soak, intent, router)
            has_taught = True
    return has_taught


def _teach(soak, intent, router):
    id, port, target = intent["id"], intent["match"]["dst_port"], target_of(intent)
    lab, family = soak.lab, socket.AF_INET6 if ":" in target else socket.AF_INET
    is_hidden = router not in soak.reachable_from(intent["src"])
    with lab.socket(intent["src"], family, socket.SOCK_DGRAM) as sender:
        sender.bind(("", port))

        def outcome():
            sender.sendto(b"", (target, port))
            now = soak.client.intent(id)
            if now["state"] == "active" and any(p["nodes"][-1] == router for p in now["paths"]):
                return "router learned"
            return "cannot follow" in str(now["reason"]) and "no room over the router"

        found = (
            "router out of sight" if is_hidden else wait_for(outcome, f"{id} to follow", 20, 0.1)
        )
    soak.tally[found] += 1
    if found != "router learned":
        soak.client.remove(id)
        del soak.acknowledged[id]
