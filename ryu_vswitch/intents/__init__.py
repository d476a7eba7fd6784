"""Intents: the model, the ledger, placement, the life cycle and the store."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ryu_vswitch.network.model import Network

__all__ = ["place"]


def place(
    network: Network, requests: Sequence[dict[str, Any]], default_view: str = "star"
) -> list[dict[str, Any]]:
    """Admit a batch of intents on an empty network, as the controller would, or raise Refused.

    A request with `members` is a slice.
    """
    # Imported here, so that using the store does not load pydantic and NumPy.
    from ryu_vswitch.intents.offline import place_batch

    return place_batch(network, requests, default_view)
