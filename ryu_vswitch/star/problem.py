"""What a star is asked for: each connected component of the fabric, its ports and their limits."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Optional, Union

import numpy as np

from ryu_vswitch.network.model import Link, Network, Port
from ryu_vswitch.star.core import RECEIVE, SEND, Core, sound_merges


def port_link(port: Port, side: int) -> Optional[str]:
    return port.ingress if side == SEND else port.egress


def integers(values: object) -> np.ndarray:
    """An array of Python integers, which cannot overflow."""
    return np.array(values, dtype=object)


@dataclass(frozen=True, eq=False)
class Problem:
    """One connected component. Rate `2 * i + side` belongs to `ports[i]`."""

    switches: list[str]
    links: list[Link]
    ports: list[Port]
    # Every sender reaches every receiver of its part. Only one-way links give a component several.
    part_of: dict[str, int]
    floor: np.ndarray
    ceiling: np.ndarray
    weight: np.ndarray
    # Whether split traffic leaves a hair of each link unused, for a later solve to spend.
    keeps_margin: bool = True

    def plain_core(self) -> Core:
        return Core(self.switches, self.links)

    def contracted_core(self) -> Core:
        if not self.is_one_part():
            return self.plain_core()
        at_ports = [self.at_switches(self.ceiling, side) for side in (SEND, RECEIVE)]
        return Core(self.switches, self.links, sound_merges(self.switches, self.links, at_ports))

    def is_one_part(self) -> bool:
        return len(set(self.part_of.values())) == 1

    def at_switches(self, rates: np.ndarray, side: int) -> dict[str, int]:
        """The total of each switch that has any."""
        totals: dict[str, int] = {}
        for port, rate in zip(self.ports, rates[side::2]):
            if rate:
                totals[port.switch] = totals.get(port.switch, 0) + rate
        return totals

    def ends(self, core: Core, side: int) -> list[int]:
        """The nodes that send, or that receive."""
        return sorted({core.node_of[switch] for switch in self.at_switches(self.ceiling, side)})

    def leaves(self, core: Core) -> list[int]:
        return sorted({*self.ends(core, SEND), *self.ends(core, RECEIVE)})

    def columns(self, number_of: Mapping[str, int]) -> np.ndarray:
        """For each rate, `2 * number + side`, under some numbering of the switches."""
        numbers = np.array([number_of[port.switch] for port in self.ports], dtype=np.int64)
        return (2 * numbers[:, None] + (SEND, RECEIVE)).ravel()

    def at_level(self, level: Union[float, np.ndarray]) -> np.ndarray:
        """The rates when every port has been raised to `level` times its weight."""
        return np.clip(self.weight * level, self.floor.astype(float), self.ceiling.astype(float))

    def capacities(self) -> dict[str, int]:
        return {link.id: link.capacity for link in self.links}


def problems_of(network: Network) -> list[Problem]:
    """Ask for line rate at every port. Components without ports are left out."""
    links = [
        link
        for link in network.links.values()
        if link.capacity > 0
        and link.source != link.target
        and network.is_switch(link.source)
        and network.is_switch(link.target)
    ]
    peers: dict[str, list[str]] = {switch: [] for switch in network.switches()}
    for link in links:
        peers[link.source].append(link.target)
        peers[link.target].append(link.source)
    component_of: dict[str, int] = {}
    components: list[tuple[list[str], list[Link], list[Port]]] = []
    for port in network.ports():
        if port.switch not in component_of:
            component_of[port.switch] = len(components)
            queue = [port.switch]
            for switch in queue:
                for peer in peers[switch]:
                    if peer not in component_of:
                        component_of[peer] = len(components)
                        queue.append(peer)
            components.append(([], [], []))
        components[component_of[port.switch]][2].append(port)
    for switch in peers:
        if switch in component_of:
            components[component_of[switch]][0].append(switch)
    for link in links:
        if link.source in component_of:
            components[component_of[link.source]][1].append(link)

    problems: list[Problem] = []
    parts = 0
    for switches, inner, ports in components:
        ids = [port_link(port, side) for port in ports for side in (SEND, RECEIVE)]
        line_rates = integers([network.links[link].capacity if link else 0 for link in ids])
        problem = Problem(switches, inner, ports, {}, 0 * line_rates, line_rates, np.ones(len(ids)))
        for part in find_parts(problem):
            parts += 1
            problem.part_of.update(dict.fromkeys(part, parts))
        problems.append(problem)
    return problems


def find_parts(problem: Problem) -> list[list[str]]:
    """Group the switches with ports so that, within a group, all senders reach all receivers."""
    switches = list(dict.fromkeys(port.switch for port in problem.ports))
    core = problem.plain_core()
    if min(core.hops(0, SEND)) >= 0 and min(core.hops(0, RECEIVE)) >= 0:
        return [switches]
    active = [problem.at_switches(problem.ceiling, side) for side in (SEND, RECEIVE)]
    parts: list[list[str]] = []
    for switch in switches:
        strangers: set[str] = set()
        for side in (SEND, RECEIVE):
            if switch in active[side]:
                hops = core.hops(core.node_of[switch], side)
                strangers.update(peer for peer in active[1 - side] if hops[core.node_of[peer]] < 0)
        part = next((part for part in parts if strangers.isdisjoint(part)), None)
        if part is None:
            parts.append([switch])
        else:
            part.append(switch)
    return parts
