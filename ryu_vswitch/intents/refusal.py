"""Saying why a rate does not fit, and what would."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Optional

from ryu_vswitch.errors import Refused
from ryu_vswitch.intents.placement import Placer
from ryu_vswitch.intents.splits import leaving, max_flow, most_in_proportion
from ryu_vswitch.network.model import Network
from ryu_vswitch.network.units import format_rate

_LINKS_NAMED = 4
_TRY_AUTO = (
    ". The fabric has room, but the star keeps it for other ports: "
    'to take it anyway, add --view auto, or "view": "auto" in JSON'
)


class Limit(NamedTuple):
    """The most that fits, and what holds it there."""

    rate: int
    links: Sequence[str]
    description: str
    port: Optional[str] = None
    cause: str = "bandwidth"


def physical_limit(placer: Placer, rate: int, label: Callable[[str], str]) -> Limit:
    """The highest rate, up to `rate`, at which the leg can be placed."""
    router, spec, network = placer.router, placer.spec, placer.router.network
    source, target = placer.source, placer.target
    between = f"from {label(source)} to {label(target)}"
    templates = placer.templates() if spec.split == "always" else []
    if templates:
        most, link = max(most_in_proportion(shares, placer.room) for shares in templates)
        said = f"the template {between} is limited by {describe_links(network, [link], label)}"
        return Limit(min(most, rate), [link], said)

    cause = "bandwidth"
    if spec.splittable:
        most, _, cut = max_flow(router, source, target, rate, placer.room)
    else:
        most = _highest_placeable(placer, rate)
        reached = router.reach(source, target, most + 1, placer.room)
        cut = [] if target in reached else leaving(router, set(reached), target)
    if most == rate:
        return Limit(rate, [], "")
    cut = [link for link in cut if placer.permits(link)]
    constrained = placer.limited or spec.via or spec.max_hops is not None
    within = " within the constraints" if constrained else ""
    if cut:
        said = f"the way {between}{within} is limited by {describe_links(network, cut, label)}"
    elif spec.protect and placer.one_path(most + 1, placer.room):
        cause, said = "protection", f"no disjoint backup path {between}{within} has room"
    elif most:
        said = f"no path {between}{within} has more room"
    elif constrained:
        cause, said = "no_path", f"no path {between}{within} has any room"
    else:
        remedy = "" if spec.gateways else " (if a router joins them, name it in gateways)"
        cause, said = "no_path", f"no usable links lead {between}{remedy}"
    ends = [link for link in cut if not network.is_switch(network.links[link].source)]
    port = network.links[ends[0]].target_port if ends else None
    ends = [link for link in cut if not network.is_switch(network.links[link].target)]
    port = network.links[ends[0]].source_port if ends else port
    return Limit(most, cut, said, port, cause)


def refusal(rate: int, limit: Limit, only_the_star: bool = False) -> Refused:
    fits = f"at most {format_rate(limit.rate)} fits" if limit.rate else "nothing fits"
    error = Refused(
        f"{format_rate(rate)} does not fit: {limit.description}; {fits}",
        cause=limit.cause,
        max_rate_bps=limit.rate,
        bottleneck={
            "links": list(limit.links),
            "port": limit.port,
            "description": limit.description,
        },
        other_view=None,
    )
    return only_for_the_star(error) if only_the_star else error


def only_for_the_star(error: Refused) -> Refused:
    return Refused(f"{error}{_TRY_AUTO}", **{**error.details, "other_view": "bandwidth"})


def _highest_placeable(placer: Placer, rate: int) -> int:
    # An unsplit rate is held by one link, so the answer is some link's room.
    steps = sorted({min(placer.room[link], rate) for link in placer.router.network.links} | {0})
    low, high = 0, len(steps) - 1
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if placer.place(steps[middle]) else (low, middle - 1)
    return steps[low]


def describe_links(network: Network, links: Sequence[str], label: Callable[[str], str]) -> str:
    named = [network.links[id] for id in links[:_LINKS_NAMED]]
    said = ", ".join(f"{label(link.source)} -> {label(link.target)}" for link in named)
    more = f" and {len(links) - len(named)} more" if len(links) > len(named) else ""
    return f"the link{'s' if len(links) > 1 else ''} {said}{more}"
