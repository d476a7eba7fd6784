"""What every reader returns: nodes and edges as a file states them, not yet checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Optional


class ParsedNode(NamedTuple):
    place: str
    name: Any
    fields: Mapping[Any, Any]


class Fallback(NamedTuple):
    """The capacity that a format suggests for a link which neither file nor user gives one."""

    rate: int
    reason: str


class ParsedEdge(NamedTuple):
    place: str
    source: Any
    target: Any
    directed: bool
    fields: Mapping[Any, Any]
    fallback: Optional[Fallback] = None


@dataclass
class ParsedGraph:
    """A graph as a file states it. Each entry's `place` says where, for error messages."""

    nodes: list[ParsedNode] = field(default_factory=list)
    edges: list[ParsedEdge] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
