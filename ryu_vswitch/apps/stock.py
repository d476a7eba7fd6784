"""What Ryu's own apps need in order to run beside ours."""

from __future__ import annotations

import logging
import os
import socket
import sys
from typing import Any

from ryu_vswitch.apps.rest_firewall import fit_rest_firewall
from ryu_vswitch.control.settings import Address, Settings
from ryu_vswitch.errors import BadInput
from ryu_vswitch.openflow.framework import Framework

logger = logging.getLogger(__name__)

_PORTS_TRIED = 10


def fit_stock_apps(framework: Framework, conf: Any, settings: Settings) -> None:
    """Call once all apps are loaded and our API listens, and before any app has started."""
    manager = framework.module("base.app_manager").AppManager.get_instance()
    if any(type(context).__name__ == "WSGIApplication" for context in manager.contexts.values()):
        _place_web_server(conf, settings.api)
    _let_resubmits_be_listed(framework)
    _let_discovery_stop(framework)
    for app in manager.applications_cls.values():
        module = sys.modules[app.__module__]
        if app.__name__ == "RestFirewallAPI" and hasattr(module, "Firewall"):
            fit_rest_firewall(module, settings)
        elif app.__name__ == "GUIServerApp":
            _check_pages(os.path.join(os.path.dirname(module.__file__ or ""), "html"))


def _let_resubmits_be_listed(framework: Framework) -> None:
    """`ofctl` shows an extension that it has no words for by its `data`, which a resubmit lacks.

    Without it, `ofctl_rest` could list no rule of a switch that has ours.
    """
    resubmit = framework.module("ofproto.ofproto_v1_3_parser").NXActionResubmitTable
    if not hasattr(resubmit, "data"):
        resubmit.data = property(lambda action: action.serialize_body(), lambda action, _: None)


def _let_discovery_stop(framework: Framework) -> None:
    """The manager waits for the threads of --observe-links, and only then wakes them to end."""
    module = sys.modules.get(f"{framework.package}.topology.switches")
    if module is None:
        return
    wait_for_threads = module.Switches.stop

    def stop(app: Any) -> None:
        app.is_active = False
        if app.link_discovery:
            app.lldp_event.set()
            app.link_event.set()
        wait_for_threads(app)

    module.Switches.stop = stop


def _place_web_server(conf: Any, api: Address) -> None:
    """Ryu's web server and our API both default to port 8080. Ours keeps it, for the command."""
    host, wanted = conf.wsapi_host, conf.wsapi_port
    is_default = conf.get_location("wsapi_port").location.name in ("opt_default", "set_default")
    ports = [wanted]
    if wanted == api.port and is_default:
        ports = list(range(wanted + 1, wanted + 1 + _PORTS_TRIED))
    for port in ports:
        try:
            with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as trial:
                trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                trial.bind((host, port))
        except (OSError, OverflowError) as error:
            reason = "our API is there" if port == api.port else getattr(error, "strerror", error)
            continue
        conf.set_override("wsapi_port", port)
        moved = f", since our API has port {wanted}" if port != wanted else ""
        logger.info("the other apps' REST API is on http://%s%s", Address(host, port), moved)
        return
    raise BadInput(
        f"the other apps' REST API cannot listen on {Address(host, ports[-1])} ({reason}): "
        "choose another place with --wsapi-host and --wsapi-port"
    )


def _check_pages(folder: str) -> None:
    if not os.path.isdir(folder):
        logger.warning(
            "this installation of Ryu lacks gui_topology's page: "
            "copy ryu/app/gui_topology/html from Ryu's source to %s",
            folder,
        )
