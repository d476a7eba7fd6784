"""Capacity planning and reduction to smaller networks, after Nikolenko et al.

The main line, in reading order:

    allocation.py   paths with rates, which a view must preserve
    propagation.py  weight propagation (WPP)
    contraction.py  Transformations 1 to 4, recorded in history.py
    view.py         the reduced network and g; lifting.py is g⁻¹

planning/ minimises capacities, and greedy/ adds capacity for a smaller view. checking/ proves or
refutes a view, and experiments/ repeats the paper's evaluation.
"""

from ryu_vswitch.reduction.allocation import attach_terminals, check_allocation
from ryu_vswitch.reduction.checking.braess import BraessEdge, braess_edges
from ryu_vswitch.reduction.checking.verification import Verdict, verify
from ryu_vswitch.reduction.experiments.families import PAPER_GRAPHS, paper_dag, paper_fabric
from ryu_vswitch.reduction.greedy.tradeoff import Upgrade, tradeoff, upgrade
from ryu_vswitch.reduction.planning.minimize import minimize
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
