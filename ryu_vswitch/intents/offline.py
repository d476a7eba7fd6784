"""Placing intents on a network from a file, with no controller."""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import cache, partial
from typing import Any, Union, get_args

from ryu_vswitch.errors import BadInput, NotFound
from ryu_vswitch.intents.admission import Admission, Scene
from ryu_vswitch.intents.model import Endpoint, Intent, IntentView, canonical_address
from ryu_vswitch.intents.registry import Registry
from ryu_vswitch.intents.request import IntentRequest, parse, parse_intents
from ryu_vswitch.intents.slice_request import SliceRequest
from ryu_vswitch.intents.slices import Reservation, Slice, slice_id, title
from ryu_vswitch.intents.timed_request import timed
from ryu_vswitch.network.model import Network
from ryu_vswitch.reduction import reduce
from ryu_vswitch.star import best_star


def scene_of(network: Network) -> Scene:
    """Terminals answer to their name, their `ip` and `mac` attributes, and their ports' names."""
    terminals = {port.name: port.terminal for port in network.ports()}
    for terminal in network.terminals():
        attributes = network.node_attributes.get(terminal, {})
        for name in ("ip", "ipv6", "mac"):
            if address := canonical_address(str(attributes.get(name, "")).partition("/")[0]):
                terminals[address] = terminal
    terminals.update((terminal, terminal) for terminal in network.terminals())

    def resolve(name: str) -> Endpoint:
        terminal = terminals.get(name) or terminals.get(canonical_address(name) or "")
        if terminal is None:
            raise NotFound(f"the topology has no host or edge port {name!r}")
        return Endpoint(terminal)

    star = cache(lambda: best_star(network))
    return Scene(
        resolve, str, cache(partial(reduce, network)), star, lambda: [star()], now=time.time()
    )


def place_batch(
    network: Network, requests: Sequence[dict[str, Any]], default_view: str
) -> list[dict[str, Any]]:
    if default_view not in get_args(IntentView):
        raise BadInput(f"default_view is one of {', '.join(get_args(IntentView))}")
    scene = scene_of(network)
    intents = [timed(each, scene.now) for each in _parse(requests, default_view)]
    registry = Registry(network)
    Admission(registry, scene).add(intents)
    return [_document(registry.intents[intent.id], network) for intent in intents]


def _parse(document: Any, default_view: str) -> list[Reservation]:
    items = document if isinstance(document, list) else [document]
    if not any(isinstance(item, dict) and "members" in item for item in items):
        requests: Sequence[Union[IntentRequest, SliceRequest]] = parse_intents(document)
    else:
        requests = [
            parse(SliceRequest, item, f"slice {number}: ")
            if isinstance(item, dict) and "members" in item
            else parse(IntentRequest, item, f"intent {number}: ")
            for number, item in enumerate(items, 1)
        ]
    found: dict[str, Reservation] = {}
    for serial, request in enumerate(requests, 1):
        if isinstance(request, SliceRequest):
            id = slice_id(request.id or f"slice-{serial}")
            new: Reservation = Slice(id, request.to_spec(), serial)
        else:
            new = Intent(request.id or f"intent-{serial}", request.to_spec(default_view), serial)
        if found.setdefault(new.id, new) is not new:
            raise BadInput(f"the batch has {title(new.id)} twice")
    return list(found.values())


def _document(placed: Reservation, network: Network) -> dict[str, Any]:
    if isinstance(placed, Slice):
        return placed.document(lambda end: end.terminal)
    return placed.document(lambda _, path: network.nodes_along(path))
