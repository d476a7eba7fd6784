"""The controller's figures in Prometheus's text format."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily

from ryu_vswitch.control.signals import Turns

if TYPE_CHECKING:
    from ryu_vswitch.control.service import Service

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_SAMPLES_AT_ONCE = 500


class _Gauge:
    """A collector of one gauge, or of some of its samples."""

    def __init__(self, name: str, about: str, label: str, values: list[tuple[str, Any]]) -> None:
        self._family = GaugeMetricFamily(f"vswitch_{name}", about, labels=[label] if label else [])
        for key, value in values:
            self._family.add_metric([key], value)

    def collect(self) -> list[GaugeMetricFamily]:
        return [self._family]


def _gauge(name: str, about: str, label: str, values: dict[str, Any]) -> Iterator[bytes]:
    samples, turn = list(values.items()), Turns()
    for start in range(0, len(samples), _SAMPLES_AT_ONCE):
        some: Any = _Gauge(name, about, label, samples[start : start + _SAMPLES_AT_ONCE])
        text = generate_latest(some)
        # HELP and TYPE stand once.
        yield text.split(b"\n", 2)[2] if start else text
        turn()


def render(service: Service) -> list[bytes]:
    figures, health = service.statistics(), service.health()
    states = {"installing": 0, "active": 0, "suspended": 0, "scheduled": 0, **figures["intents"]}
    pieces = [*_gauge("intents", "Intents by state.", "state", states)]
    states = {**dict.fromkeys(states, 0), **figures["slices"]}
    pieces += _gauge("slices", "Slices by state.", "state", states)
    for field, about in (
        ("capacity_bps", "Capacity of a directed link, in bit/s."),
        ("booked_bps", "Booked on a directed link, in bit/s."),
    ):
        by_link = {link["id"]: link[field] for link in figures["links"]}
        pieces += _gauge(f"link_{field}", about, "link", by_link)
    for name, about, value in (
        ("switches", "Switches known.", figures["switches"]),
        ("hosts", "Hosts known.", figures["hosts"]),
        ("rules", "Rules wanted on all switches.", figures["rules"]),
        ("longest_stall_seconds", "Longest event loop stall.", figures["longest_stall_seconds"]),
        ("leader", "1 on the leader, 0 on a standby.", health["role"] == "leader"),
        ("ready", "1 once requests are served.", health["ready"]),
    ):
        pieces += _gauge(name, about, "", {"": value})
    return [*pieces, generate_latest(service.metrics.registry)]
