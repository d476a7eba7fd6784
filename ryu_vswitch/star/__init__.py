"""The fabric as one big switch: certified port figures, their routing, and upgrade plans."""

from ryu_vswitch.star.batch import Demand, route_batch
from ryu_vswitch.star.build import best_star, quick_star, residual_star
from ryu_vswitch.star.certificate import check_certificate
from ryu_vswitch.star.model import Figures, Star
from ryu_vswitch.star.plan import Plan, plan_upgrades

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
