"""Loads the user's apps, and says in one sentence why one cannot run."""

from __future__ import annotations

import ast
import importlib.util
import logging
import os
import sys
from pathlib import Path
from typing import Any

from ryu_vswitch.errors import BadInput
from ryu_vswitch.openflow.framework import PACKAGES, Framework

logger = logging.getLogger(__name__)

_OPENFLOW_13 = 4


def check_app(app: str, framework: Framework) -> None:
    """Find what can be found without running the app."""
    if os.path.isfile(app):
        try:
            ast.parse(Path(app).read_bytes(), app)
        except (OSError, SyntaxError, ValueError) as error:
            raise BadInput(f"the app {app} cannot be read as Python 3: {error}") from None
        return
    package = app.partition(".")[0]
    if package in PACKAGES.values() and package != framework.package:
        raise BadInput(_wrong_framework(app, package, framework))
    # The managers look in the working folder; an installed script's path does not have it.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = importlib.util.find_spec(app) is not None
    except (ImportError, ValueError):
        found = False
    if not found:
        raise BadInput(f"the app {app!r} is neither a file nor a module that can be imported")


def guard_loading(framework: Framework) -> None:
    """Have the framework's manager raise BadInput for an app that it cannot run."""
    for package in set(PACKAGES.values()) - {framework.package}:
        # An app built on the other framework would load, and then never get an event.
        for part in ("app", "base", "controller"):
            sys.modules[f"{package}.{part}"] = None  # type: ignore[assignment]
    manager = framework.module("base.app_manager").AppManager.get_instance()
    load, load_all = manager.load_app, manager.load_apps

    def load_app(app: str) -> Any:
        try:
            found = load(app)
        except ModuleNotFoundError as error:
            raise BadInput(_missing_module(app, error.name or "", framework)) from None
        if found is None:
            logger.warning("%s defines no app: name the module or file that has its class", app)
        elif _OPENFLOW_13 not in (found.OFP_VERSIONS or [_OPENFLOW_13]):
            raise BadInput(
                f"the app {app} does not speak OpenFlow 1.3, which the switches must use: "
                "run a version of it that does, as simple_switch_13 is of simple_switch"
            )
        return found

    def load_apps(apps: list[str]) -> None:
        load_all(apps)
        # The manager would start a class twice, and fail, if one app needs it as a service and a
        # later one as a context. rest_topology followed by gui_topology does that.
        for name, app in list(manager.applications_cls.items()):
            if app in manager.contexts_cls.values():
                del manager.applications_cls[name]

    manager.load_app, manager.load_apps = load_app, load_apps


def _missing_module(app: str, module: str, framework: Framework) -> str:
    package = module.partition(".")[0]
    if package in PACKAGES.values() and package != framework.package:
        return _wrong_framework(app, package, framework)
    if module == "os_ken.app.wsgi":
        return f"the app {app} needs Ryu's web server, which os-ken lacks: run it under Ryu"
    return f"the app {app} imports {module}, which is missing: install it in {sys.prefix}"


def _wrong_framework(app: str, package: str, framework: Framework) -> str:
    name = next(name for name, its in PACKAGES.items() if its == package)
    if importlib.util.find_spec(package):
        remedy = f"add --framework {name}"
    elif name == "os-ken":
        remedy = "pip install os-ken, and add --framework os-ken"
    else:
        remedy = "install Ryu on Python 3.9 to 3.11, as docs/running.md shows"
        if not app.startswith("ryu."):
            remedy += ", or change its imports from ryu to os_ken and RyuApp to OSKenApp"
    return f"the app {app} is written for {name}, and this is {framework.name}: {remedy}"
