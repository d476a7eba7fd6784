"""The counters and histograms that the controller keeps as it works."""

from __future__ import annotations

from prometheus_client import CollectorRegistry, Counter, Histogram

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()

        def histogram(name: str, help: str) -> Histogram:
            return Histogram(f"vswitch_{name}_seconds", help, buckets=_SECONDS, registry=registry)

        self.refusals = Counter(
            "vswitch_refusals", "Requests refused, by cause.", ["cause"], registry=registry
        )
        self.repairs = Counter(
            "vswitch_audit_repairs",
            "Rules, groups and meters that a reading of a switch found missing, changed or stale.",
            registry=registry,
        )
        self.changes = Counter(
            "vswitch_switch_changes", "Rule, group and meter changes sent.", registry=registry
        )
        self.packet_ins = Counter(
            "vswitch_packet_ins", "Frames sent up by switches.", ["kind"], registry=registry
        )
        self.install = histogram("install", "From a request's arrival to its confirmation.")
        self.reroute = histogram("reroute", "From a fault to the confirmation of the new paths.")
        self.stalls = histogram("event_loop_stall", "How late a 10 ms timer fires.")
        self.longest_stall = 0.0

    def note_stall(self, seconds: float) -> None:
        self.stalls.observe(seconds)
        self.longest_stall = max(self.longest_stall, seconds)
