"""Other apps' rules on each switch, as last read, and the warnings that they earn."""

from __future__ import annotations

import logging
from collections.abc import Sequence

from ryu_vswitch.control.engine.state import State
from ryu_vswitch.dataplane.entries import Rule
from ryu_vswitch.dataplane.foreign import Clash, Finding, describe_clashes, find_clashes
from ryu_vswitch.dataplane.tables import on_switch, pass_on_rules

logger = logging.getLogger(__name__)


class OtherApps:
    def __init__(self, state: State) -> None:
        # With the switch's table numbers. Only switches that have any.
        self.rules: dict[int, Sequence[Rule]] = {}
        self._state, self._first_table = state, state.settings.first_table
        self._findings: dict[int, list[Finding]] = {}
        # How many entries we wanted on each switch when it was last judged.
        self._sizes: dict[int, int] = {}
        # How many more rules than we want each switch has, as last read and as last counted.
        self._surplus: dict[int, int] = {}
        self._counted: dict[int, int] = {}
        self._logged: set[Clash] = set()

    def warnings(self) -> list[str]:
        name = self._state.switch_name
        return describe_clashes({name(dpid): found for dpid, found in self._findings.items()})

    def read(self, dpid: int, rules: Sequence[Rule]) -> list[Rule]:
        """Take a reading. Returns those of our rules that have given their place to one of these.

        They are to count as installed. Sending one would overwrite, say, a firewall's last drop.
        """
        self._sizes.pop(dpid, None)
        first = self._first_table
        if ahead := [rule for rule in rules if rule.table <= first]:
            self.rules[dpid] = ahead
        else:
            self.forget(dpid)
        taken = {rule.key for rule in ahead}
        displaced = [rule for rule in pass_on_rules(first) if on_switch(rule, first).key in taken]
        self._surplus[dpid] = len(rules) - len(displaced)
        return displaced

    def have_changed(self, dpid: int, count: int) -> bool:
        """Whether this count of a switch's rules shows that some have come or gone unread."""
        reconciler = self._state.reconciler
        if not reconciler.agrees(dpid):
            return False
        surplus = count - sum(type(entry) is Rule for entry in reconciler.desired(dpid))
        # A switch that counts in some other way is read once for it, not for ever.
        is_new = surplus not in (self._surplus.get(dpid), self._counted.get(dpid))
        self._counted[dpid] = surplus
        return is_new

    def forget(self, dpid: int) -> None:
        for by_dpid in (self.rules, self._findings, self._sizes):
            by_dpid.pop(dpid, None)

    def review(self) -> None:
        """Judge each switch that was read again, or where our own rules have come or gone."""
        reconciler, settings = self._state.reconciler, self._state.settings
        for dpid, theirs in list(self.rules.items()):
            if self._sizes.get(dpid) != (size := reconciler.size(dpid)):
                ours = (entry for entry in reconciler.desired(dpid) if isinstance(entry, Rule))
                ours = (on_switch(rule, self._first_table) for rule in ours)
                found = find_clashes(ours, theirs, settings.forwarding and settings.isolation)
                self._findings[dpid], self._sizes[dpid] = found, size
                self._state.pause()
        clashes = {finding.clash for found in self._findings.values() for finding in found}
        if clashes - self._logged:
            for warning in self.warnings():
                logger.warning("%s", warning)
        self._logged = clashes
