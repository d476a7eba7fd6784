"""That `active` means enforced: by real packets, and by following the rules along each path."""

import contextlib
import re
import socket
from collections import Counter
from typing import NamedTuple

from tests.lab import tables
from tests.lab.soak_routers import target_of

# For intents that match all traffic between their hosts.
_ANY_PORT = 999


class Leg(NamedTuple):
    """One direction of an active intent, as the API shows it, with its meters from the store."""

    intent: dict
    paths: list
    backups: list
    meters: list

    @property
    def nodes(self):
        return self.paths[0]["nodes"]

    def __str__(self):
        return f"{self.intent['id']} ({self.nodes[0]} to {self.nodes[-1]})"


def active_legs(intents, records):
    for intent in intents:
        starts = dict.fromkeys(path["links"][0] for path in intent["paths"])
        for start, (meters, _) in zip(starts, records["intent"][intent["id"]]["ids"]):
            paths, backups = (
                [path for path in intent[field] if path["links"][0] == start]
                for field in ("paths", "backup_paths")
            )
            yield Leg(intent, paths, backups, meters)


def pin_neighbours(lab):
    """So that no probe waits for an address that its host failed to resolve during a fault."""
    for host in lab.hosts:
        lines = [
            f"neigh replace {lab.ip(peer, ipv6)} lladdr {lab.mac(peer)} dev {host}-eth0"
            for peer in lab.hosts
            for ipv6 in (False, True)
            if peer != host
        ]
        lab.run(host, "ip -batch - <<END\n{}\nEND".format("\n".join(lines)))


def check_packets(lab, intents, records, patience=5):
    """Send one datagram for each leg, with no second try. Returns how many there were.

    No two have the same size, so a meter's byte count tells whose packet it has passed.
    """
    legs = list(active_legs(intents, records))
    switches = {leg.nodes[1] for leg in legs}
    before, sizes, awaited = tables.meter_bytes(lab, switches), [], []
    with contextlib.ExitStack() as stack:
        sockets = {}

        def socket_at(host, port, ipv6, address=None):
            if (host, port, ipv6) not in sockets:
                family = socket.AF_INET6 if ipv6 else socket.AF_INET
                opened = stack.enter_context(lab.socket(host, family, socket.SOCK_DGRAM))
                opened.bind((address or lab.ip(host, ipv6), port))
                opened.settimeout(patience)
                sockets[host, port, ipv6] = opened
            return sockets[host, port, ipv6]

        for index, leg in enumerate(legs):
            port, ipv6 = leg.intent["match"].get("dst_port", _ANY_PORT), index % 3 == 2
            ends = leg.nodes[0], leg.nodes[-1]
            if target := target_of(leg.intent):
                ends, ipv6 = (leg.intent["src"], leg.intent["dst"]), ":" in target
            if leg.nodes[0] != ends[0]:
                # The router passes on the datagram of the leg before.
                sizes.append(sizes[-1])
                continue
            sender, receiver = (
                socket_at(ends[0], port, ipv6),
                socket_at(ends[1], port, ipv6, target),
            )
            sizes.append(100 + index)
            payload = bytes(sizes[-1] - (62 if ipv6 else 42))
            sender.sendto(payload, receiver.getsockname())
            awaited.append((leg, receiver))
        for leg, receiver in awaited:
            try:
                receiver.recv(2048)
            except socket.timeout:
                raise AssertionError(f"the packet of {leg} did not arrive: {leg.intent}") from None
    counted = Counter(tables.meter_bytes(lab, switches))
    counted.subtract(before)
    for leg, size in zip(legs, sizes):
        metered = sum(counted[leg.nodes[1], meter] for meter in leg.meters)
        # An intent for all traffic also meters what the hosts say by themselves.
        is_own = metered == size if leg.intent["match"] else metered >= size
        assert is_own, f"{leg} sent {size} bytes, and its own meters counted {metered}"
    return len(legs)


def check_paths(lab, intents, records, installed):
    """Each branch and backup has the booked rate, and its labels lead along the booked links.

    A packet takes only one of them, and `tables.desired` shares the controller's idea of a rule.
    """
    links = lab.network.links
    numbers = {end.interface: end.number for cable in lab.layout.cables for end in cable.ends}

    def follow(leg, path, actions):
        hops = [links[id] for id in path["links"][1:]]
        for link in hops:
            said = f"on {link.source}, {leg} has {actions!r} and not the path {path['links']}"
            assert re.findall(r"output:(\d+)", actions) == [str(numbers[link.source_port])], said
            label = re.search(r"set_field:(0e:76:73:01:..:..)->eth_dst", actions)
            assert bool(label) == (link is not hops[-1]), said
            if label:
                port, mac = numbers[link.target_port], label[1]
                key = tables.rule_key(0, "priority=50000", f"in_port={port}", f"dl_dst={mac}")
                actions = installed[link.target].get(key, "no rule")

    for leg in active_legs(intents, records):
        table = installed[leg.nodes[1]]
        assert len(leg.meters) == len(leg.paths), f"{leg} lacks a meter for each branch"
        for path, meter in zip(leg.paths, leg.meters):
            kbps = re.search(r"^kbps .* rate=(\d+)", table.get(("meter", meter), ""))
            is_right = kbps and abs(int(kbps[1]) * 1000 - path["rate_bps"]) < 1000
            assert is_right, f"{leg} has booked {path['rate_bps']} bit/s, and its meter is {kbps}"
            rules = {text for text in table.values() if text.startswith(f"meter:{meter},")}
            assert len(rules) == 1, f"the rules with the meter of {leg} are {rules}"
            launches = list(rules)
            if group := re.search(r"group:(\d+)", launches[0]):
                launches = table.get(("group", int(group[1])), "").split(",bucket=")[1:]
            assert len(launches) == 1 + len(leg.backups), f"{leg} starts with {launches}"
            for each, actions in zip([path, *leg.backups], launches):
                follow(leg, each, actions)
