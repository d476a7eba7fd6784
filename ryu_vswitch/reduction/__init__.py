"""Capacity planning and reduction to smaller networks, after Nikolenko et al."""

from ryu_vswitch.reduction.allocation import check_allocation
from ryu_vswitch.reduction.view import View, reduce

__all__ = ["View", "check_allocation", "reduce"]
