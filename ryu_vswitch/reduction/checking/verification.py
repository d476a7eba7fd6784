"""Whether a fabric can carry every allocation that a view accepts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, Optional, Union

from ryu_vswitch.network.model import Branch, Network
from ryu_vswitch.reduction.checking.claims import Claim, claim_of, read_claim
from ryu_vswitch.reduction.checking.counterexamples import (
    Counterexample,
    by_cuts,
    by_lengths,
    cuts_decide,
    worst_overload,
)
from ryu_vswitch.reduction.checking.extreme_points import ExtremePoint, unproven_extreme_points
from ryu_vswitch.reduction.checking.proofs import fits_inside, has_fixed_routing
from ryu_vswitch.reduction.options import KINDS, Progress, no_progress
from ryu_vswitch.reduction.planning.minimize import minimize
from ryu_vswitch.reduction.view import View, reduce


class Verdict(NamedTuple):
    """`outcome` is confirmed, refuted or undecided. A counterexample's paths are in `view`."""

    outcome: str
    reason: str
    view: Network
    counterexample: Optional[Counterexample] = None

    def document(self) -> dict[str, Any]:
        document: dict[str, Any] = {"verdict": self.outcome, "reason": self.reason}
        if self.counterexample:
            allocation, weights, needed, capacity = self.counterexample
            document["allocation"] = [
                {"nodes": self.view.nodes_along(path), "edges": list(path), "rate_bps": rate}
                for path, rate in allocation
            ]
            document["bottleneck"] = {
                "links": weights,
                "needed_bps": needed,
                "capacity_bps": capacity,
            }
        return document


def verify(
    network: Network,
    view: Union[View, Network, Mapping[str, Any]],
    progress: Progress = no_progress,
) -> Verdict:
    """Confirm a view, or find an allocation that it accepts and no routing can carry.

    The view is a `View`, any network on the same terminals, or the document of a routing,
    bandwidth or star view. Both answers rest on exact arithmetic. The question is hard in
    general, so a view that the sound rule did not make may stay undecided.

    >>> from ryu_vswitch.network import load_network
    >>> network = load_network("ring,5")
    >>> verify(network, reduce(network, "bandwidth")).outcome
    'confirmed'
    """
    if isinstance(view, View):
        claim = claim_of(network, view.network, view.members)
    elif isinstance(view, Network):
        claim = claim_of(network, view, {})
    else:
        claim = read_claim(network, view)
    shown = claim.network

    if _follows_from_sound_rule(network, claim):
        return Verdict("confirmed", "it follows from the sound rule", shown)
    found = by_cuts(network, shown)
    if not found and cuts_decide(shown):
        return Verdict("confirmed", "no group of terminals is promised more than its cut", shown)
    if not found and has_fixed_routing(network, shown):
        return Verdict("confirmed", "one fixed routing carries all its allocations", shown)
    found = found or by_lengths(network, shown, progress)
    if not found and (unproven := unproven_extreme_points(network, shown)) is not None:
        if not unproven:
            return Verdict("confirmed", "each of its extreme allocations can be routed", shown)
        found = _first_overload(network, shown, unproven)
    if found:
        reason = "it accepts an allocation that the network cannot carry"
        return Verdict("refuted", reason, shown, found)
    return Verdict("undecided", "neither a proof nor a counterexample was found", shown)


def _follows_from_sound_rule(network: Network, claim: Claim) -> bool:
    # Capacity that none of the claim's own paths can use promises nothing.
    usable = minimize(claim.network, "wpp")
    return any(
        fits_inside(usable, claim.stands_for, reduce(network, kind, plan_capacity=plan))
        for kind in KINDS
        for plan in (True, False)
    )


def _first_overload(
    network: Network, view: Network, extremes: list[ExtremePoint]
) -> Optional[Counterexample]:
    for extreme in extremes:
        allocation = [Branch(path, int(rate)) for path, rate in extreme.items() if rate >= 1]
        worst = worst_overload(network, view, allocation)
        if worst.needed > worst.capacity:
            return worst
    return None
