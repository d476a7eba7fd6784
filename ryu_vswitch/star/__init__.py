"""The fabric as one big switch: certified port rates, their routing, and upgrade plans.

The main line, in reading order:

    problem.py    splits the fabric into connected components, with each port's limits
    core.py       numbers a component's switches, and contracts them by the sound rule
    quick.py      tries the routing templates (templates/) that need no solver
    component.py  finds the rates that a template proves
    build.py      keeps the fairest, asking solvers/ for better ones
    model.py      is the `Star` that callers see
    residual.py   solves again on what bookings leave
    batch.py      routes a batch of demands that fits a star

certificates/ writes and checks proofs, and upgrades/ plans what to buy.
"""

from typing import Any

from ryu_vswitch.network.model import Network
from ryu_vswitch.star.batch import route_batch
from ryu_vswitch.star.build import best_star, quick_star
from ryu_vswitch.star.model import Star
from ryu_vswitch.star.rates import Demand, PortRates
from ryu_vswitch.star.residual import residual_star
from ryu_vswitch.star.upgrades.plan import Plan, plan_upgrades

__all__ = [
    "Demand",
    "Figures",
    "Plan",
    "Star",
    "best_star",
    "check_certificate",
    "plan_upgrades",
    "quick_star",
    "residual_star",
    "route_batch",
]

# The name under which it was released.
Figures = PortRates


def check_certificate(network: Network, document: Any) -> PortRates:
    """The rates that a certificate proves for this network, by integer arithmetic alone.

    Raises Refused, naming the first fault, if it does not hold, and BadInput if it is malformed.
    """
    # The checker loads pydantic, which building a star does not need.
    from ryu_vswitch.star.certificates.checker import verify

    return verify(network, document)
