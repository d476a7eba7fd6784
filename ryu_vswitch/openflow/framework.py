"""Picks Ryu or its fork os-ken: whichever is running the app, else whichever is installed."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from types import ModuleType
from typing import Any, Optional

from ryu_vswitch.errors import BadInput

PACKAGES = {"ryu": "ryu", "os-ken": "os_ken"}
NAMES = tuple(PACKAGES)


class Framework:
    def __init__(self, name: Optional[str] = None) -> None:
        running = [
            n for n, package in PACKAGES.items() if f"{package}.base.app_manager" in sys.modules
        ]
        installed = [n for n, package in PACKAGES.items() if importlib.util.find_spec(package)]
        self.name = name or next(iter(running + installed), "os-ken")
        if self.name not in installed:
            raise BadInput(f"{self.name} is not installed in {sys.prefix}")
        self.package = PACKAGES[self.name]

    def module(self, name: str) -> ModuleType:
        """A module of the framework, such as `controller.ofp_event`."""
        if self.name == "ryu":
            # Ryu 4.34 imports this name, which eventlet dropped after 0.30.2. Ryu gives it
            # as the body of a WebSocket's answer, so it must be one that is empty.
            wsgi = importlib.import_module("eventlet.wsgi")
            vars(wsgi).setdefault("ALREADY_HANDLED", ())
        return importlib.import_module(f"{self.package}.{name}")

    @property
    def app_class(self) -> Any:
        return getattr(
            self.module("base.app_manager"), "RyuApp" if self.name == "ryu" else "OSKenApp"
        )
