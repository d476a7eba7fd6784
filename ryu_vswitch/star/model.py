"""The star: a send and a receive rate for each edge port, and the routing that proves them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, Optional

import numpy as np

from ryu_vswitch.network.model import Network, Path, Port
from ryu_vswitch.star.certificates.writer import write_certificate
from ryu_vswitch.star.component import APPROXIMATION, Component, is_fairer
from ryu_vswitch.star.core import RECEIVE, SEND
from ryu_vswitch.star.problem import integers, port_link
from ryu_vswitch.star.rates import PortRates

# From the simplest to the costliest. A star is named after the last that any component needed.
_METHODS = ("contraction", "ecmp", "central hubs", "two-phase", APPROXIMATION)


class Star:
    """Every traffic matrix within `send` and `receive`, inside one part, can be routed.

    `final` says that running a solver would not raise the rates. `components`, `residuals`,
    `unbooked`, `available_in`, `needed` and `needed_on` are for this project's own use.
    """

    def __init__(
        self,
        network: Network,
        components: Sequence[Component],
        residuals: Optional[Mapping[int, Component]] = None,
    ) -> None:
        self.components = list(components)
        self.residuals = dict(residuals or {})
        self._ports = network.ports()
        self._edge_links = [
            [
                port_link(port, side) or ""
                for port in component.problem.ports
                for side in (SEND, RECEIVE)
            ]
            for component in components
        ]
        self._line_rates = [
            integers([network.links[link].capacity if link else 0 for link in links])
            for links in self._edge_links
        ]
        self._places: dict[str, list[tuple[int, int]]] = {}
        self.part_of: dict[str, int] = {}
        for number, component in enumerate(components):
            for position, port in enumerate(component.problem.ports):
                self._places.setdefault(port.terminal, []).append((number, position))
                self.part_of[port.name] = component.problem.part_of[port.switch]
        self.send, self.receive = self._by_name([component.rates for component in components])
        self.final = all(component.final or component.is_full() for component in components)
        self.method = max((p.method for p in components), key=_METHODS.index, default=_METHODS[0])

    def available(self, free: Mapping[str, int]) -> PortRates:
        """Rates that are true of the unbooked capacity `free`, found by arithmetic alone.

        A port has its guaranteed rate less its bookings, unless it loads a link that is short; the
        ports that load such a link keep equal shares. A link missing from `free` counts as down.
        """
        return self._by_name([self.available_in(n, free)[1] for n in range(len(self.components))])

    def needed(self, taken: PortRates) -> dict[str, int]:
        """The most that the template sends over each link, for the rates less `taken`."""
        return {
            link: load
            for component in self.components
            if component.loads.links
            for link, load in component.loads.needed(_less(component, taken)).items()
        }

    def needed_on(self, link: str, taken: PortRates) -> int:
        """As `needed`, for one link."""
        components = (component for component in self.components if link in component.loads.links)
        return sum(
            component.loads.needed_on(link, _less(component, taken)) for component in components
        )

    def template(self, source: str, target: str) -> list[tuple[Path, Fraction]]:
        """Simple paths between two terminals, the largest share first; none across parts.

        A terminal with several ports uses them in proportion to their rates.
        """
        pairs = []
        for number, first in self._places.get(source, ()) if source != target else ():
            component = self.components[number]
            for other, second in self._places.get(target, ()):
                if other != number:
                    continue
                near, far = component.problem.ports[first], component.problem.ports[second]
                ends = [2 * first + SEND, 2 * second + RECEIVE]
                if self.part_of[near.name] == self.part_of[far.name] and _serves(component, ends):
                    residual = self.residuals.get(number)
                    chosen = residual if residual and _serves(residual, ends) else component
                    pairs.append((chosen, near, far, math.prod(component.rates[ends])))
        pairs = [pair for pair in pairs if pair[3]] or [(*pair[:3], 1) for pair in pairs]
        total = sum(pair[3] for pair in pairs)
        paths = [
            (path, share * Fraction(size, total))
            for component, near, far, size in pairs
            for path, share in _port_paths(component, near, far)
        ]
        return sorted(paths, key=lambda item: (-item[1], len(item[0])))

    def document(
        self, available: Optional[PortRates] = None, hosts: Optional[Mapping[str, list[str]]] = None
    ) -> dict[str, Any]:
        """The star view. The caller adds its `version`."""
        available = available or PortRates(self.send, self.receive)
        line = self._by_name(self._line_rates)
        ports = [
            {
                "port": port.name,
                "hosts": list((hosts or {}).get(port.name, [port.terminal])),
                "part": self.part_of[port.name],
                "line_rate_bps": max(line.send[port.name], line.receive[port.name]),
                "guaranteed_send_bps": self.send[port.name],
                "guaranteed_receive_bps": self.receive[port.name],
                "available_send_bps": available.send[port.name],
                "available_receive_bps": available.receive[port.name],
            }
            for port in self._ports
        ]
        return {
            "kind": "star",
            "method": self.method,
            "final": self.final,
            "parts": len(set(self.part_of.values())),
            "limiting_links": [
                link for component in self.components for link in _limiting_links(component)
            ],
            **_distance_from_bound(self.components),
            "ports": ports,
        }

    def certificate(self, free: Optional[Mapping[str, int]] = None) -> dict[str, Any]:
        """A proof of the guaranteed rates, for `check_certificate`.

        With `free`, it proves `available(free)`, and holds for the network with those capacities.
        """
        if free is None:
            return write_certificate(self.components)
        proofs = [self.available_in(number, free) for number in range(len(self.components))]
        return write_certificate([replace(c, rates=rates) for c, rates in proofs], unmerged=True)

    def unbooked(self, number: int, free: Mapping[str, int]) -> np.ndarray:
        """The guaranteed rates of one component, less what is booked at its ports."""
        left = integers([free.get(link, 0) for link in self._edge_links[number]])
        booked = np.maximum(self._line_rates[number] - left, 0)
        return np.maximum(self.components[number].rates - booked, 0)

    def available_in(self, number: int, free: Mapping[str, int]) -> tuple[Component, np.ndarray]:
        """The template that proves the fairer rates for one component now, and those rates."""
        component, most = self.components[number], self.unbooked(number, free)
        rates = component.loads.fit(most, most, free)
        residual = self.residuals.get(number)
        if residual is None or (rates == most).all():
            return component, rates
        # That template has no routes for a port that had nothing left.
        served = most * (residual.problem.ceiling > 0)
        same_shares = served * residual.proven // np.maximum(residual.problem.ceiling, 1)
        again = residual.loads.fit(same_shares, served, free)
        if (again < same_shares).any():
            # Later bookings are in the way, and lowering those shares may have hit the least.
            afresh = residual.loads.fit(served, served, free)
            again = afresh if is_fairer(afresh, again, most) else again
        if is_fairer(again, rates, most, residual.method, component.method):
            return residual, again
        return component, rates

    def _by_name(self, by_component: Sequence[np.ndarray]) -> PortRates:
        named = PortRates({}, {})
        for component, rates in zip(self.components, by_component):
            names = [port.name for port in component.problem.ports]
            for side in (SEND, RECEIVE):
                named[side].update(zip(names, rates[side::2].tolist()))
        return named


def _less(component: Component, taken: PortRates) -> np.ndarray:
    ports = component.problem.ports
    amounts = [taken[side].get(port.name, 0) for port in ports for side in (SEND, RECEIVE)]
    return np.maximum(component.rates - integers(amounts), 0)


def _serves(component: Component, rates: list[int]) -> bool:
    return all(component.problem.ceiling[rates])


def _port_paths(component: Component, near: Port, far: Port) -> list[tuple[Path, Fraction]]:
    assert near.ingress and far.egress
    paths = component.paths(near.switch, far.switch)
    return [((near.ingress, *path, far.egress), share) for path, share in paths]


def _limiting_links(component: Component) -> list[str]:
    """The links that the worst traffic fills, if any port is short of its ceiling."""
    if component.is_full():
        return []
    capacity = component.problem.capacities()
    needed = component.loads.needed(component.rates)
    return [link for link, load in needed.items() if load >= 0.9999 * capacity[link] - 1]


def _distance_from_bound(components: Sequence[Component]) -> dict[str, Any]:
    """The least rate that is short of line rate, beside what no routing could exceed."""
    short = [component for component in components if not component.is_full()]
    if not short:
        return {"least_bps": None, "bound_bps": None, "gap": 0.0}
    component = min(short, key=Component.level)
    least = component.level()
    facts: dict[str, Any] = {"least_bps": int(least)}
    for prefix, bound in ("", component.bound), ("two_phase_", component.two_phase_bound):
        if bound is not None:
            bound = component.nearest_ceiling() if component.is_nearly_full() else bound
            facts[f"{prefix}bound_bps"] = round(max(bound, least))
            facts[f"{prefix}gap"] = round(1 - least / bound, 4) if bound > least else 0.0
    return facts
