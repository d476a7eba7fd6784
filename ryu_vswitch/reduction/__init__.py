"""Capacity planning and reduction to smaller networks, after Nikolenko et al."""

from ryu_vswitch.reduction.allocation import attach_terminals, check_allocation
from ryu_vswitch.reduction.braess import BraessEdge, braess_edges
from ryu_vswitch.reduction.families import PAPER_GRAPHS, paper_dag, paper_fabric
from ryu_vswitch.reduction.greedy import Upgrade, tradeoff, upgrade
from ryu_vswitch.reduction.planning import minimize
from ryu_vswitch.reduction.verification import Verdict, verify
from ryu_vswitch.reduction.view import View, reduce

__all__ = [
    "PAPER_GRAPHS",
    "BraessEdge",
    "Upgrade",
    "Verdict",
    "View",
    "attach_terminals",
    "braess_edges",
    "check_allocation",
    "minimize",
    "paper_dag",
    "paper_fabric",
    "reduce",
    "tradeoff",
    "upgrade",
    "verify",
]
