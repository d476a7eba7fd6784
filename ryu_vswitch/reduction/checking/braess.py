"""Braess edges: links that a network is simpler without."""

from __future__ import annotations

from typing import NamedTuple

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.model import Network
from ryu_vswitch.reduction.allocation import without
from ryu_vswitch.reduction.checking.verification import Verdict, verify
from ryu_vswitch.reduction.options import Progress, no_progress
from ryu_vswitch.reduction.planning.minimize import minimize
from ryu_vswitch.reduction.view import reduce


class BraessEdge(NamedTuple):
    """A link, or both directions of a cable, and how many switches leave the view with it.

    `verdict` says whether the rest still carries every allocation; if refuted, it holds one that
    is lost. No allocation loses more than `most_lost` bit/s.
    """

    links: tuple[str, ...]
    switches_saved: int
    verdict: Verdict
    most_lost: int


def braess_edges(
    network: Network,
    kind: str = "bandwidth",
    rules: str = "sound",
    limit: int = 10,
    progress: Progress = no_progress,
) -> list[BraessEdge]:
    """The `limit` links whose removal shrinks the view most, those proven free first.

    It reduces the network once without each link that the view shows between switches: O(E²).
    Each result is for removing that link alone.
    """
    if limit < 1:
        raise BadInput(f"the limit must be at least 1, not {limit}")
    view = reduce(network, kind, rules)
    cables: dict[frozenset[str], tuple[str, ...]] = {}
    for edge in view.network.links.values():
        if view.network.is_switch(edge.source) and view.network.is_switch(edge.target):
            for name in view.links[edge.id]:
                reverse = network.links[name].reverse
                cable: tuple[str, ...] = (name, reverse) if reverse else (name,)
                cables.setdefault(frozenset(cable), cable)

    helpful = []
    work = len(cables) + min(limit, len(cables))
    for done, cable in enumerate(cables.values(), 1):
        smaller = reduce(without(network, cable), kind, rules)
        if len(smaller.network.nodes) < len(view.network.nodes):
            helpful.append((cable, len(view.network.nodes) - len(smaller.network.nodes)))
        progress(done, work)
    if not helpful:
        return []

    most_load = minimize(network).capacities()
    helpful.sort(key=lambda each: (-each[1], sum(most_load[name] for name in each[0])))
    edges = []
    for done, (cable, saved) in enumerate(helpful[:limit], len(cables) + 1):
        # The whole network, taken as a view of what is left.
        verdict = verify(without(network, cable), network)
        lost = 0 if verdict.outcome == "confirmed" else sum(most_load[name] for name in cable)
        edges.append(BraessEdge(cable, saved, verdict, lost))
        progress(done, work)
    return sorted(edges, key=lambda edge: edge.verdict.outcome != "confirmed")
