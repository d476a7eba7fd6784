"""The Ryu (or os-ken) application: `ryu-manager ryu_vswitch.app`.

Another app in the same process gets the operations from `service()`, and the events by handling
`EventVSwitch`, both in this module.
"""

from __future__ import annotations

import sys
from typing import Any, Optional

from ryu_vswitch.api.server import ApiServer
from ryu_vswitch.apps.stock import fit_stock_apps
from ryu_vswitch.control import configuration
from ryu_vswitch.control.cluster import Cluster
from ryu_vswitch.control.controller import Controller
from ryu_vswitch.control.garbage import keep_collections_short
from ryu_vswitch.control.service import Service
from ryu_vswitch.control.signals import keep_running
from ryu_vswitch.errors import NotReady, VSwitchError
from ryu_vswitch.intents.store import SqliteStore
from ryu_vswitch.openflow.adapter import Adapter
from ryu_vswitch.openflow.framework import Framework
from ryu_vswitch.openflow.tls import serve_securely

__all__ = ["EventVSwitch", "VSwitch", "service"]

_framework = Framework()
_apps, _hub = _framework.module("base.app_manager"), _framework.module("lib.hub")
_handler, _ofp_event = (
    _framework.module("controller.handler"),
    _framework.module("controller.ofp_event"),
)
_App: Any = _framework.app_class
_Event: Any = _framework.module("controller.event").EventBase


class EventVSwitch(_Event):
    """`type` is `intent`, `topology`, `view` or `reset`; `data` is as in `GET /v1/events`."""

    def __init__(self, type: str, data: dict[str, Any]) -> None:
        super().__init__()
        self.type, self.data = type, data


class VSwitch(_App):
    OFP_VERSIONS = (_framework.module("ofproto.ofproto_v1_3").OFP_VERSION,)
    _EVENTS = (EventVSwitch,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.name = "vswitch"
        try:
            settings = configuration.settings_from(configuration.config_files(self.CONF))
            self._openflow = configuration.set_listener(self.CONF, settings)
            declarations = configuration.load_declarations(settings)
            for note in declarations.notes:
                self.logger.info("%s: %s", settings.topology, note)
            self._controller = Controller(settings, declarations)
            post, pause = self._controller.post, self._controller.pause
            self._adapter = Adapter(_framework, post, pause, settings.first_table)
            serve_securely(_framework, self.CONF, self._adapter.turn_away)
            self.service = Service(self._controller, _framework.name)
            self._api = ApiServer(self.service)
            fit_stock_apps(_framework, self.CONF, settings)
            configuration.set_state_aside(settings)
            self._cluster = Cluster(self._controller) if settings.etcd else None
            if not self._cluster:
                self._controller.lead(SqliteStore(settings.state))
        except VSwitchError as error:
            print(f"ryu-vswitch: {error}", file=sys.stderr)
            raise SystemExit(2) from None
        self._relayed = self.service.events.last_id

    def start(self) -> Any:
        super().start()
        self._adapter.subscribe()
        self._controller.start()
        if self._cluster:
            self._cluster.start()
        if self.observers.get(EventVSwitch):
            keep_running(self._relay_events)
        keep_collections_short()
        openflow = " and ".join(map(str, self._openflow))
        self.logger.info("OpenFlow on %s, API on %s", openflow, self._api.url)
        return _hub.spawn(self._api.serve)

    def close(self) -> None:
        self._api.close()
        if self._cluster:
            self._cluster.close()
        self._controller.close()

    @_handler.set_ev_cls(
        _ofp_event.EventOFPStateChange, [_handler.MAIN_DISPATCHER, _handler.DEAD_DISPATCHER]
    )
    def _state_changed(self, event: Any) -> None:
        self._adapter.state_changed(event.datapath, event.state)

    def _relay_events(self) -> None:
        for event in self.service.events.after(self._relayed, timeout=None):
            self._relayed = event.id
            self.send_event_to_observers(EventVSwitch(event.type, event.data))


def service() -> Service:
    """The running controller's operations. Available from the time that apps are started."""
    app: Optional[VSwitch] = _apps.lookup_service_brick("vswitch")
    if app is None:
        raise NotReady("ryu_vswitch.app is not loaded, or not yet started")
    return app.service
