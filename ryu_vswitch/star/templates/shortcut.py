"""Two-phase routing in which no pair goes to a hub only to come back the same way.

A pair's flow is its sender's flow to the hubs plus its receiver's flow from them, less all that
then runs both ways over one cable. So each pair turns at points of its own, near ones for a near
pair, and still nothing is stored for a pair.
"""

from __future__ import annotations

from collections import Counter
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ryu_vswitch.star.core import RECEIVE, SEND, Core, Route
from ryu_vswitch.star.problem import Problem
from ryu_vswitch.star.templates.flows import decompose
from ryu_vswitch.star.templates.template import Weights
from ryu_vswitch.star.templates.two_phase import TwoPhase
from ryu_vswitch.star.templates.worst_case import tighten


class Shortcut(NamedTuple):
    two_phase: TwoPhase
    weights: Weights
    longest: int

    def routes(self, core: Core, source: int, target: int) -> list[Route]:
        flows, reverse = self.two_phase.weights, core.reverse_arcs()
        total = Counter(flows.column(2 * source + SEND))
        total.update(flows.column(2 * target + RECEIVE))
        net = {arc: max(0, share - total[reverse[arc]]) for arc, share in total.items()}
        paths = decompose(net, core.tails, core.heads, source, {target: flows.scale})
        return [(arcs, Fraction(share, flows.scale)) for _, arcs, share in paths]

    def document(self, core: Core) -> dict[str, Any]:
        flows = self.two_phase.weights.document(core)
        return {**self.two_phase.document(core), "routing": "shortcut", "flows": flows}


def with_shortcuts(problem: Problem, core: Core, two_phase: TwoPhase) -> Shortcut:
    """The same hubs, with the true worst case of the shorter flows on each arc that limits."""
    arcs, columns, values, _ = two_phase.weights
    # The last row stays zero, for the arcs that have no reverse.
    flows = np.zeros((len(core.tails) + 1, 2 * len(core.names)), dtype=np.int64)
    flows[arcs, columns] = values
    senders, receivers = (2 * np.array(problem.ends(core, s)) + s for s in (SEND, RECEIVE))
    reverse = core.reverse_arcs()

    def shares_on(arc: int) -> np.ndarray:
        net = flows[arc] - flows[reverse[arc]]
        return np.maximum(net[senders, None] + net[receivers], 0)

    weights = tighten(problem, core, two_phase.weights, shares_on, every_level=True)
    return Shortcut(two_phase, weights, two_phase.longest)
