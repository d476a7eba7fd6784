"""The paper's greedy trade-off: buy the capacity that simplifies the view most for its size."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple, Optional

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.model import Network
from ryu_vswitch.reduction.contraction import NO_LINKS, Contraction
from ryu_vswitch.reduction.greedy.hidden_links import HiddenLinks
from ryu_vswitch.reduction.greedy.lookahead import Lookahead
from ryu_vswitch.reduction.options import MEASURES, Progress, check_choice, no_progress
from ryu_vswitch.reduction.view import View


class Step(NamedTuple):
    """A point on the curve: all the capacity added so far, and the size of the view it buys."""

    added: int
    nodes: int
    edges: int


class Upgrade(NamedTuple):
    """The capacity added to each link, the network with it, that network's view, and the curve."""

    added: dict[str, int]
    network: Network
    view: View
    steps: list[Step]


def tradeoff(
    network: Network,
    budget: Optional[int] = None,
    *,
    measure: str = "both",
    progress: Progress = no_progress,
) -> dict[str, int]:
    """The capacity to add to each link for a smaller, true `bandwidth` view. See `upgrade`."""
    return upgrade(network, budget, measure=measure, progress=progress).added


def upgrade(
    network: Network,
    budget: Optional[int] = None,
    *,
    kind: str = "bandwidth",
    rules: str = "sound",
    measure: str = "both",
    new_links: bool = False,
    progress: Progress = no_progress,
) -> Upgrade:
    """Widen links until the view is a star (problem b) or the budget is spent (problem a).

    Each round takes the merge that removes most `nodes`, `edges` or `both` per bit/s added to
    the links merged. Each direction counts against the budget. Under the sound rule, so does the
    widening that earlier merges then need, which the published rules leave out.

    A sound run can end short of a star: a `routing` view never merges across parallel links, and
    a one-way link may need one the other way, which only `new_links` allows. Links of capacity 0
    are taken to be out of service. About O(V·E) merges are tried.

    >>> from ryu_vswitch.network import load_network
    >>> upgrade(load_network("linear,2,3", default_capacity=10)).steps
    [Step(added=0, nodes=8, edges=14), Step(added=40, nodes=7, edges=12)]
    """
    check_choice("the measure", measure, MEASURES)
    if budget is not None and budget < 0:
        raise BadInput(f"the budget cannot be negative, as {budget} is")
    search = _Search(network, kind, rules, measure, new_links)
    switches = len(search.state.neighbours)
    while search.advance(budget):
        progress(switches - len(search.state.neighbours), switches - 1)
    return search.result()


class _Search:
    def __init__(
        self, network: Network, kind: str, rules: str, measure: str, new_links: bool
    ) -> None:
        self.state = Contraction(network, kind, rules)
        self._network, self._kind, self._rules = network, kind, rules
        self._measure, self._new_links = measure, new_links
        self._added: dict[str, int] = {}
        self._too_dear: set[tuple[str, str]] = set()
        self._buildable = _with_return_links(network) if new_links else network
        self._hidden_links = HiddenLinks(
            self._buildable,
            (
                link
                for link in self._buildable.links.values()
                if link.capacity > 0 or link.id not in network.links
            ),
        )
        self._steps: list[Step] = []
        self.state.contract()
        self._note_step()

    def advance(self, budget: Optional[int]) -> bool:
        """Make the best merge that the budget allows, if there is one."""
        state = self.state
        left = None if budget is None else budget - self._steps[-1].added
        for _, cost, tail, head in sorted(self._candidates(left)):
            kept, absorbed = state.by_size(tail, head)
            if state.sound:
                added = self._hidden_links.additions(kept, absorbed)
                if budget is not None and sum(added.values()) > budget:
                    self._too_dear.add((tail, head))
                    continue
                self._added = added
            else:
                state.widen(tail, head, cost)
                self._added = {
                    name: state.capacities[name] - link.capacity
                    for name, link in self._network.links.items()
                    if state.capacities[name] > link.capacity
                }
            state.merge(kept, absorbed)
            state.contract(kept)
            self._note_step()
            return True
        return False

    def result(self) -> Upgrade:
        links = self._network.links
        added = {name: self._added[name] for name in links if name in self._added}
        upgraded = self._network.with_capacities(
            {name: links[name].capacity + extra for name, extra in added.items()}
        )
        for name, link in self._buildable.links.items():
            if name in self._added and name not in links:
                built = upgraded.add_link(link.source, link.target, self._added[name])
                added[built.id] = built.capacity
        history = self.state.history
        if self.state.sound:
            replay = Contraction(upgraded, self._kind, self._rules)
            for merge in history.merges:
                replay.merge(merge.kept, merge.absorbed)
            history = replay.history
        history.fabric = upgraded
        return Upgrade(added, upgraded, View(self._kind, self._rules, history), self._steps)

    def _candidates(self, most: Optional[int]) -> Iterator[tuple[Fraction, int, str, str]]:
        """Each possible merge, with its cost for each node or edge removed."""
        lookahead = Lookahead(self.state)
        for tail, others in self.state.neighbours.items():
            for head in others:
                cost = self._cost(tail, head)
                if cost is None or (most is not None and cost > most):
                    continue
                nodes, edges = lookahead.merging(tail, head)
                gain = {"nodes": nodes, "edges": edges, "both": nodes + edges}[self._measure]
                yield Fraction(cost, gain), cost, tail, head

    def _cost(self, tail: str, head: str) -> Optional[int]:
        state = self.state
        if not state.sound:
            return state.shortfall(tail, head) if head in state.successors[tail] else None
        if tail > head or (tail, head) in self._too_dear:
            return None
        cost = 0
        for start, end in ((tail, head), (head, tail)):
            links = state.successors[start].get(end, NO_LINKS).links
            shortfall = state.shortfall(start, end)
            if state.keeps_parallels and len(links) > 1:
                return None
            if shortfall and not links and not self._new_links:
                return None
            cost += shortfall
        return cost

    def _note_step(self) -> None:
        state = self.state
        for merge in state.history.merges[len(self._hidden_links) :]:
            self._hidden_links.record(merge.kept, merge.absorbed)
        added = sum(self._added.values())
        self._steps.append(Step(added, len(state.successors), state.count_edges()))


def _with_return_links(network: Network) -> Network:
    """A copy with a link of capacity 0 opposite each link between switches that has none."""
    copy = network.with_capacities({})
    pairs = {(link.source, link.target): None for link in network.links.values() if link.capacity}
    for tail, head in pairs:
        if (head, tail) not in pairs and network.is_switch(tail) and network.is_switch(head):
            copy.add_link(head, tail, 0)
    return copy
