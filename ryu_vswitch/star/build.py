"""Build stars: at once from cheap templates, or the best that a solver finds in the time given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Optional

from ryu_vswitch.network.model import Network
from ryu_vswitch.star.model import Star
from ryu_vswitch.star.problem import problems_of
from ryu_vswitch.star.quick import quick_piece


def quick_star(network: Network) -> Star:
    """The best star that contraction and shortest paths give. No solver is loaded."""
    pieces = [quick_piece(problem) for problem in problems_of(network)]
    return Star(network, [piece for piece in pieces if piece])


def best_star(
    network: Network,
    weights: Optional[Mapping[str, float]] = None,
    fixed: Optional[Mapping[str, int]] = None,
    time_limit: float = 60.0,
) -> Star:
    """The quick star; the two-phase template is not solved yet."""
    return quick_star(network)


def residual_star(
    network: Network, star: Star, free: Mapping[str, int], time_limit: float = 10.0
) -> Star:
    """The star as it is; the two-phase template is not solved yet."""
    return star
