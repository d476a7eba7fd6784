"""Keeps the three views current, with workers doing the computing.

A change of network brings the quick views; then, once all is quiet, the solver's star; and after
bookings change, a star solved again on what is left. Each is true by itself.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Optional

import eventlet

from ryu_vswitch.control.events import EventLog
from ryu_vswitch.control.jobs import quick_views
from ryu_vswitch.control.signals import Signal
from ryu_vswitch.control.worker import Worker
from ryu_vswitch.errors import NotReady
from ryu_vswitch.network.model import Branch, Network
from ryu_vswitch.reduction import View
from ryu_vswitch.star import Demand, Star, best_star, residual_star, route_batch

logger = logging.getLogger(__name__)

_PATIENCE_SECONDS = 20.0
_QUICK_VIEWS_SECONDS = 600.0
_QUIET_SECONDS = 0.3
_RESIDUAL_SECONDS = _BATCH_SECONDS = 10.0
# A solver that is no longer needed may finish within this time, which is cheaper than a new one.
_MERCY_SECONDS = 2.0


class Views:
    def __init__(
        self, events: EventLog, free: Callable[[], Mapping[str, int]], solver_timeout: float
    ) -> None:
        self.version = 0
        self._events, self._free, self._solver_timeout = events, free, solver_timeout
        self._quick, self._solver = Worker(), Worker(niceness=10)
        self._signal = Signal()
        self._network = Network()
        self._views: dict[str, View] = {}
        # The latest star, then the one it was solved from. Empty until the network has its views.
        self._stars: list[Star] = []
        self._solved = self._residual_is_current = False
        self._changed_at = 0.0

    @property
    def settled(self) -> bool:
        return bool(self._stars) and self._solved and self._residual_is_current

    def follow(self, network: Network) -> None:
        """Call whenever the network, the bookings or the hosts' names have changed."""
        if network is not self._network:
            self._network, self._views, self._stars, self._solved = network, {}, [], False
        self._residual_is_current = False
        self._changed_at = time.monotonic()
        self._announce()

    def wait(self) -> None:
        if not self._signal.wait_for(lambda: self._stars, _PATIENCE_SECONDS):
            raise NotReady("the views of the changed fabric are still being computed")

    def is_current(self, network: Network) -> bool:
        return bool(self._stars) and network is self._network

    def view(self, kind: str) -> View:
        self.wait()
        return self._views[kind]

    def stars(self) -> Sequence[Star]:
        self.wait()
        return self._stars

    def star(self) -> Star:
        return self.stars()[0]

    def route_batch(
        self,
        network: Network,
        free: Mapping[str, int],
        demands: Sequence[Demand],
        stars: Sequence[Star],
    ) -> Optional[list[list[Branch]]]:
        arguments = network, free, demands, stars, 0.8 * _BATCH_SECONDS
        return self._quick.call(route_batch, *arguments, timeout=_BATCH_SECONDS)

    def compute_quick_views(self) -> None:
        self._signal.wait_for(lambda: not self._stars)
        network = self._network
        views, star = self._quick.call(quick_views, network, timeout=_QUICK_VIEWS_SECONDS)
        if network is self._network:
            self._views, self._stars, self._solved = views, [star], star.final
            self._announce()

    def improve_star(self) -> None:
        self._signal.wait_for(lambda: self._stars and not self.settled)
        network, star = self._network, self._stars[0]
        # Bookings can change without end, and must not keep the guaranteed figures waiting.
        eventlet.sleep(_QUIET_SECONDS)
        if network is not self._network:
            return
        if not self._solved:
            limit = self._solver_timeout
            better = self._solve(best_star, network, None, None, limit)
            if network is self._network:
                self._stars, self._solved = [better or star], True
                self._residual_is_current = False
                self._announce()
        elif time.monotonic() - self._changed_at >= _QUIET_SECONDS:
            changed_at, free = self._changed_at, dict(self._free())
            better = None
            # Reading what is free may have waited for a change of network to end.
            if network is self._network and _could_rise(network, star, free):
                limit = min(_RESIDUAL_SECONDS, self._solver_timeout)
                better = self._solve(residual_star, network, star, free, limit)
            if network is self._network and changed_at == self._changed_at:
                self._residual_is_current = True
                if better:
                    self._stars = [better, self._stars[-1]]
                    self._announce()

    def close(self) -> None:
        self._quick.close()
        self._solver.close()

    def _solve(
        self, solve: Callable[..., Star], network: Network, *arguments: Any
    ) -> Optional[Star]:
        """The last argument is the solver's own time limit."""
        mercy_ends = time.monotonic() + _MERCY_SECONDS

        def superseded() -> bool:
            return network is not self._network and time.monotonic() > mercy_ends

        try:
            timeout = 1.5 * arguments[-1] + 10
            return self._solver.call(
                solve, network, *arguments, timeout=timeout, abandon=superseded
            )
        except NotReady as error:
            if network is self._network:
                logger.warning("keeping the present star, since %s", error)
            return None

    def _announce(self) -> None:
        # From the clock, so that a version from before a restart is not met again.
        self.version = max(self.version + 1, int(time.time() * 1000))
        self._signal.notify()
        if self._stars:
            self._events.publish("view", {"version": self.version})


def _could_rise(network: Network, star: Star, free: Mapping[str, int]) -> bool:
    """Whether any port's available figure is below its guaranteed one less its bookings."""
    available = star.available(free)
    return any(
        now[port.name] + network.links[link].capacity - free.get(link, 0) < guaranteed[port.name]
        for port in network.ports()
        for link, now, guaranteed in (
            (port.ingress, available.send, star.send),
            (port.egress, available.receive, star.receive),
        )
        if link
    )
