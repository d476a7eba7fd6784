"""A template in which every pair of nodes has paths of its own. It suits small cores only."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ryu_vswitch.star.core import Core, Route
from ryu_vswitch.star.templates.template import Weights


class PerPair(NamedTuple):
    paths: dict[tuple[int, int], list[Route]]
    weights: Weights
    longest: int

    def routes(self, core: Core, source: int, target: int) -> list[Route]:
        return self.paths[source, target]

    def document(self, core: Core) -> dict[str, Any]:
        return paths_document(core, self.paths)


def paths_document(core: Core, paths: Mapping[tuple[int, int], list[Route]]) -> dict[str, Any]:
    """Each pair's paths as arc numbers, with whole numbers in the proportion of their shares."""
    pairs = []
    for (source, target), routes in paths.items():
        unit = math.lcm(*(share.denominator for _, share in routes))
        listed = [{"arcs": list(arcs), "split": int(share * unit)} for arcs, share in routes]
        pairs.append({"source": core.names[source], "target": core.names[target], "paths": listed})
    return {"routing": "paths", "pairs": pairs}
