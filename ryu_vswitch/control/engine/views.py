"""Keeps the three views current, with solvers that work on snapshots.

A change of network brings the quick views; then, once all is quiet, the solver's star; and after
bookings change, a star solved again on what is left. Each is true by itself.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Optional

from ryu_vswitch.control.engine.clock import Clock
from ryu_vswitch.control.jobs import quick_views
from ryu_vswitch.network.model import Network
from ryu_vswitch.reduction import View
from ryu_vswitch.star import Star, best_star, residual_star

logger = logging.getLogger(__name__)

_QUICK_VIEWS_SECONDS = 600.0
_QUIET_SECONDS, _RETRY_SECONDS = 0.3, 1.0
_RESIDUAL_SECONDS = 10.0
# Bookings may never be quiet. Then the star is solved again this long after the last solve.
_BUSY_SECONDS = 2.0
# On more links than this, even arithmetic on a star would stall the event loop.
MANY_LINKS = 5000


@dataclass(eq=False)
class Job:
    """A call for a worker process. Each `worker` runs one at a time."""

    worker: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    timeout: float
    # Tells the shell that nobody needs the result any more.
    is_superseded: bool = False
    outcome: Optional[Solved] = None


class Solved(NamedTuple):
    job: Job
    result: Any = None
    error: Optional[Exception] = None


class Views:
    """`solve` starts a job, and has a Solved event follow."""

    def __init__(self, clock: Clock, solve: Callable[[Job], None], solver_timeout: float) -> None:
        self.solve, self.version = solve, 0
        self.by_kind: dict[str, View] = {}
        # The latest star, then the one it was solved from. Empty until the network has its views.
        self.stars: list[Star] = []
        self._clock, self._solver_timeout = clock, solver_timeout
        self._network = Network()
        self._is_solved = False
        # The jobs under way, by worker, and the version of which the star's residual is current.
        self._jobs: dict[str, Job] = {}
        self._residual_of = self._solving_for = -1
        self._changed_at = self._stale_since = self._not_before = 0.0

    @property
    def settled(self) -> bool:
        return bool(self.stars) and self._is_solved and self._residual_of == self.version

    def star_of(self, network: Network) -> Optional[Star]:
        return self.stars[0] if self.stars and network is self._network else None

    def follow(self, network: Network) -> None:
        """Call whenever the network, the bookings or the hosts' names have changed."""
        if self.settled:
            self._stale_since = self._clock.now
        if network is not self._network:
            self._network, self.by_kind, self.stars, self._is_solved = network, {}, [], False
            self._not_before = 0.0
            if job := self._jobs.get("solver"):
                job.is_superseded = True
        self._changed_at = self._clock.now
        self._renumber()

    def start_jobs(self, free: Mapping[str, int]) -> None:
        now, network = self._clock.now, self._network
        if self.settled or now < self._not_before:
            return
        due = min(self._changed_at + _QUIET_SECONDS, self._stale_since + _BUSY_SECONDS)
        if not self.stars:
            self._start(Job("views", quick_views, (network,), _QUICK_VIEWS_SECONDS))
        elif not self._is_solved:
            self._start_solver(best_star, None, None, self._solver_timeout)
        elif now >= due and "solver" not in self._jobs:
            star, self._solving_for = self.stars[0], self.version
            if len(network.links) > MANY_LINKS or _could_rise(network, star, free):
                limit = min(_RESIDUAL_SECONDS, self._solver_timeout)
                self._start_solver(residual_star, star, dict(free), limit)
            else:
                self._residual_of = self.version

    def solved(self, event: Solved) -> bool:
        """Take a job's outcome. True if the star's guaranteed rates may have changed."""
        job, result, error = event
        job.outcome = event
        if self._jobs.get(job.worker) is not job:
            return False
        del self._jobs[job.worker]
        if job.arguments[0] is not self._network:
            return False
        if error:
            logger.warning("keeping the present views, since %s", error)
        self._stale_since = self._clock.now
        if job.function is residual_star:
            is_current = self._solving_for == self.version
            # Templates for older bookings are still true, and most often better than the last.
            if result and self.stars and job.arguments[1] is self.stars[0]:
                self.stars = [result, self.stars[-1]]
                self._renumber()
            if is_current:
                self._residual_of = self.version
            return False
        if job.function is not quick_views:
            self.stars, self._is_solved = [result or self.stars[0]], True
        elif result:
            self.by_kind, self.stars, self._is_solved = result[0], [result[1]], result[1].final
            # The next change of network often follows at once.
            self._not_before = 0.0 if self._is_solved else self._clock.now + _QUIET_SECONDS
        else:
            self._not_before = self._clock.now + _RETRY_SECONDS
        self._renumber()
        return True

    def _start_solver(self, solve: Callable[..., Star], *arguments: Any) -> None:
        """The last argument is the solver's own time limit."""
        self._start(Job("solver", solve, (self._network, *arguments), 1.5 * arguments[-1] + 10))

    def _start(self, job: Job) -> None:
        if job.worker not in self._jobs:
            self._jobs[job.worker] = job
            self.solve(job)

    def _renumber(self) -> None:
        # From the clock, so that a version from before a restart is not met again.
        self.version = max(self.version + 1, int(self._clock.wall * 1000))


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
