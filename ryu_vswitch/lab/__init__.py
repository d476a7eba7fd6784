"""Mininet and a private Open vSwitch, for demos, experiments and tests. See docs/lab.md."""

from __future__ import annotations

from typing import Any

from ryu_vswitch.lab.controller import Controller, free_port
from ryu_vswitch.lab.errors import LabError, wait_for
from ryu_vswitch.lab.lab import Lab
from ryu_vswitch.lab.machine import import_mininet, unavailable
from ryu_vswitch.lab.traffic import Measurement, Tcp, Traffic, Udp

__all__ = [
    "Controller",
    "Lab",
    "LabError",
    "Measurement",
    "Tcp",
    "Topo",
    "Traffic",
    "Udp",
    "free_port",
    "import_mininet",
    "unavailable",
    "wait_for",
]


def __getattr__(name: str) -> Any:
    """`Topo` is Mininet's, found on first use so that this package imports without Mininet."""
    if name != "Topo":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_mininet()
    from mininet.topo import Topo

    return Topo
