"""The fabric as one big switch: certified port figures, their routing, and upgrade plans."""

from ryu_vswitch.star.batch import Demand, route_batch
from ryu_vswitch.star.build import best_star, quick_star, residual_star
from ryu_vswitch.star.verify import check_certificate
from ryu_vswitch.star.model import Figures, Star

__all__ = [
    "Demand",
    "Figures",
    "Star",
    "best_star",
    "check_certificate",
    "quick_star",
    "residual_star",
    "route_batch",
]
